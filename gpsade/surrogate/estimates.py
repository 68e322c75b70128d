"""What is believed of each design's goals, when it has been run at only some settings.

Shapes: n designs, s settings, c conditions, k numbers in a run's outputs, and e entries: the terms, and then g.
"""

import math
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..checks.arrays import Array, Indices, Mask
from ..runs.answer import Answer
from ..runs.history import History
from ..runs.judge import Layout
from ..runs.ledger import Ledger
from ..runs.table import as_columns
from .imputation import Imputed, Imputer

POINTS, MOST_POINTS = 6, 700  # designs that are modelled together, for each of d + 5; and in all
MOST_RUNS = 1000  # of those designs, beyond one at each setting
FAR_RUNS = 3  # of each setting, which count wherever they lie
Run = TypeVar("Run", bound=Answer)


class Neighbourhood(NamedTuple):
    designs: Indices  # the nearest first
    imputed: list[Imputed]  # of each output


class Estimates:
    """It needs a success at every condition. Each design keeps the estimate of the last model that covered it."""

    def __init__(self, ledger: Ledger, noisy: bool = False) -> None:
        self._ledger, self._noisy, self._count = ledger, noisy, ledger.problem.settings.count
        example = ledger.designs.example()
        assert example is not None
        self.layout = layout = Layout(ledger.problem.by_design().goals, example)
        self._gaps = {name: np.isnan(example[name]) for name in layout.shapes}
        self._widths = [size // self._count for size in layout.sizes]
        self._numbers: dict[int, Array] = {}  # of each run
        # (c k,): where each number of a design, in the layout's order, stands in its runs' (c, k).
        by_run = np.arange(sum(layout.sizes)).reshape(self._count, -1)
        self._places = np.concatenate(np.split(by_run, np.cumsum(self._widths)[:-1], 1), None)
        places, unit = np.append(layout.terms.places, layout.g.places), np.append(layout.terms.unit, layout.g.unit)
        whole = sparse.hstack([sparse.identity(len(self._places)), sparse.csr_array(layout.means)], format="csc")
        self.squared_slopes = sparse.csr_array(whole[:, places].multiply(1 / unit)).power(2)  # (c k, e)
        self.terms = len(layout.terms.places)  # the entries before g
        self.group = self._groups()
        self._flat = np.empty((0, len(self._places)))
        self.entries, self.deviations = np.empty((2, 0, len(places)))  # NaN for a design that has no estimate
        self.changed: set[int] = set()  # designs that were estimated since the caller last cleared this
        self._made: dict[int, int] = {}  # how many runs each had then
        self._imputers: list[Imputer] = []
        self._known = 0  # the settings that those cover
        self._latest: tuple[tuple[int, int, bytes], Neighbourhood] | None = None

    def _groups(self) -> Indices:
        """(e,): entries share a group where only the worst counts: an objective's terms, or a limit's conditions."""
        layout, e, width = self.layout, self.squared_slopes.shape[1], len(self._places)
        group = np.zeros(e, np.intp)
        for _, at in layout.objectives:
            group[at] = at.start
        within_run = self._places[layout.g.places] % (width // self._count)
        for number, at in enumerate(layout.limits):
            group[self.terms :][at] = e + number * width + within_run[at]
        return np.unique(group, return_inverse=True)[1]

    def worst(self, entries: Array) -> Array:
        """(..., groups), from (..., e). The objectives come first."""
        worst = np.full((self.group.max() + 1, *entries.shape[:-1]), -math.inf)
        np.fmax.at(worst, self.group, entries.T)
        return worst.T

    def by_output(self, weights: Array) -> list[Array]:
        """(c, k) for each output: the entries' weights (e,), carried to its numbers by their squared slopes."""
        parts = np.split(self.squared_slopes @ weights, np.cumsum(self.layout.sizes)[:-1])
        return [part.reshape(self._count, -1) for part in parts]

    def around(self, design: int, coming: Mask) -> Neighbourhood:
        """Estimate the designs near this one, which has runs `coming` (s,)."""
        state = design, self._ledger.nfev, coming.tobytes()
        if self._latest is not None and self._latest[0] == state:
            return self._latest[1]
        designs, space = self._ledger.designs, self._ledger.space
        points, seen, made = np.array(designs.x), designs.succeeded(), (designs.rows >= 0).sum(1)
        x = space.to_unit(points)
        near = np.linalg.norm(x - x[design], axis=1).argsort(kind="stable")
        near = near[(near != design) & ((made > 0) & space.comparable(points))[near]]
        close = np.arange(len(near)) < min(POINTS * (space.dim + 5), MOST_POINTS)
        close &= made[near].cumsum() <= MOST_RUNS + seen.shape[1]
        near = np.append(design, near[close | (seen[near] & (seen[near].cumsum(0) <= FAR_RUNS)).any(1)])
        seen = seen[near].T
        if self._known != len(seen):
            self._known, unlike = len(seen), self._ledger.problem.settings.unlike(len(seen))
            self._imputers = [Imputer(unlike, self._noisy) for _ in self._widths]
        coming = np.pad(coming, (0, len(seen) - len(coming)))
        nearest = near[: min(space.dim + 5, 1 + MOST_RUNS // len(seen))]  # only these get a deviation, which is dear
        outputs = np.split(self._outputs(near, seen), np.cumsum(self._widths)[:-1], -1)
        if more := len(points) - len(self._flat):
            self._flat, self.entries, self.deviations = (
                np.pad(each, ((0, more), (0, 0)), constant_values=math.nan)
                for each in (self._flat, self.entries, self.deviations)
            )
        with np.errstate(over="ignore", invalid="ignore"):
            imputed = [impute(x[near], y, seen, coming, len(nearest)) for impute, y in zip(self._imputers, outputs)]
            self._flat[near] = np.hstack([np.hstack([*each.mean[: self._count]]) for each in imputed])
            variance = np.hstack([np.hstack([*each.variance[: self._count]]) for each in imputed])
            self.entries[near] = np.hstack(self.layout(self._flat[near]))
            self.deviations[nearest] = np.sqrt(variance @ self.squared_slopes)
        self._made.update(zip(near.tolist(), made[near].tolist()))
        self.changed.update(near.tolist())
        self._latest = state, Neighbourhood(near, imputed)
        return self._latest[1]

    def _outputs(self, near: Indices, seen: Mask) -> Array:
        """(s, n, k), of the runs that are `seen` (s, n)."""
        designs = self._ledger.designs
        rows = designs.rows[near].T[seen].tolist()
        for setting, row in zip(np.nonzero(seen)[0].tolist(), rows):
            if row not in self._numbers:
                self._numbers[row] = designs.numbers_of(row, setting, self._widths)
        outputs = np.zeros((*seen.shape, sum(self._widths)))
        outputs[seen] = [self._numbers[row] for row in rows]
        return outputs

    def outputs(self, designs: list[int]) -> dict[str, Array]:
        """Those that have goals, each as (n, ...) in the shape of a design's. The designs must have runs."""
        made = (self._ledger.designs.rows >= 0).sum(1)
        for design in designs:
            if self._made.get(design, 0) < made[design]:
                self.around(design, np.zeros(len(self._ledger.problem.settings.all), bool))
        parts = zip(self._gaps.items(), np.split(self._flat[designs], np.cumsum(self.layout.sizes)[:-1], 1))
        return {name: np.where(gaps, math.nan, part.reshape(-1, *gaps.shape)) for (name, gaps), part in parts}


_ESTIMATED: "WeakKeyDictionary[History, History]" = WeakKeyDictionary()


def estimated(result: Run) -> Run:
    """The same run for a model to learn from: a row for each design, with estimates for the runs that it lacks."""
    if not result.settings or result.x is None:
        return result.by_design()
    if result.history not in _ESTIMATED:
        ledger, whole = Ledger(result._problem), Ledger(result._problem.by_design())
        for own in result.data, result.history:
            ledger.add(own.x, as_columns(own.outcomes, setting=own.settings, allowed=own.allowed))
        designs, points = ledger.designs, np.array(ledger.designs.x)
        kept = np.flatnonzero(~designs.failed() & designs.succeeded().any(1) & result.space.comparable(points))
        allowed = ledger.runs.allowed[designs.rows[kept].max(1)]
        rows = whole.add(points[kept], {"outputs": Estimates(ledger).outputs(kept.tolist()), "allowed": allowed})
        _ESTIMATED[result.history] = History.of(whole.runs, rows, whole.goals)
    return result.by_design(_ESTIMATED[result.history])
