"""One row of a benchmark."""

from typing import NamedTuple


class Case(NamedTuple):
    problem: str
    dim: int
    budget: int
