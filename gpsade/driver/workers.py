"""Where evaluations run: here, in local processes, or on the user's executor. None of this imports torch."""

import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from ..solvers.processes import kill_descendants

Objective = Callable[[Any], Any]
QUEUED_PATIENCE = 10  # time-outs that a job may spend in an executor's queue behind jobs that hang


class Workers:
    """Evaluations in the calling thread, one at a time. The subclasses run them elsewhere."""

    def __init__(self, fun: Objective) -> None:
        self._fun = fun

    def submit(self, argument: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(self._fun(argument))
        except Exception as error:
            future.set_exception(error)
        return future

    def wait(self, futures: list[Future[Any]]) -> None:
        """Return once one of them is done."""
        if not any(future.done() for future in futures):
            wait(futures, return_when=FIRST_COMPLETED)

    def close(self) -> None:
        """End whatever still runs."""


def _timed_out(timeout: float | None) -> TimeoutError:
    return TimeoutError(f"the evaluation timed out after {timeout:g} s")


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and follow it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        kill_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()


class LocalProcesses(Workers):
    """A loky process for each worker, in a pool of its own, so that a crash or a time-out ends one evaluation only."""

    def __init__(self, fun: Objective, count: int, timeout: float | None) -> None:
        super().__init__(fun)
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(count, "gpsade-worker")
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._pools: set[Any] = set()
        self._lock, self._closed = threading.Lock(), False
        try:
            for started in [self._threads.submit(self._start) for _ in range(count)]:
                self._idle.put(started.result())
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            cause = error.__cause__ or error
            raise TypeError(f"The objective can't be sent to a worker process: {str(cause).strip()}") from error

    def _start(self) -> Any:
        import loky

        with self._lock:
            if self._closed:
                raise RuntimeError("the workers were closed")
            pool = loky.ProcessPoolExecutor(1, initializer=_prepare_worker, initargs=(os.getpid(),))
            self._pools.add(pool)
            loaded = pool.submit(callable, self._fun)  # imports happen now, and not on an evaluation's clock
        loaded.result()
        return pool

    def _stop(self, pool: Any) -> None:
        with self._lock:
            if pool in self._pools:
                self._pools.remove(pool)
                pool.shutdown(kill_workers=True)

    def _evaluate(self, argument: Any) -> Any:
        from loky import BrokenProcessPool

        pool = self._idle.get()
        try:
            try:
                future = (pool := pool or self._start()).submit(self._fun, argument)
            except BrokenProcessPool:  # it died while idle, which is no fault of this point
                self._stop(pool)
                future = (pool := self._start()).submit(self._fun, argument)
            if not wait([future], self._timeout).done:
                pool = self._stop(pool)  # type: ignore[func-returns-value]
                raise _timed_out(self._timeout)
            if isinstance(future.exception(), BrokenProcessPool):
                pool = self._stop(pool)  # type: ignore[func-returns-value]
            return future.result()
        finally:
            self._idle.put(pool)

    def submit(self, argument: Any) -> Future[Any]:
        return self._threads.submit(self._evaluate, argument)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for pool in list(self._pools):
            self._stop(pool)
        self._threads.shutdown(cancel_futures=True)


class UserExecutor(Workers):
    """Any `concurrent.futures.Executor`. It can't be made to stop a job, so one that times out is abandoned."""

    def __init__(self, fun: Objective, executor: Executor, timeout: float | None) -> None:
        super().__init__(fun)
        self._executor, self._timeout = executor, timeout
        self._jobs: dict[Future[Any], tuple[Future[Any], float]] = {}  # ours: (the executor's, when it was sent)
        self._started: dict[Future[Any], float] = {}
        self._reports_running = False  # Dask's futures never do

    def submit(self, argument: Any) -> Future[Any]:
        job = self._executor.submit(self._fun, argument)
        ours: Future[Any] = job if self._timeout is None else Future()
        self._jobs[ours] = job, time.monotonic()
        return ours

    def wait(self, futures: list[Future[Any]]) -> None:
        while not any(future.done() for future in futures):
            # A future that its executor cancelled doesn't always wake `wait`, so this looks again now and then.
            wait([self._jobs[future][0] for future in futures], min(1.0, (self._timeout or 20) / 20), FIRST_COMPLETED)
            if self._timeout is not None:
                for future in futures:
                    self._look_at(future, self._timeout)
        self._jobs = {ours: job for ours, job in self._jobs.items() if not ours.done()}

    def _look_at(self, ours: Future[Any], timeout: float) -> None:
        (job, sent), now = self._jobs[ours], time.monotonic()
        if job.running():
            self._reports_running = True
            self._started.setdefault(ours, now)
        start = self._started.get(ours, sent + QUEUED_PATIENCE * timeout * self._reports_running)
        if job.done():
            try:
                ours.set_result(job.result())
            except BaseException as error:
                ours.set_exception(error)
        elif now - start > timeout:
            job.cancel()
            ours.set_exception(_timed_out(timeout))

    def close(self) -> None:
        for ours, (job, _) in self._jobs.items():
            if self._timeout is not None and job.done() and not ours.done():
                self._look_at(ours, self._timeout)
            job.cancel()


def choose(fun: Objective, count: int, executor: Any, timeout: float | None) -> Workers:
    if executor is None:
        return Workers(fun) if count == 1 and timeout is None else LocalProcesses(fun, count, timeout)
    return UserExecutor(fun, executor, timeout)


def as_executor(given: Any) -> Executor | None:
    """Check `executor=`. A Dask Client stands for its executor, with repeats run anew."""
    if hasattr(given, "get_executor"):
        given = given.get_executor(pure=False)
    if given is not None and (isinstance(given, type) or not callable(getattr(given, "submit", None))):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {given!r}")
    return given
