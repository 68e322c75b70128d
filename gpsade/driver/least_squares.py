"""`least_squares`: `minimize` with one Fit to zeros, for those used to SciPy's."""

from collections.abc import Callable
from typing import Any

from ..goals import Fit
from ..result import Result
from .minimize import minimize


def least_squares(residuals: Callable[[Any], Any], bounds: Any, *, budget: int, **options: Any) -> Result:
    """Minimise the sum of squares of `residuals(x)`, an array (k,), with a model of each entry.

    `options` are `minimize`'s. `result.fun` is the whole sum, not SciPy's half, and `result.outputs["residuals"]` the array.
    """
    if "goals" in options or options.get("n_constraints"):
        raise TypeError("least_squares takes no goals or n_constraints. To fit under limits, give minimize a Fit")
    return minimize(residuals, bounds, budget=budget, goals={"residuals": Fit(0.0)}, **options)
