"""Small engineering models. The shaft and the axle stand in for the papers' own, which were never published."""

import itertools
import warnings

import numpy as np
import scipy.linalg

from ..checks.extras import require
from ..variables import Real
from .problem import Array, Problem

GREATEST_SAG = 0.03  # of the truss, in m
STEEL_MODULUS, STEEL_DENSITY = 210e9, 7850.0
STAND_IN = "a stand-in for the paper's unpublished model"


def beam_matrices(elements: int, length: float, diameter: float) -> tuple[Array, Array]:
    """Stiffness and mass of a round Euler-Bernoulli steel beam, with a deflection and a slope at each node."""
    h = length / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * units
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * units
    stiffness, mass = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        stiffness[first : first + 4, first : first + 4] += STEEL_MODULUS * np.pi * diameter**4 / 64 / h**3 * k
        mass[first : first + 4, first : first + 4] += STEEL_DENSITY * np.pi * diameter**2 / 4 * h / 420 * m
    return stiffness, mass


def shaft() -> Problem:
    """After S-JADE's Eq. 20: the vibration power (W) that flows into five bearings, from a harmonic response.

    Variables are the bearings' stiffnesses, in the paper's ranges, and dampings, in 1e-3 of them: as printed they
    would lock the shaft.
    """
    stiffness, mass = beam_matrices(20, 4.0, 0.2)
    mass[0, 0] += 250.0  # the propeller
    bearings, frequencies = 2 * np.array([2, 6, 11, 15, 20]), 2 * np.pi * np.array([22.0, 44.0, 66.0, 88.0])
    force = np.zeros(len(mass))
    force[[0, 26]] = 1500.0, 800.0  # at the propeller and at a gear

    def fun(x: Array) -> float:
        power = np.zeros(5)
        for omega in frequencies:
            dynamic = stiffness * (1 + 0.01j) - omega**2 * mass
            dynamic[bearings, bearings] += x[:5] + 1j * omega * x[5:]
            power += x[5:] * omega**2 * np.abs(np.linalg.solve(dynamic, force)[bearings]) ** 2 / 2
        return float(np.linalg.norm(power))

    tops = np.array([2.0, 3.0, 2.0, 2.0, 3.0])
    return Problem(
        "shaft", fun, [*((2e7, 2e7 * top) for top in tops), *((1e4, 1e4 * top) for top in tops)], note=STAND_IN
    )


def axle() -> Problem:
    """After TASEA's section 4.10: the mass (kg) of a hollow axle of four steps, with a fatigue life of 15 years.

    Variables, in mm and the paper's bounds: three (diameter, length) pairs, the bore, and a fourth pair. The life is
    Basquin's, under rotating bending from an overhung load and a pulsing torque, with a notch factor at each shoulder.
    """

    def fun(x: Array) -> tuple[float, Array]:
        diameters, lengths, bore = x[[0, 2, 7, 4]] / 1e3, x[[1, 3, 8, 5]] / 1e3, x[6] / 1e3
        mass = STEEL_DENSITY * np.pi / 4 * (diameters**2 - bore**2) @ lengths
        small, large = np.minimum(diameters[:-1], diameters[1:]), np.maximum(diameters[:-1], diameters[1:])
        shoulders = lengths.cumsum()[:-1]
        moment = 42e3 * np.minimum(shoulders, shoulders[-1] * (lengths.sum() - shoulders) / lengths[-1])
        section = np.pi * (small**4 - bore**4) / (32 * small)
        notch = 1 + 0.9 * np.sqrt((large - small) / small)
        amplitude = notch * np.hypot(moment, np.sqrt(0.75) * 15e3) / section
        years = 0.5 * (amplitude / 900e6) ** (-1 / 0.085) / (220 * 60 * 6000)  # 220 rpm, 6000 hours a year
        return float(mass), np.array([np.log(15 / years.min())])

    bounds = [(165, 180), (850, 880), (190, 230), (270, 290), (170, 185), (250, 280), (65, 90), (220, 245), (210, 230)]
    return Problem("axle", fun, bounds, n_constraints=1, note=STAND_IN)


def truss() -> Problem:
    """The mass (kg) of a cross-braced bridge of 31 bars, solved by anaStruct, with stresses and the sag limited."""
    anastruct = require("anastruct", "suites")
    nodes = [[3.0 * i, y] for i in range(7) for y in (0.0, 2.5)]
    bars = [(a, b) for a, b in itertools.combinations(nodes, 2) if b[0] - a[0] <= 3]
    lengths = np.array([np.hypot(b[0] - a[0], b[1] - a[1]) for a, b in bars])

    def fun(areas: Array) -> tuple[float, Array]:
        frame = anastruct.SystemElements(mesh=3)
        for bar, area in zip(bars, areas):
            frame.add_truss_element(list(bar), EA=STEEL_MODULUS * area)
        deck = [frame.find_node_id(node) for node in nodes[::2]]
        frame.add_support_hinged(deck[0])
        frame.add_support_roll(deck[-1])
        for node, load in zip(deck[1:-1], (120e3, 200e3, 120e3, 80e3, 80e3)):
            frame.point_load(node, Fy=-load)
        with warnings.catch_warnings(action="ignore"):  # it fits a cubic to three moments, which we don't use
            frame.solve()
        stress = np.array([result["Nmax"] for result in frame.get_element_results()]) / areas
        sag = abs(frame.get_node_displacements(deck[3])["uy"])
        return float(STEEL_DENSITY * areas @ lengths), np.append(np.abs(stress) / 160e6, sag / GREATEST_SAG) - 1

    return Problem("truss", fun, [Real(2e-4, 1e-2, log=True)] * len(bars), n_constraints=len(bars) + 1)


def brachistochrone(dim: int, instance: int) -> Problem:
    """Shape design: the time (s) to slide down a track through `dim` depths, over a seeded span."""
    span, drop = np.random.default_rng(instance).uniform([2.0, 0.3], [5.0, 1.0])

    def fun(x: Array) -> float:
        depths = np.r_[0, x, drop]
        speeds = np.sqrt(2 * 9.81 * depths)
        return float((2 * np.hypot(span / (dim + 1), np.diff(depths)) / (speeds[:-1] + speeds[1:])).sum())

    return Problem("brachistochrone", fun, [(0.01, 2.5)] * dim)


def calibration(dim: int, instance: int) -> Problem:
    """Model calibration: the log stiffnesses of a chain of springs, from its frequencies and its static stretch."""
    truth = np.random.default_rng(instance).uniform(-1, 1, dim)

    def observe(x: Array) -> Array:
        k = np.exp(x)
        squares = scipy.linalg.eigvalsh_tridiagonal(k + np.append(k[1:], 0), -k[1:])
        return np.asarray(np.log(np.append(np.sqrt(squares), (1 / k).cumsum())))

    measured = observe(truth)
    return Problem("calibration", lambda x: float(((observe(x) - measured) ** 2).sum()), [(-1.5, 1.5)] * dim, 0.0)
