"""Where evaluations run: here, or in local processes. None of this imports torch."""

import importlib
import math
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any

from ..solvers.processes import POSIX, SHUTDOWN_SIGNALS, WAKE, CutShort, end, is_running

Objective = Callable[[Any], Any]
THREAD_SETTINGS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)  # fmt: skip


class Job(Future[Any]):
    """One call of the objective, and how long it took."""

    seconds = math.nan

    def run(self, function: Callable[..., Any], *arguments: Any, caught: Any = BaseException) -> None:
        start = time.perf_counter()
        try:
            result = function(*arguments)
        except caught as error:
            self._took(start)
            self.set_exception(error)
        else:
            self._took(start)
            self.set_result(result)

    def _took(self, start: float) -> None:
        if math.isnan(self.seconds):
            self.seconds = time.perf_counter() - start


class Workers:
    """Evaluations in the calling thread, one at a time. The subclasses run them elsewhere."""

    def __init__(self, fun: Objective) -> None:
        self._fun = fun

    def submit(self, argument: Any) -> Job:
        job = Job()
        job.run(self._fun, argument, caught=(Exception, SystemExit))
        if isinstance(error := job.exception(), SystemExit) and not error.code:  # a wish to stop, not a failure
            raise error
        return job

    def wait(self, jobs: list[Job]) -> None:
        """Return once one of them is done."""
        while not wait(jobs, WAKE, FIRST_COMPLETED).done:
            pass

    def look(self) -> bool:
        """Bring the jobs up to date, without waiting. True if one had to be sent again."""
        return False

    def close(self) -> None:
        """End whatever still runs."""


def timed_out(timeout: float | None) -> TimeoutError:
    return TimeoutError(f"the evaluation timed out after {timeout:g} s")


def _prepare_worker(parent: int, imports: Sequence[str], initializer: Any, arguments: Sequence[Any]) -> None:
    """Leave Ctrl-C to the parent, and follow it if it is killed."""
    import psutil

    def watch(process: psutil.Process) -> None:  # on Windows, getppid goes on naming a parent that is dead
        while is_running(process):
            time.sleep(WAKE)
        end([os.getpid()])
        os._exit(1)

    if POSIX:
        os.setsid()  # so that what the objective starts can still be found after this process has crashed
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, args=[psutil.Process(parent)], daemon=True).start()
    for name in imports:
        importlib.import_module(name)
    if initializer is not None:
        initializer(*arguments)


def _loaded(_: Objective) -> int:
    """Receiving the objective imports what it needs, now and not on an evaluation's clock."""
    return os.getpid()


def _share_of_threads(count: int) -> dict[str, str]:
    """Each worker's part of the cores, unless the user has said how many threads to use."""
    import loky

    if count == 1 or "OMP_NUM_THREADS" in os.environ:
        return {}
    return {name: str(max(1, loky.cpu_count() // count)) for name in THREAD_SETTINGS if name not in os.environ}


def _start_tracker() -> None:
    """After a crash, loky's tracker removes the pools' semaphores. Started with this filter, it does so without a warning."""
    from loky.backend import resource_tracker

    sys.warnoptions.append("ignore:resource_tracker:UserWarning")  # only read when a process is launched
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


class LocalProcesses(Workers):
    """A loky process for each worker, in a pool of its own, so that a crash or a time-out ends one evaluation only."""

    def __init__(
        self, fun: Objective, count: int, timeout: float | None, imports: Sequence[str] = (),
        initializer: Any = None, arguments: Sequence[Any] = (),
    ) -> None:  # fmt: skip
        super().__init__(fun)
        self._timeout, self._env = timeout, _share_of_threads(count)
        self._preparation = os.getpid(), imports, initializer, arguments
        self._threads = ThreadPoolExecutor(count, "gpsade-worker")
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._pids: dict[Any, list[int]] = {}  # for each pool, its worker once that has started
        self._lock, self._closed = threading.Lock(), False
        try:
            starting = [self._threads.submit(self._start) for _ in range(count)]
            while wait(starting, WAKE).not_done:
                pass
            for started in starting:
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
                raise CutShort("the workers were closed")
            _start_tracker()
            pool = loky.ProcessPoolExecutor(1, initializer=_prepare_worker, initargs=self._preparation, env=self._env)
            pids = self._pids[pool] = []
            loaded = pool.submit(_loaded, self._fun)
        pids.append(loaded.result())
        return pool

    def _stop(self, *pools: Any) -> None:
        with self._lock:
            taken = {pool: self._pids.pop(pool) for pool in pools if pool in self._pids}
        try:
            end([pid for pids in taken.values() for pid in pids])
        finally:
            for pool in taken:
                pool.shutdown(kill_workers=True)

    def _evaluate(self, job: Job, argument: Any) -> Any:
        from loky import BrokenProcessPool

        pool = self._idle.get()
        try:
            try:
                future = (pool := pool or self._start()).submit(self._fun, argument)
            except BrokenProcessPool:  # it died while idle, which is no fault of this point
                self._stop(pool)
                future = (pool := self._start()).submit(self._fun, argument)
            start = time.perf_counter()
            done = wait([future], self._timeout).done
            job.seconds = time.perf_counter() - start
            if done and not isinstance(future.exception(), BrokenProcessPool):
                return future.result()
            self._stop(pool)
            pool = None
            if not done:
                raise timed_out(self._timeout)
            if any(f"{number.name}(" in str(future.exception()) for number in SHUTDOWN_SIGNALS):
                raise CutShort("its worker was ended from outside")
            return future.result()
        finally:
            self._idle.put(pool)

    def submit(self, argument: Any) -> Job:
        job = Job()
        self._threads.submit(job.run, self._evaluate, job, argument)
        return job

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._stop(*self._pids)
        self._threads.shutdown(cancel_futures=True)
