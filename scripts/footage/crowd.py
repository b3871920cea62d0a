"""A rendered street on which many people walk slowly, with its true background."""

import cv2
import numpy as np

from scripts.footage.scenes import Scene, texture

_PERSON = 36, 14
"""Height and width in pixels."""


def crowd(count: int, people: int, size=(96, 160), seed: int = 0) -> Scene:
    """Each of the ``people`` walks to and fro across the picture."""
    random, ground = np.random.default_rng(seed), texture(*size, seed)
    height, width = _PERSON
    coats = [
        texture(height, width, seed + 1 + index) + random.uniform(-90, 80, 3)
        for index in range(people)
    ]
    tops = size[0] // 3 + random.integers(-3, 4, people)
    starts, speeds = random.uniform(0, 2, people), random.uniform(0.8, 2, people)
    shape = cv2.ellipse(np.zeros(_PERSON, np.uint8), ((6.5, 17.5), (15, 38), 0), 1, -1).view(bool)
    room, frames, masks = size[1] - width, [], []
    for t in range(count):
        frame, mask = ground.copy(), np.zeros(size, bool)
        lefts = room * np.abs((starts + speeds * t / room) % 2 - 1)
        for coat, top, left in zip(coats, tops, lefts.astype(int), strict=True):
            place = np.s_[top : top + height, left : left + width]
            frame[place][shape] = coat[shape]
            mask[place] |= shape
        frames.append((frame + random.normal(0, 1.5, frame.shape)).clip(0, 255).astype(np.uint8))
        masks.append(mask)
    backgrounds = np.broadcast_to(ground.round().astype(np.uint8), (count, *ground.shape))
    return Scene(np.stack(frames), backgrounds, np.stack(masks))
