"""Small rendered clips with known backgrounds and masks, for the examples and the tests."""

from typing import NamedTuple

import cv2
import numpy as np
import torch


class Scene(NamedTuple):
    """(T, H, W, 3) uint8 frames and backgrounds, and (T, H, W) boolean masks."""

    frames: np.ndarray
    backgrounds: np.ndarray
    masks: np.ndarray


def texture(height: int, width: int, seed: int = 0) -> np.ndarray:
    """A float picture in 0..255 with detail at two scales."""
    random = np.random.default_rng(seed)
    picture = np.full((height, width, 3), 125.0)
    for sigma, strength in ((1.5, 9), (5, 16)):
        field = random.normal(size=(height, width, 1)) + 0.3 * random.normal(size=picture.shape)
        field = cv2.GaussianBlur(field, (0, 0), sigma)
        picture += strength * field / field.std()
    return picture.clip(40, 178)


def render(
    count=48,
    size=(72, 96),
    *,
    seed=0,
    where=None,
    side=14,
    colour=(210, 50, 40),
    background=lambda t, picture: picture,
    disturb=lambda t, frame, random: frame,
    noise=1.5,
) -> Scene:
    """A square on a textured ground.

    ``where(t)`` gives its top left corner, or None to hide it; by default it crosses the frame.
    ``background`` changes the true scene over time, and ``disturb`` only what the camera sees.
    """
    height, width = size
    picture, random, parts = texture(height, width, seed), np.random.default_rng(seed), []
    for t in range(count):
        truth = background(t, picture)
        frame, mask = disturb(t, truth.copy(), random), np.zeros(size, bool)
        corner = where(t) if where else (height // 3, t * (width - side) // max(1, count - 1))
        if corner is not None:
            mask[corner[0] : corner[0] + side, corner[1] : corner[1] + side] = True
        frame[mask] = colour
        frame += random.normal(0, noise, frame.shape)
        parts.append(
            [*(part.clip(0, 255).round().astype(np.uint8) for part in (frame, truth)), mask]
        )
    return Scene(*map(np.stack, zip(*parts, strict=True)))


def random_clips(seeds) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """(B, 12, 3, 32, 32) clips and backgrounds in 0..1, and whether each square moves right."""

    def clip(seed):
        random = np.random.default_rng(seed)
        top, side, rightward = random.integers((0, 4, 0), (24, 8, 2))
        lefts = np.linspace(0, 32 - side, 12).astype(int)[:: 1 if rightward else -1]
        drift = random.uniform(-0.02, 0.02)
        scene = render(
            12,
            (32, 32),
            seed=seed,
            side=side,
            colour=random.integers(0, 256, 3),
            where=lambda t: (top, lefts[t]),
            background=lambda t, picture: picture * (1 + drift * t),
        )
        return (
            to_tensor(scene.frames) / 255,
            to_tensor(scene.backgrounds) / 255,
            torch.tensor(rightward),
        )

    return tuple(map(torch.stack, zip(*map(clip, seeds), strict=True)))


def to_tensor(frames: np.ndarray) -> torch.Tensor:
    """From (T, H, W, C) to torchvision's layout."""
    return torch.from_numpy(frames).permute(0, 3, 1, 2).contiguous()


def f_measure(found, truth) -> float:
    found, truth = np.asarray(found).reshape(truth.shape) > 0, truth > 0
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())
