"""Distances by matrix product, and the centring that keeps them accurate."""

from typing import NamedTuple

import torch
from torch import Tensor

TINY = 1e-30  # floor of a squared distance, so that its inverse root is finite in float32 too


class Frame(NamedTuple):
    """A shift (..., 1, d) and one scale (..., 1, 1) that bring a set of points to unit size about the origin."""

    centre: Tensor
    scale: Tensor

    @classmethod
    def around(cls, x: Tensor) -> "Frame":
        centre = x.mean(-2, keepdim=True)
        radius = (x - centre).square().sum(-1, keepdim=True).mean(-2, keepdim=True).sqrt()
        return cls(centre, torch.where(radius > 0, radius, 1.0))

    def __call__(self, x: Tensor) -> Tensor:
        return (x - self.centre).div_(self.scale)


def lift(a: Tensor) -> Tensor:
    """[a, 1, |a|²], (..., q, d + 2), whose product with `targets(b)` is the squared distance."""
    square = torch.linalg.vecdot(a, a).unsqueeze(-1)
    return torch.cat([a, torch.ones_like(square), square], -1)


def targets(b: Tensor) -> Tensor:
    """[-2b, |b|², 1] transposed, (..., d + 2, n)."""
    square = torch.linalg.vecdot(b, b).unsqueeze(-1)
    return torch.cat([-2 * b, square, torch.ones_like(square)], -1).mT


def squared_near_origin(a: Tensor, b: Tensor) -> Tensor:
    """Squared distances (..., q, n) between points that are centred already."""
    return (lift(a) @ targets(b)).clamp_min_(TINY)


def squared(a: Tensor, b: Tensor) -> Tensor:
    """Squared distances (..., q, n) from a (..., q, d) to b (..., n, d).

    The product's error grows with the points' norms, so they are first centred on a's mean.
    """
    centre = a.mean(-2, keepdim=True)
    return squared_near_origin(a - centre, b - centre)


def root(square: Tensor) -> Tensor:
    """The root of positive numbers. On the CPU this is up to three times faster than `sqrt`."""
    return square.rsqrt().mul_(square)


def standardise(y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Values (..., n) at zero mean and unit deviation, with that mean and deviation (..., 1)."""
    mean = y.mean(-1, keepdim=True)
    centred = y - mean
    peak = centred.abs().amax(-1, keepdim=True)  # dividing by it first keeps the squares from overflowing
    deviation = torch.where(peak > 0, (centred / peak).square().mean(-1, keepdim=True).sqrt() * peak, 1.0)
    return centred / deviation, mean, deviation
