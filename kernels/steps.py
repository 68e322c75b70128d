"""Steps that minimise a quadratic model, gᵀs + ½ sᵀHs, within bounds and perhaps linear constraints.

Each function takes a batch of Hessians (b, d, d), usually one Hessian under a ladder of dampings, and gives a step
(b, d) for each. A Hessian that isn't positive definite gives a zero step.
"""

import torch
from torch import Tensor

from . import linalg


def convex(hessian: Tensor) -> Tensor:
    """The nearest matrix with no negative curvature. One host wait."""
    curvatures, axes = linalg.eigh(hessian.nan_to_num(0, 0, 0))
    return (axes * curvatures.clamp(min=0).unsqueeze(-2)) @ axes.mT


def in_box(hessians: Tensor, gradient: Tensor, low: Tensor, high: Tensor, rounds: int = 2) -> Tensor:
    """Newton steps with low <= s <= high (d,): a variable that reaches its bound is held there for the next round."""
    held = ((low >= 0) & (gradient > 0) | (high <= 0) & (gradient < 0) | (low == high)).expand(hessians.shape[:-1])
    step = torch.zeros_like(hessians[:, 0])
    for _ in range(rounds):
        free = (~held).to(gradient.dtype)
        system = hessians * free[:, None] * free[..., None]
        linalg.diagonal(system).add_(1 - free)
        right = (gradient + linalg.apply(hessians, step)) * free
        wanted = step - linalg.solve(linalg.cholesky_or_nan(system), right[..., None])[..., 0].nan_to_num(0, 0, 0)
        step = wanted.clamp(low, high)
        held = held | (step != wanted)
    return step


def constrained(
    hessians: Tensor,
    gradient: Tensor,
    values: Tensor,
    jacobian: Tensor,
    low: Tensor,
    high: Tensor,
    iterations: int = 16,
) -> tuple[Tensor, Tensor]:
    """Steps with values + jacobian @ s <= 0, (m,) and (m, d), and their multipliers (b, m), by an interior point method.

    Bounds are (b, d). The constraints are elastic: where they can't all hold, the step violates them least.
    """
    b, d = low.shape
    m = len(values)
    half, middle = ((high - low) / 2).clamp(min=1e-15), (high + low) / 2
    # In s = middle + half v, with |v| <= 1 and every row of unit size, one set of constants suits all problems.
    slope = (gradient + linalg.apply(hessians, middle)) * half
    curvature = hessians * half[:, None] * half[..., None]
    size = (slope.norm(dim=-1, keepdim=True) + 0.1 * linalg.diagonal(curvature).abs().mean(-1, keepdim=True)).clamp(
        min=1e-200
    )
    slope, curvature = slope / size, curvature / size[..., None]
    rows = jacobian * half[:, None]
    offsets = values + middle @ jacobian.mT
    lengths = rows.norm(dim=-1).maximum(1e-3 * offsets.abs()).clamp(min=1e-200)
    eye = linalg.identity(d, low).expand(b, d, d)
    rows = torch.cat([rows / lengths[..., None], eye, -eye], 1)
    limits = torch.cat([-offsets / lengths, low.new_ones(b, 2 * d)], -1)
    give = torch.cat([low.new_full((m,), 1e-6), low.new_zeros(2 * d)])  # violation = give × multiplier
    v, slack, dual = torch.zeros_like(low), limits.abs() + 1, torch.ones_like(limits)
    for _ in range(iterations):
        gap = 0.1 * (slack * dual).mean(-1, keepdim=True) + 1e-13
        weight = 1 / (slack / dual + give)
        pushed = weight * (linalg.apply(rows, v) - limits - give * dual + gap / dual)
        right = slope + linalg.apply(curvature, v) + linalg.apply(rows.mT, dual + pushed)
        factor = linalg.cholesky_or_nan(torch.baddbmm(curvature, rows.mT * weight[:, None], rows))
        move = -linalg.solve(factor, right[..., None])[..., 0]
        dual_move = pushed + weight * linalg.apply(rows, move)
        slack_move = (gap - slack * dual_move) / dual - slack
        length = 1 / (torch.cat([slack_move / slack, dual_move / dual], -1).amin(-1, keepdim=True) / -0.99).clamp(min=1)
        v, slack, dual = (
            old + (length * new).nan_to_num(0, 0, 0) for old, new in ((v, move), (slack, slack_move), (dual, dual_move))
        )
    step = torch.where(v > 1 - 1e-7, high, torch.where(v < -1 + 1e-7, low, middle + half * v))
    return step, dual[:, :m] * size / lengths
