"""Seeded properties of the shrinkages, the projections and the linear maps."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import torch

from rpca_torch import falc
from rpca_torch.falc import maps
from rpca_torch.falc.shrinkage import shrink_matrix, shrink_vector
from rpca_torch.falc.tensors import seeded_normal

DUAL = {1: math.inf, 2: 2, math.inf: 1}


@pytest.mark.parametrize("spectral", [False, True])
@pytest.mark.parametrize("order", DUAL)
def test_shrinkage_meets_its_optimality_conditions(order, spectral):
    """v − s is (weight + ν) times a subgradient of the norm, with ν > 0 only at the bound."""

    def norm(value, order):
        return float((torch.linalg.svdvals(value) if spectral else value.flatten()).norm(order))

    for seed in range(100):
        random = np.random.default_rng(seed)
        v = torch.from_numpy(random.normal(size=random.integers(1, 7, 2)).round(seed % 3))
        weight = random.uniform(0, 1.2) * norm(v, DUAL[order])
        bound = random.uniform(0, 1) * norm(v, order) if seed % 2 else math.inf
        s = (shrink_matrix if spectral else shrink_vector)(v, order, weight, bound)
        size, pull = norm(s, order), norm(v - s, DUAL[order])
        assert size <= bound + 1e-9
        assert float(((v - s) * s).sum()) == pytest.approx(pull * size, abs=1e-9)
        if size > 1e-9:
            assert pull >= weight - 1e-9
        if size < bound - 1e-9:
            assert pull <= weight + 1e-9


@pytest.mark.parametrize(
    "project", [falc.Point(), falc.Ball(3.0), falc.Box(0.5), falc.NonNegative(), falc.PSDCone()]
)
def test_projections(project):
    for seed in range(50):
        x, y = seeded_normal(2, 4, 4, seed=seed)
        px, py = project(x), project(y)
        torch.testing.assert_close(project(px), px)
        assert (px - py).norm() <= (x - y).norm() + 1e-12
        assert ((x - px) * (py - px)).sum() <= 1e-12


LIKE = torch.zeros(45, dtype=torch.float64)
DENSE = seeded_normal(30, 45, seed=5) * (seeded_normal(30, 45, seed=6) > 0.5)
MAPS = {
    "identity": lambda: maps.IDENTITY,
    "dense": lambda: maps.matrix(DENSE, LIKE),
    "torch sparse": lambda: maps.matrix(DENSE.to_sparse(), LIKE),
    "scipy sparse": lambda: maps.matrix(scipy.sparse.csc_matrix(DENSE.numpy()), LIKE),
    "sampling": lambda: maps.sampling(DENSE[0] != 0, LIKE),
    "hankel": lambda: maps.hankel(LIKE),
    "function": lambda: maps.function(lambda x: x.diff().view(4, 11), None, LIKE),
}


@pytest.mark.parametrize("name", MAPS)
def test_maps_have_true_adjoints_and_norm_bounds(name):
    with torch.inference_mode():
        operator = MAPS[name]()
        for seed in range(10):
            x = seeded_normal(45, seed=seed)
            y = seeded_normal(*operator.forward(x).shape, seed=seed + 100)
            torch.testing.assert_close((operator.forward(x) * y).sum(), x @ operator.adjoint(y))
        columns = [operator.forward(unit).flatten() for unit in torch.eye(45, dtype=torch.float64)]
        norm = float(torch.linalg.matrix_norm(torch.stack(columns), 2))
        assert norm - 1e-12 <= operator.norm_bound(LIKE) <= 1.25 * norm


def test_hankel_matches_scipy():
    x = seeded_normal(45)
    np.testing.assert_array_equal(maps.hankel(x).forward(x), scipy.linalg.hankel(x[:23], x[22:]))
