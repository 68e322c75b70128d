"""`explore`: runs that are chosen for a good surrogate, and not for a good design."""

from collections.abc import Callable, Mapping
from typing import Any

from .. import methods
from ..goals import Goals
from ..result import Result
from ..space.problem import Problem
from .minimize import minimize


def explore(
    fun: Callable[[Any], Any], bounds: Any, *, budget: int, goals: Mapping[str, Any] | None = None,
    constraints: Any = None, **options: Any,
) -> Result:  # fmt: skip
    """Evaluate `fun` where that makes `result.surrogate()` good throughout the bounds. The arguments are `minimize`'s.

    It needs no goals. With some, the same points are chosen, and the result names the best of them.
    """
    method = methods.get(options.pop("method", "explore"))
    if "target" in options or not isinstance(method, methods.Explore):
        raise TypeError("explore takes no target and no optimizer as its method: it doesn't search for a best design")
    if goals is None and not options.get("n_constraints") and not isinstance(bounds, Problem):
        given: dict[str, Any] = {
            name: options.get(name) for name in ("conditions", "fidelities", "units", "tolerances", "reliability")
        }
        bounds = Problem.of(bounds, constraints=constraints, **given)
        none = Goals.none(options.get("derived"), bounds.goals.units)
        bounds, constraints = bounds.posing(none), None
    return minimize(fun, bounds, budget=budget, goals=goals, constraints=constraints, method=method, **options)
