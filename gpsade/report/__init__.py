"""A run for a reader who writes no Python: one HTML file that needs no network."""

import os
import time
from pathlib import Path

from ..checks import limits
from ..checks.notices import warn
from ..runs.answer import Answer

__all__ = ["Live", "write"]
SHARE = 0.05  # of a study's time, which a live report may take


def _checked(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if path.suffix == ".jsonl":
        raise ValueError(f"{path} is a journal's name. Give the report one that ends in .html")
    return path


def _page(result: Answer, title: str, reload: float | None = None) -> bytes:
    from .page import page  # loads torch, which `gpsade status` does without

    return page(result, title, reload).encode("utf-8", "backslashreplace")


def write(result: Answer, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write the report of a finished or running optimisation, and return its path. It spends no evaluation."""
    path = _checked(path)
    path.write_bytes(_page(result, title or path.stem))
    return path


class Live:
    """A `callback` that keeps a report fresh. In a browser, the page loads itself again after `every` seconds.

    It writes the page after each evaluation, unless that has so far taken more than a twentieth of the time.
    """

    def __init__(self, path: str | os.PathLike[str], *, every: float = 30, title: str | None = None) -> None:
        self.path, self._every = _checked(path).resolve(), limits.real("every", every, 1, 1e6)
        if not self.path.parent.is_dir():
            raise ValueError(f"There is no folder {self.path.parent} for the report")
        self._title, self._due = title or self.path.stem, time.monotonic()

    def __call__(self, result: Answer) -> None:
        start, draft = time.monotonic(), self.path.with_name(f".{self.path.name}.part")
        if start < self._due:
            return
        try:
            draft.write_bytes(_page(result, self._title, self._every))
            draft.replace(self.path)  # so that a browser never reads half a page
        except Exception as error:  # a page mustn't stop a study
            warn(f"The report {self.path} wasn't brought up to date: {error!r}")
        # Time that wasn't used is saved up, so that all of a round's results are shown although they come together.
        self._due += (time.monotonic() - start) / SHARE
