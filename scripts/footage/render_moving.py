"""Render the README's picture: the sample street through a handheld camera that pans.

Each row has a frame, its clean frame and its cutout.

python -m scripts.footage.render_moving
"""

import cv2
import numpy as np
import torch

from rpca_torch import read_video, separate_video

from .cameras import film, handheld
from .render_sample import RATE, ROOT

SHOWN = 48, 120


def _over_squares(colours, alpha):
    squares = torch.from_numpy(np.indices(alpha.shape[1:]) // 12).sum(0) % 2
    return torch.lerp(255.0 - 35 * squares, colours.float(), alpha / 255).round().byte()


def main():
    street = read_video(ROOT / "sample_data" / "street.mp4").permute(0, 2, 3, 1).numpy()
    frames = []
    for index, picture in enumerate(street):
        across, down, zoom, roll = handheld(index / float(RATE))
        panned = across / 3 + 0.26 * (index / len(street) - 0.5)
        frames.append(film(picture, (panned, down / 2 + 0.1, zoom + 0.2, roll)))
    video = torch.from_numpy(np.stack(frames)).permute(0, 3, 1, 2)
    rows = [
        torch.cat([r.frame, r.clean, _over_squares(r.cutout, r.alpha)], 2)
        for r in separate_video(video, fps=RATE, clean=True, alpha=True)
        if r.index in SHOWN
    ]
    panels = torch.cat(rows, 1).flip(0).permute(1, 2, 0).numpy()
    cv2.imwrite(str(ROOT / "docs" / "moving.jpg"), panels, [cv2.IMWRITE_JPEG_QUALITY, 90])


if __name__ == "__main__":
    main()
