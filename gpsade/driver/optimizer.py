"""Ask and tell: the one driver, which owns the budget, the ledger and the journal."""

import operator
import os
import secrets
from collections import deque
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from .. import methods
from ..answer.summary import summarise
from ..checks import limits
from ..history import given
from ..history.ledger import Ledger, Outcome
from ..journal import events
from ..journal.file import Journal, Record
from ..kernels.modes import own_torch_modes
from ..methods.archive import Archive
from ..result import Result
from ..space import Space
from ..space.constraints import Constraints
from . import devices
from .proposals import Proposals
from .resume import begin


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate: an array, or a dict if the variables have names."""

    id: int
    x: Any


class Optimizer:
    """The optimisation as ask and tell, for those who run their own evaluations. The arguments are `minimize`'s.

    With a journal it holds that file's lock until it is done, closed, or its `with` block ends.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        budget: int,
        method: str | methods.Method = "gpsade",
        seed: int | None = None,
        device: str | torch.device = "auto",
        x0: Any = None,
        data: Any = None,
        constraints: Any = None,
        n_constraints: int = 0,
        noisy: bool = False,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        space = Space.of(bounds)
        self.budget = limits.whole("budget", budget, 1, limits.MAX_BUDGET)
        self.method = methods.get(method)
        self.seed = secrets.randbits(32) if seed is None else limits.whole("seed", seed, 0)
        self.device = devices.resolve(device)
        self.ledger = Ledger(space, limits.whole("n_constraints", n_constraints, 0, limits.MAX_CONSTRAINTS))
        self._noisy = bool(noisy)
        cheap = Constraints(constraints, space)
        first, known = given.starting_points(x0, space, cheap), given.known_rows(data, self.ledger, cheap)
        allowed = [*first, *(row.x for row in known if row.allowed)]
        anchor = allowed[0] if allowed else cheap.find_allowed(np.random.default_rng(0))

        def start(seed: int) -> Proposals:
            with own_torch_modes():
                archive = Archive(space, cheap, self.ledger.n_constraints, self.device)
            archive.budget, archive.noisy = self.budget, self._noisy
            return Proposals(self.method, self.ledger, cheap, anchor, archive, seed, first)

        self._journal = None if journal is None else Journal(journal)
        try:
            self.seed, self._proposals, self._spill, self._fallbacks_before = begin(
                self._journal, self.ledger, known, self._settings(), start, keep_seed=seed is None
            )
        except BaseException:
            self.close()
            raise
        self._unfinished = deque(self.ledger.pending)  # asked before a resume and never told
        self._close_if_done()

    def ask(self, count: int = 1) -> list[Trial]:
        """Up to `count` points to evaluate; fewer only when the method must wait for results, or the budget ends."""
        count = limits.whole("count", count, 0)
        if self.done:
            return []
        self._write()
        ids = [self._unfinished.popleft() for _ in range(min(count, len(self._unfinished), self._room()))]
        first_new = len(ids)
        try:
            try:
                while (
                    len(ids) < count and self.ledger.asked < self.budget and (x := self._proposals.next()) is not None
                ):
                    ids.append(self.ledger.ask(x))
            finally:
                self._write(*(events.ask(i, self.ledger.pending[i]) for i in ids[first_new:] if self._journal))
        except BaseException:  # the caller never saw these, so they are issued again
            self._unfinished.extend(ids)
            raise
        self._close_if_done()
        return [Trial(i, self.ledger.space.present(self.ledger.pending[i])) for i in ids]

    def tell(self, trial: Trial | int, value: Any, g: Any = None, *, error: str | None = None) -> None:
        """Report a trial's value, and `g` for expensive constraints. NaN is a failure; `error` gives its reason."""
        try:
            number = operator.index(trial.id if isinstance(trial, Trial) else trial)
        except TypeError:
            raise TypeError(f"tell takes a Trial from ask, or its id, not {type(trial).__name__}") from None
        if number not in self.ledger.pending:
            raise ValueError(
                f"Trial {number} {'was told already' if 0 <= number < self.ledger.asked else 'was never asked for'}"
            )
        m = self.ledger.n_constraints
        outcome = Outcome.of(value, g, m) if error is None else Outcome.failure(str(error), m)
        record = events.tell(number, outcome, self._fallbacks())
        self._check_open()
        self.ledger.tell(number, outcome)
        if number in self._unfinished:
            self._unfinished.remove(number)
        try:
            self._write(record)
        except OSError as failure:
            kept = f", and in {self._spill.path}, which a resume takes in" if self._spill.write(record) else ""
            failure.add_note(f"The result {record} is kept in memory{kept}. Free some space and go on.")
            raise
        self._close_if_done()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or no new point is left, and every result is in."""
        ended = self._proposals.exhausted or self._proposals.finished
        return self.ledger.nfev >= self.budget or (ended and not self.ledger.pending)

    @property
    def ready(self) -> int:
        """How many more points `ask` can give without running the method."""
        return min(len(self._unfinished) + self._proposals.ready, self._room())

    def result(self) -> Result:
        """The best point so far, and the history."""
        reason = f"{self.ledger.nfev} of {self.budget} evaluations so far"
        if self.ledger.nfev >= self.budget:
            reason = "budget spent"
        elif self.done:
            reason = "space exhausted" if self._proposals.exhausted else "the method's stopping rule was met"
        return summarise(self.ledger, reason, self._settings() | {"fallbacks": self._fallbacks()})

    def close(self) -> None:
        """Release the journal."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _room(self) -> int:
        return max(0, self.budget - self.ledger.asked + len(self._unfinished))

    def _fallbacks(self) -> int:
        return self._fallbacks_before + self._proposals.archive.fallbacks

    def _settings(self) -> Record:
        run = {"seed": self.seed, "budget": self.budget, "noisy": self._noisy, "device": str(self.device)}
        return {"method": self.method.to_json()} | run

    def _check_open(self) -> None:
        if self._journal is not None and self._journal.closed:
            raise ValueError(f"This Optimizer is closed. Make a new one with journal={str(self._journal.path)!r}")

    def _write(self, *entries: Record) -> None:
        if self._journal is not None:
            self._check_open()
            self._journal.write(*entries)

    def _close_if_done(self) -> None:
        if self._journal is not None and self.done and not self.ledger.pending:
            self.close()
