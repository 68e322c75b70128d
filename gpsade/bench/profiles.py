"""Comparisons over problems whose optimum is unknown: data profiles, and who is level with the best peer."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..checks.arrays import Array
from .case import Case
from .run import CURVE_POINTS, Record

TOLERANCE = 1e-5  # of a data profile
RELATIVE, ABSOLUTE = 1e-3, 1e-6  # within either of which two values are level
Runs = Mapping[str, Sequence[Record]]


def resampled(curve: Sequence[float | None]) -> Array:
    """A record's curve at CURVE_POINTS marks, however many it has; NaN where no feasible value is known."""
    return np.array([None, *curve], dtype=float)[np.arange(1, CURVE_POINTS + 1) * len(curve) // CURVE_POINTS]


def median_curve(runs: Sequence[Record]) -> Array:
    """The best feasible value at even shares of the budget; infinite while there is none."""
    curves = np.array([resampled(run["curve"]) for run in runs])
    return np.asarray(np.median(np.where(np.isnan(curves), math.inf, curves), 0))


def at(curve: Array, share: float) -> float:
    return float(curve[round(share * len(curve)) - 1])


def level(runs: Runs, ours: str, share: float) -> bool:
    """Whether a method is level with the best of the others, or better, at that share of the budget.

    Where none of them has a feasible point yet, it is level only if it has one.
    """
    values = {name: at(median_curve(each), share) for name, each in runs.items()}
    own, best = values.pop(ours), min(values.values())
    return own < math.inf and (best == math.inf or own <= best + max(ABSOLUTE, RELATIVE * abs(best)))


def data_profiles(groups: Mapping[Case, Runs]) -> dict[str, Array]:
    """For each method, the share of its problems solved, at even shares of the budget (Moré and Wild, 2009).

    A problem is solved at a value within TOLERANCE of the way from the lowest on any method's curve to the highest.
    """
    solved: dict[str, list[Array]] = {}
    for runs in groups.values():
        curves = {name: median_curve(each) for name, each in runs.items()}
        finite = [value for curve in curves.values() for value in curve if value < math.inf] or [0.0]
        for name, curve in curves.items():
            solved.setdefault(name, []).append(curve <= min(finite) + TOLERANCE * (max(finite) - min(finite)))
    return {name: np.mean(each, 0) for name, each in solved.items()}
