"""`minimize`: the loop that keeps workers busy between `ask` and `tell`, and decides when to stop."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from typing import Any

import torch

from .. import methods
from ..checks import limits
from ..goals import Goals
from ..history.outcome import OutputError
from ..result import Result
from ..solvers.command import Command
from ..space import Space
from . import workers as pools
from .convention import Convention
from .optimizer import Optimizer, Trial

# With no success yet, a run stops after this many exceptions, or this many failures of any kind.
MAX_EXCEPTIONS, MAX_FAILURES = 10, 50


def minimize(
    fun: Callable[[Any], Any],
    bounds: Any,
    *,
    budget: int,
    method: str | methods.Method = "gpsade",
    seed: int | None = None,
    device: str | torch.device = "auto",
    goals: Mapping[str, Any] | None = None,
    reference: Mapping[str, float] | None = None,
    x0: Any = None,
    data: Any = None,
    constraints: Any = None,
    n_constraints: int = 0,
    noisy: bool = False,
    workers: int = 1,
    executor: Any = None,
    timeout: float | None = None,
    vectorized: bool = False,
    tensors: bool = False,
    journal: str | os.PathLike[str] | None = None,
    retry_failures: bool = False,
    target: float | None = None,
    max_time: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Minimise an expensive function within bounds, in exactly `budget` evaluations.

    Args:
        fun: takes a (d,) array, or a dict if `bounds` is one, and returns a number. An exception or NaN is a failure.
        bounds: (low, high) pairs, `Real`s and `Integer`s; a dict from names to those or `Choice`s; or SciPy's `Bounds`.
        budget: real evaluations in all. Those in a resumed journal count; `data` doesn't.
        method: a name from `gpsade.methods.NAMES`, or a settings object.
        seed: makes a serial run repeatable. `result.seed` holds the one that was drawn otherwise.
        device: "auto", "cpu", "cuda", "cuda:1" or a `torch.device`.
        goals: for a `fun` that returns a dict, what each output should be: "min", "max", ">= 80", (low, high) or a `Fit`.
        reference: with several objectives, the worst value of each that is worth having.
        x0: a point or points to evaluate first.
        data: (X, y), (X, y, G) or a DataFrame of evaluations already paid for.
        constraints: cheap ones, as g(x) <= 0 or SciPy's objects. A point that violates them is never evaluated.
        n_constraints: how many expensive ones `fun` returns, as (value, g) with g <= 0 feasible.
        noisy: the same point may give different values.
        workers: evaluations in flight, in local processes unless there is an `executor`.
        executor: a `concurrent.futures.Executor` or a Dask client.
        timeout: seconds for one evaluation.
        vectorized: `fun` takes (q, d) and returns (q,).
        tensors: `fun` gets float64 tensors on `device`.
        journal: a file that keeps every evaluation. Calling again with the same path resumes.
        retry_failures: on a resume, run the failed evaluations again, at no charge to the budget.
        target: stop at a feasible value this good.
        max_time: seconds after which no evaluation starts.
        callback: gets the result so far after each evaluation. Returning True or raising StopIteration stops the run.
        progress: show a bar; by default, in a terminal or a notebook.

    Whatever is raised once the run has begun, Ctrl-C included, carries the result so far as its `result` attribute.
    """
    for name, function in ("fun", fun), ("callback", callback or print):
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}")
    workers = limits.whole("workers", workers, 1, limits.MAX_WORKERS)
    executor, timeout = pools.as_executor(executor), limits.seconds("timeout", timeout)
    stop = _Stop(
        None if target is None else limits.real("target", target),
        time.monotonic() + (limits.seconds("max_time", max_time) or math.inf),
        callback,
    )
    space = Space.of(bounds)
    if target is not None and len(Goals(goals, n_constraints).objectives) > 1:
        raise ValueError("target needs one objective, but the goals have several")
    if isinstance(fun, Command):
        if vectorized or tensors:
            raise ValueError("A Command takes one point at a time, as plain numbers: leave out vectorized and tensors")
        fun, timeout = fun.prepared(space.present(space.low), n_constraints, timeout, local=executor is None), None
    with Optimizer(
        space, budget=budget, method=method, seed=seed, device=device, x0=x0, data=data,
        constraints=constraints, n_constraints=n_constraints, noisy=noisy, journal=journal,
        goals=goals, reference=reference, retry_failures=retry_failures,
    ) as optimizer:  # fmt: skip
        ledger = optimizer.ledger
        convention = Convention(ledger.space, ledger.goals, vectorized, optimizer.device if tensors else None)
        if not optimizer.done:
            workers = min(workers, max(2, optimizer.budget - ledger.nfev))  # start no process that would stay idle
            pool = pools.choose(fun, workers, executor, timeout)
            with _progress_bar(optimizer, progress) as show:
                _Campaign(optimizer, pool, workers, convention, stop, show).run()
        result = optimizer.result()
    if stop.reason and (ledger.nfev < optimizer.budget or stop.reason == "target reached"):
        result.message = "; ".join([stop.reason, *result.message.split("; ", 1)[1:]])
    return result


class _Stop:
    """The user's reasons to stop early. Evaluations in flight are still waited for."""

    def __init__(self, target: float | None, deadline: float, callback: Callable[[Result], Any] | None) -> None:
        self._target, self._deadline, self._callback = target, deadline, callback
        self.reason = ""

    def is_due(self, optimizer: Optimizer) -> bool:
        if not self.reason and self._target is not None and optimizer.reached(self._target):
            self.reason = "target reached"
        if not self.reason and time.monotonic() >= self._deadline:
            self.reason = "max_time reached"
        return bool(self.reason)

    def call_back(self, optimizer: Optimizer) -> None:
        try:
            if self._callback is not None and self._callback(optimizer.result()):
                raise StopIteration
        except StopIteration:
            self.reason = self.reason or "stopped by the callback"


class _Campaign:
    def __init__(
        self, optimizer: Optimizer, pool: pools.Workers, workers: int, convention: Convention, stop: _Stop,
        show: Callable[[], None],
    ) -> None:  # fmt: skip
        self._optimizer, self._pool, self._workers = optimizer, pool, workers
        self._convention, self._stop, self._show = convention, stop, show
        self._flying: dict[Future[Any], list[Trial]] = {}
        self._sent: dict[int, float] = {}  # when each call's first trial was
        self._started = self._succeeded = 0
        self._exceptions: list[BaseException] = []  # those before the first success
        self._fatal: BaseException | None = None  # raised once the evaluations in flight are in

    def run(self) -> None:
        try:
            while True:
                self._guarded(self._fill)
                if not self._flying:
                    break
                self._pool.wait(list(self._flying))
                self._collect()
            if self._fatal is not None:
                raise self._fatal
            if self._exceptions and not self._succeeded and self._optimizer.ledger.best is None:
                self._exceptions[-1].add_note(f"gpsade stopped: all {self._started} evaluations failed.")
                raise self._exceptions[-1]
        except BaseException as error:
            with contextlib.suppress(Exception):
                self._collect(salvage=True)
            vars(error)["result"] = self._optimizer.result()
            error.add_note(f"The {self._optimizer.ledger.nfev} finished evaluations are in this exception's `result`.")
            raise
        finally:
            self._pool.close()

    def _guarded(self, action: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
        """A full disk, or a fault in a callback or a method, mustn't throw away the evaluations in flight."""
        try:
            action(*arguments, **keywords)
        except Exception as error:
            self._fatal = self._fatal or error

    def _fill(self) -> None:
        optimizer = self._optimizer
        while not self._stop.is_due(optimizer) and self._fatal is None and len(self._flying) < self._workers:
            failed = self._started - sum(map(len, self._flying.values()))
            if (
                not self._succeeded
                and failed
                and self._started >= (MAX_EXCEPTIONS if self._exceptions else MAX_FAILURES)
            ):
                if not self._flying:
                    self._stop.reason = f"stopped after {failed} failures in a row"
                return
            trials = optimizer.ask(1)
            if not trials:
                return
            if self._convention.vectorized:  # share what the method has ready among the free workers
                trials += optimizer.ask(optimizer.ready // (self._workers - len(self._flying)))
            self._started += len(trials)
            self._sent[trials[0].id] = time.monotonic()
            self._flying[self._pool.submit(self._convention.argument(trials))] = trials
            if any(future.done() for future in self._flying):  # journal it before the method's next step
                return

    def _collect(self, salvage: bool = False) -> None:
        for future in [future for future in self._flying if future.done()]:
            error = CancelledError("the executor cancelled it") if future.cancelled() else future.exception()
            if isinstance(error, KeyboardInterrupt) and not salvage:
                raise error
            if error is not None and salvage:  # the interrupt may be its cause, so a resume tries it again
                continue
            trials = self._flying.pop(future)
            seconds = (time.monotonic() - self._sent.pop(trials[0].id)) / len(trials)
            answers: list[Any] = [None] * len(trials)
            if error is None:
                try:
                    answers = self._convention.answers(future.result(), len(trials))
                except TypeError as unreadable:
                    error = self._mistake(unreadable)
            for trial, answer in zip(trials, answers):
                self._guarded(self._tell, trial.id, answer, error, seconds)
            if not salvage:
                self._show()
                self._guarded(self._stop.call_back, self._optimizer)

    def _tell(self, trial: int, answer: Any, error: BaseException | None, seconds: float) -> None:
        optimizer = self._optimizer
        if error is None:
            try:
                optimizer.tell(trial, answer, seconds=seconds)
            except OutputError as unsuited:  # it is recorded all the same
                self._mistake(unsuited)
            except TypeError as unreadable:
                error = self._mistake(unreadable)
        if error is not None:
            if not self._succeeded and not isinstance(error, TimeoutError):
                self._exceptions.append(error)
            optimizer.tell(trial, math.nan, error=f"{type(error).__name__}: {error}", seconds=seconds)
        self._succeeded += optimizer.ledger.told[trial].verdict.error is None

    def _mistake(self, error: TypeError) -> TypeError:
        """Before any success it is a mistake in the objective, which more evaluations would only repeat."""
        if not self._succeeded:
            self._fatal = self._fatal or error
        return error


@contextlib.contextmanager
def _progress_bar(optimizer: Optimizer, wanted: bool | None) -> Iterator[Callable[[], None]]:
    """Gives a function that brings the bar up to date."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not wanted:
        yield lambda: None
        return
    from tqdm import tqdm

    ledger = optimizer.ledger
    with tqdm(total=optimizer.budget, initial=ledger.nfev, unit="eval", desc=optimizer.method.name) as bar:

        def show() -> None:
            best = (
                "none" if ledger.best is None else f"{ledger.goals.objectives[0].sign * ledger.best.verdict.value:.6g}"
            )
            infeasible = " (infeasible)" if ledger.best is not None and not ledger.best.verdict.feasible else ""
            bar.set_postfix_str(f"best {best}{infeasible}, {ledger.failures} failed", refresh=False)
            bar.update(ledger.nfev - bar.n)

        yield show
