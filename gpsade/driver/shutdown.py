"""A shutdown's signals, during a run."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

from ..solvers.processes import SHUTDOWN_SIGNALS, children_since, end


class Shutdown(BaseException):
    """Unwinds a run like Ctrl-C. It holds the signal, and what the program's own handler of that raised."""


@contextlib.contextmanager
def orderly(in_process: bool) -> Iterator[None]:
    """Let the run end its processes before the signal does what it would have done.

    A handler that calls sys.exit is wrapped too, so that its exit isn't taken for a failure of the objective.
    """
    before: dict[int, Any] = {}
    start = time.time()

    def unwind(number: int, frame: FrameType | None) -> None:
        if before[number] is signal.SIG_DFL:
            if in_process:  # whatever the objective has started
                end(children_since(start))
            raise Shutdown(number, None)
        try:
            before[number](number, frame)
        except (Exception, SystemExit) as error:
            raise Shutdown(number, error) from None

    if threading.current_thread() is threading.main_thread():
        for number in (*SHUTDOWN_SIGNALS, signal.SIGINT):
            handler = signal.getsignal(number)
            if handler is signal.SIG_DFL or (callable(handler) and handler is not signal.default_int_handler):
                before[number] = handler
                signal.signal(number, unwind)
    try:
        try:
            yield
        finally:
            for number, handler in before.items():
                if signal.getsignal(number) is unwind:
                    signal.signal(number, handler)
    except Shutdown as shutdown:
        number, error = shutdown.args
        if error is None:
            raise SystemExit(128 + number) from None  # not the signal itself, which would skip Python's own tidying up
        vars(error).update(vars(shutdown))
        raise error from None
