"""Recordings of coloured squares, and a detector that takes each colour for a kind of visitor."""

import numpy as np
import torch

from scripts.footage.scenes import render
from tests.helpers.footage import encode

RATE = 10
MARKUP = "<img src=x onerror=alert(1)>\"'&#%.mp4"
COLOURS = {"person": (230, 20, 20), "vehicle": (20, 20, 230), "animal": (20, 230, 20)}
_COCO = {"person": 1, "vehicle": 3, "animal": 18}


def visitors(*kinds, parked=False):
    """One crosses from 2 s to 4 s, the next from 8 s, and so on. Other words make a white one."""
    frames = render(60 * max(1, len(kinds)), (96, 128), where=lambda t: None).frames
    if parked:
        frames[:, 20:70, 30:100] = COLOURS["vehicle"]
    for number, kind in enumerate(kinds):
        for step in range(20):
            left = 7 * step - 14
            square = frames[60 * number + 20 + step, 40:56, max(0, left) : left + 16]
            square[:] = COLOURS.get(kind, 250)
    return frames


def traffic():
    """Six cars follow each other along the top. From 4 s to 9 s, someone small walks below."""
    frames = render(150, (192, 256), where=lambda t: None).frames
    for index, frame in enumerate(frames):
        for car in range(6):
            left = 10 * (index - 10 - 20 * car) - 50
            frame[20:50, max(0, left) : max(0, left + 50)] = COLOURS["vehicle"]
        if 40 <= index < 90:
            frame[140:166, 4 * index - 140 :][:, :10] = COLOURS["person"]
    return frames


def record_visitors(path, *kinds, began=None):
    def tag(output, stream):
        output.metadata.update({"creation_time": began} if began else {})

    path.parent.mkdir(exist_ok=True)
    return encode(path, visitors(*kinds), rate=RATE, setup=tag)


def by_colour(images):
    (image,) = images
    found = []
    for kind, colour in COLOURS.items():
        y, x = np.nonzero((255 * image.permute(1, 2, 0) - torch.tensor(colour)).norm(dim=2) < 50).T
        found += [[x.min(), y.min(), x.max(), y.max(), _COCO[kind]]] if len(x) else []
    table = torch.tensor(found, dtype=torch.float32).view(-1, 5)
    return [{"boxes": table[:, :4], "labels": table[:, 4].long(), "scores": torch.ones(len(table))}]
