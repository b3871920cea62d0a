"""Fitting a frame to the basis images, when objects may cover most of it.

A robust loss alone sides with the majority of pixels. So the fit starts from those that vouch for
the scene: they show its pattern, under whatever light, or have just its usual colour.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..falc.tensors import no_autocast, product
from ..imaging.images import LEVEL, solve_positive
from ..imaging.planes import box_mean

_SAMPLE_PIXELS = 1200
_ROUNDS = ((1.0, 0.002), (0.4, 0.005), (0.2, 0.05), (0.12, 0.5))
"""For each round, the residual at which a pixel counts a quarter, over the scene's contrast, and
the weight of a pixel that does not vouch for the scene."""


class Design(NamedTuple):
    """The grid of pixels that frames are fitted on, and the regression's terms there."""

    rows: slice
    columns: slice
    scene: Tensor
    """The first basis image, as (C, h, w)."""
    contrast: Tensor
    terms: Tensor
    products: Tensor
    """For each pixel, the products of all pairs of terms, summed over the channels."""
    prior: Tensor
    usual: Tensor
    """The coefficients that give the scene as it is."""
    tolerances: tuple[Tensor, ...]
    """The square of each round's residual, summed over the channels."""
    grey: Tensor
    """(2, h, w): the scene's grey, and the mean of that around each pixel."""
    grey_variance: Tensor


def design_for(basis: Tensor) -> Design:
    """The terms are the basis images, the first one in each channel alone, and a constant."""
    _, height, width, channels = basis.shape
    stride = max(1, round(math.sqrt(height * width / _SAMPLE_PIXELS)))
    rows, columns = (slice((size - 1) % stride // 2, size, stride) for size in (height, width))
    basis = basis[:, rows, columns].float().permute(0, 3, 1, 2).contiguous()
    scene = basis[0]
    tints = scene.new_ones(channels).diag()[..., None, None] * scene
    terms = torch.cat([basis, tints, torch.ones_like(basis[:1])]).flatten(1)
    contrast = (scene - scene.mean((1, 2), keepdim=True)).square().mean().sqrt()
    contrast = contrast.clamp(min=12 * LEVEL)
    # A weak prior draws every coefficient but the overall gain to zero. It settles what the
    # samples cannot tell apart, and keeps a compact basis image from being bent to an object.
    weights = torch.arange(len(terms), device=basis.device).clamp(max=1).float() + 1e-3
    prior = weights.diag() * (0.06 * scene.square().mean() + 1e-6)
    by_pixel = terms.view(len(terms), channels, -1).permute(2, 0, 1)
    with no_autocast(basis.device):
        products = product(by_pixel, by_pixel.mT).flatten(1)
    usual = (torch.arange(len(terms), device=basis.device) == 0).float()
    tolerances = tuple(channels * (scale * contrast) ** 2 for scale, _ in _ROUNDS)
    around, squares = box_mean(torch.stack([grey := scene.mean(0), grey * grey]))
    variance = (squares - around * around).relu() + 1e-6
    greys = torch.stack([grey, around]), variance
    return Design(rows, columns, scene, contrast, terms, products, prior, usual, tolerances, *greys)


def fit_coefficients(design: Design, samples: Tensor, seen: Tensor | None = None) -> Tensor:
    """Geman-McClure regression of float (T, h, w, C) ``samples``, as far as they are ``seen``."""
    samples = samples.permute(0, 3, 1, 2).contiguous()
    counts = 1.0 if seen is None else seen.flatten(1) + 1e-6
    samples = samples if seen is None else torch.lerp(design.scene, samples, seen[:, None])
    grey, terms, prior = samples.mean(1, keepdim=True), design.terms, design.prior
    trust, samples = _trust(design, samples, grey).flatten(1) * counts, samples.flatten(2)
    coefficients, transposed = _commonest_gain(design, samples, trust) * design.usual, terms.T
    ridge = prior.diag()
    for (_, doubt), tolerance in zip(_ROUNDS, design.tolerances, strict=True):
        misfit = samples - product(coefficients, terms).view_as(samples)
        errors = (misfit * misfit).sum(1) + tolerance
        weights = (trust + doubt * counts) / (errors * errors)
        weights = weights / weights.mean(1, keepdim=True)
        normal = product(weights, design.products).view(-1, *prior.shape) + prior
        pull = product((weights[:, None] * misfit).flatten(1), transposed)
        pull = pull.addcmul(coefficients, ridge, value=-1)
        coefficients = coefficients + solve_positive(normal, pull[..., None])
    return torch.lerp(design.usual, coefficients, _belief(design, grey.flatten(1), trust))


def _commonest_gain(design: Design, samples: Tensor, trust: Tensor) -> Tensor:
    """The mode of the vouching samples' gains, as (T, 1). Gains near 1 are preferred."""
    dark = 0.1 * design.contrast
    ratios = ((samples.relu() + dark) / (design.scene.flatten(1).relu() + dark)).log()
    candidates = torch.linspace(-2.4, 1.6, 33, dtype=samples.dtype, device=samples.device)
    centre = ratios.mean(1, keepdim=True)
    tints, apart = (ratios - centre).square().mean(1, keepdim=True), centre - candidates[:, None]
    votes = (trust[:, None] + 0.003) / torch.addcmul(tints + 0.15**2, apart, apart)
    return candidates[(votes.sum(2) / (1 + candidates.square())).argmax(1, keepdim=True)].exp()


def _belief(design: Design, grey: Tensor, trust: Tensor) -> Tensor:
    """0 for a frame that is all object, whose background is then the usual one. As (T, 1).

    A fit is believed if some part vouches for the scene, if the whole resembles it, or if either
    picture is blank and so only has a brightness to match.
    """
    seen, known = grey - grey.mean(1, keepdim=True), design.grey[0].flatten()
    known = known - known.mean()
    spread, known_spread = (part.square().mean(-1).sqrt() + 1e-6 for part in (seen, known))
    likeness = (seen * known).mean(1) / (spread * known_spread)
    blankness = 2 - 8 * torch.minimum(spread, known_spread) / design.contrast
    reasons = torch.stack([50 * trust.mean(1) - 0.4, 5 * likeness - 2, blankness], 1)
    return reasons.amax(1, keepdim=True).clamp(0.0, 1.0)


def _trust(design: Design, samples: Tensor, grey: Tensor) -> Tensor:
    """How much each sample vouches for the scene, (T, 1, h, w), from 0 to about 1."""
    (known, b), difference = design.grey, samples - design.scene
    errors = (difference * difference).sum(1, keepdim=True)
    a, aa, ab, errors = box_mean(torch.cat([grey, grey * grey, grey * known, errors], 1)).split(
        1, 1
    )
    spreads = (aa.addcmul(a, a, value=-1).relu() + 1e-6) * design.grey_variance
    correlation = (ab.addcmul(a, b, value=-1) * spreads.rsqrt()).clamp(0, 1)
    # Nine samples agree by chance now and then, but not along with their neighbours.
    pattern = box_mean(correlation.square().square()).square()
    return pattern + 0.3 / (1 + errors / design.tolerances[-1]).square()
