"""Kriging's correlation functions, each with its derivative by its parameters.

Parameters (..., p) are log θ, one number or one a variable. The power-exponential then has as many exponents.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from . import distance, special

NAMES = ("gaussian", "matern32", "matern52", "power-exponential")
HALVINGS = 100  # after which a decay stops, short of the slow subnormal numbers
Pullback = Callable[[Tensor], Tensor]  # symmetric weights W (..., n, n) -> Σ W_ij dR_ij / d(parameters), (..., p)


def decay(t: Tensor) -> Tensor:
    """exp(-t), in place. `exp2` is twice as fast on the CPU, but CUDA would have to compile it at run time."""
    if special.built_in(t):
        return t.mul_(-math.log2(math.e)).clamp_min_(-HALVINGS).exp2_()
    return t.neg_().clamp_min_(-HALVINGS * math.log(2)).exp_()


def _radial(name: str, r2: Tensor, slope: bool) -> tuple[Tensor, Tensor]:
    """R of r² = Σ θ (a - b)², and -dR/dr² if `slope`."""
    if name == "gaussian":
        r = decay(r2)
        return r, r
    r2 = r2.mul_(3 if name == "matern32" else 5)
    s = distance.root(r2)
    fall = decay(s.clone())
    first = s.add_(1).mul_(fall)
    if name == "matern32":
        return first, fall.mul_(1.5) if slope else fall
    return torch.addcmul(first, r2, fall, value=1 / 3), first.mul_(5 / 6) if slope else first


def _power_terms(parameters: Tensor, log_gap: Tensor) -> Tensor:
    """θ |a - b|^p for each variable, (..., d, q, n)."""
    log_theta, power = (half[..., None, None] for half in parameters.chunk(2, -1))
    return decay(torch.addcmul(-log_theta, -power, log_gap))


def _log_gaps(a: Tensor, b: Tensor) -> Tensor:
    return (a.mT.unsqueeze(-1) - b.mT.unsqueeze(-2)).abs_().clamp_min_(distance.TINY).log_()


def between(name: str, parameters: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """Correlations (..., q, n) between centred points a (..., q, d) and b (..., n, d)."""
    if name == "power-exponential":
        return decay(_power_terms(parameters, _log_gaps(a, b)).sum(-3))
    stretch = (parameters / 2).exp().unsqueeze(-2)
    return _radial(name, distance.squared_near_origin(a * stretch, b * stretch), slope=False)[0]


def differentiable(name: str, x: Tensor) -> Callable[[Tensor], tuple[Tensor, Pullback]]:
    """A function from parameters to the correlations (..., n, n) of centred points x, and their pullback."""

    def radial(parameters: Tensor) -> tuple[Tensor, Pullback]:
        z = x * (parameters / 2).exp().unsqueeze(-2)
        r, slope = _radial(name, distance.squared_near_origin(z, z), slope=True)

        def pullback(weights: Tensor) -> Tensor:
            # Σ G_ij (z_i - z_j)² = 2 Σ z_i (z_i Σ_j G_ij - Σ_j G_ij z_j): no (n, n, d) tensor is needed.
            g = weights.mul_(slope)
            return (-2 * (z * (z * g.sum(-1, keepdim=True) - g @ z)).sum(-2)).sum_to_size(parameters.shape)

        return r, pullback

    if name != "power-exponential":
        return radial
    log_gap = _log_gaps(x, x)

    def power_exponential(parameters: Tensor) -> tuple[Tensor, Pullback]:
        terms = _power_terms(parameters, log_gap)
        r = decay(terms.sum(-3))

        def pullback(weights: Tensor) -> Tensor:
            weighted = terms.mul_(weights.mul_(r).unsqueeze(-3))
            shape = parameters.chunk(2, -1)[0].shape
            by_theta = weighted.sum((-2, -1)).sum_to_size(shape)
            return -torch.cat([by_theta, weighted.mul_(log_gap).sum((-2, -1)).sum_to_size(shape)], -1)

        return r, pullback

    return power_exponential
