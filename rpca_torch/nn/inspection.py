"""Checking that the frames of a call suit the fitted model, without holding up a GPU."""

import itertools
import math
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from ..background import Backgrounds
from ..camera import is_blank, same_scene
from ..falc.tensors import is_cpu
from ..imaging import Frame
from ..imaging.images import to_unit
from ..imaging.transfer import download
from .frames import check_range

NOT_FINITE = "some frames hold NaN or infinity, and their results are not reliable"
_OTHER_SCENE = (
    "a frame shows another scene than the one that was fitted, so most of it will count as an "
    "object: fit a subtractor for each camera"
)
_CHECKED_FRAMES = 2
"""How many of a call's frames are compared with their backgrounds."""
_THUMBNAIL_SIDE = 110
_CALLER = 6
"""The stack level of whoever called the module."""


class Inspector:
    """Checks the frames' range and their scene. Another scene is warned of only once.

    The checks run on the host. A GPU would stand idle while they wait for its results, so there
    each call but the first sends small copies down, and the next call checks those.
    """

    def __init__(self) -> None:
        self._has_warned = False
        self._is_first = True
        self._on_its_way: Callable[[], None] | None = None

    def defers(self, device: torch.device) -> bool:
        """Whether `inspect` will check the range too, which otherwise the caller does at once."""
        return not (self._is_first or is_cpu(device))

    def inspect(self, frames: Tensor, backgrounds: Backgrounds) -> None:
        """The frames are (T, H, W, C)."""
        stride = max(1, min(frames.shape[1:3]) // _THUMBNAIL_SIDE)
        frames = frames.detach()
        grid = slice(None), slice(None, None, stride), slice(None, None, stride)
        known = backgrounds.pictures.detach()[grid]
        if backgrounds.unknown is not None:  # the frame itself stands there, and must not match
            known = torch.where(backgrounds.unknown[grid][..., None], 1 - known, known)
        thumbnails = frames[grid], known
        if not self.defers(frames.device):
            self._is_first = False
            self._check_scene(*(each.cpu() for each in thumbnails))
            return
        limits = to_unit(torch.stack(torch.aminmax(frames)))
        parts = [limits, *map(to_unit, thumbnails)]
        arrays, wait = download(dict(zip(("limits", "frames", "backgrounds"), parts, strict=True)))

        def check() -> None:
            wait()
            limits, frames, backgrounds = map(torch.from_numpy, arrays.values())
            if not all(map(math.isfinite, limits.tolist())):
                warnings.warn(NOT_FINITE, stacklevel=_CALLER)
            try:
                check_range(frames.permute(0, 3, 1, 2))
            except ValueError as error:
                raise ValueError(f"in the call before this one, {error}") from None
            self._check_scene(frames, backgrounds)

        earlier, self._on_its_way = self._on_its_way, check
        if earlier:
            earlier()

    def finish(self) -> None:
        """Check the last call now, if that is still to be done."""
        earlier, self._on_its_way = self._on_its_way, None
        if earlier:
            earlier()

    def _check_scene(self, frames: Tensor, backgrounds: Tensor) -> None:
        """Of the frames that show anything, look at those that are least like their backgrounds."""
        if self._has_warned:
            return
        misfits = (to_unit(frames[:, ::3, ::3]) - backgrounds[:, ::3, ::3]).abs().flatten(1).mean(1)
        order = misfits.argsort(descending=True).tolist()
        pairs = ((Frame.of(backgrounds[index]), Frame.of(frames[index])) for index in order)
        shown = ((known, seen) for known, seen in pairs if not is_blank(seen))
        if not all(itertools.starmap(same_scene, itertools.islice(shown, _CHECKED_FRAMES))):
            self._has_warned = True
            warnings.warn(_OTHER_SCENE, stacklevel=_CALLER)
