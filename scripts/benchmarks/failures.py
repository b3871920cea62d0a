"""Rendered scenes on which the mask fails, as the picture in docs/quality.md.

python -m scripts.benchmarks.failures
"""

import cv2
import numpy as np

from rpca_torch import BackgroundSubtractor
from scripts.benchmarks.harness import DOCS, table
from scripts.footage import render_sample
from scripts.footage.scenes import f_measure, to_tensor

COUNT, SHOWN = 40, 20


def hard_shadow(picture, sprites, t):
    shade = np.zeros(picture.shape[:2], np.float32)
    render_sample.polygon(
        shade, [(24 * t + x, y) for x, y in [(-90, 440), (90, 440), (10, 520), (-230, 520)]], 0.8
    )
    render_sample.car(sprites, 24 * t, 440, (46, 104, 196), 1)
    return picture * (1 - shade[..., None])


def camouflage(picture, sprites, t):
    render_sample.car(sprites, 24 * t, 530, (108, 110, 116), 1)
    return picture


def never_leaves(picture, sprites, t):
    render_sample.car(sprites, 440 + 2 * t, 500, (226, 120, 40), 1)
    return picture


def spotlight(picture, sprites, t):
    glow = np.zeros(picture.shape[:2], np.float32)
    render_sample.blob(glow, 960 - 22 * t, 490, 70, 30, 130)
    render_sample.person(sprites, 100 + 12 * t, 350, (214, 62, 56), np.sin(t))
    return picture + glow[..., None]


CASES = {
    "a hard, black shadow": hard_shadow,
    "a car in the road's own colour": camouflage,
    "a car that never uncovers its place": never_leaves,
    "a spotlight with a sharp edge": spotlight,
}


def render(case):
    random = np.random.default_rng(7)
    street, frames, masks = render_sample.street(random), [], []
    for t in range(COUNT):
        sprites = np.full_like(street, -1, np.float32)
        picture, covered = case(street, sprites, t), sprites[..., :1] >= 0
        frame, mask = (
            cv2.resize(part, (320, 180), interpolation=cv2.INTER_AREA)
            for part in (np.where(covered, sprites, picture), covered * 1.0)
        )
        frames.append((frame + random.normal(0, 2, frame.shape)).clip(0, 255).astype(np.uint8))
        masks.append(mask > 0.5)
    return np.stack(frames), np.stack(masks)


def main():
    rows, strips = [], []
    for name, case in CASES.items():
        frames, truth = render(case)
        backgrounds, _, masks = BackgroundSubtractor().fit(to_tensor(frames))(to_tensor(frames))
        rows.append((name, f"{f_measure(masks, truth):.2f}"))
        found, wanted = masks[SHOWN, 0].numpy(), truth[SHOWN]
        verdicts = np.uint8([(0, 0, 0), (255, 70, 50), (60, 140, 255), (255, 255, 255)])
        background = (255 * backgrounds[SHOWN]).permute(1, 2, 0).byte().numpy()
        strips.append(np.hstack([frames[SHOWN], background, verdicts[found + 2 * wanted]]))
    cv2.imwrite(str(DOCS / "failures.jpg"), np.vstack(strips)[..., ::-1])
    table(["scene", "F-measure"], rows)


if __name__ == "__main__":
    main()
