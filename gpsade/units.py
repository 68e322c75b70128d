"""Numbers with SI prefixes and units, read and written. A unit is a label: nothing is ever converted to another."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

_WRITTEN = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_POWERS = {unicodedata.normalize("NFKC", prefix): power for power, prefix in _WRITTEN.items() if prefix}
_POWERS |= {"u": -6, "K": 3, "meg": 6, "Meg": 6, "MEG": 6}
# Circuit simulators work in these, so "10 nF" is surely 1e-8. Other solvers may work in mm or MPa as well as in m or Pa.
_ELECTRICAL = {"Ω", "F", "H", "V", "A", "W", "S", "Hz", "s"}
_PREFIXED = _ELECTRICAL | {"m", "g", "N", "Pa", "J", "T", "Wb", "VA", "Wh", "Ah", "eV", "V/s", "N/m", "rad/s"}
_UNPREFIXED = {"dB", "°", "°C"}
_BARE = {6: "meg", 9: "G", 12: "T"}  # a number with no unit gets these, as a study file would have them
_SPICE = "fpnuμmkgt"  # its scales, in either case
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_QUANTITY = re.compile(
    rf"([-+]?{_DIGITS})(?:[eE]([-+]?[0-9]{{1,4}}))?( *)((?![eE][-+0-9])(?:[^\W\d_]|[°%])[^\s<>=±,]*)?"
)
_INFIX = re.compile(r"^([-+]?[0-9]+)(meg|[RpnuμmkKMG])([0-9]{1,3})(?![0-9]) *")  # 4k7, as parts are marked
_STARTS = re.compile(rf"\s*[-+−]?{_DIGITS}")


class Unclear(ValueError):
    """It is a quantity, but could be misread, or is in another unit than it should be."""


class Quantity(NamedTuple):
    value: float
    unit: str


def _plain(unit: str) -> str:
    """One spelling for µ, and for Ω."""
    return re.sub(r"(?i:ohms?)$", "Ω", unicodedata.normalize("NFKC", unit).strip())


def checked(unit: Any) -> str:
    if not isinstance(unit, str) or not unit.isprintable():
        raise TypeError(f'A unit is text on one line, such as "mm", not {unit!r:.100}')
    return unit.strip()


def same(unit: str, other: str) -> bool:
    return re.sub("^μ", "u", _plain(unit)) == re.sub("^μ", "u", _plain(other))


def _split(suffix: str, units: Iterable[str]) -> tuple[int, str] | None:
    """Its prefix's power of ten, and which of these units follows that."""
    return next(((power, unit) for unit in units for p, power in _POWERS.items() if suffix == p + _plain(unit)), None)


def differ_in_scale(unit: str, other: str) -> bool:
    """Whether they are one unit with two prefixes, as ms and s are."""
    first, second = (_split(_plain(own), _PREFIXED) or (0, _plain(own)) for own in (unit, other))
    return first[1] == second[1] and first[0] != second[0]


def is_prefix(suffix: str) -> bool:
    return _plain(suffix) in _POWERS


def is_suffix(text: str) -> bool:
    """Whether it is a prefix, a common unit, or both."""
    return is_prefix(text) or _plain(text) in _PREFIXED | _UNPREFIXED or bool(_split(_plain(text), _PREFIXED))


def is_numeral(text: Any) -> bool:
    """Whether it is text that starts as a number does."""
    return isinstance(text, str) and bool(_STARTS.match(text))


def _parsed(text: str) -> re.Match[str] | None:
    plain = _plain(text).replace("−", "-")
    return _QUANTITY.fullmatch(_INFIX.sub(lambda own: f"{own[1]}.{own[3]}{own[2].strip('R')}", plain))


def is_name(text: str) -> bool:
    """Whether a numeral is rather a name, as "3d" and "2nd" are: what is joined to it is no prefix or common unit."""
    match = _parsed(text)
    return not match or bool(match[4] and not match[3] and match[4] != "%" and not is_suffix(match[4]))


def read(text: str, unit: str = "") -> Quantity:
    """Such as "4.7k", "4k7", "1meg" or "10 nF", as a number in `unit`. Without one, the text may bring its own."""
    numeral = _STARTS.match(text)
    match = _parsed(text)
    if not match or not numeral or text[numeral.end() :][:1].isnumeric():  # 10² would become 102
        raise ValueError(f'{text!r:.100} isn\'t a number such as 4700, "4.7k", "4k7" or "10 nF"')
    mantissa, exponent, gap, suffix = match.groups("")
    power, unit = _scale(text, suffix, bool(gap), unit)
    if math.isinf(value := float(f"{mantissa}e{int(exponent or 0) + power}")):  # 4.7 * 1e-9 would miss 4.7e-9
        raise ValueError(f"{text!r:.100} is too large")
    return Quantity(value, unit)


def _scale(text: str, suffix: str, apart: bool, unit: str) -> tuple[int, str]:
    """The power of ten and the unit that a suffix stands for."""
    if not suffix or (same(suffix, unit) and (apart or suffix != "m")):
        return 0, unit
    if suffix == "M":
        raise Unclear(f'{text!r} is ambiguous: M is a thousandth in SPICE. Write "1meg" for a million, or "1m"')
    scaled = _split(_plain(unit), _PREFIXED)  # as kΩ is, which takes no second prefix
    if suffix in _POWERS and not (apart and suffix in "mKTG") and not same(suffix, unit):
        if scaled:
            raise Unclear(f"{text!r} has a prefix, and so has its unit, {unit}. Write the plain number of {unit}")
        return _POWERS[suffix], unit
    if not scaled and (found := _split(suffix, [unit] if unit else _ELECTRICAL)):
        return found
    if suffix.lower() in tuple(_SPICE) and (not apart or suffix in "mTG"):
        raise Unclear(
            f"{text!r} is ambiguous: {suffix} may be a prefix or a unit. Write the plain number, or give both, as in "
            '"5 mV". For a unit alone, declare it, and put a space before it'
        )
    if unit:
        raise Unclear(f"{text!r} isn't in {unit}, the unit that it must have. Units are labels, and aren't converted")
    if suffix[0].lower() in _SPICE and suffix not in (*_PREFIXED, "K", "t"):
        raise Unclear(
            f"{text!r} could be misread, as the solver may work in {suffix} or in a unit without the prefix. "
            'Declare the unit that it works in: as unit = "mm" for a variable, and under units for an output'
        )
    if not apart and suffix not in _PREFIXED and suffix[0] not in "°%d":
        raise ValueError(f"{text!r:.100} has the suffix {suffix!r:.100}, which is no prefix. A unit goes after a space")
    return 0, suffix


def read_all(given: Iterable[Any], unit: str = "") -> tuple[list[Any], str]:
    """Numbers of one quantity, and their unit. Whatever isn't a numeral in text stays as it is."""
    values = list(given)
    unit = unit or next(filter(None, (read(own).unit for own in values if is_numeral(own))), "")
    return [read(own, unit).value if is_numeral(own) else own for own in values], unit


def shown(value: Any, digits: int = 6, unit: str = "") -> str:
    """A variable's or an output's value. An SI unit gets the prefix that puts the number between 1 and 1000.

    Any other number that is very large or small is written as 30meg or 47e-9, which `read` takes back.
    """
    if isinstance(value, np.ndarray) and value.size != 1:
        finite = value[np.isfinite(value)]
        ends = [shown(float(end(finite)), 4, unit) for end in (np.min, np.max) if len(finite)]
        return f"{value.size} values" + (f" from {ends[0]} to {ends[1]}" if ends else "")
    value = value.item() if isinstance(value, np.ndarray | np.number) else value
    if isinstance(value, bool) or not isinstance(value, float | int):
        return str(value)
    if value != value:
        return ""
    number = str(value)
    if math.isfinite(value):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")  # rounded first, so that 999.9999 is 1 k
        power = int(exponent) // 3 * 3
        scaled = f"{float(f'{mantissa}e{int(exponent) - power}'):.{max(3, digits)}g}"
        if _plain(unit) in _PREFIXED and power in _WRITTEN:
            return f"{scaled} {_WRITTEN[power]}{unit}"
        if isinstance(value, float) and -4 <= int(exponent) < 6:
            number = f"{float(f'{mantissa}e{exponent}'):.{max(6, digits)}g}"
        elif isinstance(value, float):
            number = scaled + (_BARE[power] if power in _BARE and not unit else f"e{power}")
    return number + " " * (unit not in ("", "°", "%")) + unit
