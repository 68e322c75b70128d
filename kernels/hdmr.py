"""Cut-HDMR to second order: f(x) ≈ f₀ + Σ f_i(x_i) + Σ f_ij(x_i, x_j), each term zero at the cut point."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from . import distance, linalg
from .correlation import decay
from .rows import lowest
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


def component_sizes(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """RMS sizes of the f_i (d,) and the f_ij (d, d; symmetric) of a Kriging-HDMR of scattered x (n, d), y (n,).

    The cut point is the centre of the points' bounding box. All components are fitted at once, as one Kriging model
    whose correlation is Σ k_i + w Σ k_i k_j. The likelihood picks w and the nugget, so pair terms take only what
    first-order terms can't explain. Sizes are in units of y's standard deviation.
    """
    n, d = x.shape
    low, high = x.amin(0), x.amax(0)
    z = (2 * x - low - high) / (high - low).clamp(min=distance.TINY)
    # The leading terms of the Gaussian correlation conditioned on the cut, exp(-θz²) z^k, span each component.
    basis = decay(0.05 * z * z).unsqueeze(-1) * torch.stack([z, z * z, 0.5 * z**3, 0.25 * z**4], -1)
    flat, squares = basis.flatten(1), (basis.unsqueeze(-1) * basis.unsqueeze(-2)).flatten(1)
    first = flat @ flat.mT
    second = (first * first - squares @ squares.mT) / 2  # Σ_{i<j} k_i k_j
    # (w, nugget) pairs, from additive through coupled to noisy
    grid = x.new_tensor([[1e-8, 1e-6], [1e-4, 1e-6], [1e-2, 1e-6], [0.3, 1e-6], [1e-8, 1e-3], [1e-8, 1e-1]])
    kernels = (first + d) + grid[:, :1, None] * second
    linalg.diagonal(kernels).add_(grid[:, 1:] * d)
    factors = linalg.cholesky_or_nan(kernels)
    unit = distance.standardise(y)[0]
    alphas = linalg.solve(factors, unit[:, None]).squeeze(-1)
    misfit = n / 2 * (alphas @ unit).clamp(min=distance.TINY).log() + linalg.diagonal(factors).log().sum(-1)
    alpha, w = lowest(torch.cat([alphas, grid[:, :1]], -1), misfit.nan_to_num(nan=torch.inf))[0].split([n, 1])
    singles = (basis * (alpha @ flat).view(d, -1)).sum(-1)
    coefficients = (w * flat.mT @ (alpha[:, None] * flat)).view(d, -1, d, basis.shape[-1])
    moments = torch.einsum("nia,nib->iab", basis, basis) / n
    mean_square = (torch.einsum("iab,ibjc,jce->iaje", moments, coefficients, moments) * coefficients).sum((1, 3))
    # With fewer points than pair terms the fit recovers only that share of their energy, so it is scaled back up.
    mean_square *= max(1.0, d * (d - 1) / 2 / max(n - 2 * d, d))
    return singles.square().mean(0).sqrt(), mean_square.clamp(min=0).sqrt() * (1 - linalg.identity(d, x))
