"""Numbers from a solver's output, as solvers really write it. What is ambiguous is refused, never guessed."""

import codecs
import itertools
import json
import re
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\x1a": "", "\0": "", "\u200b": ""})
# Fortran writes D for E, and drops the letter before a three-digit exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)", re.IGNORECASE)
_TOKEN = re.compile(r"[^\s;=:|()\[\]\"]+")
# Two words around a comma that could be one number: 1,5 or 1,500.5 or 1.500,5
_COMMA_INSIDE = re.compile(r"[+-]?(?:(?:\d+|\d{1,3}(?:\.\d{3})+),\d[^.]*|\d{1,3},\d{3}\..*)")
_GROUPED = re.compile(r"(?<![\w.,])\d{1,3}(?:[ \u00a0\u202f\u2009]\d{3})+(?!\d)")


class OutputError(ValueError):
    """A solver's output doesn't hold the numbers that it should."""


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


def _number(word: str) -> float | None:
    if _NOT_FINITE.fullmatch(word):
        return float("nan")
    match = _NUMBER.fullmatch(word) or _NUMBER.fullmatch(word.removesuffix("."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def numbers(text: str, decimal: str) -> list[float]:
    """Every word of `text` that is a number."""
    found = []
    for token in (token.strip(",'") for token in _TOKEN.findall(text)):
        if re.fullmatch(r"\*{3,}", token) and not re.search(r"\d", text):
            raise OutputError(f"{text.strip()!r} has asterisks for a number, which overflowed the solver's format")
        if decimal == "," and "." in token.rstrip(".") and _NUMBER.match(token):
            raise OutputError(f"{token!r} has a point, but decimal=',' was given")
        words = [token.replace(",", ".")] if decimal == "," else token.split(",")
        if any(_COMMA_INSIDE.fullmatch(f"{a},{b}") for a, b in itertools.pairwise(words)):
            raise OutputError(
                f"{token!r} may have a decimal comma or a thousands separator. For a decimal comma give decimal=','"
            )
        for word in words:
            if (value := _number(word)) is not None:
                found.append(value)
            elif _NUMBER.match(word):
                raise OutputError(f"{word!r} starts like a number, but isn't one that can be read safely")
    return found


def from_last_line(text: str, count: int, decimal: str) -> list[float]:
    if not text.strip():
        raise OutputError("the output is empty")
    line = text.strip().rsplit("\n", 1)[-1]
    found = numbers(line, decimal)
    if len(found) != count:
        raise OutputError(
            f"its last line, {line[:200]!r}, has {len(found)} numbers where {count} are needed; `value=` can take a pattern"
        )
    return found


def from_pattern(text: str, pattern: str, decimal: str) -> float:
    """The number where the last match's group starts, or else the first one after that match."""
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise OutputError(f"nothing in it matches {pattern!r}")
    match = matches[-1]
    start = match.start(1) if match.lastindex else match.end()
    # Reading the whole word keeps a narrow group, such as ([\d.]+), from cutting off a sign or an exponent.
    start -= len(re.search(r"[+-]?[\d.,]*$", text[max(0, start - 40) : start])[0].lstrip(",")) if match.lastindex else 0  # type: ignore[index]
    rest = text[start : start + 200].split("\n", 1)[0].lstrip(" \t\u00a0=:;|\"'([,")
    if _GROUPED.match(rest.lstrip("+-")):
        raise OutputError(f"{rest!r} may be one number with spaces between its thousands, or several")
    word = _TOKEN.match(rest)
    token = word[0] if word else ""
    if match.lastindex and (unit := token.removeprefix(match[1].strip())) != token and re.fullmatch(r"[^\W\d]+", unit):
        token = match[1]  # the group ends where a unit begins, as in 12.5kg
    if not (found := numbers(token, decimal)):
        raise OutputError(f"{pattern!r} is followed by {rest!r}, not by a number")
    return found[0]


def from_json(text: str, paths: list[str], decimal: str) -> list[float]:
    """The numbers at dotted paths, such as "results.0.mass", in a JSON document or a last line of JSON."""
    document: Any = None
    start = max(text.rfind("\n{"), 0)  # a banner may come first
    for candidate in (text, text[start:], text.strip().rsplit("\n", 1)[-1]):
        try:
            document = (
                json.JSONDecoder().raw_decode(candidate.strip())[0] if candidate is not text else json.loads(text)
            )
            break
        except (ValueError, RecursionError) as error:
            cause = error
    else:
        raise OutputError(f"it isn't JSON ({cause})")
    found = []
    for path in paths:
        item = document
        try:
            for part in [path] if isinstance(item, dict) and path in item else path.split("."):
                item = item[int(part)] if isinstance(item, list) else item[part]
        except (LookupError, TypeError, ValueError):
            raise OutputError(f"its JSON has nothing at {path!r}") from None
        for entry in item if isinstance(item, list) else [item]:
            read = numbers(entry, decimal) if isinstance(entry, str) else [entry]
            if len(read) != 1 or type(read[0]) not in (int, float):
                raise OutputError(f"its JSON has {entry!r} at {path!r}, not a number")
            found.append(float(read[0]))
    return found
