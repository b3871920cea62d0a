"""A stand-in for OpenCV's background subtractors."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

import cv2
import numpy as np
import torch

from ..background import Solver
from ..falc.tensors import check_number
from . import legacy
from .depths import DTYPES, Depth
from .online import HISTORY, MEMORY_PER_HISTORY, PATIENCE_SECONDS, OnlineModel
from .state import check_version

Array = np.ndarray | cv2.UMat
Image = TypeVar("Image", np.ndarray, cv2.UMat)

PICKLE_VERSION = 4
_Separated = legacy.StoredTuple  # where pickles of version 3 look for it
_VAR_THRESHOLD = 16.0
"""MOG2's default, which stands for a sensitivity of 1."""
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

    refit_patience_seconds: float = PATIENCE_SECONDS

    def __init__(
        self,
        history: int = HISTORY,
        varThreshold: float = _VAR_THRESHOLD,
        detectShadows: bool = False,
        *,
        sensitivity: float = 1.0,
    ) -> None:
        self._sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self.setHistory(history)
        self.setVarThreshold(varThreshold)
        self.setDetectShadows(detectShadows)
        self._shadow_value = 127
        self._shadow_threshold = _SHADOW_THRESHOLD
        self._background: Callable[[], Any] = lambda: None
        """Gives that of the last image, in RGB. It is rendered only if it is asked for."""
        self._is_flat = False
        self._depth = Depth()
        self._online = OnlineModel(Solver())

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
        if fresh := learningRate >= 1 or self._online.frame_shape != shape:
            self._online.start_afresh()
            self._depth = Depth()
        self._depth = self._depth.after(image)
        image = self._depth.to_bytes(image)
        if known is not None:
            known = _marks(known, shape[:2])
            image = image if fresh else self._uncovered(image, known)
        memory: float | None = MEMORY_PER_HISTORY * self._history
        if learningRate > 0:
            memory = 1 / max(learningRate, 1e-9)
        elif learningRate == 0 and not fresh:
            memory = None
        rgb = _swap_colours(image).reshape(shape)
        with self._online.step(
            torch.from_numpy(rgb),
            memory=memory,
            patience=self.refit_patience_seconds,
            sensitivity=sensitivity,
        ) as result:
            mask = result.mask.numpy() * np.uint8(255)
        self._background = lambda: result.background.numpy()
        self._is_flat = image.ndim == 2
        if self._detect_shadows:
            shadows = _shadows(rgb, self._background(), self._shadow_threshold)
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
        self._history = math.ceil(check_number("history", max(history, 0))) or HISTORY  # as OpenCV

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
        background = self._background()
        return {
            "version": PICKLE_VERSION,
            "others": {name: value for name, value in vars(self).items() if name not in _OWN},
            "settings": (*settings, self._shadow_value),
            "shadow_threshold": self._shadow_threshold,
            "depth": tuple(self._depth),
            "background": background[..., 0] if self._is_flat else background,
            **self._online.to_state(),
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_version(type(self), stored.get("version", 3), PICKLE_VERSION)
        stored = stored if "version" in stored else legacy.upgrade_adapter(stored)
        *arguments, sensitivity, shadow_value = stored["settings"]
        plain = OpenCVSubtractor(*arguments, sensitivity=sensitivity)
        vars(self).update(vars(plain) | stored["others"], _shadow_value=shadow_value)
        self._shadow_threshold = stored.get("shadow_threshold", _SHADOW_THRESHOLD)
        self._depth = Depth(*stored.get("depth", ()))
        self._online.load_state(stored)
        if stored["planner"]:
            background = stored["background"]
            self._background = lambda: np.atleast_3d(background)
            self._is_flat = background.ndim == 2

    def _uncovered(self, image: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A copy with the last background in the ``known`` places."""
        image, behind = np.atleast_3d(image)[..., :3].copy(), _swap_colours(self._background())
        image[known] = behind[known]
        return image[..., 0] if image.shape[2] == 1 and self._is_flat else image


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
