"""Sammon mapping: few coordinates that keep the distances, the short ones most."""

import torch
from torch import Tensor

from . import distance, linalg

CLOSEST = 1e-6  # coincident points count as this far apart, relative to the set's radius, so weights stay finite


def _distances(z: Tensor) -> Tensor:
    return distance.root(distance.squared_near_origin(z, z).clamp_min_(CLOSEST**2))


def principal_components(z: Tensor, k: int) -> Tensor:
    """The first k principal coordinates (..., n, k) of centred points (..., n, d), padded with zeros if d < k."""
    axes = linalg.eigh(z.mT @ z)[1].flip(-1)[..., :k]
    return torch.nn.functional.pad(z @ axes, (0, k - axes.shape[-1]))


def sammon(x: Tensor, k: int = 4, iterations: int = 30) -> Tensor:
    """Images (..., n, k) of x (..., n, d), by majorisation from the principal components: the stress never rises."""
    frame = distance.Frame.around(x)
    z = frame(x)
    # With Sammon's weights w = 1/δ, a step solves V Y' = B(Y) Y, where V and B are the Laplacians of 1/δ and 1/d.
    laplacian = distance.squared_near_origin(z, z).clamp_min_(CLOSEST**2).rsqrt_().neg_()
    linalg.diagonal(laplacian).zero_()
    linalg.diagonal(laplacian).copy_(-laplacian.sum(-1))
    whiten = linalg.invert_lower(linalg.cholesky_or_nan(laplacian.add_(1)))  # adding 11ᵀ pins the mean at zero
    y = principal_components(z, k)
    for _ in range(iterations):
        lifted = distance.lift(y)
        closeness = (lifted @ distance.targets(y)).clamp_min_(CLOSEST**2).rsqrt_()
        linalg.diagonal(closeness).zero_()
        pulls, totals = (lifted[..., :-1].mT @ closeness).split([k, 1], -2)
        y = ((totals * y.mT - pulls) @ whiten.mT @ whiten).mT
    return y * frame.scale


def stress(x: Tensor, images: Tensor) -> Tensor:
    """Sammon's error (...,): Σ (δ - d)² / δ over Σ δ."""
    frame = distance.Frame.around(x)
    original, mapped = _distances(frame(x)), _distances((images - images.mean(-2, keepdim=True)) / frame.scale)
    return ((original - mapped).square() / original).sum((-2, -1)) / original.sum((-2, -1))
