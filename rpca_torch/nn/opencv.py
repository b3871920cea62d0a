"""A stand-in for OpenCV's background subtractors."""

import cv2
import numpy as np
import torch

from ..background.online import OnlineSeparator
from ..background.solve import Solver
from ..falc.tensors import check_number


class OpenCVSubtractor:
    """Replaces ``cv2.createBackgroundSubtractorMOG2()`` in a loop, using past frames only.

    It refits now and then in a thread. A call that has to wait for a refit is slow.

    >>> subtractor = OpenCVSubtractor()
    >>> mask = subtractor.apply(np.zeros((24, 32, 3), np.uint8))
    >>> mask.shape, subtractor.getBackgroundImage().shape
    ((24, 32), (24, 32, 3))
    """

    def __init__(self, *, sensitivity: float = 1.0) -> None:
        self._sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self._separator = OnlineSeparator(Solver(), self._sensitivity)
        self._background: np.ndarray | None = None

    def apply(
        self, image: np.ndarray, fgmask: np.ndarray | None = None, learningRate: float = -1
    ) -> np.ndarray:
        """Return the mask, 0 or 255, of a uint8 BGR or grey image.

        As in OpenCV, a ``learningRate`` of 0 leaves the model as it is, and 1 or an image of
        another size starts it afresh. Other rates all mean the automatic one.
        """
        if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
            raise TypeError(f"image must be a uint8 array, got {getattr(image, 'dtype', image)!r}")
        if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
            raise ValueError(f"image must have shape (H, W) or (H, W, 3), got {image.shape}")
        frames = torch.from_numpy(_swap_colours(image)).view(1, *image.shape[:2], -1)
        fresh = learningRate >= 1 or frames.shape[1:] != self._separator.model.frame_shape
        if fresh:
            self._separator = OnlineSeparator(Solver(), self._sensitivity)
        if fresh or learningRate:
            self._separator.learn_from(frames[0])
        backgrounds, masks = self._separator.separate(frames, with_masks=True)
        assert masks is not None
        self._background = backgrounds.numpy().reshape(image.shape)
        mask = masks[0].numpy() * np.uint8(255)
        if fgmask is not None and fgmask.shape == mask.shape:
            fgmask[...] = mask
        return mask

    def getBackgroundImage(self) -> np.ndarray | None:
        """The background of the last image, or as in OpenCV None before the first."""
        return None if self._background is None else _swap_colours(self._background)


def _swap_colours(image: np.ndarray) -> np.ndarray:
    """A copy, with BGR turned to RGB or back."""
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if image.shape[2:] == (3,) else image.copy()
