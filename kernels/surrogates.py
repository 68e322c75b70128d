"""The five kinds of surrogate behind one pair of calls, for methods that compare them."""

from collections.abc import Callable
from typing import Protocol, cast

import torch
from torch import Tensor

from . import kriging, rbf, regression, svr


class Surrogate(Protocol):
    def predict(self, x: Tensor) -> Tensor:
        """Values (..., q) at x (..., q, d)."""


def _moving(x: Tensor, y: Tensor) -> regression.MovingLeastSquares:
    # A local quadratic has d²/2 terms to solve for at every query, so beyond two variables the basis is linear.
    return regression.fit_moving(x, y, degree=2 if x.shape[-1] <= 2 else 1)


def _tuned_svr(x: Tensor, y: Tensor) -> svr.SVR:
    """A curve in one variable may have any wavelength, so there leave-one-out picks the kernel's width."""
    if x.shape[-1] > 1:
        return svr.fit(x, y)
    gammas = 0.25 * torch.logspace(0, 4, 5, base=4, device=x.device, dtype=x.dtype)
    every = x.unsqueeze(-3).expand(*x.shape[:-2], len(gammas), -1, -1)
    errors = svr.leave_one_out(every, y.unsqueeze(-2), svr.Settings(gamma=gammas[:, None, None])) - y.unsqueeze(-2)
    return svr.fit(x, y, svr.Settings(gamma=gammas[errors.abs().sum(-1).argmin(-1, keepdim=True)].unsqueeze(-1)))


def interpolating_kriging(x: Tensor, y: Tensor) -> kriging.Kriging:
    return kriging.fit(x, y, per_variable=False, nugget=kriging.INTERPOLATING, evaluations=8)


# Each takes x (..., n, d) and y (..., n).
FITS: dict[str, Callable[[Tensor, Tensor], Surrogate]] = {
    "polynomial": regression.fit_polynomial,
    "kriging": interpolating_kriging,
    "rbf": rbf.fit,
    "mls": _moving,
    "svr": _tuned_svr,
}


def leave_one_out(model: Surrogate, x: Tensor, y: Tensor) -> Tensor:
    """Each value (..., n) as predicted from the others, for a model that `FITS` made from x and y."""
    match model:
        case kriging.Kriging():
            return model.leave_one_out()[0]
        case regression.Polynomial() | regression.MovingLeastSquares():
            return model.leave_one_out()
        case rbf.RBF():
            return rbf.leave_one_out(x, y, model.basis)
    return svr.leave_one_out(x, y, svr.Settings(gamma=cast(svr.SVR, model).gamma))
