"""Designs and tests for finding which variables interact."""

import math

import torch
from torch import Tensor

from . import linalg
from .regression import least_squares
from .sampling import indices


def golden_section(levels: Tensor) -> Tensor:
    """For each row of levels (..., s) in [0, 1], the golden section (..., 1) of its widest gap."""
    ends = torch.cat([torch.zeros_like(levels[..., :1]), levels.sort()[0], torch.ones_like(levels[..., :1])], -1)
    width, place = ends.diff().max(-1, keepdim=True)
    return ends.gather(-1, place) + (3 - math.sqrt(5)) / 2 * width


def significant_pairs(signs: Tensor, y: Tensor, threshold: float) -> tuple[Tensor, Tensor]:
    """Pair effects in y (n,) over a random two-level design, signs (n, d) of ±1, by forward selection.

    Returns the magnitudes (d, d) of the coefficients whose t statistic passes `threshold`, and the residual deviation.
    """
    n, d = signs.shape
    main = torch.cat([torch.ones_like(signs[:, :1]), signs], -1)
    open_pairs = indices(d, y)[:, None] < indices(d, y)
    chosen = indices(0, y)

    def refit(pairs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        features = torch.cat([main, signs[:, pairs // d] * signs[:, pairs % d]], -1)
        coefficients = least_squares(features, y)
        residual = y - linalg.apply(features, coefficients)
        return coefficients[d + 1 :], residual, (residual.square().sum() / (n - features.shape[1])).sqrt()

    # While strong pairs are missing they pass for noise, so a path is followed well past the last significant step.
    path = [(chosen, *refit(chosen))]
    for _ in range(min(d * (d - 1) // 2, (n - d - 1) // 4, 4 * d)):
        pull = (signs.mT @ (path[-1][2][:, None] * signs)).abs() * open_pairs
        pair = pull.flatten().argmax(0, keepdim=True)
        open_pairs = open_pairs.flatten().index_fill(0, pair, False).view(d, d)
        chosen = torch.cat([chosen, pair])
        path.append((chosen, *refit(chosen)))
    misfit = torch.stack([step[2].square().sum() for step in path]).clamp(min=1e-20)
    size = int((n * misfit.log() + threshold**2 * indices(len(path), y).to(y.dtype)).argmin())
    chosen, coefficients, _, deviation = path[size]
    strength = y.new_zeros(d * d).index_copy(0, chosen, coefficients.abs()).view(d, d)
    return strength + strength.mT, deviation
