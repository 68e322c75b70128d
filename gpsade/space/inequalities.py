"""Cheap constraints in all their forms as g(x) <= 0, each with a tolerance on its own scale."""

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..checks.arrays import Array, describe, holds_booleans, to_array
from ..checks.notices import warn
from ..variables import Choice
from .box import Space

# Tolerances, relative to the size of a constraint's terms.
ROUND_OFF = 1e-14
EQUALITY_TOLERANCE = 1e-9
_PLAINLY_VIOLATED = 1e-6  # of a constraint's reach over the box: beyond it, no tolerance is worth working out
_SAMPLES = 20  # points that show that reach
_STEP = 1e-7  # of a finite difference, in unit coordinates
_RESOLVED = 1e-12  # and at least this much of the variable's value


class _Part(NamedTuple):
    """low <= fun(x) <= high. Its rows of g are those of the lower ends, then those of the upper ones."""

    fun: Callable[[Array], Any]
    low: Any
    high: Any

    def rows(self, x: Array) -> tuple[Array, Array, Array]:
        """g, each row's bound, and whether it is one side of an equality."""
        value, low, high = np.broadcast_arrays(self._values(x), self.low, self.high)
        kept = np.append(low > -np.inf, high < np.inf)
        with np.errstate(invalid="ignore"):
            g = np.append(low - value, value - high)
        return g[kept], np.append(low, high)[kept], np.tile(low == high, 2)[kept]

    def __call__(self, x: Array) -> Array:
        return self._values(x) if self.low is _OPEN else self.rows(x)[0]

    def _values(self, x: Array) -> Array:
        return to_array(self.fun(x.copy()), "A constraint's values").ravel()


_OPEN = -math.inf  # marks a plain function, whose values are g as they stand


def _part(given: Any, space: Space) -> _Part:
    if isinstance(given, scipy.optimize.LinearConstraint | scipy.optimize.NonlinearConstraint):
        low, high = (to_array(end, "A constraint's bounds") for end in (given.lb, given.ub))
        if np.isnan(low).any() or np.isnan(high).any():
            raise ValueError("A constraint's bounds can't be NaN or masked. Use inf for an open end")
        if isinstance(given, scipy.optimize.NonlinearConstraint):
            return _Part(given.fun, low, high)
        _check_columns(given.A, space)
        return _Part(lambda x: given.A @ x, low, high)
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise TypeError(
                f"A dict in constraints must be SciPy's, with 'type' ('eq' or 'ineq') and 'fun', not {describe(given)}. "
                "Limits on outputs belong in goals"
            )
        return _Part(lambda x: given["fun"](x, *given.get("args", ())), 0.0, 0.0 if kind == "eq" else math.inf)
    if callable(given):
        return _Part(lambda x: given(space.present(x)), _OPEN, 0.0)
    raise TypeError(f"constraints must be functions g(x) <= 0 or SciPy's constraint objects, not {describe(given)}")


def _check_columns(matrix: Any, space: Space) -> None:
    if matrix.shape[1] != len(space.names):
        raise ValueError(f"A LinearConstraint has {matrix.shape[1]} columns for {len(space.names)} variables")
    for name, variable, weight in zip(space.names, space.variables, np.ravel(abs(matrix).sum(0))):
        if weight and isinstance(variable, Choice) and any((v == i) is False for i, v in enumerate(variable.values)):
            warn(
                f"A LinearConstraint has weight on the Choice {name!r}, and sees its position (0, 1, ...), not its "
                "value. For the value, give the constraint as a function g(p) <= 0."
            )


def _warn_of_booleans(part: _Part, x: Array) -> None:
    if holds_booleans(part.fun(x.copy())):
        meaning = "so True counts as violated" if part.low is _OPEN else "which count as 1 and 0 against its bounds"
        warn(
            f"A constraint returns booleans, {meaning}. A number also tells the search how far off a point is: for "
            "a <= b, give a function that returns a - b."
        )


class Inequalities:
    def __init__(self, given: Any, space: Space) -> None:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        self.space, self._parts = space, [_part(each, space) for each in listed]
        self._centre: Array = space.from_unit(np.full((1, space.dim), 0.5))[0]
        for part in self._parts:
            _warn_of_booleans(part, self._centre)
        rows = [part.rows(self._centre) for part in self._parts]
        self._bounds, sides = (np.concatenate([np.empty(0), *(own[i] for own in rows)]) for i in (1, 2))
        self.equality = sides > 0  # (count,): an equality is two opposite rows
        self.count = len(sides)

    def __call__(self, x: Array) -> Array:
        """g (count,) at a point; NaN counts as violated."""
        g = np.concatenate([np.empty(0), *(part(x) for part in self._parts)])
        return g if len(g) == self.count else np.full(self.count, g.max(initial=-1.0))

    def allow(self, x: Array, *, strictly: bool = False, equality: float = EQUALITY_TOLERANCE) -> bool:
        """Whether a point meets them, to their tolerances. `strictly` leaves the inequalities none."""
        if not self.count or ((g := self(x)) <= 0).all():
            return True
        if (strictly and not (g[~self.equality] <= 0).all()) or not (g <= self._limit).all():
            return False
        terms, floor = self._terms(x, g)
        slack = ROUND_OFF * floor + equality * self.equality * np.minimum(terms, self._reach)
        return bool((g <= slack).all())

    @cached_property
    def _reach(self) -> Array:
        """(count,): how large each g gets over the box."""
        points = self.space.from_unit(np.random.default_rng(0).random((_SAMPLES, self.space.dim)))
        return np.asarray(_finite(np.array([self(x) for x in points])).max(0))

    @cached_property
    def _limit(self) -> Array:
        return _PLAINLY_VIOLATED * self._reach + 100 * ROUND_OFF * self._terms(self._centre, self(self._centre))[1]

    def _terms(self, x: Array, g: Array) -> tuple[Array, Array]:
        """The size (count,) of each one's terms, Σ|x ∂g/∂x|; and the same with no x finer than its bounds resolve."""
        space, probes = self.space, self.neighbours(x)
        terms, floor = np.abs(self._bounds), np.abs(self._bounds)
        for i, variable in enumerate(space.variables):
            probe, pinned = x.copy(), space.low[i] == space.high[i]
            probe[i] = x[i] * (1 - _STEP) if pinned and not space.discrete[i] else probes[i]
            here, there = x[i], probe[i]
            if isinstance(variable, Choice):
                if not variable.is_numeric or here > variable.high:
                    continue
                here, there = (float(variable.values[int(position)]) for position in (here, there))
            with contextlib.suppress(*[Exception] * bool(pinned)), np.errstate(all="ignore"):  # it is out of bounds
                slope = _finite((self(probe) - g) / (there - here))
                coarse = not (space.discrete[i] or space.grid.log[i])
                terms += slope * abs(here)
                floor += slope * (max(-space.low[i], space.high[i]) if coarse else abs(here))
        return terms, floor

    def neighbours(self, x: Array) -> Array:
        """(variables,): for each ordered one a value close to x's, which is the next if it is discrete."""
        space, axes = self.space, self.space.axes
        unit = space.to_unit(x[None])
        own, here = unit[0, : len(space.plain)], x[space.plain]
        stride = np.where(axes.log, np.log1p(axes.step / np.where(axes.log, here, 1)), axes.step)
        tiny = np.maximum(_STEP, _RESOLVED * np.where(axes.log, 1, np.abs(here)) / axes.width).clip(max=0.25)
        last = own + stride / axes.width >= 1
        own += np.where(axes.step > 0, np.where(last, -1, 1) * stride / axes.width, np.where(own > 0.5, -tiny, tiny))
        return np.asarray(space.from_unit(unit)[0])

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """g (count,) and its slopes (count, dim) by the unit coordinates; zero by those of an unordered Choice."""
        space, g, values = self.space, self(x), self.neighbours(x)
        slopes, steps = np.zeros((self.count, space.dim)), np.diff(space.to_unit(np.stack([x, values])), axis=0)[0]
        with np.errstate(invalid="ignore"):
            for axis, i in enumerate(space.plain):
                probe = x.copy()
                probe[i] = values[i]
                slopes[:, axis] = (self(probe) - g) / (steps[axis] or math.inf)
        return g, slopes


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0)
