"""Cheap constraints: known functions that every evaluated point satisfies."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.optimize

from ..checks.arrays import Array, describe, to_array
from .box import Space

EQUALITY_TOLERANCE = 1e-9  # relative to the right-hand side, or absolute below 1
_MARGIN = 1e-9  # how far inside a repaired point aims, in unit coordinates
_STEP = 1e-7


def _between(fun: Callable[[Array], Any], low: Any, high: Any) -> Callable[[Array], Array]:
    """low <= fun(x) <= high as g(x) <= 0."""

    def g(x: Array) -> Array:
        value, lower, upper = np.broadcast_arrays(to_array(fun(x.copy()), "A constraint's values").ravel(), low, high)
        slack = np.where(lower == upper, EQUALITY_TOLERANCE * np.maximum(1, np.abs(upper)), 0)
        return np.append((lower - slack - value)[lower > -np.inf], (value - upper - slack)[upper < np.inf])

    return g


def _standard(given: Any, space: Space) -> Callable[[Array], Array]:
    if isinstance(given, scipy.optimize.LinearConstraint):
        if given.A.shape[1] != len(space.names):
            raise ValueError(f"A LinearConstraint has {given.A.shape[1]} columns for {len(space.names)} variables")
        return _between(lambda x: given.A @ x, given.lb, given.ub)
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        return _between(given.fun, given.lb, given.ub)
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and "fun" in given:  # SciPy's older form
        return _between(lambda x: given["fun"](x, *given.get("args", ())), 0, 0 if given["type"] == "eq" else np.inf)
    if callable(given):
        return lambda x: to_array(given(space.present(x)), "A constraint's values").ravel()
    raise TypeError(f"constraints must be functions g(x) <= 0 or SciPy's constraint objects, not {describe(given)}")


class Constraints:
    """`rounding` takes a point as the objective gets it, and gives it as the solver will see it."""

    def __init__(self, given: Any, space: Space, rounding: Callable[[Any], Any] | None = None) -> None:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        self._parts = [_standard(each, space) for each in listed]
        self.space, self._rounding = space, rounding
        self.count = len(self(space.from_unit(np.full((1, space.dim), 0.5))[0]))

    def __call__(self, x: Array) -> Array:
        """g (count,) at a point; NaN counts as violated."""
        return np.concatenate([np.empty(0), *(part(x) for part in self._parts)])

    def allow(self, x: Array) -> bool:
        return not self.count or bool((self(x) <= 0).all())

    def admit(self, x: Array) -> bool:
        """Whether a point from anywhere may be the answer."""
        return bool(self.space.valid(x).all()) and self.allow(x)

    def as_run(self, x: Array) -> Array:
        """A valid point as the solver will see it. A value that would be rounded out of its bounds is moved inward."""
        if self._rounding is None:
            return x
        space, middle = self.space, self.space.low / 2 + self.space.high / 2
        wanted = x
        for share in np.geomspace(1e-15, 1, 51):
            seen: Array = space.read(self._rounding(space.present(wanted)), "The rounded point")[0]
            if (valid := space.valid(seen)).all():
                return seen
            wanted = np.where(valid | space.discrete, wanted, x + share * (middle - x))
        i = int(valid.argmin())
        raise ValueError(
            f"The solver would see {space.names[i]} = {x[i]} as {seen[i]}, which {space.variables[i]} can't take. "
            "Give its format more digits"
        )

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """g (count,) and its slopes (count, dim) by the unit coordinates; zero by the discrete ones."""
        unit = self.space.to_unit(x[None])
        steps, g = np.where(unit[0] > 0.5, -_STEP, _STEP), self(x)
        with np.errstate(invalid="ignore"):
            return g, (np.array([self(probe) for probe in self.space.from_unit(unit + np.diag(steps))]) - g).T / steps

    def repair(self, x: Array, anchor: Array) -> Array:
        """An allowed point near x: its projection, or failing that the last one on the way to it from `anchor`."""
        projected = self._project(x)
        if projected is not None and self.allow(seen := self.as_run(projected)):
            return seen
        inside, outside = self.space.to_unit(np.stack([anchor, x if projected is None else projected]))
        for _ in range(12):
            middle = (inside + outside) / 2
            point = self.as_run(self.space.from_unit(middle[None])[0])
            inside, outside, anchor = (middle, outside, point) if self.allow(point) else (inside, middle, anchor)
        return anchor

    def _project(self, x: Array) -> Array | None:
        """The nearest allowed point that differs from x in real variables only, by Gauss-Newton steps."""
        space = self.space
        unit, real = space.to_unit(x[None])[0], np.flatnonzero(space.levels == 0)
        for _ in range(8 if len(real) else 0):
            g, slopes = self.linearise(x)
            u, slopes = unit[real], slopes[:, real]
            if not np.isfinite(slopes).all():
                return None
            norms = np.linalg.norm(slopes, axis=1).clip(min=1e-300)
            moving = (norms > 1e-300) | (g > 0)
            slopes, gaps = (slopes / norms[:, None])[moving], (g / norms)[moving].clip(-1e6, 1e6)
            # An equality is a pair of opposite rows with no room between them for a margin.
            margin = np.where((slopes @ slopes.T < -1 + 1e-9).any(1), 0, _MARGIN)
            margin = np.where(margin > 0, margin, EQUALITY_TOLERANCE / norms[moving])
            step = _shortest(
                np.vstack([slopes, np.eye(len(u)), -np.eye(len(u))]), np.concatenate([-gaps - margin, 1 - u, u])
            )
            if step is None:
                return None
            unit[real] = (u + step).clip(0, 1)
            x = np.asarray(space.from_unit(unit[None])[0])
            if self.allow(x):
                return x
        return None

    def _settled(self, x: Array) -> Array | None:
        found = x if self.allow(x) else self._project(x)
        return seen if found is not None and self.allow(seen := self.as_run(found)) else None

    def find_allowed(self, rng: np.random.Generator) -> Array:
        """Any allowed point. Having none is the user's mistake, and is said before anything is spent."""
        space = self.space
        for x in space.from_unit(np.vstack([np.full(space.dim, 0.5), rng.random((20, space.dim))])):
            if (found := self._settled(x)) is not None:
                return found
        if space.dim:

            def violation(unit: Array) -> float:
                return float(np.nan_to_num(self(space.from_unit(unit[None])[0]), nan=1e100).clip(0, 1e100).sum())

            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                search = scipy.optimize.differential_evolution(
                    violation, [(0, 1)] * space.dim, init=rng.random((100, space.dim)), maxiter=200, tol=0, seed=rng,
                    polish=False, callback=lambda intermediate_result: intermediate_result.fun == 0,
                )  # fmt: skip
            x = space.from_unit(search.x[None])[0]
            if (found := self._settled(x)) is not None:
                return found
        raise ValueError("No point within the bounds was found to satisfy the constraints; g(x) <= 0 means allowed")


def _shortest(rows: Array, limits: Array) -> Array | None:
    """The shortest s with rows @ s <= limits, by Lawson and Hanson's reduction to non-negative least squares."""
    stacked, goal = -np.vstack([rows.T, limits]), np.append(np.zeros(rows.shape[1]), 1)
    try:
        residual = stacked @ scipy.optimize.nnls(stacked, goal)[0] - goal
    except RuntimeError:  # out of iterations
        return None
    return None if abs(residual[-1]) < 1e-10 else np.asarray(-residual[:-1] / residual[-1])
