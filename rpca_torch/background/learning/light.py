"""Taking changes of light out of float (T, H, W, C) frames, so that they can be compared."""

import cv2
import numpy as np
import torch

from ...imaging.images import LEVEL, blur, fill, resize, sum_channels
from ..regression import design_for, fit_coefficients

_CELL = 6
"""The side, in pixels, of the cells over which light is taken to be smooth."""
_ALIKE = 0.75
"""The correlation above which two patches show the same texture."""
_SMOOTH = 0.03
"""The share of a picture's side over which the light of another time is taken to be smooth."""
_TOLERANCES = 25 * LEVEL, 15 * LEVEL, 8 * LEVEL
"""For each round, the difference at which a pixel counts half as the same."""
_DARK = 5 * LEVEL


def level_exposure_(frames: np.ndarray, reference: np.ndarray) -> None:
    """Divide each channel by the gain that the frame's fit to the reference gives it."""
    design = design_for(torch.from_numpy(reference[None]))
    fit = fit_coefficients(design, torch.from_numpy(frames[:, design.rows, design.columns]))
    lit = (fit @ design.terms).view(len(frames), len(design.scene), -1).mean(2)
    ratios = ((design.scene.mean((1, 2)) + LEVEL) / (lit.relu() + LEVEL)).clamp(0.1, 10)
    for frame, gains in zip(frames, ratios.numpy(), strict=True):
        frame *= np.tile(gains, (frame.shape[1], 1))  # broadcasting over three channels is slow


def level_locally_(frames: np.ndarray, reference: np.ndarray) -> None:
    """Divide out smooth changes, measured where a frame still shows the reference's texture."""
    size = (max(1, reference.shape[0] // _CELL), max(1, reference.shape[1] // _CELL))

    def brightness(values: np.ndarray) -> np.ndarray:
        return blur(resize(values, size), 1).reshape(*size, -1) + 0.02

    expected = _texture(reference)
    expected_energy = cv2.blur(expected**2, (7, 7)) + (LEVEL / 2) ** 2
    for frame in frames:
        texture = _texture(frame)
        product, energy = (cv2.blur(texture * other, (7, 7)) for other in (expected, texture))
        alike = (product > _ALIKE * np.sqrt(np.abs(energy) * expected_energy)).view(np.uint8)
        wanted, found = (
            cv2.copyTo(image, alike).reshape(frame.shape) for image in (reference, frame)
        )
        gains = brightness(wanted) / brightness(found)
        frame *= resize(gains, frame.shape[:2], cv2.INTER_LINEAR)


def gains(picture: np.ndarray, reference: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The smooth (H, W, C) factors that give a picture from another time the reference's light.

    They are measured where the reference is ``known``, and where they then make the two agree.
    """
    levelled = np.where(known[..., None], picture, reference)[None]
    before = levelled.mean((0, 1, 2))
    level_exposure_(levelled, reference)
    found = np.broadcast_to((levelled.mean((0, 1, 2)) + 1e-6) / (before + 1e-6), picture.shape)
    sigma = _SMOOTH * max(known.shape)
    for tolerance in _TOLERANCES:
        errors = sum_channels(np.abs(found * picture - reference)) / picture.shape[2]
        weights = cv2.erode(known / (1 + (errors / tolerance) ** 4), None)[..., None]  # type: ignore[call-overload]
        wanted, shown = (
            blur(weights * (each + _DARK), sigma).reshape(picture.shape) + 1e-9
            for each in (reference, found * picture)
        )
        found = found * fill(wanted / shown, np.minimum(1, 4 * blur(weights, sigma)))
    return found.astype(np.float32)


def _texture(image: np.ndarray) -> np.ndarray:
    grey = sum_channels(image) / image.shape[2]
    return grey - cv2.blur(grey, (5, 5))
