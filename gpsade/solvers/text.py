"""A solver's files as text, whatever their encoding."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from ..checks.encodings import CODE_PAGE, encoding_of

MAX_OUTPUT = 64 * 2**20  # bytes read, from the end of a longer output
NEARLY = 0.85  # the likeness of a slip to its label; "min stress" and "max stress" have 0.8
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\x1a": "", "\0": "", "\u200b": ""})


class OutputError(ValueError):
    """A solver's output doesn't hold the numbers that it should."""


class Misspelt(OutputError):
    """The output lacks a label or a heading, but has one that is nearly it, so other points would fail alike."""

    meant = ""

    @classmethod
    def among(cls, wanted: str, labels: Iterable[str], message: str) -> OutputError:
        """This error, or a plain one if no label is near. One that has only other digits is another quantity."""

        def letters(label: str) -> list[str]:
            return sorted(re.sub(r"[\W\d_]", "", label.casefold()))

        for label in labels:
            near = difflib.SequenceMatcher(None, wanted.casefold(), label.casefold()).ratio() >= NEARLY
            if (near or letters(label) == letters(wanted)) and re.findall(r"\d", label) == re.findall(r"\d", wanted):
                error = cls(f"{message}. Did you mean {label!r}?")
                error.meant = label
                return error
        return OutputError(message)


def decode(raw: bytes) -> str:
    encoding = encoding_of(raw)
    # Windows's Latin-1 has a dash, which may be a minus sign, where the standard has a control code.
    text = raw.decode("cp1252" if encoding == CODE_PAGE else encoding, errors="replace")
    return re.sub(r"\r\n?", "\n", _COLOURS.sub("", text).translate(_PLAIN_SIGNS))


def tail(path: Path, size: int = MAX_OUTPUT) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size) // 4 * 4)  # on a character's boundary in UTF-16 too
        return decode(file.read())
