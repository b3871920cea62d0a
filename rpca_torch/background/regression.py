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
    return Design(rows, columns, scene, contrast, terms, products, prior)


def fit_coefficients(design: Design, samples: Tensor, seen: Tensor | None = None) -> Tensor:
    """Geman-McClure regression of float (T, h, w, C) ``samples``, as far as they are ``seen``."""
    samples = samples.permute(0, 3, 1, 2).contiguous()
    counts = 1.0 if seen is None else seen[:, None] + 1e-6
    samples = samples if seen is None else torch.lerp(design.scene, samples, seen[:, None])
    trust, terms = _trust(design, samples) * counts, design.terms
    usual = (torch.arange(len(terms), device=terms.device) == 0).float()
    coefficients = _commonest_gain(design, samples, trust) * usual
    for scale, doubt in _ROUNDS:
        misfit = samples - product(coefficients, terms).view_as(samples)
        errors = misfit.square().mean(1, keepdim=True)
        weights = (trust + doubt * counts) / (1 + errors / (scale * design.contrast) ** 2).square()
        weights = weights / weights.mean((2, 3), keepdim=True)
        normal = product(weights.flatten(1), design.products).unflatten(1, design.prior.shape)
        pull = product((weights * misfit).flatten(1), terms.T) - coefficients * design.prior.diag()
        coefficients = coefficients + solve_positive(normal + design.prior, pull[..., None])
    return torch.lerp(usual, coefficients, _belief(design, samples, trust))


def _commonest_gain(design: Design, samples: Tensor, trust: Tensor) -> Tensor:
    """The mode of the vouching samples' gains, as (T, 1). Gains near 1 are preferred."""
    dark = 0.1 * design.contrast
    ratios = ((samples.relu() + dark) / (design.scene.relu() + dark)).log().flatten(2)
    candidates = torch.linspace(-2.4, 1.6, 33, dtype=samples.dtype, device=samples.device)
    centre = ratios.mean(1, keepdim=True)
    tints = (ratios - centre).square().mean(1, keepdim=True)
    closeness = 1 / (1 + ((centre - candidates[:, None]).square() + tints) / 0.15**2)
    votes = (closeness @ (trust.flatten(1)[..., None] + 0.003))[..., 0] / (1 + candidates.square())
    return candidates[votes.argmax(1)].exp()[:, None]


def _belief(design: Design, samples: Tensor, trust: Tensor) -> Tensor:
    """0 for a frame that is all object, whose background is then the usual one. As (T, 1).

    A fit is believed if some part vouches for the scene, if the whole resembles it, or if either
    picture is blank and so only has a brightness to match.
    """
    seen, known = samples.mean(1).flatten(1), design.scene.mean(0).flatten()
    seen, known = seen - seen.mean(1, keepdim=True), known - known.mean()
    spread, known_spread = (part.square().mean(-1).sqrt() + 1e-6 for part in (seen, known))
    likeness = (seen * known).mean(1) / (spread * known_spread)
    blankness = 2 - 8 * torch.minimum(spread, known_spread) / design.contrast
    reasons = torch.stack([50 * trust.mean((1, 2, 3)) - 0.4, 5 * likeness - 2, blankness], 1)
    return reasons.amax(1, keepdim=True).clamp(0.0, 1.0)


def _trust(design: Design, samples: Tensor) -> Tensor:
    """How much each sample vouches for the scene, (T, 1, h, w), from 0 to about 1."""
    seen, known = samples.mean(1, keepdim=True), design.scene.mean(0).expand_as(samples[:, :1])
    means = box_mean(torch.cat([seen, known, seen * seen, known * known, seen * known], 1))
    a, b, aa, bb, ab = means.split(1, 1)
    spreads = ((aa - a * a).relu() + 1e-6) * ((bb - b * b).relu() + 1e-6)
    correlation = ((ab - a * b) / spreads.sqrt()).clamp(0, 1)
    # Nine samples agree by chance now and then, but not along with their neighbours.
    pattern = box_mean(correlation**4) ** 2
    errors = box_mean((samples - design.scene).square().mean(1, keepdim=True))
    return pattern + 0.3 / (1 + errors / (0.12 * design.contrast) ** 2).square()
