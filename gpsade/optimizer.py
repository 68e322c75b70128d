"""Ask and tell: the one driver, which owns the budget, the ledger and the journal."""

import operator
import os
import secrets
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from . import devices, inputs, limits, methods, records
from .archive import Archive
from .arrays import Array
from .constraints import Constraints
from .journal import Journal, Record, Spill
from .ledger import Ledger, Outcome, Row
from .proposals import Proposals, own_torch_modes
from .result import Result, summarise
from .space import Space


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
        space = Space(bounds)
        self.budget = limits.whole("budget", budget, 1, limits.MAX_BUDGET)
        self.method = methods.get(method)
        self.seed = secrets.randbits(32) if seed is None else limits.whole("seed", seed, 0)
        self.device = devices.resolve(device)
        self.ledger = Ledger(space, limits.whole("n_constraints", n_constraints, 0, limits.MAX_CONSTRAINTS))
        self._noisy = bool(noisy)
        self._constraints = Constraints(constraints, space)
        self._x0 = inputs.starting_points(x0, space, self._constraints)
        known = inputs.known_rows(data, self.ledger, self._constraints)
        allowed = [*self._x0, *(row.x for row in known if row.allowed)]
        self._anchor = allowed[0] if allowed else self._constraints.find_allowed(np.random.default_rng(0))
        self._fallbacks_before = 0
        self._unfinished: deque[int] = deque()  # asked before a resume and never told
        self._journal = None if journal is None else Journal(journal)
        try:
            if self._journal is not None and self._journal.records:
                self._resume(self._journal, known, keep_seed=seed is None)
            else:
                header = records.header(self.ledger, self._settings())
                self._spill = Spill(header["run"])
                self._take_in(known, header)
                self._start_method()
        except BaseException:
            self.close()
            raise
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
                while len(ids) < count and self.ledger.asked < self.budget and (x := self._next()) is not None:
                    ids.append(self.ledger.ask(x))
            finally:
                self._write(*(records.ask(i, self.ledger.pending[i]) for i in ids[first_new:] if self._journal))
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
        record = records.tell(number, outcome, self._fallbacks())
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
        return min(len(self._unfinished) + len(self._first) + len(self._proposals.queue), self._room())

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

    def _next(self) -> Array | None:
        while self._first:
            if not self.ledger.knows(x := self._first.popleft()):
                return x
        return self._proposals.next()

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

    def _start_method(self) -> None:
        """Start from whatever the ledger holds."""
        with own_torch_modes():
            archive = Archive(self.ledger.space, self._constraints, self.ledger.n_constraints, self.device)
        archive.budget, archive.noisy = self.budget, self._noisy
        self._proposals = Proposals(self.method, self.ledger, self._constraints, self._anchor, archive, self.seed)
        self._first = deque(self._x0)

    def _take_in(self, rows: list[Row], *before: Record) -> None:
        self._write(*before, *(records.data(row) for row in rows if self._journal))
        for row in rows:
            self.ledger.add(row)

    def _resume(self, journal: Journal, known: list[Row], keep_seed: bool) -> None:
        stored, state = records.rebuild(journal.records, journal.path)
        header, *events = (record for _, record in journal.records)
        journal.records = []
        records.check_same_problem(header, self.ledger, journal.path)
        self.seed = state["seed"] if keep_seed else self.seed
        self._spill = Spill(header["run"])
        spilled = {r["id"]: r for r in self._spill.read() if r.get("event") == "tell" and r.get("id") in stored.pending}
        unseen = Counter(map(inputs.fingerprint, known)) - Counter(
            inputs.fingerprint(r) for r in stored.rows if r.trial is None
        )
        known = [row for row in known if unseen.subtract([mark := inputs.fingerprint(row)]) or unseen[mark] >= 0]
        finished = stored.nfev + len(spilled) >= self.budget  # then there is nothing to replay for
        same = not (known or finished) and (state["method"], state["seed"]) == (self.method.to_json(), self.seed)
        replayed = self._replay([*events, *spilled.values()], same)
        self._write(*spilled.values())
        self._spill.remove()
        if known or (not finished and not (replayed and state.items() >= self._settings().items())):
            self._take_in(known, records.resume(self._settings(), restart=not replayed))
        if not replayed:
            self._start_method()
        self._fallbacks_before = max(0, state["fallbacks"] - self._proposals.archive.fallbacks)
        self._unfinished.extend(self.ledger.pending)

    def _replay(self, events: list[Record], following: bool) -> bool:
        """Enter every event. From its last start the method runs along, for as long as it asks for the same points."""
        start = max((i for i, event in enumerate(events) if event.get("restart")), default=0)
        for event in events[:start]:
            records.enter(event, self.ledger)
        self._start_method()
        for event in events[start:]:
            if following and event["event"] == "ask":
                x = self._next()
                following = x is not None and x.tolist() == event["x"]
            records.enter(event, self.ledger)
        return following
