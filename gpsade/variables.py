"""The kinds of variable."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .checks.arrays import describe, to_array


def _ends(low: Any, high: Any) -> tuple[float, float]:
    ends = to_array([low, high], "bounds")
    if ends.shape != (2,):
        raise TypeError(f"each bound must be one number, not {describe(low)}")
    low, high = ends.tolist()
    if not math.isfinite(high - low):
        raise ValueError(f"bounds must be finite, not ({low}, {high})")
    if low > high:
        raise ValueError(f"the lower bound {low} is above the upper bound {high}")
    return low, high


@dataclass(frozen=True)
class Real:
    """A real variable in [low, high]. With `log`, each decade gets equal attention. Equal bounds pin it."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        for name, end in zip(("low", "high"), _ends(self.low, self.high)):
            object.__setattr__(self, name, end)
        if self.log and self.low <= 0:
            raise ValueError(f"a log-scaled variable needs positive bounds, not ({self.low}, {self.high})")


@dataclass(frozen=True)
class Integer:
    """A whole number from low to high, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        for name, end in zip(("low", "high"), _ends(self.low, self.high)):
            if end != int(end) or abs(end) > 2**50:
                raise ValueError(f"an Integer's bounds must be whole numbers within ±2**50, not {end}")
            object.__setattr__(self, name, int(end))


@dataclass(frozen=True, init=False)
class Choice:
    """One of several values, in no order."""

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"a Choice takes a list of values, not {describe(values)}")
        object.__setattr__(self, "values", tuple(values))
        if not self.values:
            raise ValueError("a Choice needs at least one value")
        if len({(type(value), repr(value)) for value in self.values}) < len(self.values):
            raise ValueError(f"a Choice's values must differ: {describe(self.values)}")

    @property
    def low(self) -> int:
        return 0

    @property
    def high(self) -> int:
        """Arrays hold a Choice as its value's position."""
        return len(self.values) - 1

    def position(self, value: Any) -> int:
        """Where `value` stands. One of the same type goes first, so that 1 and True stay apart."""
        equal = [
            i for i, own in enumerate(self.values) if own is value or (own == value) is True or repr(own) == repr(value)
        ]
        equal = equal or [i for i, own in enumerate(self.values) if hasattr(value, "item") and own == value.item()]
        if not equal:
            raise ValueError(f"{value!r} is not one of {list(self.values)}")
        return next((i for i in equal if type(self.values[i]) is type(value)), equal[0])


Variable = Real | Integer | Choice
