"""One number, as solvers write it."""

import math
import re

from .text import OutputError

_NOT_FINITE = r"(?<![^\W\d])(?i:nan(?:\(\w*\)|[qs])?|inf(?:inity)?|1\.#\w+)(?!\w)"
# Fortran writes D for E, and drops the letter before a three-digit exponent.
_EXPONENT = r"[eEdDqQ][+-]?[0-9]+"
_FINITE = rf"(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:{_EXPONENT}|[+-][0-9]{{3}}(?![0-9]|\.[0-9]))?|[0-9]+(?:{_EXPONENT})?"
NUMERAL = re.compile(rf"[+-]?(?:({_NOT_FINITE})|{_FINITE})")
WITH_MARK = {".": NUMERAL, ",": re.compile(rf"[+-]?(?:({_NOT_FINITE})|{_FINITE.replace(chr(92) + '.', ',')})")}
# Two words around a comma that could be one number: 1,5 or 1,500.5 or 1.500,5
COMMA_INSIDE = re.compile(r"[+-]?(?:(?:\d+|\d{1,3}(?:\.\d{3})+),\d[^.]*|\d{1,3},\d{3}\..*)")
# As in SPICE, case doesn't count, so M is a thousandth. The longer ones come first.
_POWERS = {"meg": 6, "t": 12, "g": 9, "x": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_MIL = 25.4e-6
SCALED = re.compile(rf"(?!mm$)(?:mil|{'|'.join(_POWERS)})(?:[svafhwmcj]|hz|sec|ohms?|Ω)?|(?-i:a)", re.IGNORECASE)


def comma_error(word: str) -> OutputError:
    return OutputError(
        f"{word!r} may have a decimal comma or a thousands separator. For a decimal comma give decimal=','"
    )


def suffix_error(word: str) -> OutputError:
    return OutputError(
        f"{word!r} may end in a scale, such as n for 1e-9. For SPICE's suffixes give spice=True; "
        "for a fixed unit, write it in the pattern after a group"
    )


def to_float(word: str, decimal: str, spice: bool = False) -> float:
    """The whole of `word` as a number."""
    if decimal == "," and re.search(r"\.\d", word):
        raise OutputError(f"{word!r} has a point, but decimal=',' was given")
    match = WITH_MARK[decimal].match(word)
    if match is None:
        raise OutputError(f"{word!r} isn't a number")
    suffix = word[match.end() :].removesuffix(".")
    if match[1] and not suffix:
        return math.nan
    parts = re.split(r"[eEdDqQ]|(?<=[\d.])(?=[+-])", match[0].replace(",", "."))
    mantissa, power = parts[0], int(parts[-1]) if len(parts) > 1 and not match[1] else 0
    if spice and suffix.isalpha() and suffix not in "eE":
        if suffix.lower().startswith("mil"):
            return float(f"{mantissa}e{power}") * _MIL
        if suffix == "a" or suffix.startswith(("MHz", "MOhm", "Mohm", "MΩ")):
            raise OutputError(f"{word!r} means one thing in SPICE and another elsewhere")
        power += next((shift for start, shift in _POWERS.items() if suffix.lower().startswith(start)), 0)
    elif SCALED.fullmatch(suffix):
        raise suffix_error(word)
    elif suffix:
        raise (
            comma_error(word)
            if COMMA_INSIDE.fullmatch(word)
            else OutputError(f"{word!r} starts like a number, but isn't one that can be read safely")
        )
    return float(f"{mantissa}e{power}")
