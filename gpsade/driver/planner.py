"""Turns a method's designs into runs at settings, and those runs into what the method is told.

The method works on a ledger of its own, with a row for each design. A selective method is told estimates, which are
revised as runs come in. Any other is told a design once that has been run at every condition, on the truth.
"""

import math
from collections.abc import Callable

import numpy as np

from ..methods.default.checking import Checking
from ..methods.default.selection import Selection
from ..runs.ledger import Ledger
from ..runs.table import as_columns
from ..space.settings import stored
from .proposals import Proposals, Proposed

RESERVE = 2.0  # full checks that the budget still pays for, when the best design is checked whatever else is due


class Planner:
    """It stands in for the `Proposals` that `start` makes for the ledger of designs."""

    def __init__(self, ledger: Ledger, start: Callable[[Ledger], Proposals], selective: bool) -> None:
        self.ledger, self._settings, self._selective = ledger, ledger.problem.settings, selective
        self._told = Ledger(ledger.problem.by_design())
        self._proposals = start(self._told)
        self._proposals.repeats = False  # a design is known by its point
        self.archive, self.fresh, self.budget = self._proposals.archive, self._proposals.fresh, self._proposals.budget
        self._rows: dict[int, int] = {}  # from a design to its row in the method's ledger
        self._open: dict[int, int] = {}  # and before that, to its trial there
        self._idle: dict[int, int] = {}  # how many runs a design had finished when it last wanted no other
        self._selection: Selection | None = None  # once every condition has succeeded
        self._checking: Checking | None = None
        self._latest: tuple[tuple[int, ...], tuple[int, int] | None] = (), None  # the ledger's state, and what was due

    @property
    def ready(self) -> int:
        return 0

    @property
    def exhausted(self) -> bool:
        return self._proposals.exhausted and self.finished

    @property
    def finished(self) -> bool:
        return not (self.ledger.pending or self._may_begin()) and self._closing() is None

    def reopen(self) -> None:
        self._idle.clear()
        self._latest = (), None
        self._proposals.reopen()

    def next(self, wanted: int = 1) -> Proposed | None:
        """The first of `wanted` runs, which the caller must enter in the ledger; None if there is none for now."""
        ledger, designs, settings = self.ledger, self.ledger.designs, self._settings
        while self._may_begin() and (run := self._due()) is None:
            self._revise()
            # The method paces itself in designs, which have cost about this much so far.
            usual = (ledger.committed + settings.full_cost) / (len(designs.x) + 1)
            self._proposals.budget = self._told.spent + math.ceil(self._left / usual)
            self.archive.per_full = max(1, settings.full_cost / usual)
            runs = (ledger.spent + settings.count) / (len(designs.x) + 1)
            if (proposed := self._proposals.next(math.ceil(wanted / max(1, runs)))) is not None:
                self._open[designs.number(proposed.x)] = self._told.ask(proposed.x[None])[0]
            elif self._may_begin():
                return None
        if not self._may_begin():
            run = self._closing()
        if run is None:
            return None
        design, setting = run
        return Proposed(designs.x[design], stored(settings.all[setting]), settings.costs.item(setting))

    @property
    def _left(self) -> float:
        return self.budget - self.ledger.committed

    def _may_begin(self) -> bool:
        """Whether there can be another design, and the budget to run it in full."""
        return self._left >= self._settings.full_cost and not (self._proposals.exhausted or self._proposals.finished)

    def _closing(self) -> tuple[int, int] | None:
        """What is due once no design can begin. To look refreshes estimates, so a second look might find another answer."""
        state = self.ledger.asked, len(self.ledger.finished()), self.budget
        if state != self._latest[0]:
            self._latest = state, self._due()
        return self._latest[1]

    def _due(self) -> tuple[int, int] | None:
        """A design that there is already, and the setting to run it at."""
        if self._selective and self._selection is None and self.ledger.designs.example() is not None:
            self._selection = Selection(self.ledger, self.archive)
            self._checking = Checking(self.ledger, self._selection)
        ledger, designs, selection, count = self.ledger, self.ledger.designs, self._selection, self._settings.count
        coming, failed = designs.coming(list(ledger.pending.values())), designs.failed()
        missing = (designs.rows[:, : coming.shape[1]] < 0) & ~coming & ~failed[:, None]
        # A run must leave enough for the rest of its design's check.
        spare = self._left - missing[:, :count].sum(1, keepdims=True) * self._settings.costs[0]
        open_ = missing & (spare >= np.where(np.arange(missing.shape[1]) < count, 0, self._settings.costs))
        ending = self._left < RESERVE * self._settings.full_cost or not self._may_begin()
        made = (designs.rows >= 0).sum(1)
        for design in list(self._open):
            begun = made[design] or coming[design].any()
            if self._idle.get(design) != made[design] and open_[design].any():
                if selection is None and open_[design, :count].any():
                    return design, int(open_[design].argmax())
                if selection is not None and not (ending and begun):
                    setting = selection.setting(design, open_[design], coming[design], self._left)
                    if setting is not None:
                        return design, setting
                self._idle[design] = made[design]
            if not coming[design].any():
                self._tell(design)
        others = [int(i) for i in np.flatnonzero(made) if i not in self._rows and i not in self._open]
        for design in others:  # data, earlier calls' runs, and runs that the user moved
            self._tell(design)
        if self._checking is not None:
            run, told = self._checking.next(open_[:, :count], coming, ending), self._told
            if run is None and ending and told.best is not None and not told.runs.feasible[told.best]:
                closest = designs.number(told.runs.x[told.best])  # to the limits, which no design meets
                return (closest, int(open_[closest].argmax())) if open_[closest, :count].any() else None
            return run
        # With no estimates, a design that may be the answer is run to the end. Or any one is, to give them a start.
        order = [int(design) for design in ledger.hopeful() if design in others] if others else []
        if self._selective:
            order = sorted([*order, *others], key=lambda design: missing[design, :count].sum())
        return next(((design, int(open_[design].argmax())) for design in order if open_[design, :count].any()), None)

    def _tell(self, design: int) -> None:
        """Give the method a design's outputs, or their estimates. With neither, it loses the design."""
        checked, x, trial = self.ledger.by_design, self.ledger.designs.x[design], self._open.pop(design, None)
        rows, columns, mappable = self.ledger.designs.rows[design], None, self.ledger.space.mappable(x)
        if (row := checked.row_of(x)) is not None:
            columns = as_columns([checked.runs.outcome(row)])
        if self._selection is not None and (rows >= 0).any() and mappable:
            estimated = {"outputs": self._selection.estimates.outputs([design])}
            columns = columns or estimated
        if columns is not None and mappable:
            columns = {**columns, "allowed": self.ledger.runs.allowed[rows.max()]}
            entered = self._told.add(x[None], columns) if trial is None else self._told.tell([trial], columns)
            self._rows[design] = int(entered[0])
        elif trial is not None:
            self._told.abandon(trial)

    def _revise(self) -> None:
        """Bring the method's rows up to date with the estimates, and with failures at conditions that were run later."""
        if self._selection is None:
            return
        failed, errors, estimates = self.ledger.designs.failed(), self._told.runs.error, self._selection.estimates
        if lost := [row for design, row in self._rows.items() if failed[design] and errors[row] is None]:
            self._proposals.revise(np.array(lost), {"error": "it failed at a condition"})
        if changed := [design for design in sorted(estimates.changed) if design in self._rows and not failed[design]]:
            rows = np.array([self._rows[design] for design in changed])
            self._proposals.revise(rows, {"outputs": estimates.outputs(changed)})
            self.archive.margins = self._selection.margins(self._told.runs.x[self._told.best])
        estimates.changed.clear()
