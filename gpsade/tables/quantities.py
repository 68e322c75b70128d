"""Cells such as "4.7k" and "10 nF". A table is typed with less care than a study file, so less is taken on trust."""

import math
import re
from collections.abc import Iterable
from typing import Any

from .. import units
from . import cells

_PARTS = re.compile(r"([-+−]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?)\s*((?![eE][-+0-9])(?:[^\W\d_]|°)\S*)")
_MARKED = re.compile(r"[-+]?[0-9]+(?:[RpnuµμkKG]|meg)[0-9]{1,3}")  # 4k7
# Alone, any other prefix is also a common unit: 5m may be metres or minutes, and 300K kelvin.
_SURE = {"p", "n", "u", "µ", "μ", "k", "meg"}


def _parts(cell: Any) -> tuple[str, str] | None:
    """The digits of a cell that isn't a plain number, and the one word after them."""
    match = _PARTS.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (match[1], match[2]) if match and cells.is_number(match[1]) and not cells.is_number(cell) else None


def digits(cell: Any) -> Any:
    """The cell without its prefix and unit."""
    return parts[0] if (parts := _parts(cell)) else cell


def is_quantity(cell: Any) -> bool:
    """Whether it is a number, with or without a prefix or a common unit."""
    parts = _parts(cell)
    return bool(_MARKED.fullmatch(cell.strip()) or units.is_suffix(parts[1])) if parts else cells.is_number(cell)


def unit_of(column: Iterable[Any]) -> str:
    """The unit that these cells bring, where none is declared."""
    suffixes = {parts[1]: None for parts in map(_parts, column) if parts}
    return units.read_all(f"1 {own}" for own in suffixes if units.is_suffix(own) and not units.is_prefix(own))[1]


def number(cell: Any, mark: str | None = None, unit: str = "") -> float:
    """As `cells.number`, in the `unit` that is declared for its column."""
    if not (parts := _parts(cell)):
        return cells.number(cell, mark)
    head, suffix = parts
    if _MARKED.fullmatch(cell.strip()):
        return _read(cell, unit)
    value = cells.number(head, mark)
    if units.same(suffix, unit):
        if suffix == "m" and head + suffix == cell.strip():
            raise ValueError("may be in metres, or in thousandths as in SPICE. Put a space before the m, or write mm")
        return value
    if units.is_prefix(suffix) and (suffix not in _SURE or suffix == unit.lower()):
        raise ValueError(
            "may have a prefix or a unit. Write the plain number; or declare the unit, and write it in full"
        )
    if not units.is_suffix(suffix):
        raise ValueError("isn't a number" + f" in {unit}" * bool(unit))
    if not unit and not units.is_prefix(suffix):
        raise ValueError("isn't a number alone, and its column has no declared unit. Declare one, or leave it out")
    return _read(f"{value!r} {suffix}", unit)


def _read(text: str, unit: str) -> float:
    try:
        return units.read(text, unit).value
    except ValueError as error:
        raise ValueError(f"can't be read: {error}") from None


def unlabelled(column: list[Any], unit: str) -> tuple[int, Any] | None:
    """The row of a plain number, and a cell such as "10 nF" beside which it may mean nF as well as F."""
    suffixed = ((cell, parts[1]) for cell in column if (parts := _parts(cell)))
    scaled = next((cell for cell, suffix in suffixed if units.differ_in_scale(suffix, unit)), None) if unit else None
    plain = (
        i for i, cell in enumerate(column) if cells.is_number(cell) and 0 < abs(cells.number(cell, ".")) < math.inf
    )
    row = None if scaled is None else next(plain, None)
    return None if row is None else (row, scaled)
