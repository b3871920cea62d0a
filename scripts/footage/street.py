"""A street in which one figure passes while something else goes on, and one that a dot crosses."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from . import render_sample

RATE, SECONDS = 10, 22
CROSSING = (16.0, 19.0)
"""When the figure is in view, in seconds."""


def street(height: int, width: int) -> np.ndarray:
    """The empty scene, as floats in 0..255."""
    picture = render_sample.street(np.random.default_rng(7)).astype(np.float32)
    return cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)


def _glow(picture, x, y, across, down):
    rows, columns = (np.linspace(0, 1, size, dtype=np.float32) for size in picture.shape[:2])
    return np.exp(-(((rows[:, None] - y) / down) ** 2) - ((columns - x) / across) ** 2)[..., None]


def _clock(picture, seconds):
    picture, now = picture.clip(0, 255).astype(np.uint8), 52 + int(seconds)
    text, size = f"2031-05-14 23:{9 + now // 60:02}:{now % 60:02}", len(picture) / 500
    cv2.putText(picture, text, (6, len(picture) // 12), 0, size, (255,) * 3, 1, cv2.LINE_AA)
    return picture.astype(np.float32)


def _infrared(picture, seconds):
    if seconds < 8:
        return picture
    grey = 255 * (picture @ np.float32([0.6, 0.3, 0.1]) / 255)[..., None] ** 0.7
    return np.repeat(grey * (0.45 + 0.65 * _glow(picture, 0.5, 0.55, 0.4, 0.45)), 3, 2)


def _headlights(picture, seconds):
    return picture * (0.3 + 0.75 * _glow(picture, (seconds - 7) / 3, 0.8, 0.16, 0.13))


def _cloud(picture, seconds):
    return picture * (1 - 0.4 * _glow(picture, (seconds - 5) / 7, 0.6, 0.25, 0.5))


class Trouble(NamedTuple):
    change: Callable[[np.ndarray, float], np.ndarray] = lambda picture, seconds: picture
    noise: float = 2.0
    plain: bool = False
    codec: str = "crf=20"


TROUBLES = {
    "clock": Trouble(_clock),
    "infrared": Trouble(_infrared),
    "pulsing": Trouble(codec="bitrate=40:keyint=20:min-keyint=20"),
    "signal lost": Trouble(lambda p, seconds: p * 0 + 128 if 8 <= seconds < 8.5 else p),
    "headlights": Trouble(_headlights),
    "cloud": Trouble(_cloud),
    "night": Trouble(lambda picture, seconds: picture / 4, noise=7),
    "plain ground": Trouble(plain=True),
}


def crossing(trouble: Trouble, height: int = 180, width: int = 320, seed: int = 0) -> Iterator:
    """Each uint8 frame, with the figure's mask."""
    random, scene = np.random.default_rng(seed), street(height, width)
    scene = 125 + (scene - 125) / 60 if trouble.plain else scene
    tall, (enters, leaves) = height / 6, CROSSING
    for index in range(RATE * SECONDS):
        seconds, picture, mask = index / RATE, scene.copy(), np.zeros((height, width), np.uint8)
        if enters <= seconds < leaves:
            x, y = (
                round(width * (0.03 + 0.94 * (seconds - enters) / (leaves - enters))),
                0.72 * height,
            )
            parts = [(0, 0.14, 0.3, (170, 40, 45)), (0.3, 0.09, 0.22, (35, 40, 60))]
            for down, across, half, colour in [*parts, (-0.38, 0.09, 0.1, (70, 50, 40))]:
                shape = ((x, y + down * tall), (2 * across * tall, 2 * half * tall), 0)
                cv2.ellipse(picture, shape, colour, -1)
                cv2.ellipse(mask, shape, 1, -1)
        picture = trouble.change(picture, seconds)
        picture = picture + trouble.noise * random.standard_normal(picture.shape, np.float32)
        yield picture.clip(0, 255).round().astype(np.uint8), mask > 0


def write_crossing(path: Path, trouble: Trouble, height: int = 180, width: int = 320) -> Path:
    with av.open(f"file:{path}", "w") as output:
        options = {"preset": "veryfast", "x264-params": f"threads=1:{trouble.codec}"}
        stream = output.add_stream("libx264", RATE, options, height=height, width=width)
        for frame, _ in crossing(trouble, height, width):
            output.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        output.mux(stream.encode())
    return path


def dot_crossing(side: int, height: int, width: int, count: int) -> Iterator:
    """Each uint8 frame of a dark dot on the road, with its mask."""
    random, scene = np.random.default_rng(0), street(height, width)
    noise = random.standard_normal((height + count * 7, width, 3), np.float32)
    noise *= 2
    picture = np.empty_like(scene)  # at 4K, fresh memory for each frame costs more than the sum
    for index in range(count):
        mask = np.zeros((height, width), np.uint8)
        centre = (width * (index + 0.7) / (count + 1), height * (0.74 + 0.07 * index / count))
        cv2.ellipse(mask, (centre, (side - 1, side - 1), 0), 1, -1)
        np.add(scene, noise[7 * index :][:height], out=picture)
        picture[mask > 0] = 35
        yield cv2.convertScaleAbs(picture), mask > 0
