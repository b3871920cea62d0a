"""Asking the network about the tiles that differ, for many frames at a time.

A GPU takes the frames whole. A CPU takes an `Excerpt` of each, and those of one size together.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from ..imaging.images import constant, runs_on_cpu
from ..imaging.planes import zoomed
from . import features, network
from .excerpt import Excerpt

TILE = 4
"""In cells."""
CACHED_CELLS = 30_000
"""A CPU works on at most so many cells at a time, or on one frame. More would leave its cache."""

_WEIGHTS: network.Weights = torch.load(
    Path(__file__).with_name("weights.pt"), map_location="cpu", weights_only=True
)
_LEANING = 1.0
"""Added to the log odds. Real objects are fainter, and less like ours, than rendered ones."""
_COARSE_SAY = 0.5
"""A moved background's errors are fine ones, so the network looks at half the size too. That
look's log odds count for so much."""
_COARSE_DOUBT = -1.0
"""They count for no lower than this, as that look does not see small objects."""


class Question(NamedTuple):
    """What the network needs to know of some frames. A part of length 1 stands for them all."""

    frames: Tensor
    backgrounds: Tensor
    noise: Tensor
    contrast: Tensor
    grain: Tensor
    tiles: Tensor
    """1 where a tile differs."""
    near: Tensor
    """In half tiles, 1 where an object may be."""

    def of_frame(self, index: int) -> "Question":
        return Question(*(part[index % len(part), None] for part in self))

    def within(self, excerpt: Excerpt) -> "Question":
        return self._replace(
            frames=excerpt.cut(self.frames, TILE),
            backgrounds=excerpt.cut(self.backgrounds, TILE),
            noise=excerpt.cut(self.noise, TILE),
            near=excerpt.cut(self.near, 2),
        )


def verdicts(questions: Sequence[Question], sensitivity: float, is_moved: bool) -> Tensor:
    """The probability of an object at each corner of all the frames: (T, 1, 2h, 2w)."""
    leaning, frames = _LEANING + 1.5 * math.log(sensitivity), questions[0].frames
    if not runs_on_cpu(frames.device):
        return _decide(_joined(questions), leaning, is_moved)
    each_frame = [each.of_frame(index) for each in questions for index in range(len(each.frames))]
    probabilities = frames.new_zeros(len(each_frame), 1, 2 * frames.shape[2], 2 * frames.shape[3])
    by_size = defaultdict[torch.Size, list[tuple[Question, Excerpt, Tensor]]](list)
    for question, out in zip(each_frame, probabilities, strict=True):
        if (wanted := question.tiles[0, 0].numpy() > 0).any():
            part = question.within(excerpt := Excerpt(wanted))
            by_size[part.frames.shape[2:]].append((part, excerpt, out))
    for size, alike in by_size.items():
        count = max(1, CACHED_CELLS // math.prod(size))
        for start in range(0, len(alike), count):
            parts, excerpts, outs = zip(*alike[start : start + count], strict=True)
            answers = _decide(_joined(parts), leaning, is_moved)
            for answer, excerpt, out in zip(answers, excerpts, outs, strict=True):
                excerpt.paste(answer, out, 2 * TILE)
    return probabilities


def _joined(questions: Sequence[Question]) -> Question:
    if len(questions) == 1:
        return questions[0]
    return Question(*map(torch.cat, zip(*questions, strict=True)))


def _decide(question: Question, leaning: float, is_moved: bool) -> Tensor:
    odds = _odds(question) + leaning
    inside = ..., slice(odds.shape[2]), slice(odds.shape[3])
    if is_moved:
        halved = question._replace(
            frames=features.halved(question.frames),
            backgrounds=features.halved(question.backgrounds),
            noise=features.halved_noise(question.noise),
        )
        coarse = (_odds(halved) + leaning).clamp(min=_COARSE_DOUBT)
        odds = odds + _COARSE_SAY * zoomed(coarse, 2, True)[inside]
    return odds.sigmoid_() * zoomed(question.near, TILE)[inside]


def _odds(question: Question) -> Tensor:
    device = question.frames.device
    dtype = network.fastest_dtype(device)
    seen, base = features.shading(question.frames), features.shading(question.backgrounds)
    inputs = features.features(seen, base, question.noise, question.contrast, question.grain)
    return network.logits(inputs.to(dtype), _weights(device, dtype))


@constant
def _weights(device: torch.device, dtype: torch.dtype) -> network.Weights:
    """Kernels with their channels last make the convolutions keep that layout, the fastest."""
    layouts = {1: torch.contiguous_format, 4: torch.channels_last}
    return {
        name: value.to(device, dtype, copy=True, memory_format=layouts[value.ndim])
        for name, value in _WEIGHTS.items()
    }
