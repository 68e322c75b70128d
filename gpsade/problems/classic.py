"""The classic test functions at any size: centred as the papers use them, shifted, or shifted and rotated.

Each function takes (..., d) and has its minimum, 0, at the origin.
"""

from collections.abc import Callable

import numpy as np

from .problem import Array, Problem, random_rotation


def _ranks(z: Array) -> Array:
    return np.arange(1.0, z.shape[-1] + 1)


def sphere(z: Array) -> Array:
    return np.asarray((z * z).sum(-1))


def ellipsoid(z: Array) -> Array:
    return np.asarray((_ranks(z) * z * z).sum(-1))


def rosenbrock(z: Array) -> Array:
    x = z + 1
    return np.asarray((100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + z[..., :-1] ** 2).sum(-1))


def ackley(z: Array) -> Array:
    bowl = np.exp(-0.2 * np.sqrt((z * z).mean(-1)))
    return np.asarray(20 - 20 * bowl + np.e - np.exp(np.cos(2 * np.pi * z).mean(-1)))


def griewank(z: Array) -> Array:
    return np.asarray(1 + (z * z).sum(-1) / 4000 - np.cos(z / np.sqrt(_ranks(z))).prod(-1))


def rastrigin(z: Array) -> Array:
    return np.asarray((z * z - 10 * np.cos(2 * np.pi * z) + 10).sum(-1))


# name: (function, half the width of its usual box)
FUNCTIONS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "ellipsoid": (ellipsoid, 5.12),
    "rosenbrock": (rosenbrock, 2.048),
    "ackley": (ackley, 32.768),
    "griewank": (griewank, 600.0),
    "rastrigin": (rastrigin, 5.12),
}


def centred(name: str, dim: int, instance: int = 1) -> Problem:
    """The textbook form. Its optimum is the centre of the box (Rosenbrock's is near it), which flatters some methods."""
    function, half = FUNCTIONS[name]
    offset = 1.0 if name == "rosenbrock" else 0.0
    return Problem(name, lambda x: float(function(x - offset)), [(-half, half)] * dim, 0.0)


def moved(
    name: str, function: Callable[[Array], Array], half: float, dim: int, instance: int, *, rotate: bool
) -> Problem:
    """`function` on [-half, half]^dim, with its optimum at a seeded point in the middle 60% of the box."""
    rng = np.random.default_rng(instance)
    shift = rng.uniform(-0.6 * half, 0.6 * half, dim)
    if not rotate:
        return Problem(name, lambda x: float(function(x - shift)), [(-half, half)] * dim, 0.0)
    rotation = random_rotation(dim, rng)
    return Problem(name, lambda x: float(function(rotation @ (x - shift))), [(-half, half)] * dim, 0.0)


def dixon_price(dim: int, instance: int = 1) -> Problem:
    def fun(x: Array) -> float:
        return float((x[0] - 1) ** 2 + (_ranks(x)[1:] * (2 * x[1:] ** 2 - x[:-1]) ** 2).sum())

    return Problem("dixon-price", fun, [(-10.0, 10.0)] * dim, 0.0)


def langermann(dim: int, instance: int) -> Problem:
    centres = np.random.default_rng(instance).uniform(0, 10, (5, dim))
    depths = np.array([0.806, 0.517, 1.4, 0.908, 0.965])

    def fun(x: Array) -> float:
        squares = sphere(x - centres)
        return float(-(depths * np.exp(-squares / np.pi) * np.cos(np.pi * squares)).sum())

    return Problem("langermann", fun, [(0.0, 10.0)] * dim, -1.4, note="seeded centres, not the paper's")
