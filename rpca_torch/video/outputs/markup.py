"""Files and pictures in the HTML pages."""

import base64
import os
from urllib.parse import quote

import cv2
import numpy as np


def link(name: str) -> str:
    """To a file beside the page. Nothing in it can end an attribute, or be read as a scheme."""
    return quote(os.fsencode(name), safe="")


def as_jpeg(image: np.ndarray) -> bytes:
    return cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 88])[1].tobytes()


def embedded(image: np.ndarray, description: str) -> str:
    data = base64.b64encode(as_jpeg(image)).decode()
    return f'<img alt="{description}" src="data:image/jpeg;base64,{data}">'
