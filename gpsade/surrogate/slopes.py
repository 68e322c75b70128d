"""The slopes of a run's outputs at its answer, with their errors, from the surrogate."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..checks.arrays import Array, Indices, Mask
from ..runs.answer import Answer
from .expansion import Expansion

DRAWS = 8
MOST_RUNS = 600
APART = 0.1  # the least gap between two runs of a training set, as a share of their distance from the answer
# Each training set's radius and least gap, in unit coordinates. Far runs bend a model, and close ones may differ by little
# more than a solver's last digits, so each output gets the set that leaves its slopes surest.
NEIGHBOURHOODS = ((math.inf, 1e-4), (math.inf, 1e-2), (0.3, 1e-3), (0.1, 1e-4), (0.02, 1e-4))
# A search that converges in a few steps leaves too few runs for any set with a radius. Only then do closer ones serve,
# since they would give the slope of a mesh's ripple.
CROWD = (0.02, 1e-6)


class Slopes(NamedTuple):
    """Of k outputs, along p directions."""

    basis: Array  # (d, p): the directions, orthonormal in unit coordinates
    matrix: Array  # (k, p)
    errors: Array  # (DRAWS, k, p)


def slopes(result: Answer, x: Array, outputs: Array, free: Mask, groups: int) -> Slopes:
    """From the successes x (n, variables), the answer first, with outputs (n, k).

    Only the `free` (d,) coordinates move, and only as the cheap equality constraints allow.
    """
    space, cheap = result.space, result._problem.constraints
    unit, basis = space.to_unit(x), np.eye(space.dim)[:, free]
    if free.any() and cheap.equality.any():
        basis = basis @ scipy.linalg.null_space(np.nan_to_num(cheap.linearise(x[0])[1][cheap.equality]) @ basis)
    if not (p := basis.shape[1]):
        raise ValueError("No real variable is free to move")
    first, *others = (_neighbours(unit, *each) for each in NEIGHBOURHOODS)
    if len(first) < p + 3:
        raise ValueError(f"This needs {p + 3} distinct successes, not {len(first)}")
    if max(map(len, others[1:])) < (enough := 2 * p + 5):
        others.append(_neighbours(unit, *CROWD))
    sets = {rows.tobytes(): rows for rows in [first, *(rows for rows in others if len(rows) >= enough)]}
    matrix, errors = np.zeros((outputs.shape[1], p)), np.full((DRAWS, outputs.shape[1], p), math.inf)
    least = np.full(outputs.shape[1], math.inf)
    for rows in sets.values():
        model = Expansion(unit[rows], outputs[rows] / 2 - outputs[0] / 2, unit[0], groups)
        own, own_errors = (2 * part @ basis for part in model.slopes(DRAWS))
        # The error is relative, or a model that wrongly sees no slope at all would seem the surest.
        doubt = np.abs(own_errors).sum((0, 2)) / np.abs(own).sum(1).clip(min=1e-100)
        surer = doubt < least
        matrix[surer], errors[:, surer], least[surer] = own[surer], own_errors[:, surer], doubt[surer]
    return Slopes(basis, matrix, errors)


def _neighbours(unit: Array, radius: float, gap: float) -> Indices:
    """The rows nearest the first, each of which keeps apart from those before it."""
    distances = np.linalg.norm(unit - unit[0], axis=1)
    order, kept = distances.argsort(kind="stable")[: (distances <= radius).sum()], list[int]()
    while len(order) and len(kept) < min(MOST_RUNS, 30 + 10 * unit.shape[1]):
        kept.append(order[0])
        order = order[np.linalg.norm(unit[order] - unit[order[0]], axis=1) > np.maximum(gap, APART * distances[order])]
    return np.array(kept, dtype=np.intp)
