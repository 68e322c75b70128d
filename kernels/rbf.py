"""Radial basis function interpolation with a linear tail."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from . import distance, linalg
from .memory import by_queries, in_chunks

# Of the squared distance, in place where that saves a temporary. Signs make each conditionally positive definite.
BASES: dict[str, Callable[[Tensor], Tensor]] = {
    "cubic": lambda r2: distance.root(r2).mul_(r2),
    "linear": lambda r2: distance.root(r2).neg_(),
    "gaussian": lambda r2: r2.neg_().exp_(),
    "multiquadric": lambda r2: distance.root(r2.add_(1)).neg_(),
}
SMOOTHING = 1e-12  # lets coincident points share a value
TAIL_RIDGE = 1e-10  # fewer than d + 1 points, or points on a plane, leave the tail undetermined


class RBF(NamedTuple):
    basis: str
    frame: distance.Frame
    targets: Tensor  # (..., d + 2, n)
    weights: Tensor  # (..., n)
    tail: Tensor  # (..., d + 1): slopes, then the constant
    retries: int

    def predict(self, x: Tensor) -> Tensor:
        """Values (..., q) at x (..., q, d)."""
        return by_queries(self._predict, x, self.weights.numel())

    def _predict(self, x: Tensor) -> Tensor:
        lifted = distance.lift(self.frame(x))
        phi = BASES[self.basis]((lifted @ self.targets).clamp_min_(distance.TINY))
        return linalg.apply(phi, self.weights).add_(linalg.apply(lifted[..., :-1], self.tail))


def _system(z: Tensor, basis: str, jitter: float) -> Tensor:
    """[[Φ, P], [Pᵀ, 0]], (..., n + d + 1, n + d + 1)."""
    *batch, n, d = z.shape
    lifted = distance.lift(z)
    r2 = (lifted @ distance.targets(z)).clamp_min_(distance.TINY)
    linalg.diagonal(r2).fill_(distance.TINY)
    system = z.new_zeros(*batch, n + d + 1, n + d + 1)
    system[..., :n, :n] = BASES[basis](r2)
    system[..., :n, n:] = lifted[..., :-1]
    system[..., n:, :n] = lifted[..., :-1].mT
    linalg.diagonal(system)[..., :n] += SMOOTHING + jitter
    linalg.diagonal(system)[..., n:] -= TAIL_RIDGE + jitter
    return system


def fit(x: Tensor, y: Tensor, basis: str = "cubic") -> RBF:
    """Interpolate y (..., n) at x (..., n, d). The width of a Gaussian or multiquadric is the points' RMS radius."""
    *batch, n, d = x.shape
    frame = distance.Frame.around(x)
    z = frame(x)
    unit, mean, deviation = distance.standardise(y)
    points, right = z.reshape(-1, n, d), torch.nn.functional.pad(unit, (0, d + 1)).reshape(-1, n + d + 1, 1)

    def attempt(jitter: float) -> Tensor:
        def solve(piece: slice) -> Tensor:
            # The system is symmetric, and its transpose is already in LAPACK's order.
            return torch.linalg.solve_ex(_system(points[piece], basis, jitter).mT, right[piece])[0]  # type: ignore[no-any-return]

        return in_chunks(solve, math.prod(batch), (n + d + 1) ** 2, x, 0)

    solution, retries = linalg.with_jitter(attempt)
    weights, tail = (solution.reshape(*batch, -1) * deviation).split([n, d + 1], -1)
    tail[..., -1:] += mean
    return RBF(basis, frame, distance.targets(z).contiguous(), weights.contiguous(), tail, retries)


def leave_one_out(x: Tensor, y: Tensor, basis: str = "cubic") -> Tensor:
    """Each value (..., n) as predicted from the others, by Rippa's formula."""
    n = x.shape[-2]
    inverse = torch.linalg.inv_ex(_system(distance.Frame.around(x)(x), basis, 0.0))[0][..., :n, :n]
    return y - linalg.apply(inverse, y - y.mean(-1, keepdim=True)) / linalg.diagonal(inverse)
