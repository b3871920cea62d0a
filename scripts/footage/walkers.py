"""Walkers with known alpha and shadows, before moving water or under a handheld pan."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import cv2
import numpy as np

from .cameras import film, handheld
from .scenes import texture

RATE = Fraction(25)
SHADOW_DEPTH = 0.35
_FINE, _SHUTTER = 3, np.linspace(-0.25, 0.25, 7)
"""Figures are drawn so many times as large, at these moments of a frame's time."""


class Truth(NamedTuple):
    """A uint8 frame, and what it is made of as float32."""

    frame: np.ndarray
    scene: np.ndarray
    """The frame without the walker, the shadow and the grain."""
    alpha: np.ndarray
    colours: np.ndarray
    """The walker's own, multiplied by alpha."""
    shade: np.ndarray
    """From 0 to 1: how fully the shadow lies on each pixel."""


def walk(setting, size=(360, 640), count=75, seed=0, grain=3.0) -> Iterator[Truth]:
    """``setting`` is ``"water"`` or ``"pan"``."""
    (height, width), random = size, np.random.default_rng(seed)
    scenes = {"water": _water, "pan": _pan}[setting](size, count, seed)
    clothes = random.permuted([[40, 60, 200], [30, 45, 90], [225, 190, 40]], axis=1)
    for index, scene in enumerate(scenes):
        layer = np.zeros((height, width, 4), np.float32)
        for moment in index + _SHUTTER:
            place = width * (0.28 + 0.6 * moment / count), 0.8 * height
            _draw(layer, place, 0.5 * height, moment / float(RATE), clothes)
        colours, alpha = layer[..., :3] / len(_SHUTTER), layer[..., 3] / 255 / len(_SHUTTER)
        ground = np.float32([[1, 0.7, -0.7 * 0.8 * height], [0, -0.3, 1.3 * 0.8 * height]])
        shade = cv2.GaussianBlur(
            cv2.warpAffine(alpha, ground, (width, height)), (0, 0), height / 200
        )
        frame = colours + scene * ((1 - SHADOW_DEPTH * shade) * (1 - alpha))[..., None]
        frame += grain * random.standard_normal((height, width, 1), np.float32)
        yield Truth(frame.clip(0, 255).round().astype(np.uint8), scene, alpha, colours, shade)


def _draw(layer, feet, tall, seconds, clothes):
    """Add a walker with a striped shirt and loose hair to an RGBA layer."""
    left, top, side = int(feet[0] - 0.55 * tall), int(feet[1] - 1.05 * tall), int(1.1 * tall)
    fine = np.zeros((_FINE * side, _FINE * side, 4), np.uint8)

    def stroke(start, end, thickness, colour):
        ends = [
            np.rint(_FINE * (np.add(feet, np.multiply(each, (tall, -tall))) - (left, top)))
            for each in (start, end)
        ]
        width = max(1, round(_FINE * tall * thickness))
        cv2.line(fine, *(tuple(map(int, each)) for each in ends), (*map(int, colour), 255), width)

    swing = np.sin(2 * np.pi * seconds)
    for sign in (-1, 1):
        stroke((0, 0.48), (0.17 * sign * swing, 0.04), 0.085, clothes[1])
        stroke((0, 0.76), (-0.2 * sign * swing, 0.48), 0.055, (205, 150, 120))
    stroke((0, 0.55), (0, 0.72), 0.2, clothes[0])
    for level in (0.56, 0.63, 0.7):
        stroke((-0.085, level), (0.085, level), 0.025, clothes[2])
    stroke((0, 0.88), (0, 0.9), 0.13, (205, 150, 120))
    for strand in np.linspace(0, 1, 16):
        tip = -0.1 - 0.025 * np.sin(5 * strand + 9 * seconds), 0.82 + 0.15 * strand
        stroke((-0.02, 0.9 + 0.06 * strand), tip, 0.004, (45, 30, 20))
    small = cv2.resize(fine, (side, side), interpolation=cv2.INTER_AREA)
    part = layer[max(0, top) : top + side, max(0, left) : left + side]
    part += small[max(0, -top) :, max(0, -left) :][: len(part), : part.shape[1]]


def _water(size, count, seed):
    random, y, x = np.random.default_rng(seed), *np.indices(size, np.float32) / size[0]
    is_wet, shore = (y > 0.25)[..., None], texture(*size, seed)
    still = np.where(is_wet, 0.4 * shore + (40, 75, 100), shore).astype(np.float32)
    waves = random.uniform((-40, 40, 0.5, 0), (40, 160, 1.6, 7), (8, 4)).astype(np.float32)
    for seconds in np.arange(count, dtype=np.float32) / float(RATE):
        swell = sum(np.sin(a * x + b * y + 2 * np.pi * c * seconds + d) for a, b, c, d in waves)
        yield still + 4 * swell[..., None] * is_wet


def _pan(size, count, seed):
    height, width = size
    street = (texture(height * 3 // 2, width * 3 // 2, seed) + 25).astype(np.float32)
    for level, colour in ((0.74, 215), (0.76, 70)):  # a kerb
        ends = (0, int(level * len(street))), (2 * width, int((level + 0.05) * len(street)))
        cv2.line(street, *ends, (colour,) * 3, max(2, height // 90))
    for index in range(count):
        across, down, zoom, roll = handheld(index / float(RATE))
        look = across / 3 + 0.2 * (index / count - 0.5), down / 2, zoom + 0.15, roll
        yield film(street, look, size)
