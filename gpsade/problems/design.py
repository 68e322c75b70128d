"""Textbook design problems with constraints, in their usual forms. Each g <= 0 is feasible."""

import numpy as np

from ..variables import Integer
from .problem import Array, Problem


def stepped_beam(form: str = "printed", *, expensive: bool = False) -> Problem:
    """S-JADE's Eq. 19: the tip deflection of a cantilever of ten steps, each (width, height, length); 22 constraints.

    The paper prints h² in the stiffness ("printed"), where beam theory has h³ ("theory").
    """
    if form not in ("printed", "theory"):
        raise ValueError(f"The stepped beam's form is 'printed' or 'theory', not {form!r}")
    load, modulus, power = 50e3, 200e9, 2 if form == "printed" else 3

    def parts(x: Array) -> tuple[Array, Array, Array, Array]:
        width, height, length = x.reshape(10, 3).T
        return width, height, length, length[::-1].cumsum()[::-1]

    def deflection(x: Array) -> float:
        width, height, length, to_tip = parts(x)
        return float(load / (3 * modulus) * (12 / (width * height**power) * (to_tip**3 - (to_tip - length) ** 3)).sum())

    def g(x: Array) -> Array:
        width, height, length, to_tip = parts(x)
        stress = 6 * load * to_tip / (width * height**2)
        return np.r_[stress / 350e6, height / width / 25, (width * height * length).sum() / 1.2, 5 / to_tip[0]] - 1  # type: ignore[no-any-return]

    bounds = [(0.01, 0.05), (0.3, 0.65), (0.5, 1.0)] * 10
    optimum = deflection(np.tile([0.05, 0.65, 0.5], 10))
    name = "stepped-beam" + ("" if form == "printed" else "-theory")
    if expensive:
        return Problem(name + "-expensive", lambda x: (deflection(x), g(x)), bounds, optimum, n_constraints=22)
    return Problem(name, deflection, bounds, optimum, constraints=g)


def welded_beam() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        h, length, t, b = x
        primary = 6000 / (np.sqrt(2) * h * length)
        radius = np.sqrt(length**2 / 4 + ((h + t) / 2) ** 2)
        polar = 2 * np.sqrt(2) * h * length * (length**2 / 12 + ((h + t) / 2) ** 2)
        secondary = 6000 * (14 + length / 2) * radius / polar
        shear = np.sqrt(primary**2 + primary * secondary * length / radius + secondary**2)
        buckling = 4.013 * 30e6 * t * b**3 / 6 / 14**2 * (1 - t / 28 * np.sqrt(30e6 / 48e6))
        bar = 0.04811 * t * b * (14 + length)
        bending, deflection = 6 * 6000 * 14 / (b * t**2), 4 * 6000 * 14**3 / (30e6 * t**3 * b)
        g = [shear / 13600 - 1, bending / 30000 - 1, h - b, (0.10471 * h**2 + bar) / 5 - 1, 0.125 - h]
        return float(1.10471 * h**2 * length + bar), np.array([*g, deflection / 0.25 - 1, 1 - buckling / 6000])

    return Problem("welded-beam", fun, [(0.1, 2.0), (0.1, 10.0), (0.1, 10.0), (0.1, 2.0)], 1.724852, n_constraints=7)


def pressure_vessel() -> Problem:
    """The two thicknesses are whole numbers of sixteenths of an inch."""

    def fun(x: Array) -> tuple[float, Array]:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        cost = (
            0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
        )
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        return float(cost), np.array(
            [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000, length / 240 - 1]
        )

    bounds = [Integer(1, 99), Integer(1, 99), (10.0, 200.0), (10.0, 200.0)]
    return Problem("pressure-vessel", fun, bounds, 6059.714335, n_constraints=4)


def speed_reducer() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        b, m, z, l1, l2, d1, d2 = x
        weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
        weight += 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
        ratios = [
            27 / (b * m**2 * z),
            397.5 / (b * m**2 * z**2),
            1.93 * l1**3 / (m * z * d1**4),
            1.93 * l2**3 / (m * z * d2**4),
            np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
            np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
            m * z / 40,
            5 * m / b,
            b / (12 * m),
            (1.5 * d1 + 1.9) / l1,
            (1.1 * d2 + 1.9) / l2,
        ]
        return float(weight), np.array(ratios) - 1

    bounds = [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)]
    return Problem("speed-reducer", fun, bounds, 2994.471066, n_constraints=11)


def g07() -> Problem:
    def fun(x: Array) -> tuple[float, Array]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        squares = np.array([1, 4, 1, 2, 5, 7, 2, 1]) @ (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2
        g = [
            4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
            3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
            5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
        ]
        return float(x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + squares + 45), np.array(g)

    return Problem("g07", fun, [(-10.0, 10.0)] * 10, 24.3062091, n_constraints=8)
