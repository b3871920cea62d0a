"""A stand-in for OpenCV's background subtractors."""

import copy
import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any, Self, TypeVar, cast

import cv2
import numpy as np
import torch

from ..background import (
    Batch,
    Placement,
    Plan,
    Planner,
    Solver,
    View,
    Worker,
    learn,
    state,
    thread_limit,
)
from ..camera import SceneWatcher
from ..falc.tensors import check_number
from ..imaging import Frame, Sameness
from ..masks import enlarged
from . import legacy
from .depths import DTYPES, Depth
from .state import check_version

Array = np.ndarray | cv2.UMat
Image = TypeVar("Image", np.ndarray, cv2.UMat)

PICKLE_VERSION = 4
_Separated = legacy.StoredTuple  # where pickles of version 3 look for it
_KEY_FRAMES = 48
_VAR_THRESHOLD = 16.0
"""MOG2's default, which stands for a sensitivity of 1."""
_SPAN = 3
"""Frames remembered for each of ``history``. An object needs the time to be seen leaving."""
_QUIET_PATIENCE = 0.1
"""The share of the patience for a frame with nothing new, which a refit would hardly change."""
_CAMERA_PAUSE = 0.025
_SHADOW_THRESHOLD, _SHADOW_LIGHT = 0.5, (0.4, 0.88)
"""MOG2's default, and the shares of the light that a shadow leaves at that."""


class OpenCVSubtractor:
    """Replaces ``cv2.createBackgroundSubtractorMOG2()`` in a loop, using past frames only.

    It refits now and then in a thread, and goes on with the old model meanwhile.

    Args:
        history: The model is learned from the last three times this many frames.
        varThreshold: Lower finds more. It scales the sensitivity by √(16 / varThreshold).
        detectShadows: Mark shadows with 127. Otherwise they are 0; they are never 255.
        sensitivity: Above 1, the mask finds fainter objects and more noise.

    >>> subtractor = OpenCVSubtractor()
    >>> mask = subtractor.apply(np.zeros((24, 32, 3), np.uint8))
    >>> mask.shape, subtractor.getBackgroundImage().shape
    ((24, 32), (24, 32, 3))
    """

    refit_patience_seconds: float = 0.01
    """Seconds between frames that are enough for the refits, which then stand still during a frame.
    A caller who leaves less gives that much to an overdue refit, lest the model be left behind."""
    _depth: Depth
    _sameness: Sameness

    def __init__(
        self,
        history: int = 500,
        varThreshold: float = _VAR_THRESHOLD,
        detectShadows: bool = False,
        *,
        sensitivity: float = 1.0,
    ) -> None:
        self._sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self.setHistory(history)
        self.setVarThreshold(varThreshold)
        self.setDetectShadows(detectShadows)
        self._shadow_value, self._usual_pause, self._returned = 127, _CAMERA_PAUSE, -math.inf
        self._worker = Worker[View](self.refit_patience_seconds)
        self._shadow_threshold = _SHADOW_THRESHOLD
        self._background: Callable[[], Any] = lambda: None
        """Gives that of the last image, in RGB. It is rendered only if it is asked for."""
        self._mask, self._is_flat = np.zeros(0, bool), False
        self._start_afresh()

    def apply(
        self,
        image: Image,
        fgmask: Array | None = None,
        learningRate: float | None = -1,
        *,
        knownForegroundMask: Array | None = None,
    ) -> Image:
        """Return the mask, 0 or 255, of a BGR, BGRA or grey image: uint8, uint16 or float.

        As in OpenCV, a ``learningRate`` of 0 leaves the model as it is, 1 or an image of another
        size starts it afresh, and a negative one follows the history. With one in between, the
        model is learned from the last 1 / ``learningRate`` frames. What ``knownForegroundMask``
        marks is in the mask, and is not learned.
        """
        rate = -1 if learningRate is None else learningRate
        mask = self._apply(_unwrapped(image), rate, _unwrapped(knownForegroundMask))
        _copy(mask, fgmask)
        result: Any = cv2.UMat(cast(Any, mask)) if isinstance(image, cv2.UMat) else mask
        return result

    def _apply(self, image: np.ndarray, learningRate: float, known: Any) -> np.ndarray:
        if not isinstance(image, np.ndarray) or image.dtype not in DTYPES:
            kind = getattr(image, "dtype", image)
            raise TypeError(f"image must be a uint8, uint16 or float array, got {kind!r}")
        if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)) or not image.size:
            raise ValueError(f"image must have shape (H, W) or (H, W, 3 or 4), got {image.shape}")
        if math.isnan(learningRate):
            raise ValueError("learningRate must be a number, got nan")
        sensitivity = self._sensitivity * math.sqrt(_VAR_THRESHOLD / self._var_threshold)
        shape = (*image.shape[:2], 3 if image.shape[2:] > (1,) else 1)
        if fresh := learningRate >= 1 or [v.view.frame_shape for v in self._planner.current] != [
            shape
        ]:
            self._start_afresh()
        self._depth = self._depth.after(image)
        image = self._depth.to_bytes(image)
        if known is not None:
            known = _marks(known, shape[:2])
            image = image if fresh else self._uncovered(image, known)
        # `repeats` keeps track of the frames, so it must see each one, at any sensitivity.
        if self._sameness.repeats([image]) and sensitivity <= 1:
            frame = self._watcher.latest.repeated()
        else:
            frame = Frame(_swap_colours(image).reshape(shape))
        worker, patience = self._worker, self.refit_patience_seconds
        has_time = self._note_pace() > patience
        worker.may_pause = has_time
        worker.patience = 0.0 if has_time else patience * (_QUIET_PATIENCE if frame.repeats else 1)
        if learns := fresh or learningRate != 0:
            span = 1 / max(learningRate, 1e-9) if learningRate > 0 else _SPAN * self._history
            self._planner.set_memory(span)
        cores = max(1, torch.get_num_threads() - 1)  # one is left for the refit
        with thread_limit(cores), worker.paused() if has_time else nullcontext():
            placement = self._planner.place(self._watcher.at_once(frame), learns=learns)
            if self._masked != (placement.same_as, sensitivity):
                self._separate(placement, sensitivity)
        self._returned, self._is_flat = time.monotonic(), image.ndim == 2
        mask = self._mask * np.uint8(255)
        if self._detect_shadows:
            shadows = _shadows(frame.image, self._background(), self._shadow_threshold)
            mask[shadows & (mask == 0)] = self._shadow_value
        if known is not None:
            mask[known] = 255
        return mask

    def getBackgroundImage(self, backgroundImage: Array | None = None) -> np.ndarray | None:
        """The background of the last image, or as in OpenCV None before the first."""
        if (background := self._background()) is None:
            return None
        background = _swap_colours(background[..., 0] if self._is_flat else background)
        background = background if self._depth == Depth() else self._depth.from_bytes(background)
        _copy(background, backgroundImage)
        return background

    def clear(self) -> None:
        """As MOG2's, it keeps the model. To start afresh, apply with a ``learningRate`` of 1."""

    def getHistory(self) -> int:
        return self._history

    def setHistory(self, history: int) -> None:
        self._history = math.ceil(check_number("history", max(history, 0))) or 500  # as in OpenCV

    def getVarThreshold(self) -> float:
        return self._var_threshold

    def setVarThreshold(self, varThreshold: float) -> None:
        self._var_threshold = check_number("varThreshold", max(varThreshold, 0)) or _VAR_THRESHOLD

    def getDetectShadows(self) -> bool:
        return self._detect_shadows

    def setDetectShadows(self, detectShadows: bool) -> None:
        self._detect_shadows = bool(detectShadows)

    def getShadowValue(self) -> int:
        return self._shadow_value

    def setShadowValue(self, value: int) -> None:
        self._shadow_value = min(255, round(check_number("value", value)))

    def getShadowThreshold(self) -> float:
        return self._shadow_threshold

    def setShadowThreshold(self, threshold: float) -> None:
        """What has less than about this share of the background's light is no shadow."""
        self._shadow_threshold = check_number("threshold", threshold)

    def __copy__(self) -> Self:
        """Two subtractors that shared one model would each be taught the other's frames."""
        return copy.deepcopy(self)

    def __getstate__(self) -> dict[str, Any]:
        """A subclass's own attributes are kept too."""
        settings = self._history, self._var_threshold, self._detect_shadows, self._sensitivity
        background, sameness = self._background(), self._sameness
        return {
            "version": PICKLE_VERSION,
            "others": {name: value for name, value in vars(self).items() if name not in _OWN},
            "settings": (*settings, self._shadow_value),
            "shadow_threshold": self._shadow_threshold,
            "depth": tuple(self._depth),
            "background": background[..., 0] if self._is_flat else background,
            "planner": state.save(self._planner) if self._planner.current else None,
            "latest": (self._watcher.latest.image, sameness.kept, sameness.count, sameness.run),
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_version(type(self), stored.get("version", 3), PICKLE_VERSION)
        stored = stored if "version" in stored else legacy.upgrade_adapter(stored)
        *arguments, sensitivity, shadow_value = stored["settings"]
        plain = OpenCVSubtractor(*arguments, sensitivity=sensitivity)
        vars(self).update(vars(plain) | stored["others"], _shadow_value=shadow_value)
        self._shadow_threshold = stored.get("shadow_threshold", _SHADOW_THRESHOLD)
        self._depth = Depth(*stored.get("depth", ()))
        if stored["planner"]:
            state.restore(self._planner, stored["planner"])
            background = stored["background"]
            self._background, self._is_flat = (
                lambda: np.atleast_3d(background),
                background.ndim == 2,
            )
            image, *sameness = stored["latest"]
            self._watcher.see(Frame(image))
            self._sameness = Sameness(*sameness)

    def _start_afresh(self) -> None:
        self._planner = Planner(_learn, most_keys=_KEY_FRAMES, worker=self._worker)
        self._watcher, self._sameness, self._depth = SceneWatcher(), Sameness(), Depth()
        self._masked: tuple[float, float] | None = None
        """The number of the frame whose mask is at hand, and the sensitivity of that."""

    def _separate(self, placement: Placement, sensitivity: float) -> None:
        frame = placement.frame
        batch = Batch([placement], torch.from_numpy(frame.reduced)[None])
        batch.backgrounds()
        self._mask = enlarged(batch.probabilities(sensitivity), *frame.image.shape[:2])[0].numpy()
        self._background = cache(lambda: batch.backgrounds(frame.tensor[None])[0].numpy())
        self._masked = placement.same_as, sensitivity

    def _uncovered(self, image: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A copy with the last background in the ``known`` places."""
        image, behind = np.atleast_3d(image)[..., :3].copy(), _swap_colours(self._background())
        image[known] = behind[known]
        return image[..., 0] if image.shape[2] == 1 and self._is_flat else image

    def _note_pace(self) -> float:
        """The seconds that the caller has lately left between frames."""
        pause = min(abs(time.monotonic() - self._returned), 2 * _CAMERA_PAUSE)
        self._usual_pause += (pause - self._usual_pause) / 8
        return self._usual_pause


def _learn(plan: Plan) -> View:
    return learn(plan.keys, plan.layout, Solver(), torch.device("cpu"))[0]


def _unwrapped(array: Any) -> Any:
    return array.get() if isinstance(array, cv2.UMat) else array


def _copy(result: np.ndarray, out: Array | None) -> None:
    """Into an array of the caller's, if that fits."""
    if isinstance(out, cv2.UMat):
        cv2.copyTo(result, None, out)  # type: ignore[call-overload]
    elif isinstance(out, np.ndarray) and out.shape == result.shape:
        out[...] = result


def _marks(mask: Any, size: tuple[int, ...]) -> np.ndarray:
    if np.shape(mask) not in (size, (*size, 1)):
        raise ValueError(f"knownForegroundMask must have shape {size}, got {np.shape(mask)}")
    return np.reshape(mask, size) != 0


def _swap_colours(image: np.ndarray) -> np.ndarray:
    """A copy without alpha, with BGR turned to RGB or back."""
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if image.shape[2:] > (1,) else image.copy()


def _shadows(frame: np.ndarray, background: np.ndarray, threshold: float) -> np.ndarray:
    """Where the frame has lost a part of the background's light."""
    seen, usual = (
        cv2.blur(image[..., image.shape[2] // 2], (5, 5)) for image in (frame, background)
    )
    light = (seen + np.float32(16)) / (usual + np.float32(16))
    return (light > _SHADOW_LIGHT[0] * threshold / _SHADOW_THRESHOLD) & (light < _SHADOW_LIGHT[1])


_OWN = set(vars(OpenCVSubtractor()))
