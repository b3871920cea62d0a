"""Signs that near things slide past far ones too fast for any view to follow."""

import cv2
import numpy as np

from ..imaging.images import resize
from .flow import dense, is_better, pull
from .poses import grid, moved

_WIDTH = 96
"""The flow is found on pictures of this width."""
_STREAMING_SPEED = 0.3
"""How fast the sides fly apart in a drive, in the frames' pixels from one frame to the next."""
_LAYER_SPEED = 0.8
"""How fast one layer slides past another, in the flow's pixels from one frame to the next."""
_RESTING_SPEED = 0.25
"""What is slower stands still, in the same unit."""
_TILES = 4, 6
"""The rows and columns of the tiles in which a layer is looked for."""
_TILE_SHARE = 0.1
"""A layer is in a tile if it covers this share of it."""
_LAYER_SHARE = 0.5
"""A layer is in more than this share of the tiles, and a subject in fewer."""
_RESTING_SHARE = 0.08
"""A camera at rest sees more than this share of its picture stand still."""


class Parallax:
    """The optical flow between two grey frames, beside the ``pose`` that should explain it.

    With no ``pose``, the camera has been taken to rest.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray, pose: np.ndarray | None) -> None:
        size = max(4, len(first) * _WIDTH // first.shape[1]), _WIDTH
        self._zoom = first.shape[1] / _WIDTH
        self._rests = pose is None
        own = grid(first.shape)
        self._posed = resize(moved(own, np.eye(3) if pose is None else pose) - own, size)
        self._posed /= self._zoom
        first, second = resize(first, size), resize(second, size)
        self._flow = dense(first, second)
        self._flow_misfit, self._pose_misfit = (
            cv2.absdiff(first, pull(second, grid(size) + motion)).astype(np.float32)
            for motion in (self._flow, self._posed)
        )

    @property
    def streams_past(self) -> bool:
        """Whether the picture's two sides fly apart or together, as in a drive."""
        third = _WIDTH // 3
        sides = np.s_[len(self._flow) // 4 :, np.r_[:third, -third:0]]
        halves = np.hsplit(self._flow[sides][..., 0], 2)
        left, right = (self._zoom * float(np.median(half)) for half in halves)
        apart = left * right < 0 and min(abs(left), abs(right)) > _STREAMING_SPEED
        misfits = self._flow_misfit[sides].mean(), self._pose_misfit[sides].mean()
        return apart and bool(is_better(*misfits))

    @property
    def has_layers(self) -> bool:
        """Whether something slides over the scene all across the picture, as near bushes do.

        No pose fits two such layers, so the camera may pass for one at rest. Traffic or waves
        before a camera that truly rests leave a part of the picture still.
        """
        speeds = np.linalg.norm(self._flow - self._posed, axis=2)
        if self._rests and (speeds < _RESTING_SPEED).mean() > _RESTING_SHARE:
            return False
        misfits = (cv2.blur(each, (5, 5)) for each in (self._flow_misfit, self._pose_misfit))
        slides = is_better(*misfits) & (speeds > _LAYER_SPEED)
        return bool((resize(slides.astype(np.float32), _TILES) > _TILE_SHARE).mean() > _LAYER_SHARE)
