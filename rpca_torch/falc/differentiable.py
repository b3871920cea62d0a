"""Singular value thresholding with a backward pass that is finite everywhere."""

from typing import Any, NoReturn

import torch
from torch import Tensor

from .tensors import no_autocast, product, widen, widest_float


def threshold_singular_values(matrices: Tensor, thresholds: Tensor) -> Tensor:
    """SVT of (B, n, m) matrices with few rows, by positive (B, 1, 1) thresholds."""
    with no_autocast(matrices.device):
        wide = matrices.detach().to(widest_float(matrices.device))
        gram = widen(product(wide, wide.mT))
        # NaN in one clip must reach that clip's output, not crash the whole batch's eigh.
        squares, vectors = torch.linalg.eigh(gram.nan_to_num(0.0, 0.0, 0.0))
    values = squares.clamp(min=0).sqrt()[..., None]
    return _Threshold.apply(matrices, thresholds, values.to(matrices), vectors.to(matrices))


class _Threshold(torch.autograd.Function):
    """L = h(Z Zᵀ) Z, with h(σ²) = max(0, 1 − λ/σ).

    The backward of ``eigh`` divides by differences of eigenvalues, which vanish in a still scene.
    That of the matrix function h needs only h's divided differences (Daleckii and Krein), and
    those have closed forms with no such cancellation.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(matrices: Tensor, thresholds: Tensor, values: Tensor, vectors: Tensor) -> Tensor:
        with no_autocast(matrices.device):
            factors = 1 - thresholds / torch.maximum(values, thresholds)
            return product(product(vectors, factors * vectors.mT), matrices)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return *_Gradient.apply(gradient, *ctx.saved_tensors), None, None


class _Gradient(torch.autograd.Function):
    """The backward pass of `_Threshold`, as a node that refuses to be differentiated.

    ``once_differentiable`` would not do: its error hangs off a branch that `torch.autograd.grad`
    never visits, which leaves this term out of a second derivative in silence.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(
        gradient: Tensor, matrices: Tensor, thresholds: Tensor, values: Tensor, vectors: Tensor
    ) -> tuple[Tensor, Tensor]:
        with no_autocast(matrices.device):
            rotated, rotated_gradient = product(vectors.mT, matrices), product(vectors.mT, gradient)
            products = product(rotated_gradient, rotated.mT)
            raised = torch.maximum(values, thresholds)
            # (h_i − h_j)/(σ_i² − σ_j²) is λ/(σ_i σ_j (σ_i + σ_j)) above the threshold. Across it,
            # that is scaled by the share of the gap σ_i² − σ_j² that lies above.
            above, gaps = values > thresholds, (values - values.mT) * (values + values.mT)
            share = (raised - raised.mT) * (raised + raised.mT) / torch.where(gaps == 0, 1, gaps)
            share = torch.where(above & above.mT, 1, share)
            slopes = share * (thresholds / raised) / (raised.mT * (raised + raised.mT))
            through_factors = product(slopes * (products + products.mT), rotated)
            direct = (1 - thresholds / raised) * rotated_gradient
            along = products.diagonal(dim1=1, dim2=2)[..., None]
            to_thresholds = -(along * above / raised).sum(1, keepdim=True)
            return product(vectors, direct + through_factors), to_thresholds

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: tuple[Tensor, Tensor]) -> None:
        """Nothing is kept, but torch.func needs the method."""

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> NoReturn:
        raise NotImplementedError(
            "RobustPCA has no second derivative: its gradient cannot be differentiated again"
        )
