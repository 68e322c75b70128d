"""`least_squares`: `minimize` with one Fit to zeros, for those used to SciPy's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks.arrays import to_array
from ..goals import Fit
from ..result import Result
from .minimize import minimize


def least_squares(residuals: Callable[[Any], Any], bounds: Any, *, budget: int, **options: Any) -> Result:
    """Minimise the sum of squares of `residuals(x)`, an array (k,), with a model of each entry.

    `options` are `minimize`'s, and so are `bounds`, which may also be SciPy's tuple (lows, highs). `result.fun` is the
    whole sum, not SciPy's half, and `result.outputs["residuals"]` the array.
    """
    if "goals" in options or options.get("n_constraints"):
        raise TypeError("least_squares takes no goals or n_constraints. To fit under limits, give minimize a Fit")
    bounds = _as_pairs(bounds, options.get("x0"))
    return minimize(residuals, bounds, budget=budget, goals={"residuals": Fit(0.0)}, **options)


def _as_pairs(bounds: Any, x0: Any) -> Any:
    if not isinstance(bounds, tuple) or len(bounds) != 2:
        return bounds
    try:
        low, high = np.broadcast_arrays(*(to_array(end, "bounds") for end in bounds))
    except (TypeError, ValueError):
        return bounds
    if not low.ndim:  # one pair for all variables, which only x0 can count
        return bounds if x0 is None else [bounds] * np.atleast_1d(to_array(x0, "x0")).shape[-1]
    if all(np.shape(end) == (2,) for end in bounds):  # two variables can be read either way
        as_pairs = low[0] < low[1] and high[0] < high[1]
        if not (low < high).all() or (as_pairs and all(isinstance(end, tuple) for end in bounds)):
            return bounds
        if as_pairs:
            raise ValueError(
                f"bounds={bounds} may be two (low, high) pairs, or (lows, highs). Give a list of pairs, or SciPy's Bounds"
            )
    return np.stack([low, high], -1)
