"""The files that go with a video: a region of interest, and a saved model."""

import itertools
from pathlib import Path

import cv2
import numpy as np
import torch

from ..background.images import resize
from ..background.model import BackgroundModel
from ..background.scenes import same_scene
from ..nn.subtractor import BackgroundSubtractor
from .errors import UsageError
from .reader import Reader
from .sources import read_image


def load_region(path: Path) -> np.ndarray:
    """255 where the image is bright and opaque, and 0 elsewhere."""
    try:
        image = np.atleast_3d(read_image(path, cv2.IMREAD_UNCHANGED))
    except OSError as error:
        raise UsageError(f"--roi: {error}") from error
    brightness = image[..., :3].max(2).astype(np.float32)
    if image.shape[2] == 4:  # painted on a transparent layer, perhaps in black
        brightness = (brightness if brightness.any() else 1) * image[..., 3].astype(np.float32)
    if not brightness.any():
        raise UsageError(f"--roi: {path} is all black, but the region to watch must be bright")
    return (brightness > brightness.max() / 2) * np.uint8(255)


def fit_region(region: np.ndarray, reader: Reader) -> np.ndarray:
    if region.shape not in (reader.source_size, reader.shape[:2]):
        raise UsageError(
            f"--roi: the image has size {_size(region.shape)}, "
            f"but {reader.source.name} has {_size(reader.source_size)}"
        )
    return resize(region, reader.shape[:2], cv2.INTER_NEAREST_EXACT)


def save_model(model: BackgroundModel, path: Path) -> None:
    """As the state dict of a `BackgroundSubtractor`, without the bulky key frames."""
    subtractor = BackgroundSubtractor()
    subtractor.model = model
    with path.open("wb") as file:
        torch.save({name: value.cpu() for name, value in subtractor.state_dict().items()}, file)


def load_model(path: Path) -> BackgroundModel:
    subtractor = BackgroundSubtractor()
    try:
        subtractor.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise UsageError(f"--model: {path}: {error.strerror}") from error
    except Exception as error:  # a foreign file fails in many ways, each with pages of advice
        cause = error if "format version" in str(error) else "it is not a model from --save-model"
        raise UsageError(f"--model: {path}: {cause}") from error
    if subtractor.model.basis.ndim != 4:
        raise UsageError(f"--model: {path} holds a subtractor that was never fitted")
    return subtractor.model


def check_model(model: BackgroundModel, reader: Reader, live: bool) -> None:
    if model.frame_shape != reader.shape:
        fitted, given = (
            f"{_size(shape)} {'grey' if shape[2] == 1 else 'colour'}"
            for shape in (model.frame_shape, reader.shape)
        )
        raise UsageError(
            f"--model does not match {reader.source.name}: it was fitted to {fitted} frames, "
            f"not {given}; use the same --scale and --gray"
        )
    opening = itertools.islice(reader, 100)
    if not live and not any(same_scene(model.basis[0], torch.from_numpy(f.image)) for f in opening):
        raise UsageError(f"--model does not match {reader.source.name}: it shows another scene")


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
