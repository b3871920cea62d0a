"""Small pictures of what happened."""

import cv2
import numpy as np

from ..background.images import resize

Box = tuple[int, int, int, int]
"""Left, top, right and bottom; the last two lie just outside."""


def jpeg(image: np.ndarray, longest: int, box: Box | None = None) -> bytes:
    """A small picture of an RGB or grey uint8 frame, with ``box`` drawn on it."""
    scale = min(1.0, longest / max(image.shape[:2]))
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    code = cv2.COLOR_RGB2BGR if image.shape[2] == 3 else cv2.COLOR_GRAY2BGR
    small = cv2.cvtColor(resize(image, (height, width)), code)
    if box is not None:
        left, top, right, bottom = (round(edge * scale) for edge in box)
        cv2.rectangle(small, (left, top), (right - 1, bottom - 1), (0, 200, 255))
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
