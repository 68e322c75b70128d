"""The CEC competitions' functions, from packages that agree with the organisers' code. Values include the bias."""

import functools
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks.extras import require
from . import cec_seeded
from .cec_hybrids import basic_functions, composition, stepped, weierstrass
from .classic import sphere
from .problem import Array, Problem

_NOISY_2005 = {4: (2, 0.4), 17: (16, 0.2)}  # the function that each is, and the size of the noise that multiplies it
_UNBOUNDED_F7 = 600.0  # F7 has no bounds, so it gets a box that holds the optimum. F25 keeps F24's


def _check_size(name: str, dim: int, sizes: tuple[int, ...]) -> None:
    if dim not in sizes:
        raise ValueError(f"{name} is defined for {', '.join(map(str, sizes))} variables, not {dim}")


def _hybrid(number: int, data: Any, dim: int, noise: Callable[[], float]) -> Callable[[Array], float]:
    matrices = np.array([np.eye(dim)] * 10 if number == 15 else getattr(data, f"matrices{dim}D"))
    optima = np.array([row[:dim] for row in data.offsets])
    blend = composition(basic_functions(number, noise), data.sigmas, data.lambdas, matrices, optima)
    return lambda x: blend(stepped(x, optima[0]) if number == 23 else x) + data.bias


def _single(number: int, problem: Any, dim: int) -> Callable[[Array], float]:
    if number == 11:
        shift, matrix = np.array(problem.offsets[:dim]), problem.matrices[dim]
        return lambda x: float(weierstrass((x - shift) @ matrix) + problem.bias)
    if number == 12:
        a, b = np.array(problem.a, dtype=float)[:dim, :dim], np.array(problem.b, dtype=float)[:dim, :dim]
        goal = a @ np.sin(problem.alpha) + b @ np.cos(problem.alpha)
        return lambda x: float(sphere(goal - a @ np.sin(x) - b @ np.cos(x)) + problem.bias)
    return lambda x: float(problem.objective_function(x.tolist()))


def cec2005(number: int, dim: int, instance: int) -> Problem:
    """On optproblems' data. Its slowest functions are evaluated here, and so is all noise, which `instance` seeds."""
    name, official = f"cec2005-f{number}", (2, 10, 30, 50)
    if dim not in official and number in cec_seeded.CEC2005:
        return cec_seeded.cec2005(number, dim, instance)
    _check_size(name, dim, official)
    noise = functools.partial(random.Random(instance).gauss, 0.0, 1.0)
    if number in _NOISY_2005:
        plain, size = _NOISY_2005[number]
        exact = cec2005(plain, dim, instance)
        bias = exact.optimum or 0.0
        return Problem(name, lambda x: (exact.fun(x) - bias) * (1 + size * abs(noise())) + bias, exact.bounds, bias)
    data = getattr(require("optproblems.cec2005", "suites"), f"F{number}")
    if number >= 15:
        return Problem(name, _hybrid(number, data, dim, noise), [(-5.0, 5.0)] * dim, data.bias)
    problem = data(dim)
    bounds = (
        [(-_UNBOUNDED_F7, _UNBOUNDED_F7)] * dim if number == 7 else list(zip(problem.min_bounds, problem.max_bounds))
    )
    return Problem(name, _single(number, problem, dim), bounds, problem.bias)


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
