"""Slow things that never quite leave their place."""

from collections.abc import Iterator

import cv2
import numpy as np

from .scenes import texture

_FINE = 4
"""Outlines are drawn this many times as large, so that they move by parts of a pixel."""


def _animal(draw, x, y, length, nod=0.0):
    for leg in (-0.3, -0.2, 0.2, 0.3):
        draw(x + leg * length, y + 0.3 * length, 0.05 * length, 0.45 * length)
    draw(x, y, 0.8 * length, 0.34 * length)
    draw(x + 0.46 * length, y + (nod - 0.14) * length, 0.3 * length, 0.13 * length, 150 * nod - 30)


def deer(draw, seconds, width):
    """100 of 480 pixels long. It nods, and moves 15 pixels in ten seconds."""
    unit = width / 480
    _animal(draw, (220 + 1.5 * seconds) * unit, 190 * unit, 100 * unit, 0.1 * np.sin(2 * seconds))


def hedgehog(draw, seconds, width, speed=1.0):
    draw(width / 2 + speed * seconds, width * 0.45, 28, 18)


def walkers(draw, seconds, width):
    """Ten pixels wide, and at eight pixels a second."""
    for x, way in ((0.3, 1), (0.65, -1)):
        draw(width * x + 8 * way * seconds, width * 0.35, 10, 26)


def slow_scene(actor, seconds, rate, size=(360, 480), level=200, seed=0) -> Iterator:
    """Each uint8 frame in infrared, with the empty scene and the mask.

    The exposure settles in the first second.
    """
    random, ground = np.random.default_rng(seed), texture(*size, seed).mean(2) * 0.7
    coat = (texture(*size, seed + 1).mean(2) - 125) * 0.35 + level
    start = None
    for index in range(round(seconds * rate)):
        fine = np.zeros((_FINE * size[0], _FINE * size[1]), np.uint8)
        centres = []

        def draw(x, y, across, down, angle=0.0, fine=fine, centres=centres):
            box = (_FINE * x, _FINE * y), (_FINE * across, _FINE * down), angle
            cv2.ellipse(fine, box, 255, -1)
            centres.append(x)

        actor(draw, index / rate, size[1])
        start = start or centres[0]
        alpha = cv2.resize(fine, size[::-1], interpolation=cv2.INTER_AREA) / 255
        skin = cv2.warpAffine(coat, np.float32([[1, 0, centres[0] - start], [0, 1, 0]]), size[::-1])
        gain = 1 + 0.25 * max(0, 1 - index / rate)
        picture = gain * (ground + alpha * (skin - ground)) + random.normal(0, 2, size)
        frame, empty = (np.dstack([cv2.convertScaleAbs(p)] * 3) for p in (picture, gain * ground))
        yield frame, empty, alpha > 0.5
