"""What moves before a quiet camera and is no visitor. A figure crosses at the end of each scene.

python -m scripts.footage.nuisances FOLDER [--seed N]

The folder gets the clips and their ``labels.json``, for ``scripts.benchmarks.visits``.
"""

import argparse
import json
from pathlib import Path

import cv2
import numpy as np

from .street import CROSSING, SECONDS, Trouble, write_crossing

_WARM = np.float32([1, 0.85, 0.55])
"""The colour of a halogen lamp."""
_SUBPIXELS = 4
"""The bits of a coordinate's fraction in OpenCV's drawing."""


def _gusts(random):
    """A function of time that wanders between about -1 and 1."""
    speeds, phases = random.uniform(0.4, 4, 6), random.uniform(0, 7, 6)
    return lambda seconds: float(np.sum(np.sin(speeds * seconds + phases) / speeds**0.5) / 2.5)


def _night(picture, level):
    """Grey, as in infrared."""
    return np.repeat(picture.mean(2, keepdims=True) * level, 3, 2)


def _strokes(picture, lines, thickness, softness):
    """The (H, W, 1) cover of lines through points x + iy, which are in shares of the height."""
    cover, height = np.zeros(picture.shape[:2], np.uint8), len(picture)
    for points in lines:
        corners = np.stack([points.real, points.imag], 1) * height * 2**_SUBPIXELS
        width = max(1, round(thickness * height))
        cv2.polylines(cover, [corners.astype(np.int32)], False, 255, width, cv2.LINE_AA, _SUBPIXELS)
    return cv2.GaussianBlur(cover, (0, 0), softness * height)[..., None] / np.float32(255)


def insects(random):
    """Sharp dots, each in view for under half a second."""
    births = np.arange(1, 13, 2.4) + random.uniform(0, 0.3, 5)
    starts = random.uniform(0.3, 1.4, 5) + 1j * random.uniform(0.2, 0.8, 5)
    speeds = random.uniform(0.1, 0.5, 5) * np.exp(1j * random.uniform(0, 7, 5))
    levels = random.choice([15, 250], 5)

    def change(picture, seconds):
        for birth, start, speed, level in zip(births, starts, speeds, levels, strict=True):
            if 0 <= (age := seconds - birth) < 0.45:
                line = start + speed * np.array([age, age + 0.01])
                picture += _strokes(picture, [line], 0.011, 0.001) * (level - picture)
        return picture

    return Trouble(change)


def headlights(random):
    """A patch of light with a soft edge sweeps by, twice. Half of the walls are plain."""
    top, softness, gain = random.uniform([0.3, 0.003, 2], [0.5, 0.02, 7])

    def change(picture, seconds):
        way = (seconds % 7 - 2) / 3 if seconds < 14 else -1
        line = 2.6 * way - 0.4 + 1j * (top + 0.1 * way) + np.array([0, 0.15])
        return picture * 0.2 * (1 + gain * _strokes(picture, [line], 0.2, softness) * _WARM)

    return Trouble(change, plain=random.random() < 0.5)


def cobweb(random):
    """One lit strand before the lens, which hangs from both ends."""
    gust, along = _gusts(random), np.linspace(0, 1, 20)
    left, softness = random.uniform([0.2, 0.002], [1.2, 0.007])

    def change(picture, seconds):
        strand = left + (0.3 + 0.6j) * along + 0.06 * gust(seconds) * np.sin(np.pi * along)
        glint = 0.55 + 0.3 * gust(seconds + 40)
        picture = _night(picture, 0.4)
        return picture + glint * _strokes(picture, [strand], 0.009, softness) * (255 - picture)

    return Trouble(change, noise=3)


def _swaying(random, roots, ways):
    """Lit threads or blades that are fixed at one end."""
    gust, along = _gusts(random), np.linspace(0, 1, 10)
    lags = random.uniform(0, 1, len(roots))

    def change(picture, seconds):
        lines = [
            root + way * along * (1 + 0.3j * gust(seconds + lag) * along)
            for root, way, lag in zip(roots, ways, lags, strict=True)
        ]
        picture = _night(picture, 0.4)
        return picture + 0.8 * _strokes(picture, lines, 0.007, 0.003) * (255 - picture)

    return Trouble(change, noise=3)


def threads(random):
    """In the top left corner."""
    ways = random.uniform(0.25, 0.45, 4) * np.exp(1j * random.uniform(0.6, 1.4, 4))
    return _swaying(random, random.uniform(0, 0.15, 4), ways)


def grass(random):
    """Along the bottom edge."""
    ways = random.uniform(0.1, 0.3, 14) * np.exp(1j * random.normal(-np.pi / 2, 0.3, 14))
    return _swaying(random, random.uniform(0.1, 1.7, 14) + 1j, ways)


def blotches(random):
    """Patches of colour that come and go in the dark, as a codec makes of a sensor's noise."""
    births = random.uniform(0, 13, 9)
    places = random.uniform(0.1, 1.6, 9) + 1j * random.uniform(0.1, 0.9, 9)
    tints = random.choice([-1, 1], (9, 1)) * np.float32([[20, -14, 20]])

    def change(picture, seconds):
        picture = picture * 0.16
        for birth, place, tint in zip(births, places, tints, strict=True):
            if 0 <= (age := seconds - birth) < 1.2:
                line = place + 0.02 * np.exp(9j * age) + np.array([0, 0.02])
                picture += _strokes(picture, [line], 0.06, 0.008) * tint.astype(np.float32)
        return picture

    return Trouble(change, noise=2)


NUISANCES = insects, headlights, cobweb, threads, grass, blotches


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, nargs="+", default=[0])
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    visit = {"start": CROSSING[0], "end": CROSSING[1], "what": "person"}
    labels = []
    for nuisance in NUISANCES:
        for seed in arguments.seed:
            path = arguments.folder / f"{nuisance.__name__}-{seed}.mp4"
            write_crossing(path, nuisance(np.random.default_rng(seed)), 270, 480)
            labels.append(
                {"file": path.name, "seconds": SECONDS, "visitors": [visit], "unsure": []}
            )
    (arguments.folder / "labels.json").write_text(json.dumps(labels, indent=1))


if __name__ == "__main__":
    main()
