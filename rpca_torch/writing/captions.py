"""A line of text on a picture."""

import cv2
import numpy as np

_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw_caption(image: np.ndarray, text: str) -> None:
    """On a dark strip in the bottom left corner, and smaller if it would not fit."""
    height, width = image.shape[:2]
    scale, line = max(0.35, height / 800), max(1, round(height / 360))
    (across, _), _ = cv2.getTextSize(text, _FONT, scale, line)
    scale *= min(1, 0.97 * width / across)
    (across, down), _ = cv2.getTextSize(text, _FONT, scale, line)
    margin = down // 3
    image[-down - 2 * margin :, : across + 2 * margin] //= 4
    cv2.putText(image, text, (margin, height - margin), _FONT, scale, (255,) * 3, line, cv2.LINE_AA)
