"""Meeting the cheap constraints with discrete variables: dynamic programming over the variables, cut to a beam.

SciPy's `milp` would do, but it prints to the terminal on hard equalities, and can't be told not to.
"""

from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from .inequalities import Inequalities

BEAM = 200  # partial solutions that are kept
_LEVELS = np.append(np.arange(1, 13), 2 ** np.arange(4, 50))  # by which a discrete variable may move
_SHARES = 0.5 ** np.arange(12)  # and of its range, by which a real one may
_MET = 1e-9  # a violation this small, in units of the largest effect of one level


class _Moves(NamedTuple):
    """One variable's options, of which the first is to stay."""

    variable: int
    values: Array  # (q,)
    effects: Array  # (q, count), on g
    costs: Array  # (q,): squared distances, in ranges


def nearest_valid(g: Inequalities, x: Array) -> Array:
    """The point near x that violates least, if g is a sum of terms in one variable each, linear but for Choices."""
    here, nearby = g(x), g.neighbours(x)
    free = np.flatnonzero(g.space.low < g.space.high).tolist()
    moves = [own for i in free if (own := _moves(g, x, here, i, nearby[i])).effects.any()]
    if not moves or not np.isfinite(here).all():
        return x
    least = np.array([np.where(own.effects != 0, np.abs(own.effects), np.inf).min(0) for own in moves])
    least[np.isinf(least)] = 0
    scale = np.where(least.any(0), least.max(0), np.inf)
    mix = np.random.default_rng(0).random(g.count) + 1  # tells states apart by one number
    points, states, costs = x[None], (here / scale)[None], np.zeros(1)
    for index in np.argsort(-(least / scale).sum(1), kind="stable"):  # the coarse ones first, for the fine to make up
        own = moves[index]
        states = (states[:, None] + own.effects / scale).reshape(-1, g.count)
        costs, excess = (costs[:, None] + own.costs).ravel(), np.where(states > _MET, states, 0)
        marks = (excess @ mix).round(7)
        order = np.lexsort((costs, marks))
        kept = order[np.diff(marks[order], prepend=-1) > 0]  # the cheapest way to each violation
        kept = kept[np.argsort(excess[kept].sum(1), kind="stable")[:BEAM]]
        points, states, costs = points[kept // len(own.values)], states[kept], costs[kept]
        points[:, own.variable] = own.values[kept % len(own.values)]
    return g.space.grid.nearest(points[0]).clip(g.space.low, g.space.high)


def _moves(g: Inequalities, x: Array, here: Array, i: int, neighbour: float) -> _Moves:
    space = g.space
    span = space.high[i] - space.low[i]

    def effect(value: float) -> Array:
        return g(np.where(np.arange(len(x)) == i, value, x)) - here

    with np.errstate(all="ignore"):
        if space.choices[i]:
            values = np.roll(np.arange(span + 1), -int(x[i]))
            effects, costs = np.array([effect(value) for value in values]), (values != x[i]) / span**2
        else:
            sizes = _LEVELS * space.grid.step[i] if space.discrete[i] else _SHARES * span
            values = np.concatenate(
                [x[[i]], np.unique(np.append(x[i] - sizes, x[i] + sizes).clip(space.low[i], space.high[i]))]
            )
            effects = np.outer(values - x[i], effect(neighbour) / (neighbour - x[i]))
            costs = ((values - x[i]) / span) ** 2
    usable = np.isfinite(effects).all(1)
    return _Moves(i, values[usable], effects[usable], costs[usable])
