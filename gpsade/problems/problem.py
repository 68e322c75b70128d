"""What every test problem is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Problem:
    """The arguments of `minimize` for one problem, and what is known about its answer."""

    name: str
    fun: Callable[[Array], Any]  # a value, or (value, g) when n_constraints > 0
    bounds: Sequence[Any]
    optimum: float | None = None  # the best known value
    constraints: Callable[[Array], Array] | None = None  # cheap: g(x) <= 0
    n_constraints: int = 0
    note: str = ""  # says so when this is a stand-in, or not the official instance

    @property
    def dim(self) -> int:
        return len(self.bounds)


def random_rotation(dim: int, rng: np.random.Generator) -> Array:
    """An orthogonal (dim, dim) matrix."""
    return np.asarray(np.linalg.qr(rng.normal(size=(dim, dim)))[0], dtype=np.float64)
