"""A stand-in for OpenCV's background subtractors."""

import copy
import math
import time
from contextlib import nullcontext
from typing import NamedTuple, Self

import cv2
import numpy as np
import torch

from ..background.online import OnlineSeparator
from ..background.refit import thread_limit
from ..background.sameness import Sameness
from ..background.solve import Solver
from ..background.spots import Spot, separate
from ..falc.tensors import check_number

_VAR_THRESHOLD = 16.0
"""MOG2's default, which stands for a sensitivity of 1."""
_SPAN = 3
"""Frames remembered for each of ``history``. An object needs the time to be seen leaving."""
_PATIENCE = 0.01
"""Seconds between frames that are enough for the refits, which then stand still during a frame. A
caller who leaves less gives that much to an overdue refit, lest the model be left behind."""
_QUIET_PATIENCE = 0.1
"""The share of that for a frame with nothing new, which a refit would hardly change."""
_CAMERA_PAUSE = 0.025
_SHADOW_LIGHT = 0.4, 0.88


class _Separated(NamedTuple):
    """A frame with its results. They stand for later frames in which nothing is new."""

    frame: torch.Tensor
    spot: Spot
    sensitivity: float
    background: np.ndarray
    mask: np.ndarray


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

    _shadow_value = 127
    _sameness: Sameness | None = None
    _last: _Separated | None = None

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
        self._separator = OnlineSeparator(Solver(), patience=_PATIENCE)
        self._background: np.ndarray | None = None
        self._usual_pause, self._returned = _CAMERA_PAUSE, -math.inf

    def apply(
        self, image: np.ndarray, fgmask: np.ndarray | None = None, learningRate: float = -1
    ) -> np.ndarray:
        """Return the mask, 0 or 255, of a uint8 BGR, BGRA or grey image.

        As in OpenCV, a ``learningRate`` of 0 leaves the model as it is, 1 or an image of another
        size starts it afresh, and a negative one follows the history. With one in between, the
        model is learned from the last 1 / ``learningRate`` frames.
        """
        if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
            raise TypeError(f"image must be a uint8 array, got {getattr(image, 'dtype', image)!r}")
        if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)) or not image.size:
            raise ValueError(f"image must have shape (H, W) or (H, W, 3 or 4), got {image.shape}")
        if math.isnan(learningRate):
            raise ValueError("learningRate must be a number, got nan")
        sensitivity = self._sensitivity * math.sqrt(_VAR_THRESHOLD / self._var_threshold)
        shape, finder = (
            (*image.shape[:2], 3 if image.shape[2:] > (1,) else 1),
            self._separator.finder,
        )
        if fresh := learningRate >= 1 or not finder or shape != finder.view.frame_shape:
            self._separator = OnlineSeparator(Solver(), patience=_PATIENCE)
        if fresh or self._sameness is None:
            self._sameness, self._last = Sameness(), None
        separator, has_time = self._separator, self._note_pace() > _PATIENCE
        # `repeats` keeps track of the frames, so it must see each one, at any sensitivity.
        last = self._last if self._sameness.repeats([image]) and sensitivity <= 1 else None
        separator.patience = 0.0 if has_time else _PATIENCE * (_QUIET_PATIENCE if last else 1)
        if fresh or learningRate:
            span = 1 / max(learningRate, 1e-9) if learningRate > 0 else _SPAN * self._history
            separator.set_span(span)
        cores = max(1, torch.get_num_threads() - 1)  # one is left for the refit
        with thread_limit(cores), separator.undisturbed() if has_time else nullcontext():
            frame = last.frame if last else torch.from_numpy(_swap_colours(image)).view(shape)
            spot, _ = separator.see(frame, learns=fresh or learningRate != 0)
            if last is None or not last.spot.is_like(spot) or last.sensitivity != sensitivity:
                backgrounds, find_masks = separate(frame[None], [spot], sensitivity)
                pictures = backgrounds[0].numpy(), find_masks()[0].numpy()
                last = self._last = _Separated(frame, spot, sensitivity, *pictures)
        self._returned = time.monotonic()
        self._background = last.background if image.ndim == 3 else last.background[..., 0]
        mask = last.mask * np.uint8(255)
        if self._detect_shadows:
            mask[_shadows(frame.numpy(), last.background) & (mask == 0)] = self._shadow_value
        if isinstance(fgmask, np.ndarray) and fgmask.shape == mask.shape:
            fgmask[...] = mask
        return mask

    def getBackgroundImage(self) -> np.ndarray | None:
        """The background of the last image, or as in OpenCV None before the first."""
        return None if self._background is None else _swap_colours(self._background)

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

    def __copy__(self) -> Self:
        """Two subtractors that shared one model would each be taught the other's frames."""
        return copy.deepcopy(self)

    def _note_pace(self) -> float:
        """The seconds that the caller has lately left between frames."""
        pause = min(abs(time.monotonic() - self._returned), 2 * _CAMERA_PAUSE)
        self._usual_pause += (pause - self._usual_pause) / 8
        return self._usual_pause


def _swap_colours(image: np.ndarray) -> np.ndarray:
    """A copy without alpha, with BGR turned to RGB or back."""
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if image.shape[2:] > (1,) else image.copy()


def _shadows(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Where the frame has lost a part of the background's light."""
    seen, usual = (
        cv2.blur(image[..., image.shape[2] // 2], (5, 5)) for image in (frame, background)
    )
    light = (seen + np.float32(16)) / (usual + np.float32(16))
    return (light > _SHADOW_LIGHT[0]) & (light < _SHADOW_LIGHT[1])
