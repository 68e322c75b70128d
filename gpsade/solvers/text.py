"""A solver's files as text, whatever their encoding."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

MAX_OUTPUT = 64 * 2**20  # bytes read, from the end of a longer output
NEARLY = 0.85  # the likeness of a slip to its label; "min stress" and "max stress" have 0.8
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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


def encoding_of(raw: bytes) -> str:
    """By the byte-order mark, or by the zero bytes of unmarked UTF-16; else UTF-8 if it is valid, and else Latin-1."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


def decode(raw: bytes) -> str:
    encoding = encoding_of(raw)
    # Windows's Latin-1 has a dash, which may be a minus sign, where the standard has a control code.
    text = raw.decode("cp1252" if encoding == "latin-1" else encoding, errors="replace")
    return re.sub(r"\r\n?", "\n", _COLOURS.sub("", text).translate(_PLAIN_SIGNS))


def tail(path: Path, size: int = MAX_OUTPUT) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size) // 4 * 4)  # on a character's boundary in UTF-16 too
        return decode(file.read())
