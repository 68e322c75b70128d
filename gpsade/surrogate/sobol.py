"""Sobol indices of a model, with every variable uniform on its own scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow `stats` on first use

from ..checks.arrays import Array
from ..space import Space

REPLICATES = 8  # independent samples, whose scatter gives the sampling error
SAMPLES, FEW_VARIABLES = (512, 32), 20  # in each, for that many variables and for more
_STUDENT = 2.365  # the 97.5% quantile for REPLICATES - 1 degrees of freedom


class Share(NamedTuple):
    estimate: float
    low: float
    high: float


class Indices(NamedTuple):
    """By variable, the share of the variance that it causes alone, and the share that involves it."""

    first: dict[str, Share]
    total: dict[str, Share]

    @classmethod
    def of(cls, names: list[str], found: Array, error: float) -> "Indices":
        """From `estimates`, and the model's error as a share of the output's deviation.

        An index's root is the norm of a projection of the function, so an error moves it by about its own norm at most.
        """
        mean, spread = found.mean(1), _STUDENT * found.std(1, ddof=1) / REPLICATES**0.5
        low, high = ((np.sqrt((mean + s * spread).clip(0)) + s * error).clip(0, 1) ** 2 for s in (-1, 1))
        rows = np.stack([mean.clip(0, 1), low, high], -1).tolist()
        return cls(*({name: Share(*share) for name, share in zip(names, own)} for own in rows))


def samples(space: Space) -> tuple[Array, Array]:
    """Two sets of points (q, variables) that fill the box."""
    dim, count = max(1, space.dim), SAMPLES[space.dim > FEW_VARIABLES]
    even = np.vstack([scipy.stats.qmc.Sobol(2 * dim, seed=seed).random(count) for seed in range(REPLICATES)])
    return space.from_unit(even[:, :dim]), space.from_unit(even[:, dim:])


def swapped(a: Array, b: Array, *variables: int) -> Array:
    """The points a, with these variables from b."""
    return np.where(np.isin(range(a.shape[1]), variables), b, a)


def estimates(predict: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """(2, REPLICATES, variables): the first-order and the total indices."""
    values = np.array([*map(predict, (a, b)), *(predict(swapped(a, b, i)) for i in range(a.shape[1]))])
    values = (values / (np.abs(values).max() or 1)).reshape(len(values), REPLICATES, -1)
    with np.errstate(invalid="ignore", divide="ignore"):  # for an output that is constant
        found = scipy.stats.sobol_indices(
            func={"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}, n=values.shape[-1]
        )
    return np.nan_to_num(np.reshape([found.first_order, found.total_order], (2, REPLICATES, -1)))
