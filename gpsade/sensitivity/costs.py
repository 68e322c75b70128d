"""What each binding limit costs: its Lagrange multiplier, from a model's slopes at the answer."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..checks.arrays import Array, Indices, Mask
from ..goals import Goals
from ..space import Space
from ..space.inequalities import Inequalities
from .evidence import Evidence
from .local import slopes
from .margins import BINDING, binding, groups

UNBALANCED = 0.2  # the share of the objective's slope that limits and bounds may leave unexplained at an optimum
NEAR = 1e-3  # in unit coordinates: a bound or a cheap constraint this close may hold the answer
_EXACT = 100.0  # the weight that makes the worst entries' shares sum to 1


class Cost(NamedTuple):
    limit: str  # such as "gain >= 80"
    objective: str
    slope: float  # the objective's change as the bound rises by 1, in your units and signs; NaN if it isn't known
    text: str


def costs(space: Space, goals: Goals, seen: Evidence, cheap: Inequalities | None) -> list[Cost]:
    """In the first objective, with any others held as they are."""
    layout, binds = seen.layout, binding(seen.layout, seen.g[0], seen.g[1:])
    bound = [(output, text, at) for output, text, at in groups(goals, layout) if binds[at].any()]
    objective = goals.objectives[0]
    if not bound or objective.kind == "margin":
        return []
    multipliers = np.full(len(binds), math.nan)
    try:
        multipliers[~binds], multipliers[binds] = 0, _multipliers(space, seen, binds, cheap)
    except ValueError as error:
        return [Cost(text, objective.name, math.nan, f"What {text} costs isn't known. {error}") for _, text, _ in bound]
    found = []
    for output, text, at in bound:
        units = layout.g.unit[at]
        slope = float(-objective.sign * (multipliers[at] / units).sum()) + 0.0
        size = np.abs(units).max() if layout.sized[at].any() else np.abs(seen.g[:, at]).max() or 1
        step = 10.0 ** math.floor(math.log10(size / 20))  # a round one, of 0.5 to 5%
        change = slope * step * np.sign(units[0])
        effect = (
            f"{'raise' if change > 0 else 'lower'} {objective.name} by {abs(change):.3g}" if change else "gain nothing"
        )
        found.append(
            Cost(text, objective.name, slope, f"{step:g} {'more' if units[0] > 0 else 'less'} {output} would {effect}")
        )
    return found


def _multipliers(space: Space, seen: Evidence, binds: Mask, cheap: Inequalities | None) -> Array:
    """Non-negative weights on the binding entries, by which their slopes best cancel the objective's."""
    deciding = [at.start + _deciding(kind, seen.terms[:, at]) for kind, at in seen.layout.objectives]
    columns = [*(seen.terms[:, entries] for entries in deciding), seen.g[:, binds]]
    model = slopes(space, seen.x, np.hstack(columns), seen.x[0])
    *parts, limits = np.split(model.matrix, np.cumsum([len(entries) for entries in deciding]))
    first, *others = (
        2 * seen.terms[:1, at] @ part if kind == "squares" else part
        for (kind, at), part in zip(seen.layout.objectives, parts)
    )
    unit, axes = space.to_unit(seen.x[:1])[0, model.axes], np.eye(len(model.axes))
    holding = [limits, *others, -axes[unit < NEAR], axes[unit > 1 - NEAR]]
    if cheap is not None and cheap.count:
        values, rows = cheap.linearise(seen.x[0])
        rows = np.nan_to_num(rows[:, model.axes], posinf=0, neginf=0)
        holding.append(rows[-values <= NEAR * np.linalg.norm(rows, axis=1)])
    rows, size = np.vstack(holding), np.linalg.norm(first, axis=1).max() or 1.0
    norms = np.linalg.norm(rows, axis=1).clip(min=1e-300)
    shares = np.append(np.full(len(first), _EXACT), np.zeros(len(rows)))
    system = np.vstack([np.vstack([first / size, rows / norms[:, None]]).T, shares])
    try:
        weights, left = scipy.optimize.nnls(system, np.append(np.zeros(len(axes)), _EXACT))
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise ValueError(f"The limits' slopes couldn't be balanced: {error}") from None
    if left > UNBALANCED:
        raise ValueError("The answer isn't an optimum under these limits and bounds alone; more evaluations may help")
    return np.asarray((weights[len(first) :] * size / norms)[: len(limits)])


def _deciding(kind: str, terms: Array) -> Indices:
    """The entries that an objective depends on at the answer: all of a sum, or those that share the worst value."""
    if kind == "squares":
        return np.arange(terms.shape[1])
    return np.flatnonzero(terms[0] >= terms[0].max() - BINDING * np.median(np.abs(terms.max(1) - terms[0].max())))
