"""Saved models: writing one, reading it, and checking that it suits a video."""

import copy
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import torch

from ..background import BackgroundModel, Locator, knows
from ..camera import is_blank
from ..errors import UsageError, size_text
from ..imaging import Frame
from ..nn.subtractor import BackgroundSubtractor
from ..reading.reader import Reader

_DOUBTED_FRAMES = 8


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
    if not subtractor.model.views:
        raise UsageError(f"--model: {path} holds a subtractor that was never fitted")
    return subtractor.model


def model_of(subtractor: BackgroundSubtractor) -> BackgroundModel:
    """A copy on the host, as a file would give it."""
    if not subtractor.model.views:
        raise ValueError("model: the subtractor is not fitted")
    return copy.deepcopy(subtractor.model).cpu()


def check_model(model: BackgroundModel, reader: Reader, is_read_once: bool) -> None:
    reader.squeeze_to(model.frame_shape)  # 0.3.0 fitted its models to a video's stored pixels
    if model.frame_shape != reader.shape:
        fitted, given = (
            f"{size_text(shape)} {'grey' if shape[2] == 1 else 'colour'}"
            for shape in (model.frame_shape, reader.shape)
        )
        raise UsageError(
            f"--model does not match {reader.source.name}: it was fitted to {fitted} frames, "
            f"not {given}; use the same --scale and --gray"
        )
    if is_read_once:  # no frame can be spared, so `watch_scene` warns as they come
        return
    locators = [Locator(view) for view in model.views]
    if not any(knows(locators, frame) for frame in itertools.islice(reader, 100)):
        raise UsageError(f"--model does not match {reader.source.name}: it shows another scene")


def watch_scene(
    model: BackgroundModel, frames: Iterator[Frame], warn: Callable[[str], None]
) -> Iterator[Frame]:
    """Pass frames on, and warn if none of the first shows the model's scene."""
    locators, doubted = [Locator(view) for view in model.views], 0
    for frame in frames:
        yield frame
        if not is_blank(frame) and knows(locators, frame):
            break
        if (doubted := doubted + (not is_blank(frame))) == _DOUBTED_FRAMES:
            warn("it shows another scene than the model, so the results are not reliable")
            break
    yield from frames
