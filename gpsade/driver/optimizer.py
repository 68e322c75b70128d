"""Ask and tell: the one driver, which owns the budget, the ledger and the journal."""

import contextlib
import json
import math
import os
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
import torch

from .. import methods
from ..checks import limits
from ..checks.arrays import Array, Indices, holds_booleans
from ..checks.notices import warn
from ..journal import events
from ..journal.file import Journal, Record, is_journal
from ..methods.base import LARGE_ROUND
from ..result import Result, assess, load, standing, summarise
from ..runs.answer import EXHAUSTED, NONE_FOUND, SPENT, Passing
from ..runs.outcome import TOO_LARGE, OutputError
from ..runs.table import as_columns
from ..space.problem import Problem
from ..tables import given
from . import devices
from .gradients import obstacles
from .incompatible import refuse
from .proposals import Proposals
from .reading import Reader, Told
from .resume import Call, begin
from .starter import Starter
from .trials import AlreadyTold, Round, Trial, as_run, is_round, number_of, numbers_of, one_point

REASSESS = 1.25  # a callback's reliable answer is chosen again once the runs have grown by this factor


class Optimizer:
    """The optimisation as ask and tell, for those who run their own evaluations. The arguments are `minimize`'s.

    With a journal it holds that file's lock until it is done, closed, or its `with` block ends.

    Args:
        jac: `tell` takes (value, gradient), as an objective returns them with `jac=True`.
        rounding: gives a point as the solver will see it. Only such points are asked for.
        solver: a fingerprint of the solver, as JSON, for the journal.
        replay_time: seconds that a resume may spend on replaying the method, before it starts that afresh instead.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        budget: int,
        method: str | methods.Method = "gpsade",
        seed: int | None = None,
        device: str | torch.device = "auto",
        goals: Mapping[str, Any] | None = None,
        reference: Mapping[str, float] | None = None,
        derived: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        conditions: Any = None,
        fidelities: Any = None,
        tolerances: Mapping[Any, Any] | None = None,
        reliability: float | None = None,
        x0: Any = None,
        data: Any = None,
        constraints: Any = None,
        n_constraints: int = 0,
        noisy: bool = False,
        jac: bool = False,
        journal: str | os.PathLike[str] | None = None,
        retry_failures: bool = False,
        rounding: Callable[[Any], Any] | None = None,
        solver: Any = None,
        replay_time: float = math.inf,
    ) -> None:
        described = conditions, fidelities, derived, units, tolerances, reliability
        problem = Problem.of(bounds, goals, reference, constraints, n_constraints, *described)
        problem = problem.rounded(rounding)
        self.budget = limits.whole("budget", budget, 1, limits.MAX_BUDGET)
        if self.budget < problem.settings.full_cost:
            raise ValueError(
                f"A budget of {self.budget} is too small for an answer: to run one design at every condition, on the "
                f"truth, costs {problem.settings.full_cost:g}"
            )
        self.method = methods.get(method)
        self.seed = secrets.randbits(32) if seed is None else limits.whole("seed", seed, 0)
        self._placement = devices.Placement(device)
        self._journaled_device = self._placement.device
        self._noisy, self._jac = bool(noisy), bool(jac)
        if jac and jac is not True:
            raise ValueError(f"An Optimizer's jac must be True or False, not {jac!r}. Give the gradients to tell")
        refuse("jac", obstacles(problem, self.method, noisy) if jac else {})
        self._solver = {} if solver is None else {"solver": json.loads(json.dumps(solver, allow_nan=False))}
        if len(objectives := problem.goals.objectives) > 1 and not self.method.several_objectives:
            raise ValueError(
                f"The method {self.method.name!r} takes one objective, not {[o.name for o in objectives]}. "
                "Use the default, 'gpsade', or turn all but one into limits"
            )
        data = load(data) if is_journal(data) else data
        first, known = given.starting_points(x0, problem), given.known_rows(data, problem)
        allowed = [*first, *(row.x for row in known if row.allowed and rounding is None)]
        anchor = allowed[0] if allowed else problem.constraints.find_allowed(np.random.default_rng(0))
        self._start = Starter(self.method, self.budget, self._noisy, self._jac, first, anchor, self._placement)
        replay_time = limits.real("replay_time", replay_time, 0)
        call = Call(problem, known, self._settings(), self._start, seed is None, retry_failures, replay_time)
        self._journal = None if journal is None else Journal(journal)
        try:
            self.seed, self._proposals, self._spill, self._fallbacks_before, self._converged = begin(
                self._journal, call
            )
        except BaseException:
            self.close()
            raise
        self.ledger = self._proposals.ledger
        self._reader = Reader(self.ledger.problem, self._jac)
        self._unfinished = deque(self.ledger.pending)  # pending, but not yet handed out by this Optimizer
        self._adopted: set[int] = set()
        self._assessed: tuple[int, tuple[int, Passing | str]] | None = None  # the count of runs then, and the answer
        self._close_if_done()

    def ask(self, count: int = 1, *, of: int = 0) -> list[Trial]:
        """Up to `count` points to evaluate; fewer only when the method must wait for results, or the budget ends.

        Points that are asked for at once are chosen together. To take such a round in parts, give the number that it
        still needs, these included, as `of`.
        """
        count = limits.whole("count", count, 0)
        of = max(count, limits.whole("of", of, 0))
        if self.done:
            return []
        large = of == count >= LARGE_ROUND and not (self.method.waits or self._unfinished) and self._takes_rounds
        if large or (self._jac and count):
            return list(map(self.trial, self.ask_round(count).ids.tolist()))
        ledger, taken = self.ledger, min(count, len(self._unfinished), self._room())
        wanted: dict[int, int] = {}  # as each new one was asked for; a replay needs to know
        with self._asking(0, lambda ids: (events.ask(ledger, i, of=wanted[i]) for i in ids.tolist())):
            while taken < count and (left := min(of - taken, self._affordable())) > 0:
                if (run := self._proposals.next(left)) is None:
                    break
                wanted[ledger.asked], taken = left, taken + 1
                ledger.ask(run.x[None], setting=[run.setting], cost=run.cost)
        return list(map(self.trial, self._issue(taken)))

    def ask_round(self, count: int) -> Round:
        """`count` points as one array, with any method; fewer only at the budget's end, or to finish a resumed round."""
        count, ledger, proposals = limits.whole("count", count, 1), self.ledger, self._proposals
        if not isinstance(proposals, Proposals):
            raise ValueError("With conditions, fidelities or a reliability, runs are asked for singly. Use ask")
        if not (self._unfinished or self.done):
            if self._jac and ledger.pending and self._room():
                raise ValueError(
                    f"With jac, each step needs the last, so tell or abandon trial {min(ledger.pending)} before you ask "
                    "again. To run several points at once, ask for them together"
                )
            wanted = min(count, self._room())
            with self._asking(count, lambda ids: events.ask_round(ledger, ids, wanted, count)):
                proposals.round(wanted, wanted)
        ids = np.array(self._issue(min(count, self._room())), np.intp)
        return Round(ids, ledger.space.present_many(ledger.points(ids)))

    def trial(self, number: int, point: Array | None = None) -> Trial:
        """The trial with this id, or what it would be at another point."""
        space, setting = self.ledger.space, self.ledger.setting(number)
        x = space.present(self.ledger.point(number) if point is None else point)
        return Trial(number, x | setting if space.named else x, setting)

    def adopt(self, x: Any) -> Trial:
        """Enter a point of your own choosing that is being evaluated. It counts against the budget, and is told as any other."""
        if self.ledger.problem.settings:
            raise ValueError("With conditions or fidelities, give runs of your own as `data`, with their settings")
        point = one_point(self.ledger, x, "x")
        self._check_open()
        (number,) = self.ledger.ask(point[None])
        self._adopted.add(number)
        self._write(events.ask(self.ledger, number, adopted=True))
        return self.trial(number)

    def note_job(self, trial: Trial | int, job: str) -> None:
        """Record where a pending trial runs, so that a resume finds it among `ledger.jobs`."""
        number = number_of(self.ledger, trial)
        self._write(events.job(number, job))
        self.ledger.note_job(number, job)

    def tell(
        self,
        trial: Trial | int | Round | Sequence[Trial | int] | Indices,
        value: Any,
        g: Any = None,
        *,
        error: str | None = None,
        x: Any = None,
        seconds: float | None = None,
        folder: str | os.PathLike[str] | None = None,
        replace: bool = False,
    ) -> None:
        """Report a trial's value, with `g` for expensive constraints, or its dict of outputs.

        NaN is a failure, and `error` gives its reason. `x` is the point that was really run, if that is another.
        Outputs that don't suit the goals are kept, as a failure, and raise `OutputError`; the trial may then be told again.
        With `replace`, so may any trial, to correct its result.

        For a round, or a list of trials, give what a vectorized objective returns: an array or a tensor with a row for
        each, or a dict of those. `seconds` is then the time for all of them.

        With `jac`, give the value and the gradient, as a pair or as two arguments.
        """
        if self._jac and g is not None:
            value, g = (value, g), None
        if is_round(trial):
            if x is not None or folder is not None or replace:
                raise TypeError("x, folder and replace are for one trial at a time")
            return self._tell_round(trial.ids if isinstance(trial, Round) else trial, value, g, error, seconds)
        value = devices.on_host(value, self.ledger.goals) if self._jac else value
        self._tell_one(cast("Trial | int", trial), self._reader.one(value, g, error), seconds, x, folder, replace)
        if self.ledger.goals.n_constraints and holds_booleans(value[1:] if isinstance(value, tuple | list) else g):
            warn("g holds booleans, so True counts as violated. For a <= b, give a - b.")

    def _tell_one(
        self, trial: Trial | int, told: Told, seconds: Any, x: Any = None, folder: Any = None, replace: bool = False
    ) -> None:
        number, ledger = number_of(self.ledger, trial), self.ledger
        earlier = ledger.told(number)
        if earlier is not None and not (replace or ledger.runs.unsuited[earlier]):
            raise AlreadyTold(f"Trial {number} was told already. To correct its result, pass replace=True")
        outcome, asked = told.outcome.noted(seconds, folder), ledger.point(number)
        run = as_run(ledger, trial, asked, x)
        moved = number not in ledger.pending or not np.array_equal(run, asked)
        scattered = (ledger.problem.as_designed(run) != run).any()
        allowed = not (moved or scattered or number in self._adopted) or ledger.problem.constraints.admit(run)
        self._check_open()
        stated = run if moved or not allowed else None
        records = (
            [events.tell(number, outcome, stated, allowed, self._state(), told.gradients)] if self._journal else []
        )
        if earlier is not None:
            ledger.withdraw(rows := np.flatnonzero(ledger.finished() == earlier).tolist())
        (row,) = ledger.tell([number], as_columns([outcome], x=run, allowed=allowed, gradients=told.gradients))
        if earlier is not None:  # the method may have seen the earlier result
            records = [events.withdraw(rows), *records, events.resume(self._settings(), restart=True)]
            self._start.budget = self.budget
            self._fallbacks_before, self._proposals = self._fallbacks(), self._start(ledger, self.seed)
            self._assessed = None
        if number in self._unfinished:
            self._unfinished.remove(number)
        self._write_or_spill(records)
        # Only now that the result is safe, what is odd about it.
        if not ledger.runs.unsuited[row]:
            self._close_if_done()
        for name, output in outcome.outputs.items():
            if isinstance(output, str) and output.endswith(TOO_LARGE):
                raise OutputError(f"In trial {number}, the output {name!r} has {output}")
        if ledger.runs.unsuited[row]:
            raise OutputError(f"In trial {number}, {ledger.runs.reason[row]}")
        if told.unreadable:
            raise OutputError(f"In trial {number}: {told.unreadable}")
        if moved and not allowed:
            warn(f"Trial {number} was run outside the bounds or constraints, so it can't be the answer.")

    def _tell_round(self, trials: Any, value: Any, g: Any, error: str | None, seconds: float | None) -> None:
        ledger, (ids, as_asked) = self.ledger, numbers_of(self.ledger, trials)
        if not len(ids):
            return
        if g is not None and not (ledger.goals.plain and ledger.goals.n_constraints):
            raise TypeError("g is for n_constraints. With goals, give every output in one dict")
        seconds = None if seconds is None else limits.real("seconds", seconds, 0, 1e300) / len(ids)
        value = devices.on_host(value if g is None else (value, g), ledger.goals)
        whole = as_asked and self._takes_rounds and self._adopted.isdisjoint(ids.tolist())
        if not whole or (told := self._reader.whole(value, len(ids), error)) is None:
            return self._tell_each(trials, self._reader.each(value, len(ids), error), seconds)
        self._check_open()
        told["seconds"] = seconds
        rows = ledger.tell(ids.tolist(), told)
        self._unfinished = deque(filter(ledger.pending.__contains__, self._unfinished))
        self._write_or_spill(events.tell_round(ids, told, self._state()) if self._journal else [])
        if (unsuited := ledger.runs.unsuited[rows]).any():
            raise OutputError(f"In trial {ids[unsuited][0]}, {ledger.runs.reason[rows[unsuited][0]]}")
        self._close_if_done()

    def _tell_each(self, trials: Any, answers: Iterable[Told], seconds: float | None) -> None:
        """Every answer is kept before the first fault is raised."""
        faults: list[Exception] = []
        for trial, told in zip(trials, answers):
            try:
                self._tell_one(trial, told, seconds)
            except (OutputError, OSError) as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def abandon(self, trial: Trial | int) -> None:
        """Give up a trial that was never run. Its evaluation goes back to the budget."""
        number = number_of(self.ledger, trial)
        if self.ledger.told(number) is not None:
            raise AlreadyTold(f"Trial {number} was told already")
        if number in self.ledger.pending:
            self._check_open()
            self.ledger.abandon(number)
            self._proposals.reopen()
            if number in self._unfinished:
                self._unfinished.remove(number)
            self._write(events.abandon(number))

    @property
    def device(self) -> torch.device:
        """Where the method runs. Like the first `ask`, reading this starts CUDA."""
        return self._placement.proven()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or no new point is left, and every result is in."""
        ended = self._proposals.exhausted or self._proposals.finished
        return self.ledger.paid >= self.budget or (ended and not self.ledger.pending)

    @property
    def ready(self) -> int:
        """How many more points `ask` can give without running the method."""
        return min(len(self._unfinished) + self._proposals.ready, self._room())

    def result(self, *, recent: bool = False) -> Result:
        """The best point so far, and the history. With `recent`, a reliable answer may be one that was chosen earlier."""
        if (reason := standing(self.ledger, self.budget)) != SPENT and self.done:
            reason = "the method's stopping rule was met"
            if self._proposals.exhausted:
                reason = EXHAUSTED if self._proposals.fresh.thorough else NONE_FOUND
        state = {"fallbacks": 0, "converged": None} | self._state()
        ledger, count = self.ledger, len(self.ledger.finished())
        if ledger.problem.reliability is not None and ledger.by_design.best is not None:
            growth = REASSESS if recent and not self.done else 1
            if self._assessed is None or count > growth * self._assessed[0]:
                self._assessed = count, assess(ledger)
        return summarise(ledger, reason, self._settings() | state, self._assessed and self._assessed[1])

    def reached(self, target: float) -> bool:
        """Whether a feasible point is at least this good in the first objective."""
        whole = self.ledger.by_design
        runs, best, sign = whole.runs, whole.best, whole.goals.objectives[0].sign
        if best is None or not (runs.feasible[best] and runs.values[best, 0] <= sign * target):
            return False
        answers = (self.result(recent=recent) for recent in (True, False) if self.ledger.problem.reliability)
        return all(answer.feasible and sign * answer.fun <= sign * target for answer in answers)

    def close(self) -> None:
        """Release the journal."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _takes_rounds(self) -> bool:
        return isinstance(self._proposals, Proposals)

    @contextlib.contextmanager
    def _asking(self, size: int, records: Callable[[Indices], Iterable[Record]]) -> Iterator[None]:
        """Journal the trials that the block enters, and leave them to `_issue`. `size` is a whole round's, or 0."""
        self._write()
        first, self._proposals.budget, self._proposals.archive.round = self.ledger.asked, self.budget, size
        try:
            yield
        finally:  # after a fault they stay unfinished, so that the next ask gives them
            self._unfinished.extend(range(first, self.ledger.asked))
            self._write(*(records(np.arange(first, self.ledger.asked)) if self._journal else ()))
        if self._placement.device != self._journaled_device:
            self._write(events.resume(self._settings(), restart=False))
            self._journaled_device = self._placement.device
        self._close_if_done()

    def _issue(self, count: int) -> list[int]:
        return [self._unfinished.popleft() for _ in range(min(count, len(self._unfinished)))]

    def _room(self) -> int:
        return max(0, self._affordable() + len(self._unfinished))

    def _affordable(self) -> int:
        """How many more runs the budget has room for, at the least cost; negative if it is overdrawn."""
        return int((self.budget - self.ledger.committed) // self.ledger.problem.settings.costs.min())

    def _state(self) -> Record:
        """What the method has reported, if anything."""
        converged = self._proposals.archive.converged
        converged = self._converged if converged is None else bool(converged)
        fallbacks = {"fallbacks": self._fallbacks()} if self._fallbacks() else {}
        return fallbacks | ({} if converged is None else {"converged": converged})

    def _fallbacks(self) -> int:
        return self._fallbacks_before + self._proposals.archive.fallbacks

    def _settings(self) -> Record:
        run = {"seed": self.seed, "budget": self.budget, "noisy": self._noisy, "device": str(self._placement.device)}
        return {"method": self.method.to_json()} | run | self._solver

    def _check_open(self) -> None:
        if self._journal is not None and self._journal.closed:
            raise ValueError(f"This Optimizer is closed. Make a new one with journal={str(self._journal.path)!r}")

    def _write(self, *entries: Record) -> None:
        if self._journal is not None:
            self._check_open()
            self._journal.write(*entries)

    def _write_or_spill(self, records: list[Record]) -> None:
        try:
            self._write(*records)
        except OSError as failure:
            spilled = all(map(self._spill.write, records))
            kept = f", and in {self._spill.path}, which a resume takes in" if spilled else ""
            failure.add_note(
                f"The result {str(records)[1:-1]:.2000} is kept in memory{kept}. Free some space and go on."
            )
            raise

    def _close_if_done(self) -> None:
        if self._journal is not None and self.done and not self.ledger.pending:
            self.close()
