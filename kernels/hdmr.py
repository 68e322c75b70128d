"""Cut-HDMR to second order: f(x) ≈ f₀ + Σ f_i(x_i) + Σ f_ij(x_i, x_j), each term zero at the cut point."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from . import linalg
from .surrogates import Surrogate

Fit = Callable[[Tensor, Tensor], Surrogate]


def on_axes(cut: Tensor, levels: Tensor) -> Tensor:
    """Points (d, s, d): the cut point (d,) with variable i at each of levels[i], (d, s)."""
    return torch.where(linalg.identity(len(cut), cut).bool().unsqueeze(1), levels.unsqueeze(-1), cut)


def on_planes(cut: Tensor, pairs: Tensor, levels: Tensor) -> Tensor:
    """Points (p, s, d): the cut point with the variables of each pair (p, 2) at levels (p, s, 2)."""
    return cut.expand(*levels.shape[:2], -1).scatter(-1, pairs.unsqueeze(1).expand(levels.shape), levels)


class CutHDMR(NamedTuple):
    cut: Tensor  # (d,)
    f0: Tensor  # ()
    axes: Surrogate  # a batch of d models of one variable
    pairs: Tensor | None = None  # (p, 2)
    planes: Surrogate | None = None  # a batch of p models of two

    def first_order(self, x: Tensor) -> Tensor:
        """f_i(x_i), (d, q), at x (q, d)."""
        values = self.axes.predict(torch.cat([self.cut[None], x]).mT.unsqueeze(-1))
        return values[:, 1:] - values[:, :1]

    def predict(self, x: Tensor) -> Tensor:
        """Values (q,) at x (q, d)."""
        total = self.f0 + self.first_order(x).sum(0)
        if self.planes is None:
            return total
        return total + self.planes.predict(x.mT[self.pairs].mT).sum(0)


def fit_axes(fit: Fit, cut: Tensor, levels: Tensor, values: Tensor) -> CutHDMR:
    """The first-order model of values (d, s) at `on_axes(cut, levels)`. The levels must include the cut point's."""
    axes = fit(levels.unsqueeze(-1), values)
    return CutHDMR(cut, axes.predict(cut[:, None, None]).mean(), axes)


def fit_planes(fit: Fit, model: CutHDMR, pairs: Tensor, levels: Tensor, values: Tensor) -> CutHDMR:
    """Add pair terms to a first-order model, from values (p, s) at `on_planes(cut, pairs, levels)`."""
    residual = values - model.predict(on_planes(model.cut, pairs, levels).flatten(0, 1)).view(values.shape)
    # A pair term vanishes on both axes, so each sample's two projections are known zeros.
    at_cut = model.cut[pairs].unsqueeze(1)
    first = linalg.identity(2, levels)[0].bool()
    points = torch.cat([levels, torch.where(first, levels, at_cut), torch.where(first, at_cut, levels), at_cut], 1)
    zeros = residual.new_zeros(len(pairs), points.shape[1] - levels.shape[1])
    return model._replace(pairs=pairs, planes=fit(points, torch.cat([residual, zeros], 1)))
