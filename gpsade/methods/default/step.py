"""The step to the model's optimum within a trust region, for any goals."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...kernels import steps
from ...kernels.rows import lowest, smallest
from .model import ACCEPTED_RISK, Model

MARGIN = 0.5  # deviations by which a step keeps inside a modelled limit
NEWTON_ROUNDS, FIT_ROUNDS, SQP_ROUNDS = 2, 4, 3  # on the model, for one step
LARGEST_MULTIPLIER = 1e3  # in units of the objective's slope over the limit's
TRADE = 0.005  # a gain in one objective is worth at most 1 / TRADE times as much of the others
ROWS_PER_VARIABLE = 4  # of the quadratic programme; the rest are the furthest from binding, and are left out


class Aim(NamedTuple):
    """Several objectives are lowered together: min t with f(x) <= target + t span. Both are (j,)."""

    target: Tensor
    span: Tensor


class _Local(NamedTuple):
    """The objectives and limits about a point, as smooth pieces: each term of a worst case, and each sum of squares."""

    values: Tensor  # (p + m,)
    slopes: Tensor  # (p + m, d)
    hessian: Tensor  # of the Lagrangian


def step(
    model: Model,
    start: Tensor,
    radius: float,
    aim: Aim | None = None,
    *,
    hold_discrete: bool = False,
    margin: float = MARGIN,
) -> Tensor:
    """The model's best point (1, d) within about `radius` of start (1, d), in the metric."""
    archive = model.archive
    low, high = torch.zeros_like(start[0]), torch.ones_like(start[0])
    owners = [
        j
        for j, (kind, at) in enumerate(archive.objectives)
        for _ in range(1 if kind == "squares" else at.stop - at.start)
    ]
    free = len(owners) == 1 and model.unlimited

    def solve() -> Tensor:
        if free:
            return _newton(model, start, radius, low, high)
        return _sequential(model, start, radius, low, high, owners, aim, margin)

    if archive.has_discrete:  # step as if all were real, round, and let the real ones make up for the rounding
        start = start if hold_discrete else archive.snap(solve())
        low, high = torch.where(archive.levels > 0, start[0], low), torch.where(archive.levels > 0, start[0], high)
    return solve()


def _expand(model: Model, x: Tensor, weights: Tensor) -> _Local:
    """At x (1, d), with the pieces' and limits' weights (p + m,) in the Lagrangian. Limits stay warped."""
    gp, warp, k, objectives = model.window.gp, model.window.warp, model.k, model.archive.objectives
    if model.plain:
        return _Local(*gp.expand(x, weights))
    terms = warp.inverse(gp.predict(x))
    terms, stretch = terms[:k, 0], 1 / warp.slope(terms)[:k, 0]
    *parts, limits = weights.split(
        [1 if kind == "squares" else at.stop - at.start for kind, at in objectives] + [model.m]
    )
    mix = [torch.zeros_like(terms[at]) if kind == "squares" else part for part, (kind, at) in zip(parts, objectives)]
    warped, gradients, hessian = gp.expand(x, torch.cat([torch.cat(mix) * stretch, limits]))
    values, slopes = [], []
    for part, (kind, at) in zip(parts, objectives):
        value, jacobian = terms[at], gradients[at] * stretch[at, None]
        if kind == "squares":  # Gauss-Newton
            hessian = hessian + 2 * part * jacobian.mT @ jacobian
            value, jacobian = (value @ value)[None], 2 * value[None] @ jacobian
        values.append(value)
        slopes.append(jacobian)
    return _Local(torch.cat([*values, warped[k:]]), torch.cat([*slopes, gradients[k:]]), hessian)


def _newton(model: Model, start: Tensor, radius: float, low: Tensor, high: Tensor) -> Tensor:
    """Newton steps under a ladder of dampings, from none to one that leaves a short step downhill."""
    metric, x = model.metric, start
    rungs = 7 if start.shape[-1] <= 300 else 2  # each costs a factorisation, which by then outweighs all else
    ladder = torch.logspace(-3 if model.plain else -5, 0, rungs, device=x.device, dtype=x.dtype)
    for round_ in range(NEWTON_ROUNDS if model.plain else FIT_ROUNDS):
        _, (gradient,), hessian = _expand(model, x, torch.ones_like(low[:1]))
        model.curvature = model.curvature if round_ else hessian
        pull = (gradient @ metric.inverse_root).norm() / radius
        curvature = (metric.inverse_root @ hessian @ metric.inverse_root).norm()
        damping = torch.cat([1e-6 * ladder[:1] * pull, ladder * pull, (pull + curvature)[None]])
        moves = steps.in_box(hessian + damping[:, None, None] * metric.matrix, gradient, low - x[0], high - x[0])
        moves = moves * (radius / metric.length(moves)).clamp(max=1)[:, None]
        moves = x - start + torch.cat([moves, 0.5 * moves[:4], 0 * moves[:round_]])
        candidates = (start + moves * (radius / metric.length(moves)).clamp(max=1)[:, None]).clamp(low, high)
        x = lowest(candidates, model.rank(model.window.gp.predict(candidates)))
    return x


def _sequential(
    model: Model,
    start: Tensor,
    radius: float,
    low: Tensor,
    high: Tensor,
    owners: list[int],
    aim: Aim | None,
    margin: float,
) -> Tensor:
    """Sequential quadratic programming on the model. Later rounds keep inside by the model's own doubt."""
    archive, gp, x, p, d = model.archive, model.window.gp, start, len(owners), start.shape[-1]
    half = radius / math.sqrt(d) * model.metric.inverse_root.norm(dim=-1)
    low, high = low.maximum(start[0] - half), high.minimum(start[0] + half)
    target, span = x.new_zeros(p), x.new_ones(p)
    if aim is not None:
        owner = torch.tensor(owners, device=x.device, dtype=torch.int64)
        target, span = aim.target[owner], aim.span[owner]
    weights = torch.cat([1 / span / p, model.multipliers])
    for round_ in range(SQP_ROUNDS if model.m or not model.plain else 1):
        values, slopes, hessian = _expand(model, x, weights)
        heights, normals = values[p:], slopes[p:]
        if round_ and model.m:
            heights = heights + margin * gp.posterior(x)[1][model.k :, 0] + 1e-9 * normals.norm(dim=-1)
        heights, normals = (torch.cat(part) for part in zip((heights, normals), *_other_limits(model, start, x)))
        convex = steps.convex(hessian)
        if p == 1:
            move, multipliers = _programme(convex, slopes[0], heights, normals, low - x[0], high - x[0])
            weights = torch.cat([weights[:1], multipliers[: model.m]])
        else:  # in (x, t), where each piece is a limit too
            excess, rates = (values[:p] - target) / span, slopes[:p] / span[:, None]
            reach, trade = (
                (rates.abs() @ (high - low)).max()[None],
                TRADE * (aim is not None) * len(archive.objectives) / p,
            )
            move, multipliers = _programme(
                pad(convex, (0, 1, 0, 1)),
                pad(trade * rates.sum(0), (0, 1), value=1.0),
                torch.cat([excess - excess.max(), heights]),
                torch.cat([pad(rates, (0, 1), value=-1.0), pad(normals, (0, 1))]),
                torch.cat([low - x[0], -reach]),
                torch.cat([high - x[0], reach]),
            )
            weights = torch.cat([(multipliers[:p] + trade) / span, multipliers[p : p + model.m]])
        x = (x + move[:d]).clamp(low, high)
    model.multipliers, model.curvature = weights[p:], hessian
    return x


def _other_limits(model: Model, start: Tensor, x: Tensor) -> list[tuple[Tensor, Tensor]]:
    """The values and slopes at x of the cheap constraints, and of the chance of failure."""
    limits = [model.archive.cheap_constraints(x)] if model.archive.has_cheap_constraints else []
    if model.wary:
        risk, slope, _ = model.hazard.gp.expand(x, torch.ones_like(x[0, :1]))
        # The start succeeded, so whatever its risk, that much is acceptable.
        limits.append((risk - model.hazard.gp.predict(start)[0].clamp(min=ACCEPTED_RISK), slope))
    return limits


def _programme(
    hessian: Tensor, gradient: Tensor, heights: Tensor, normals: Tensor, low: Tensor, high: Tensor
) -> tuple[Tensor, Tensor]:
    """One quadratic programme's step (d,) and multipliers (m,), on the limits that are closest to binding."""
    width = high - low
    kept = smallest(-heights / (normals.abs() @ width).clamp(min=1e-300), ROWS_PER_VARIABLE * len(low) + 20)
    move, multipliers = steps.constrained(hessian[None], gradient, heights[kept], normals[kept], low[None], high[None])
    # Where a limit can't be met in the box its multiplier is unbounded, and its curvature would hide all else.
    most = LARGEST_MULTIPLIER * (gradient * width).norm() / (normals[kept] * width).norm(dim=-1).clamp(min=1e-300)
    return move[0], torch.zeros_like(heights).scatter_(0, kept, multipliers[0].nan_to_num(0).minimum(most))
