"""The CEC competitions' functions, from packages that agree with the organisers' code. Values include the bias."""

import random

import numpy as np

from ..checks.extras import require
from . import cec_seeded
from .problem import Array, Problem

_NOISY_2005 = (4, 17, 24, 25)
_UNBOUNDED_2005 = {7: 600.0, 25: 5.0}  # these two have no bounds, so they get a box that holds the optimum


def _check_size(name: str, dim: int, sizes: tuple[int, ...]) -> None:
    if dim not in sizes:
        raise ValueError(f"{name} is defined for {', '.join(map(str, sizes))} variables, not {dim}")


def cec2005(number: int, dim: int, instance: int) -> Problem:
    name, official = f"cec2005-f{number}", (2, 10, 30, 50)
    if dim not in official and number in cec_seeded.CEC2005:
        return cec_seeded.cec2005(number, dim, instance)
    _check_size(name, dim, official)
    problem = getattr(require("optproblems.cec2005", "suites"), f"F{number}")(dim)
    half, noise = _UNBOUNDED_2005.get(number), random.Random(instance)

    def fun(x: Array) -> float:
        if number not in _NOISY_2005:
            return float(problem.objective_function(x.tolist()))
        outer = random.getstate()  # optproblems draws its noise from the global generator
        random.setstate(noise.getstate())
        try:
            return float(problem.objective_function(x.tolist()))
        finally:
            noise.setstate(random.getstate())
            random.setstate(outer)

    return Problem(
        name, fun, [(-half, half)] * dim if half else list(zip(problem.min_bounds, problem.max_bounds)), problem.bias
    )


def cec2013(number: int, dim: int, instance: int) -> Problem:
    name = f"cec2013-f{number}"
    _check_size(name, dim, (2, 5, *range(10, 101, 10)))
    pygmo = require("pygmo", "suites")
    problem = pygmo.problem(pygmo.cec2013(number, dim))
    note = "pygmo's exponent is real, where the organisers' is a whole number" if number == 5 else ""
    bias = 100.0 * (number - (15 if number < 15 else 14))
    return Problem(name, lambda x: float(problem.fitness(x)[0]), [(-100.0, 100.0)] * dim, bias, note=note)


def from_minion(year: int, number: int, dim: int, instance: int) -> Problem:
    """CEC 2014 or 2017."""
    name = f"cec{year}-f{number}"
    _check_size(name, dim, (10, 30, 50, 100))
    function = getattr(require("minionpy", "suites"), f"CEC{year}Functions")(number, dim)
    return Problem(
        name, lambda x: float(function([np.asarray(x).tolist()])[0]), [(-100.0, 100.0)] * dim, 100.0 * number
    )
