"""The host's record of a run: every point asked for, and what came of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, describe, to_array
from ..checks.limits import MAX_ERROR_TEXT
from ..space import Space


class Outcome(NamedTuple):
    """What an evaluation gave. A failure has a reason and a NaN value."""

    value: float
    g: Array  # (n_constraints,)
    error: str | None = None

    @classmethod
    def failure(cls, reason: str, n_constraints: int) -> "Outcome":
        if len(reason) > MAX_ERROR_TEXT:
            reason = f"{reason[: MAX_ERROR_TEXT // 2]} ... {reason[-MAX_ERROR_TEXT // 2 :]}"
        return cls(math.nan, np.full(n_constraints, math.nan), reason)

    @classmethod
    def of(cls, value: Any, g: Any, n_constraints: int) -> "Outcome":
        """From what the objective returned. Raises TypeError, naming it, if that isn't a value or (value, g)."""
        if type(value) is float and g is None and not n_constraints and math.isfinite(value):
            return cls(value, np.empty(0))
        if n_constraints and g is None and isinstance(value, tuple | list) and len(value) == 2:
            value, g = value
        try:
            number = to_array(value, "").item()
        except (TypeError, ValueError):
            hint = " To return (value, g), set n_constraints." if isinstance(value, tuple) and not n_constraints else ""
            raise TypeError(
                f"The objective must give one real number (NaN for a failure), but gave {describe(value)}.{hint}"
            ) from None
        if not math.isfinite(number):
            return cls.failure(f"the value was {number}", n_constraints)
        limits = np.empty(0) if g is None else to_array(g, "The constraint values g").ravel()
        if len(limits) != n_constraints:
            raise TypeError(f"n_constraints is {n_constraints}, but the objective gave {len(limits)} constraint values")
        if not np.isfinite(limits).all():
            return cls.failure(
                f"the value was {number}, but the constraint values were {limits.tolist()}", n_constraints
            )
        return cls(number, limits)

    @property
    def violation(self) -> float:
        return float(self.g.clip(min=0).sum()) if len(self.g) else 0.0


class Row(NamedTuple):
    x: Array
    outcome: Outcome
    trial: int | None  # None for the user's `data`
    allowed: bool = True  # within the bounds and the cheap constraints

    @property
    def usable(self) -> bool:
        """Whether it may be the answer."""
        return self.allowed and self.outcome.error is None

    @property
    def rank(self) -> tuple[float, float]:
        """Feasibility rules: less violation first, then the lower value."""
        return self.outcome.violation, self.outcome.value


def key(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # -0.0 and 0.0 are one point


class Ledger:
    def __init__(self, space: Space, n_constraints: int) -> None:
        self.space, self.n_constraints = space, n_constraints
        self.rows: list[Row] = []  # finished, in the order told
        self.pending: dict[int, Array] = {}
        self.asked = self.nfev = self.failures = 0
        self.best: Row | None = None
        self._rows_by_point: dict[bytes, int | None] = {}  # None while pending

    def knows(self, x: Array) -> bool:
        """Whether this point is paid for, or being paid for."""
        return key(x) in self._rows_by_point

    def row_of(self, x: Array) -> int | None:
        return self._rows_by_point[key(x)]

    def ask(self, x: Array) -> int:
        self.pending[self.asked] = x
        self._rows_by_point.setdefault(key(x), None)
        self.asked += 1
        return self.asked - 1

    def tell(self, trial: int, outcome: Outcome) -> None:
        self.add(Row(self.pending[trial], outcome, trial))
        del self.pending[trial]
        self.nfev += 1
        self.failures += outcome.error is not None

    def add(self, row: Row) -> None:
        self._rows_by_point[key(row.x)] = len(self.rows)
        self.rows.append(row)
        if row.usable and (self.best is None or row.rank < self.best.rank):
            self.best = row
