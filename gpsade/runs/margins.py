"""How the answer stands to its limits and bounds. No model is needed for this."""

import math
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array, Mask
from ..goals import Goals
from ..space import Space
from ..variables import Choice
from .judge import SCALING_ROWS, Layout
from .outcome import Output

BINDING = 5e-3  # a limit binds within this share of its size, or of its output's spread if that is less
AT_BOUND = 1e-6  # of a variable's range


class LimitState(NamedTuple):
    """A limit at the answer. Of an array, its worst entry."""

    output: str
    text: str  # such as "gain >= 80"
    value: float
    bound: float
    margin: float  # the room that is left, in the output's units; negative if it is violated
    met: bool
    binds: bool

    @property
    def state(self) -> str:
        return "broken" if not self.met else "binds" if self.binds else "met"


def groups(goals: Goals, layout: Layout) -> list[tuple[str, str, slice]]:
    """Each limit's output, text, and entries of g. Without goals, every entry is a limit of its own."""
    if goals.plain:
        return [(f"g[{j}]", f"g[{j}] <= 0", slice(j, j + 1)) for j in range(goals.n_constraints)]
    return [(limit.output, str(limit), at) for limit, at in zip(goals.limits, layout.limits)]


def binding(layout: Layout, g: Array, seen: Array) -> Mask:
    """(m,): whether each entry of the answer's g is as good as 0. `seen` (n, m) is g at all successes."""
    typical = np.quantile(np.abs(seen[:SCALING_ROWS]), 0.75, axis=0)
    return np.asarray(-g <= BINDING * np.where(layout.sized, np.ptp(seen, axis=0).clip(max=1), typical))


def easing(layout: Layout, at: slice, seen: Array) -> float:
    """A round step of 0.5 to 5% that eases the bound of those entries of g. `seen` (n, m) is g at all successes."""
    units = layout.g.unit[at]
    size = np.abs(units).max() if layout.sized[at].any() else np.abs(seen[:, at]).max() or 1
    return math.copysign(10.0 ** math.floor(math.log10(size / 20)), units[0])


def limit_states(goals: Goals, layout: Layout, outputs: dict[str, Output], g: Array, binds: Mask) -> list[LimitState]:
    values, states = np.concatenate([outputs[name] for name in layout.shapes], axis=None)[layout.g.places], []
    for output, text, at in groups(goals, layout):
        worst = at.start + int(g[at].argmax())
        value, bound, met = float(values[worst]), float(layout.g.origin[worst]), bool(g[worst] <= 0)
        margin = abs(value - bound) * (1 if met else -1)
        states.append(LimitState(output, text, value, bound, margin, met, met and bool(binds[at].any())))
    return states


def at_bounds(space: Space, x: Array) -> dict[str, str]:
    """The variables that a wider range might improve, each with "lower" or "upper"."""
    unit, ends = space.to_unit(x[None])[0], {}
    for i, place in zip(space.plain, unit):
        if not isinstance(space.variables[i], Choice):
            if x[i] == space.low[i] or (place < AT_BOUND and not space.discrete[i]):
                ends[space.names[i]] = "lower"
            elif x[i] == space.high[i] or (place > 1 - AT_BOUND and not space.discrete[i]):
                ends[space.names[i]] = "upper"
    return ends
