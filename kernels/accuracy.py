"""How well predictions (..., n) match values (..., n). Each gives (...,)."""

from torch import Tensor

from .distance import standardise


def _errors(y: Tensor, predicted: Tensor) -> Tensor:
    """In units of the values' standard deviation."""
    return (y - predicted).abs() / standardise(y)[2]


def r_squared(y: Tensor, predicted: Tensor) -> Tensor:
    return 1 - _errors(y, predicted).square().mean(-1)


def raae(y: Tensor, predicted: Tensor) -> Tensor:
    """Relative average absolute error."""
    return _errors(y, predicted).mean(-1)


def rmae(y: Tensor, predicted: Tensor) -> Tensor:
    """Relative maximum absolute error."""
    return _errors(y, predicted).amax(-1)
