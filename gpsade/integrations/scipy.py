"""gpsade as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..driver.minimize import minimize
from ..result import Result


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    callback: Any = None,
    **options: Any,
) -> Result:
    """For `scipy.optimize.minimize(..., method=gpsade.scipy_method, options={"budget": n})`.

    Other options are `gpsade.minimize`'s. As SciPy asks of a custom method, those it doesn't know are left out, here
    with a warning.
    """
    if bounds is None:
        raise ValueError("gpsade needs finite bounds: pass bounds= to scipy.optimize.minimize")
    if "budget" not in options:
        raise TypeError("gpsade needs a budget of evaluations: pass options={'budget': n}")
    known = inspect.signature(minimize).parameters
    if unused := [name for name, value in options.items() if name not in known and value is not None]:
        warnings.warn(
            f"gpsade doesn't use {', '.join(unused)}. Its options are: {', '.join(list(known)[2:])}", RuntimeWarning, 3
        )
    if hasattr(bounds, "lb"):  # SciPy lets one pair of bounds stand for all variables
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2], -1)

    def report(result: Result) -> None:
        if result.x is not None and set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            callback(intermediate_result=result)
        elif result.x is not None:
            callback(result.x)

    options = {name: value for name, value in options.items() if name in known}
    result = minimize(lambda x: fun(x, *args), bounds, x0=x0, callback=callback and report, **options)
    result.update(status=int(not result.success), nit=result.nfev)
    return result
