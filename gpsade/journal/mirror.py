"""A private copy of a running journal, from which it is put back if something else changes or removes the file."""

import itertools
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import BinaryIO

IN_MEMORY = 64 * 2**20  # bytes; a larger copy moves to a temporary file
_CHUNK = 2**20


class Mirror:
    def __init__(self, journal: BinaryIO, length: int) -> None:
        self._copy = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        self._fault: OSError | None = None
        journal.seek(0)
        for start in range(0, length, _CHUNK):
            self.append(journal.read(min(_CHUNK, length - start)))

    def append(self, text: bytes) -> None:
        """A full temporary folder costs the copy, not the run."""
        try:
            self._copy.seek(0, os.SEEK_END)
            self._copy.write(text if self._fault is None else b"")
        except OSError as error:
            self._fault = error

    def restore(self, found: BinaryIO, path: Path) -> Path | None:
        """Make `found`, open to append, equal to the copy. If it holds anything else, returns where that was saved."""
        if self._fault is not None:
            raise OSError(self._fault.errno, "something else changed it, and there was no room for a second copy")
        aside = None
        found.seek(0)
        self._copy.seek(0)
        if not all(chunk == self._copy.read(len(chunk)) for chunk in iter(lambda: found.read(_CHUNK), b"")):
            names = (path.with_name(f"{path.stem}.found-{i}{path.suffix}") for i in itertools.count(1))
            aside = next(name for name in names if not name.exists())
            shutil.copyfile(path, aside)
            found.truncate(0)
            self._copy.seek(0)
        shutil.copyfileobj(self._copy, found)
        found.flush()
        os.fsync(found.fileno())
        return aside

    def close(self) -> None:
        self._copy.close()
