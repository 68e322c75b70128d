"""ε-insensitive support vector regression with a Gaussian kernel.

The dual, min ½ βᵀKβ - yᵀβ + ε |β|₁ subject to |β| ≤ C and Σβ = 0, is solved by ADMM: one factorisation, then a
matrix product and a shrinkage a round, for a whole batch at once. C and ε apply to standardised values, and γ to
inputs brought to unit size.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from . import distance, linalg
from .correlation import decay

_OVER_RELAXATION = 1.6


class Settings(NamedTuple):
    c: float = 100.0
    epsilon: float = 0.01
    gamma: Tensor | float = 0.25  # or one for each problem, (..., 1, 1)
    iterations: int = 100


class SVR(NamedTuple):
    gamma: Tensor | float
    frame: distance.Frame
    z: Tensor  # (..., n, d)
    weights: Tensor  # (..., n); tends to zero for points inside the tube
    bias: Tensor  # (..., 1)

    def predict(self, x: Tensor) -> Tensor:
        """Values (..., q) at x (..., q, d)."""
        return linalg.apply(_kernel(self.frame(x), self.z, self.gamma), self.weights) + self.bias


def _kernel(a: Tensor, b: Tensor, gamma: Tensor | float) -> Tensor:
    return decay(distance.squared_near_origin(a, b).mul_(gamma))


def _dual(kernel: Tensor, y: Tensor, cap: Tensor, settings: Settings) -> tuple[Tensor, Tensor]:
    """For k problems that share a kernel, with bounds `cap` (k, n): β (..., k, n) and the bias (..., k, 1)."""
    rho = 1 / settings.c
    inverse = linalg.gram_of_lower(
        linalg.invert_lower(linalg.cholesky_or_nan(kernel + rho * linalg.identity(y.shape[-1], y)))
    )
    ones = inverse.sum(-1, keepdim=True)
    to_bias = ones / ones.sum(-2, keepdim=True)
    solver = inverse - to_bias * ones.mT  # solves the linear step under Σβ = 0
    y = y.unsqueeze(-2)
    sparse = multiplier = dense = right = torch.zeros_like(y * cap)
    for _ in range(settings.iterations):
        right = torch.add(y, sparse - multiplier, alpha=rho)
        dense = right @ solver
        moved = torch.lerp(sparse, dense, _OVER_RELAXATION).add_(multiplier)
        sparse = torch.nn.functional.softshrink(moved, settings.epsilon / rho).clamp(-cap, cap)
        multiplier = moved - sparse
    # Both iterates converge to β. The dense one predicts well sooner, as it always satisfies the linear system.
    return dense, right @ to_bias


def fit(x: Tensor, y: Tensor, settings: Settings = Settings()) -> SVR:  # noqa: B008
    """Regress y (..., n) on x (..., n, d)."""
    frame = distance.Frame.around(x)
    z = frame(x)
    unit, mean, deviation = distance.standardise(y)
    beta, bias = _dual(_kernel(z, z, settings.gamma), unit, y.new_full((1, y.shape[-1]), settings.c), settings)
    return SVR(settings.gamma, frame, z, beta.squeeze(-2) * deviation, mean + bias.squeeze(-1) * deviation)


def leave_one_out(x: Tensor, y: Tensor, settings: Settings = Settings()) -> Tensor:  # noqa: B008
    """Each value (..., n) as predicted by a fit without it. A bound of zero leaves a point out, so all n fits are one."""
    z = distance.Frame.around(x)(x)
    unit, mean, deviation = distance.standardise(y)
    kernel = _kernel(z, z, settings.gamma)
    beta, bias = _dual(kernel, unit, settings.c * (1 - linalg.identity(y.shape[-1], y)), settings)
    return mean + deviation * ((beta * kernel).sum(-1) + bias.squeeze(-1))
