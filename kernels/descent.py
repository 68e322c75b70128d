"""Batched BFGS in a box, with a fixed number of evaluations and so no host wait."""

from collections.abc import Callable

import torch
from torch import Tensor

from .linalg import apply, identity

LONGEST_STEP = 2.0  # in any one variable


def descend(
    fun: Callable[[Tensor], tuple[Tensor, Tensor]], x: Tensor, low: Tensor, high: Tensor, evaluations: int
) -> tuple[Tensor, Tensor]:
    """Minimise from each start x (..., p). `fun` gives values (...,) and gradients (..., p), or NaN where it fails.

    A step that doesn't descend is shortened on the next round, in place of a line search. Returns points and values.
    """
    value, gradient = fun(x)
    value, gradient = value.nan_to_num(nan=torch.inf).unsqueeze(-1), gradient.nan_to_num(0, 0, 0)
    eye = identity(x.shape[-1], x)
    inverse = eye / gradient.abs().amax(-1).clamp(min=1e-6)[..., None, None]
    length = torch.ones_like(value)
    for round_ in range(evaluations - 1):
        free = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))
        step = apply(inverse, gradient * free) * free
        step = step * (length / (step.abs().amax(-1, keepdim=True) / LONGEST_STEP).clamp(min=1))
        trial = (x - step).clamp(low, high)
        trial_value, trial_gradient = fun(trial)
        s, change = trial - x, ((trial_gradient - gradient) * free).nan_to_num(0, 0, 0)
        curvature = torch.linalg.vecdot(s, change).unsqueeze(-1)
        usable = curvature > 1e-12
        if round_ == 0:  # Nocedal and Wright, Eq. 6.20
            scaled = eye * (curvature / change.square().sum(-1, keepdim=True)).unsqueeze(-1)
            inverse = torch.where(usable.unsqueeze(-1), scaled, inverse)
        rho = torch.where(usable, 1 / curvature, 0.0)
        pulled = apply(inverse, change)
        half = rho * (s * (0.5 + 0.5 * rho * torch.linalg.vecdot(change, pulled).unsqueeze(-1)) - pulled)
        update = half.unsqueeze(-1) * s.unsqueeze(-2)
        inverse = inverse + update + update.mT
        better = trial_value.unsqueeze(-1) < value
        x, value = torch.where(better, trial, x), torch.where(better, trial_value.unsqueeze(-1), value)
        gradient = torch.where(better, trial_gradient, gradient)
        length = torch.where(better, torch.where(usable, (2 * length).clamp(max=1), 2 * length), 0.4 * length)
    return x, value.squeeze(-1)
