"""Seeded problem instances with known answers, shared by the scripts and the tests."""

import itertools
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader


class Planted(NamedTuple):
    data: Tensor
    low_rank: Tensor
    sparse: Tensor


def planted(
    rows: int,
    columns: int,
    rank: int,
    outliers: float,
    *,
    size: float = 1.0,
    noise: float = 0.0,
    seed: int = 0,
) -> Planted:
    """Section 5.1 of the paper: Gaussian factors, uniform outliers and uniform noise."""
    random = np.random.default_rng(seed)
    low_rank = random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))
    sparse = np.zeros(rows * columns)
    support = random.choice(sparse.size, round(outliers * sparse.size), replace=False)
    sparse[support] = random.uniform(-size, size, len(support))
    sparse = sparse.reshape(rows, columns)
    data = low_rank + sparse + random.uniform(-noise, noise, (rows, columns))
    return Planted(*(torch.from_numpy(part) for part in (data, low_rank, sparse)))


def sparse_signal(length: int, nonzeros: int, measurements: int, seed: int = 0) -> tuple:
    """A Gaussian measurement matrix A, a sparse x, and b = A x."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(measurements, length)) / np.sqrt(measurements)
    signal = np.zeros(length)
    signal[random.choice(length, nonzeros, replace=False)] = random.normal(size=nonzeros)
    return matrix, signal, matrix @ signal


def sampled(size: int, rank: int, share: float, seed: int = 0) -> tuple[Tensor, Tensor]:
    """A square low-rank matrix, and a mask that shows ``share`` of its entries."""
    observed = np.random.default_rng(seed + 1).random((size, size)) < share
    return planted(size, size, rank, 0, seed=seed).low_rank, torch.from_numpy(observed)


def complex_planted(rows: int, columns: int, rank: int, noise: float = 0.0) -> list[Tensor]:
    """D, L and S in complex128. A twentieth of the entries are outliers, of any phase."""
    random = torch.Generator().manual_seed(0)

    def normal(*shape: int) -> Tensor:
        return torch.randn(shape, generator=random, dtype=torch.complex128)

    low_rank = normal(rows, rank) @ normal(rank, columns)
    sparse = 10 * normal(rows, columns) * (torch.rand(rows, columns, generator=random) < 0.05)
    return [low_rank + sparse + noise * normal(rows, columns), low_rank, sparse]


def frame_matrix(video: Path, count: int = 200, size: tuple[int, int] = (320, 240)) -> Tensor:
    """The first grey frames in 0..1, looped if need be, as the columns of a float32 matrix."""
    frames = itertools.islice(itertools.cycle(Reader(open_path(video), gray=True)), count)
    columns = [cv2.resize(f.image, size, interpolation=cv2.INTER_AREA).ravel() for f in frames]
    return torch.from_numpy(np.stack(columns, 1)) / 255


def relative_error(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> float:
    estimate, truth = (torch.as_tensor(part).cpu().double() for part in (estimate, truth))
    return float((estimate - truth).norm() / truth.norm())
