"""Elementwise functions of the normal distribution.

CUDA compiles torch's own at run time, which many installations can't, so off the CPU they are made of plain arithmetic.
"""

import math

import torch
from torch import Tensor

SPACING, NODES = 0.5, 13  # of erfcx's quadrature, whose error is exp(-π² / SPACING²) = 7e-18
_HUGE = 1e150  # its square is still finite
_FARTHEST = 1 - 2**-52  # the largest erf that is inverted: 8.2 deviations


def built_in(x: Tensor) -> bool:
    """Whether torch's special functions need no compiler on this tensor's device."""
    return x.is_cpu


def erfcx(x: Tensor) -> Tensor:
    """exp(x²) erfc(x), for x >= 0."""
    return torch.special.erfcx(x) if built_in(x) else erfcx_by_quadrature(x)


def log_ndtr(z: Tensor) -> Tensor:
    """log Φ(z)."""
    return torch.special.log_ndtr(z) if built_in(z) else log_ndtr_by_quadrature(z)


def ndtri(p: Tensor) -> Tensor:
    """The z at which Φ(z) = p."""
    return torch.special.ndtri(p) if built_in(p) else ndtri_by_iteration(p)


def erfcx_by_quadrature(x: Tensor) -> Tensor:
    """The midpoint rule on (2x / π) ∫ exp(-t²) / (t² + x²) dt over t > 0, plus what it misses of the pole at t = ix."""
    x = x.clamp(max=_HUGE)
    square = x * x
    t2 = torch.linspace(SPACING / 2, SPACING * (NODES - 0.5), NODES, device=x.device, dtype=x.dtype).square_()
    rule = (t2 + square.unsqueeze(-1)).mul_(t2.exp()).reciprocal_().sum(-1).mul_(x)
    pole = square.exp().mul_(torch.sigmoid(x * (-2 * math.pi / SPACING)))
    return torch.where(x < math.pi / SPACING, pole, 0.0).add_(rule, alpha=SPACING / math.pi).mul_(2)


def log_ndtr_by_quadrature(z: Tensor) -> Tensor:
    x = z.abs().mul_(math.sqrt(0.5))
    tail = erfcx_by_quadrature(x).mul_(0.5).log_().addcmul_(x, x, value=-1)  # log Φ(-|z|)
    return torch.where(z < 0, tail, tail.exp().neg_().log1p_())


def ndtri_by_iteration(p: Tensor) -> Tensor:
    """Halley's method on erf(x) = 2p - 1, which keeps 1e-16 / p of accuracy in a tail of weight p."""
    target = (2 * p - 1).clamp_(-_FARTHEST, _FARTHEST)
    # erf(x)² is near 1 - exp(-c x²), with c falling from 4 / π at the middle to 1 in the tails.
    depth = target.square().neg_().log1p_().neg_()
    x = (depth * (depth + 9.9) / (depth + 9.9 * 4 / math.pi)).sqrt_().copysign_(target)
    for _ in range(2):
        newton = x.erf().sub_(target).mul_(x.square().exp_()).mul_(math.sqrt(math.pi) / 2)
        x = torch.addcdiv(x, newton, (x * newton).add_(1), value=-1)
    return x.mul_(math.sqrt(2))
