"""Ordered variables side by side: the values that each takes, and its map to [0, 1]."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ..checks.arrays import Array
from ..variables import Choice, Variable

ROUND_OFF = 1e-9  # of a step: a value this close to the grid is meant to be on it
_EXACT = 2.0**52  # whole numbers up to this size add and multiply without error


def _decimals(*numbers: float) -> int:
    return max(0, *(-int(Decimal(repr(number)).normalize().as_tuple().exponent) for number in numbers))


class Grid:
    """Each attribute is (variables,). A Choice counts as whole numbers from 0."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.low = np.array([v.low for v in variables], dtype=np.float64)
        high = np.array([v.high for v in variables], dtype=np.float64)
        self.step = np.array([1 if isinstance(v, Choice) else v.step or 0 for v in variables], dtype=np.float64)
        self.log = np.array([getattr(v, "log", False) for v in variables], dtype=bool)
        self._stepped = self.step > 0
        self._stride = np.where(self._stepped, self.step, 1)
        # In units of its last decimal a grid is whole numbers, so that three steps of 0.1 give 0.3 itself.
        places = [_decimals(low, step) if step else 0 for low, step in zip(self.low.tolist(), self.step.tolist())]
        tens = 10.0 ** np.minimum(places, 22)
        exact = self._stepped & (np.array(places) <= 22) & (np.maximum(-self.low, high) < _EXACT / tens)
        self._tens = np.where(exact, tens, 1)
        self._first, self._gap = (np.where(exact, (v * self._tens).round(), v) for v in (self.low, self.step))
        steps = ((high - self.low) / self._stride).round()
        steps -= self._at(steps) > high + ROUND_OFF * self.step
        self.count = np.where(self._stepped, steps + 1, 0)  # 0 for a real variable
        self.high = np.where(self._stepped, self._at(steps).clip(max=high), high)
        # Each value owns the stretch halfway to its neighbours, and the two ends as much beyond.
        first, last = self._warp(self.low), self._warp(self.high)
        self.start = first - (self._warp(self.low + self.step) - first) / 2
        self.width = last + (self._warp(self.high + self.step) - last) / 2 - self.start

    def _warp(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.log)

    def _at(self, index: Array) -> Array:
        return (self._first + index * self._gap) / self._tens + 0.0

    def values(self, variable: int) -> Array:
        """All that one variable takes, if it has a step or is pinned."""
        steps = np.arange(max(1, self.count[variable]))
        return np.asarray(
            ((self._first[variable] + steps * self._gap[variable]) / self._tens[variable]).clip(max=self.high[variable])
        )

    def nearest(self, x: Array) -> Array:
        """Values (..., variables) rounded to the grid, which goes on beyond the bounds."""
        if not self._stepped.any():
            return x
        index = ((x - self.low) / self._stride).round()
        return np.where(self._stepped, np.where(index == self.count - 1, self.high, self._at(index)), x)

    def tidied(self, x: Array) -> Array:
        """Values (..., variables), with those that miss the grid by round-off put on it."""
        nearest = self.nearest(x)
        return np.where(np.abs(nearest - x) <= ROUND_OFF * self.step, nearest, x)

    def to_unit(self, x: Array) -> Array:
        return (self._warp(x) - self.start) / self.width

    def from_unit(self, unit: Array) -> Array:
        unit = unit.clip(0, 1)
        x = self.start + unit * self.width
        np.exp(x, out=x, where=self.log)
        if self._stepped.any():  # `Archive.snap` does the same on the device
            index = np.floor(np.where(self.log, (x - self.low) / self._stride + 0.5, unit * self.count))
            x = np.where(self._stepped, self._at(index), x)
        return np.where(unit == 0, self.low, np.where(unit == 1, self.high, x)).clip(self.low, self.high)
