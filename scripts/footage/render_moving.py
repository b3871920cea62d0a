"""Render the README's picture: the sample street through a handheld camera that pans, separated.

python -m scripts.footage.render_moving
"""

import cv2
import numpy as np
import torch

from rpca_torch import read_video, separate_video

from .cameras import film, handheld
from .render_sample import RATE, ROOT

SHOWN = 30, 120


def main():
    street = read_video(ROOT / "sample_data" / "street.mp4").permute(0, 2, 3, 1).numpy()
    frames = []
    for index, picture in enumerate(street):
        across, down, zoom, roll = handheld(index / float(RATE))
        panned = across / 3 + 0.26 * (index / len(street) - 0.5)
        frames.append(film(picture, (panned, down / 2 + 0.1, zoom + 0.2, roll)))
    video = torch.from_numpy(np.stack(frames)).permute(0, 3, 1, 2)
    rows = [
        torch.cat([r.frame, r.background, r.frame * r.mask], 2)
        for r in separate_video(video, fps=RATE)
        if r.index in SHOWN
    ]
    panels = torch.cat(rows, 1).flip(0).permute(1, 2, 0).numpy()
    cv2.imwrite(str(ROOT / "docs" / "moving.jpg"), panels, [cv2.IMWRITE_JPEG_QUALITY, 90])


if __name__ == "__main__":
    main()
