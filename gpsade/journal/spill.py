"""A second place for results, when the journal's disk is full."""

import contextlib
import json
import os
import tempfile
from pathlib import Path

from .file import Record, parse


class Spill:
    """Results that a full disk kept out of the journal, held in the temporary folder until the run resumes."""

    def __init__(self, run: str) -> None:
        self.path = Path(tempfile.gettempdir()) / f"gpsade-{int(run, 16):032x}.jsonl"

    def write(self, record: Record) -> bool:
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_NOFOLLOW", 0)
        try:
            with open(os.open(self.path, flags, 0o600), "wb") as file:
                file.write(b"\n" + json.dumps(record).encode())
        except OSError:
            return False
        return True

    def read(self) -> list[Record]:
        try:
            if hasattr(os, "getuid") and self.path.lstat().st_uid != os.getuid():
                return []
            return [record for line in self.path.read_bytes().splitlines() if (record := parse(line))]
        except OSError:
            return []

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()
