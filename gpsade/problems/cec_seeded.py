"""CEC constructions with our own seeded shifts and rotations, for sizes and suites with no official data to hand."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .cec_hybrids import Function, basic_functions, composition
from .classic import ackley, ellipsoid, griewank, moved, rastrigin, rosenbrock, sphere
from .problem import Array, Problem, random_rotation

NOTE = "a seeded instance, not the official one"
CEC2005 = (10, 16, 19)

# name: (function, half the box's width, rotated)
EXPENSIVE_2014: dict[str, tuple[Function, float, bool]] = {
    "sphere": (sphere, 20.0, False),
    "ellipsoid": (ellipsoid, 20.0, False),
    "rotated-ellipsoid": (ellipsoid, 20.0, True),
    "step": (lambda z: sphere(np.floor(z + 0.5)), 20.0, False),
    "ackley": (ackley, 32.0, False),
    "griewank": (griewank, 600.0, False),
    "rotated-rosenbrock": (lambda z: rosenbrock(2.048 / 20 * z), 20.0, True),
    "rotated-rastrigin": (lambda z: rastrigin(5.12 / 20 * z), 20.0, True),
}
LARGE_2008: dict[str, tuple[Function, float]] = {"sphere": (sphere, -450.0), "rosenbrock": (rosenbrock, 390.0)}


def expensive_2014(name: str, dim: int, instance: int) -> Problem:
    function, half, rotate = EXPENSIVE_2014[name]
    return dataclasses.replace(moved(f"cec2014b-{name}", function, half, dim, instance, rotate=rotate), note=NOTE)


def large_2008(name: str, dim: int, instance: int) -> Problem:
    function, bias = LARGE_2008[name]
    shift = np.random.default_rng(instance).uniform(-90, 90, dim)
    return Problem(
        f"cec2008-{name}", lambda x: float(function(x - shift)) + bias, [(-100.0, 100.0)] * dim, bias, note=NOTE
    )


def _conditioned(dim: int, condition: float, rng: np.random.Generator) -> Array:
    """P diag(c^u) Q, with u spread over [0, 1]."""
    u = rng.random(dim)
    return np.asarray(
        random_rotation(dim, rng) * condition ** ((u - u.min()) / (np.ptp(u) or 1)) @ random_rotation(dim, rng)
    )


def cec2005(number: int, dim: int, instance: int) -> Problem:
    rng = np.random.default_rng(instance)
    optima = rng.uniform(-4.5, 4.5, (10, dim))
    optima[9] = 0 if number == 19 else optima[9]
    fun: Callable[[Array], float]
    if number == 10:
        matrix, bias = _conditioned(dim, 2, rng), -330.0
        fun = lambda x: float(rastrigin((x - optima[0]) @ matrix))  # noqa: E731
    else:
        if number == 16:
            stretches = [s for s in (1, 10, 5 / 60, 5 / 32, 5 / 100) for _ in range(2)]
            sigmas, conditions, bias = [1.0] * 10, [2] * 10, 120.0
        else:
            stretches = [0.5 / 32, 5 / 32, 2, 1, 10 / 100, 5 / 100, 20, 10, 10 / 60, 5 / 60]
            sigmas = [0.1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2]
            conditions, bias = [2, 3, 2, 3, 2, 3, 20, 30, 200, 300], 10.0
        matrices = np.array([_conditioned(dim, condition, rng) for condition in conditions])
        fun = composition(basic_functions(number, rng.normal), sigmas, stretches, matrices, optima)
    return Problem(f"cec2005-f{number}", lambda x: fun(x) + bias, [(-5.0, 5.0)] * dim, bias, note=NOTE)
