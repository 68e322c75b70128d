"""The evaluations' folders."""

import contextlib
import itertools
import shutil
from collections.abc import Iterable
from pathlib import Path


def claim(root: Path, number: int | str | None) -> Path:
    """A new folder, named by the evaluation's number. If an earlier run or attempt has that name, 0007-2 and so on."""
    root.mkdir(parents=True, exist_ok=True)
    if number is None:
        number = max((int(path.name) + 1 for path in root.iterdir() if path.name.isdecimal()), default=0)
    name = number if isinstance(number, str) else f"{number:04d}"
    for attempt in itertools.count(1):
        folder = root / (name if attempt == 1 else f"{name}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def discard(root: Path, folders: Iterable[str]) -> None:
    """Remove folders, but none outside `root`, whatever a journal may say."""
    for folder in map(Path, folders):
        if folder.parent == root and folder.name[:1].isdecimal():
            shutil.rmtree(folder, ignore_errors=True)
