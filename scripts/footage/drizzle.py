"""Drizzle before an infrared lamp, which should make no event."""

from collections.abc import Iterator

import cv2
import numpy as np

from .street import street

DRIZZLE_RATE = 30


def drizzle(
    seconds: float, at_once: float, passing: tuple[float, float], height: int, width: int
) -> Iterator:
    """Each grey uint8 frame, with the empty scene and the mask of the drops and the figure.

    About ``at_once`` drops are in view. A lit figure crosses between the two times of ``passing``.
    """
    random = np.random.default_rng(0)
    scene = street(height, width).mean(2) * 0.45
    count = random.poisson(at_once * seconds / 0.3)
    lives, births = random.uniform(0.1, 0.5, count), random.uniform(0, seconds, count)
    places = random.uniform(0, width, count) + 1j * random.uniform(0, height, count)
    ways = np.exp(1j * random.normal(1.2, 0.5, count))
    speeds, thicknesses = width * random.uniform([0.1, 0.01], [1.2, 0.04], (count, 2)).T
    lengths = width * random.uniform(0, 0.25, count) * (random.random(count) < 0.6)
    blurs, opacities = random.uniform([0.15, 0.15], [0.4, 0.6], (count, 2)).T
    for index in range(round(seconds * DRIZZLE_RATE)):
        now, picture = index / DRIZZLE_RATE, scene.copy()
        if passing[0] <= now < passing[1]:
            x = width * np.interp(now, passing, [0.05, 0.95])
            cv2.ellipse(picture, ((x, 0.7 * height), (height / 14, height / 5), 0), 170, -1)
            cv2.circle(picture, (round(x), round(0.58 * height)), height // 36, 200, -1)
        for k in np.flatnonzero((births <= now) & (now < births + lives)):
            start = places[k] + ways[k] * speeds[k] * (now - births[k])
            ends = [(round(p.real), round(p.imag)) for p in (start, start + ways[k] * lengths[k])]
            drop = cv2.line(np.zeros_like(scene), *ends, 1, max(1, round(thicknesses[k])))
            drop = cv2.GaussianBlur(drop, (0, 0), blurs[k] * thicknesses[k])
            picture += opacities[k] * drop * (255 - picture)
        mask = (np.abs(picture - scene) > 15) * np.uint8(255)
        picture += 2 * random.standard_normal(scene.shape, np.float32)
        yield cv2.convertScaleAbs(picture)[..., None], cv2.convertScaleAbs(scene)[..., None], mask
