"""The trust-region subproblem, for any goals. A batch of b starts takes the operations of one."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...kernels import linalg, steps
from ...kernels.rows import lowest, smallest, take
from ...kernels.sampling import indices
from .model import ACCEPTED_RISK, Model

MARGIN = 0.5  # the deviations by which a step keeps inside a modelled limit
ITERATIONS, NEWTON_ITERATIONS = 3, 2  # on the model, for one step; and for a step that only the bounds hold back
DAMPINGS, FIT_DAMPINGS = (-3, 0, 7), (-5, 2, 9)  # log10 of the least and the most, in |g| / radius, and how many
BENDS = 2  # corrections of each step of a fit, in one iteration
DESCENTS, LINE_POINTS = 3, 12  # or that many line searches, each of that many points
LARGEST_MULTIPLIER = 1e3  # in units of the objective's slope over the limit's
TRADE = 0.005  # a gain in one objective is worth at most 1 / TRADE times as much of the others
ROWS_PER_VARIABLE = 4  # of the quadratic programme; the rest are the furthest from binding, and are left out
MANY = 300  # variables, above which a factorisation of the Hessian takes longer than all else
CANDIDATES = 48  # among which the model picks, where a point is drawn and not solved for
NUMBERS = 2**24  # in the largest tensor of a batch of steps, at most


class Aim(NamedTuple):
    """Several objectives are lowered together: min t with f(x) <= target + t span."""

    target: Tensor  # (b, j)
    span: Tensor  # (j,)


class Step(NamedTuple):
    x: Tensor  # (b, d)
    # Of the first step alone:
    multipliers: Tensor  # (m,), of the warped limits
    curvature: Tensor  # (d, d), of the Lagrangian


class _Local(NamedTuple):
    """The objectives and limits about b points, as smooth pieces: each term of a worst case, and each sum of squares."""

    values: Tensor  # (b, p + m)
    slopes: Tensor  # (b, p + m, d)
    hessians: Tensor  # (b, d, d), of the Lagrangian
    linear: tuple[Tensor, Tensor] | None = None  # several terms (b, k), and their Jacobian (b, k, d)


def most_steps(model: Model) -> int:
    """That fit in memory at once."""
    d, outputs, n = model.archive.dim, model.k + model.m, model.local.size
    return max(1, NUMBERS // (d * max(9 * d, outputs, 4 * min(outputs, n), n)))


def step(
    model: Model,
    start: Tensor,
    radius: Tensor | float,
    aim: Aim | None = None,
    *,
    hold_discrete: bool = False,
    margin: Tensor | float = MARGIN,
) -> Step:
    """The model's best points (b, d), each within about its radius of its start (b, d), in the metric.

    A radius or margin is (b, 1), or one number for all. It changes nothing, not even the model.
    """
    archive = model.archive
    low, high = torch.zeros_like(start), torch.ones_like(start)
    radii = radius * high[:, :1]
    owners = [
        j
        for j, (kind, at) in enumerate(archive.objectives)
        for _ in range(1 if kind == "squares" else at.stop - at.start)
    ]
    free = len(owners) == 1 and model.unlimited

    def solve(multipliers: Tensor) -> Step:
        if free:
            return (_descent if model.plain and archive.dim > MANY else _newton)(model, start, radii, low, high)
        return _sequential(model, start, radii, low, high, owners, aim, margin, multipliers)

    if not archive.has_discrete:
        return solve(model.multipliers)
    # Step as if all were real, round, and let the real ones make up for the rounding.
    multipliers = model.multipliers
    if not hold_discrete:
        x, multipliers, curvature = solve(multipliers)
        start = archive.snap(x) if archive.has_real or aim is not None else _best_rounding(model, x)
        if not archive.has_real:
            return Step(start, multipliers, curvature)
    low, high = torch.where(archive.levels > 0, start, low), torch.where(archive.levels > 0, start, high)
    held = solve(multipliers)
    # A limit on the held variables has its price too.
    return held._replace(multipliers=held.multipliers.maximum(multipliers))


def _best_rounding(model: Model, x: Tensor) -> Tensor:
    """The most promising of the grid's points about each of x (b, d): the nearest often breaks a limit, or is known."""
    archive = model.archive
    strides = (2 + math.pi * indices(archive.dim, x).to(x.dtype)).sqrt()  # irrational, so the shifts spread evenly
    shifts = (indices(CANDIDATES, x)[:, None] * strides + 0.5) % 1 - 0.5
    candidates = archive.snap((x[:, None] + shifts / archive.levels).clamp(0, 1))
    # On a grid the best point often lies just on a limit, where the mean alone would rule it out half of the time.
    return lowest(candidates, model.acquisition(candidates.flatten(0, 1), optimism=1.0).view(len(x), -1))[:, 0]


def _expand(model: Model, x: Tensor, weights: Tensor) -> _Local:
    """At x (b, d), with the pieces' and limits' weights (b, p + m) in the Lagrangian. Limits stay warped."""
    gp, warp, k, objectives = model.local.gp, model.local.warp, model.k, model.archive.objectives
    if model.plain:
        return _Local(*gp.expand(x, weights))
    terms = warp.inverse(gp.predict(x))
    terms, stretch = terms[:k].mT, 1 / warp.slope(terms)[:k].mT
    *parts, limits = weights.split(
        [1 if kind == "squares" else at.stop - at.start for kind, at in objectives] + [model.m], -1
    )
    mix = [torch.zeros_like(terms[:, at]) if kind == "squares" else part for part, (kind, at) in zip(parts, objectives)]
    warped, gradients, hessians = gp.expand(x, torch.cat([torch.cat(mix, -1) * stretch, limits], -1))
    values, slopes, jacobians = [], [], gradients[:, :k] * stretch[..., None]
    for part, (kind, at) in zip(parts, objectives):
        value, jacobian = terms[:, at], jacobians[:, at]
        if kind == "squares":  # Gauss-Newton
            hessians = torch.addcmul(hessians, part[..., None], jacobian.mT @ jacobian, value=2)
            value, jacobian = value.square().sum(-1, keepdim=True), 2 * value[:, None] @ jacobian
        values.append(value)
        slopes.append(jacobian)
    both = torch.cat([*values, warped[:, k:]], 1), torch.cat([*slopes, gradients[:, k:]], 1)
    return _Local(*both, hessians, (terms, jacobians))


def _newton(model: Model, start: Tensor, radii: Tensor, low: Tensor, high: Tensor) -> Step:
    """min μ(x)  subject to  |x - start| <= radius  and  low <= x <= high, for one number or one sum of squares.

    Each iteration solves (H + λM) s = -g for a range of dampings λ, from none to one that leaves a short step downhill, and
    the model picks among the steps (Levenberg and Marquardt; Nocedal and Wright, 2006, sections 4.3 and 10.3). A straight
    step leaves a curved valley, so in a fit each is also bent back until the residuals are what the Jacobian promised
    (geodesic acceleration; Transtrum and Sethna, 2012).
    """
    metric, matrix = model.metric, model.metric.matrix
    least, most, count = DAMPINGS if model.plain else FIT_DAMPINGS
    count = count if start.shape[-1] <= MANY else 2  # each costs a factorisation
    shares = torch.logspace(least, most, count, device=start.device, dtype=start.dtype)
    shares = torch.cat([1e-6 * shares[:1], shares, shares[-1:]])
    weights, start, low, high = torch.ones_like(radii), start[:, None], low[:, None], high[:, None]

    def within(moves: Tensor) -> Tensor:
        return moves * (radii / metric.length(moves)).clamp(max=1)[..., None]

    x, curvatures = start, []
    for iteration in range(NEWTON_ITERATIONS):
        _, gradients, hessians, linear = _expand(model, x[:, 0], weights)
        curvatures.append(hessians[0])
        damping = shares * ((gradients @ metric.inverse_root).norm(dim=-1) / radii)
        damping[:, -1] += (metric.inverse_root @ hessians @ metric.inverse_root).norm(dim=(1, 2))
        damped = torch.addcmul(hessians[:, None], damping[..., None, None], matrix)
        moves = within(steps.in_box(damped, gradients, low - x, high - x))
        moves = x - start + torch.cat([moves, 0.5 * moves[:, :4], 0 * moves[:, :iteration]], 1)
        candidates = (start + within(moves)).clamp(low, high)
        if linear is not None:
            (residuals, jacobian), ends = linear, candidates[:, : len(shares)]
            promised = torch.baddbmm(residuals[:, None], ends - x, jacobian.mT)
            for _ in range(BENDS):
                found = model.local.warp.inverse(model.local.gp.predict(ends.flatten(0, 1))).mT.view_as(promised)
                back = steps.in_box(damped, 2 * (found - promised) @ jacobian, low - ends, high - ends)
                ends = (start + within(ends + back - start)).clamp(low, high)
                candidates = torch.cat([candidates, ends], 1)
        x = lowest(candidates, model.expected(candidates.flatten(0, 1)).view(len(x), -1))
    return Step(x[:, 0], model.multipliers, curvatures[0])


def _descent(model: Model, start: Tensor, radii: Tensor, low: Tensor, high: Tensor) -> Step:
    """The same for one number of many variables, by projected steepest descent in the metric, with line searches.

    The model has too few points to know more of the curvature than the metric has taken in.
    """
    gp, metric, x = model.local.gp, model.metric, start
    lengths = radii * torch.logspace(0, -2, LINE_POINTS, device=x.device, dtype=x.dtype)
    for iteration in range(DESCENTS):
        slope = gp.expand(x, torch.ones_like(radii), curved=False)[1][:, 0]
        slope = slope.masked_fill(torch.where(slope > 0, x <= low, x >= high), 0) @ metric.inverse_root
        way = -torch.nn.functional.normalize(slope, dim=-1, eps=1e-300) @ metric.inverse_root
        moves = (x - start)[:, None] + pad(lengths, (0, min(1, iteration)))[..., None] * way[:, None]
        moves = moves * (radii / metric.length(moves)).clamp(max=1)[..., None]
        candidates = (start[:, None] + moves).clamp(low[:, None], high[:, None])
        x = lowest(candidates, model.rank(gp.predict(candidates.flatten(0, 1))).view(len(x), -1))[:, 0]
    return Step(x, model.multipliers, metric.matrix if model.curvature is None else model.curvature)


def _sequential(
    model: Model,
    start: Tensor,
    radii: Tensor,
    low: Tensor,
    high: Tensor,
    owners: list[int],
    aim: Aim | None,
    margin: Tensor | float,
    multipliers: Tensor,
) -> Step:
    """min t  subject to  f(x) <= target + t span  for each piece f,  μ(x) + margin σ(x) <= 0  for each limit, and a box.

    By sequential quadratic programming on the model (Nocedal and Wright, 2006, chapter 18), with the Lagrangian's Hessian
    made convex. The first iteration leaves the margin out, as σ is 0 at the start.
    """
    archive, gp, x, p, (b, d) = model.archive, model.local.gp, start, len(owners), start.shape
    half = radii / math.sqrt(d) * model.metric.inverse_root.norm(dim=-1)
    low, high = low.maximum(start - half), high.minimum(start + half)
    target, span = x.new_zeros(b, p), x.new_ones(p)
    if aim is not None:
        owner = torch.tensor(owners, device=x.device, dtype=torch.int64)
        target, span = aim.target[:, owner], aim.span[owner]
    weights = torch.cat([1 / span / p, multipliers]).expand(b, -1)
    for iteration in range(ITERATIONS if model.m or not model.plain else 1):
        values, slopes, hessians, _ = _expand(model, x, weights)
        heights, normals = values[:, p:], slopes[:, p:]
        if iteration and model.m:
            deviation = gp.posterior(x)[1][model.k :].mT
            if iteration == ITERATIONS - 1:  # the last programme gave way by this much, and this one will too
                deviation = deviation + heights.clamp(min=0)
            heights = (heights + margin * deviation).add(normals.norm(dim=-1), alpha=1e-9)
        heights, normals = (torch.cat(part, 1) for part in zip((heights, normals), *_other_limits(model, start, x)))
        convex = steps.convex(hessians)
        if p == 1:
            solution = _programme(convex, slopes[:, 0], heights, normals, low - x, high - x)
            weights = torch.cat([weights[:, :1], solution.multipliers[:, : model.m]], 1)
        else:  # in (x, t), where each piece is a limit too
            excess, rates = (values[:, :p] - target) / span, slopes[:, :p] / span[:, None]
            reach = linalg.apply(rates.abs(), high - low).amax(-1, keepdim=True)
            trade = TRADE * (aim is not None) * len(archive.objectives) / p
            solution = _programme(
                pad(convex, (0, 1, 0, 1)),
                pad(trade * rates.sum(1), (0, 1), value=1.0),
                torch.cat([excess - excess.amax(-1, keepdim=True), heights], 1),
                torch.cat([pad(rates, (0, 1), value=-1.0), pad(normals, (0, 1))], 1),
                torch.cat([low - x, -reach], 1),
                torch.cat([high - x, reach], 1),
            )
            weights = torch.cat(
                [(solution.multipliers[:, :p] + trade) / span, solution.multipliers[:, p : p + model.m]], 1
            )
        x = (x + solution.steps[:, :d]).clamp(low, high)
    curvature = hessians[0]
    if model.m:  # a metric that followed an unmet limit's curvature would shorten just the moves that meet it
        curvature = torch.where(solution.status[0] == steps.INFEASIBLE, model.metric.matrix, curvature)
    return Step(x, weights[0, p:], curvature)


def _other_limits(model: Model, start: Tensor, x: Tensor) -> list[tuple[Tensor, Tensor]]:
    """The values and slopes at x of the cheap constraints, and of the chance of failure."""
    limits = [model.archive.cheap_constraints(x)] if model.archive.has_cheap_constraints else []
    if model.near_failure:
        risk, slope, _ = model.hidden.gp.expand(x, torch.ones_like(x[:, :1]))
        # The start succeeded, so whatever its risk, that much is acceptable.
        limits.append((risk - model.hidden.gp.predict(start).mT.clamp(min=ACCEPTED_RISK), slope))
    return limits


def _programme(
    hessians: Tensor, gradients: Tensor, heights: Tensor, normals: Tensor, low: Tensor, high: Tensor
) -> steps.Solution:
    """A batch of quadratic programmes, each on the limits that are closest to binding."""
    width = high - low
    reach = linalg.apply(normals.abs(), width).clamp(min=1e-300)
    kept = smallest(-heights / reach, ROWS_PER_VARIABLE * low.shape[1] + 20)
    normals = take(normals, kept)
    solution = steps.constrained(hessians, gradients, heights.gather(1, kept), normals, low, high)
    # Where a limit can't be met in the box its multiplier is unbounded, and its curvature would hide all else.
    most = LARGEST_MULTIPLIER * (gradients * width).norm(dim=-1, keepdim=True)
    most = most / (normals * width[:, None]).norm(dim=-1).clamp(min=1e-300)
    multipliers = solution.multipliers.nan_to_num(0).minimum(most)
    return solution._replace(multipliers=torch.zeros_like(heights).scatter_(1, kept, multipliers))
