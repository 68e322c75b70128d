"""What a method may know: the finished points, in the unit cube, on the device."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..checks.arrays import Array, Indices
from ..kernels.modes import own_torch_modes
from ..kernels.rows import smallest
from ..runs.judge import kinds
from ..runs.ledger import Ledger
from ..runs.table import Named
from ..space.problem import Problem

CLIFF = 1e4  # a jump of this factor in the sorted values marks those above it as penalty codes, not measurements
_FIRST_ROWS = 20


class Archive:
    """Rows are numbered in the order in which they finished. Methods hold row numbers, and read values through them."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        space, goals, constraints = problem.space, problem.goals, problem.constraints
        self.dim = space.dim
        self.budget = self.spent = 0  # `spent` counts pending evaluations too
        self.noisy = False
        self.margins: Array | None = None  # (m,), added to g where that is an estimate
        self.per_full = 1.0  # how many rows cost as much as one design at every condition, on the truth
        self.fallbacks = self.revisions = 0
        self.converged: bool | None = None  # a method's word on whether more evaluations would still gain
        self.batch = 0  # the number of the method's next yield
        self.wanted = 1  # how many points are being asked for together, and are still to come
        self.round = 0  # the size of the round that they belong to, if that is asked for whole
        self.gradients: Callable[[Indices], Array] | None = None  # gives `slopes` by the table's rows, if there are any
        self.has_cheap_constraints = constraints.count > 0
        self.has_discrete, self.has_real = bool(space.levels.any()), not space.levels.all()
        self.unordered = list(space.groups.values())  # each unordered Choice's coordinates, of which one is 1
        # For each objective, "worst" (the largest of its terms) or "squares", and where they stand in `terms`.
        self.objectives = tuple((kind, slice(0, 0)) for kind in kinds(goals))
        self.is_fit = kinds(goals) == ["squares"]  # whether a sum of squares is the one objective
        self.reference = tuple(
            o.sign * goals.reference[o.name] if o.name in goals.reference else None for o in goals.objectives
        )
        self.has_limits = bool(goals.limits)  # known before g's width is
        self.space, self._constraints = space, constraints
        self.empty_onto(device)

    def empty_onto(self, device: torch.device) -> None:
        """The driver's part: begin with no rows, on this device. It reads nothing from the last, which may have failed."""
        space = self.space
        self._outputs, self._rows = Named(), list[int]()  # the table of runs' own, and each row's number there
        self.origins: list[int] = []  # for each row, the yield that asked for it, or -1
        self.places: list[int] = []  # and its place in that yield
        self.failed: list[bool] = []
        self.failures = 0
        self.usable = 0  # rows that could be the answer
        # One table, so that a batch of results is one transfer: x, g, terms, then value, violation and a usable flag.
        self._table = torch.empty(64, self.dim + 3, device=device, dtype=torch.float64)
        self._m = 0
        self.penalties: Tensor | None = None  # (m,): the weights of g in the latest search's merit
        self._scales = np.empty(0)
        self.pending = self._table[:0, : self.dim]  # (p, d)
        self.levels = self.tensor(space.levels)  # (d,): how many values a coordinate takes, or 0 if it is real
        axes, grouped = space.axes, (0, self.dim - len(space.plain))
        self._has_log_steps = bool((axes.log & (axes.step > 0)).any())
        self._axes = self.tensor(np.pad([axes.log, axes.low, axes.step, axes.start, axes.width], ((0, 0), grouped)))
        self._first_values: list[float] = []
        self._feasible_range = (math.inf, -math.inf)

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def workers(self) -> int:
        """How many points will be out once those that are wanted have been given."""
        return self.wanted + len(self.pending)

    @property
    def has_feasible(self) -> bool:
        return self._feasible_range[0] <= self._feasible_range[1]

    def tensor(self, array: Array | Sequence[float]) -> Tensor:
        return torch.as_tensor(array, device=self._table.device, dtype=self._table.dtype)

    @property
    def x(self) -> Tensor:
        """(n, d). Rows of the user's data may lie outside the cube."""
        return self._table[: len(self), : self.dim]

    @property
    def g(self) -> Tensor:
        """(n, m): every limit's entries as g <= 0, relative to its size if it has one; NaN for a failure."""
        g = self._table[: len(self), self.dim : self.dim + self._m]
        return g if self.margins is None else g + self.tensor(self.margins)

    @property
    def terms(self) -> Tensor:
        """(n, k): the smooth entries behind the objectives, in minimised sign; NaN for a failure.

        With named goals, m and k are 0 until the first success.
        """
        return self._table[: len(self), self.dim + self._m : -3]

    @property
    def raw(self) -> Tensor:
        """(n,): the first objective, in minimised sign; NaN for a failure."""
        return self._table[: len(self), -3]

    def outputs(self) -> dict[str, Array]:
        """Every output that has numbers, with or without a goal, as (n, ...) on the host; NaN where a run has none."""
        return self._outputs.arrays(np.array(self._rows, np.intp))

    def slopes(self, rows: Indices) -> Tensor:
        """(q, k + m, d): those of `terms` and then `g`, from the user's gradients; NaN where a run has none."""
        assert self.gradients is not None
        return self.tensor(self.gradients(np.fromiter(map(self._rows.__getitem__, rows.tolist()), np.intp)))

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
        if not self._m:
            return value, usable
        if not self.has_feasible:
            return violation, usable
        low, high = self._feasible_range
        span = high - low or abs(high) or 1.0
        return torch.where(violation > 0, high + span * (1e-3 + violation.log1p()), value), usable

    def snap(self, x: Tensor) -> Tensor:
        """Points (..., d) with integers and choices rounded as they will be for evaluation."""
        if not self.has_discrete:
            return x
        cells = self.levels.clamp(min=1)
        snapped = torch.where(self.levels > 0, ((x * cells).floor().clamp(min=0).minimum(cells - 1) + 0.5) / cells, x)
        if self._has_log_steps:
            log, low, step, start, width = self._axes
            index = (((start + x.clamp(0, 1) * width).exp() - low) / step + 0.5).floor().clamp(min=0).minimum(cells - 1)
            snapped = torch.where(log * step > 0, ((low + index * step).log() - start) / width, snapped)
        for group in self.unordered:
            snapped[..., group] = 0
            snapped[..., group].scatter_(-1, x[..., group].argmax(-1, keepdim=True), 1.0)
        return snapped

    def allowed(self, x: Tensor) -> list[bool]:
        """Whether each of the points (q, d) meets the cheap constraints. It asks the host."""
        return [self._constraints.allow(point) for point in self.space.from_unit(x.cpu().numpy())]

    @own_torch_modes()
    def cheap_constraints(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Their values (b, m) and slopes (b, m, d) at points (b, d). It asks the host."""
        each = [np.column_stack(self._constraints.linearise(point)) for point in self.space.from_unit(x.cpu().numpy())]
        both = self.tensor(np.nan_to_num(np.stack(each), posinf=1e100, neginf=-1e100))
        return both[..., 0], both[..., 1:]

    def extend(self, ledger: Ledger, rows: Indices, origins: Sequence[tuple[int, int]]) -> None:
        """The driver's part: copy newly finished rows of the table of runs, each with its yield and its place there."""
        runs, judge = ledger.runs, ledger.judge
        if judge.layout is not None and self._table.shape[1] == self.dim + 3:  # any rows so far are failures
            self.objectives, self._m = judge.layout.objectives, runs.g.shape[1]
            gap = self._table.new_full((len(self._table), self._m + runs.terms.shape[1]), math.nan)
            self._table = torch.cat([self._table[:, : self.dim], gap, self._table[:, -3:]], 1)
        if not len(rows):
            return
        if len(self) and not np.array_equal(judge.scales, self._scales):
            self._table[: len(self), -2] = (self.g.clamp(min=0) / self.tensor(judge.scales)).sum(-1)
        self._scales, values, usable = judge.scales, runs.values[rows, 0], runs.usable(rows)
        start, stop = len(self), len(self) + len(rows)
        if stop > len(self._table):
            self._table = torch.cat(
                [self._table[:start], self._table.new_empty(2 * stop - start, self._table.shape[1])]
            )
        self._table[start:stop] = self._copy(ledger, rows)
        self._outputs = runs.outputs
        self._rows += rows.tolist()
        self.origins += [origin for origin, _ in origins]
        self.places += [place for _, place in origins]
        self.failed += np.isnan(values).tolist()
        self.failures += sum(self.failed[start:])
        self.usable += int(usable.sum())
        feasible = values[runs.feasible[rows]].tolist()
        self._first_values += feasible[: _FIRST_ROWS - len(self._first_values)]
        low, high = self._feasible_range
        self._feasible_range = (min([low, *feasible]), max([high, *feasible]))

    def revise(self, ledger: Ledger, rows: Indices, places: list[int]) -> None:
        """The driver's part: copy rows again, to their places here, as their estimates have changed."""
        runs = ledger.runs
        self._table[places] = self._copy(ledger, rows)
        for place in np.compress(~runs.succeeded(rows), places):
            self.usable, self.failed[place] = self.usable - (not self.failed[place]), True
        feasible = runs.values[ledger.feasible(), 0]
        self._feasible_range = float(feasible.min(initial=math.inf)), float(feasible.max(initial=-math.inf))
        self.failures, self.revisions = sum(self.failed), self.revisions + 1

    def _copy(self, ledger: Ledger, rows: Indices) -> Tensor:
        runs = ledger.runs
        x, g, values = self.space.to_unit(runs.x[rows]), runs.g[rows], runs.values[rows, 0]
        return self.tensor(
            np.column_stack([x, g, runs.terms[rows], values, ledger.judge.violation(g), runs.usable(rows)])
        )
