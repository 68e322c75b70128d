"""What a method may know: the finished points, in the unit cube, on the device."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..checks.arrays import Array
from ..history.ledger import Row
from ..kernels.rows import smallest
from ..space import Space
from ..space.constraints import Constraints

CLIFF = 1e4  # a jump of this factor in the sorted values marks those above it as penalty codes, not measurements
_FIRST_ROWS = 20


class Archive:
    """Rows are numbered in the order in which they finished. Methods hold row numbers, and read values through them."""

    def __init__(self, space: Space, constraints: Constraints, n_constraints: int, device: torch.device) -> None:
        self.dim = space.dim
        self.budget = self.spent = 0  # `spent` counts pending evaluations too
        self.noisy = False
        self.fallbacks = 0
        self.batch = 0  # the number of the method's next yield
        self.origins: list[int] = []  # for each row, the yield that asked for it, or -1
        self.failed: list[bool] = []
        self.failures = 0
        self.usable = 0  # rows that could be the answer
        self.has_cheap_constraints = constraints.count > 0
        self.has_discrete = bool(space.levels.any())
        self._space, self._constraints, self._n_constraints = space, constraints, n_constraints
        # One table, so that a batch of results is one transfer: x, then g, then value, violation and a usable flag.
        self._table = torch.empty(64, self.dim + n_constraints + 3, device=device, dtype=torch.float64)
        self.pending = self._table[:0, : self.dim]  # (p, d)
        self.levels = self.tensor(space.levels)  # (d,): how many values a coordinate takes, or 0 if it is real
        self._first_values: list[float] = []
        self._feasible_range = (math.inf, -math.inf)

    def __len__(self) -> int:
        return len(self.origins)

    def tensor(self, array: Array | Sequence[float]) -> Tensor:
        return torch.as_tensor(array, device=self._table.device, dtype=self._table.dtype)

    @property
    def x(self) -> Tensor:
        """(n, d). Rows of the user's data may lie outside the cube."""
        return self._table[: len(self), : self.dim]

    @property
    def g(self) -> Tensor:
        """(n, m): the expensive constraints' values; NaN for a failure."""
        return self._table[: len(self), self.dim : -3]

    @property
    def raw(self) -> Tensor:
        """(n,): the objective's own values; NaN for a failure."""
        return self._table[: len(self), -3]

    def score(self, rows: Tensor | slice = slice(None)) -> Tensor:
        """For ranking, by feasibility rules. It is infinite for a row that can't be the answer."""
        merit, usable = self._merit(rows)
        return torch.where(usable > 0, merit, torch.inf)

    def best(self, count: int = 1) -> Tensor:
        """The best rows, in order."""
        return smallest(self.score(), count)

    def values(self, rows: Tensor | slice = slice(None)) -> Tensor:
        """For modelling: the score, but finite. Failures and penalty codes count as the worst real value of `rows`."""
        merit = self._merit(rows)[0]
        return self.tamed(merit.flatten()).view(merit.shape)

    def tamed(self, values: Tensor) -> Tensor:
        """(n,) values with NaN, and anything beyond a cliff, brought down to the highest of the rest."""
        values = values.clamp(-1e300, 1e300).nan_to_num(nan=torch.inf)
        ordered = values.sort()[0]
        height = ordered - ordered[0]
        # Converging also opens gaps, but only below the values that the run began with.
        first = sorted(self._first_values)
        ordinary = first[min(len(first) - 1, max(2, len(first) // 4))] if first else -math.inf
        cliff = (height[1:] > CLIFF * height[:-1]) & (height[:-1] > 0) & (ordered[:-1] >= ordinary)
        cliff |= ordered[1:].isinf()
        cap = torch.cat([torch.where(cliff, ordered[:-1], torch.inf), ordered[-1:]]).amin()
        return values.minimum(cap).nan_to_num(posinf=0.0)

    def _merit(self, rows: Tensor | slice) -> tuple[Tensor, Tensor]:
        value, violation, usable = self._table[: len(self), -3:][rows].unbind(-1)
        if not self._n_constraints:
            return value, usable
        low, high = self._feasible_range
        if low > high:
            return violation, usable
        span = high - low or abs(high) or 1.0
        return torch.where(violation > 0, high + span * (1e-3 + violation.log1p()), value), usable

    def snap(self, x: Tensor) -> Tensor:
        """Points (..., d) with integers and choices rounded as they will be for evaluation."""
        if not self.has_discrete:
            return x
        cells = self.levels.clamp(min=1)
        snapped = torch.where(self.levels > 0, ((x * cells).floor().clamp(min=0).minimum(cells - 1) + 0.5) / cells, x)
        for group in self._space.groups.values():
            snapped[..., group] = 0
            snapped[..., group].scatter_(-1, x[..., group].argmax(-1, keepdim=True), 1.0)
        return snapped

    def allowed(self, x: Tensor) -> list[bool]:
        """Whether each of the points (q, d) meets the cheap constraints. It asks the host."""
        return [self._constraints.allow(point) for point in self._space.from_unit(x.cpu().numpy())]

    def cheap_constraints(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Their values (m,) and slopes (m, d) at a point (1, d). It asks the host."""
        values, slopes = self._constraints.linearise(self._space.from_unit(x.cpu().numpy())[0])
        both = self.tensor(np.nan_to_num(np.column_stack([values, slopes]), posinf=1e100, neginf=-1e100))
        return both[:, 0], both[:, 1:]

    def extend(self, rows: Sequence[Row], origins: Sequence[int]) -> None:
        """The driver's part: take in newly finished rows."""
        if not rows:
            return
        outcomes = [row.outcome for row in rows]
        columns = [
            self._space.to_unit(np.array([row.x for row in rows])),
            np.array([outcome.g for outcome in outcomes]),
            np.array([(outcome.value, outcome.violation, row.usable) for outcome, row in zip(outcomes, rows)]),
        ]
        start, stop = len(self), len(self) + len(rows)
        if stop > len(self._table):
            self._table = torch.cat(
                [self._table[:start], self._table.new_empty(2 * stop - start, self._table.shape[1])]
            )
        self._table[start:stop] = self.tensor(np.hstack(columns))
        self.origins += origins
        self.failed += [outcome.error is not None for outcome in outcomes]
        self.failures += sum(self.failed[start:])
        self.usable += sum(row.usable for row in rows)
        feasible = [o.value for o in outcomes if o.error is None and not o.violation]
        self._first_values += feasible[: _FIRST_ROWS - len(self._first_values)]
        low, high = self._feasible_range
        self._feasible_range = (min([low, *feasible]), max([high, *feasible]))
