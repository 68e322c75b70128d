"""A table's cells: numbers and a Choice's values as people, spreadsheets and pandas write them."""

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..checks.arrays import is_missing
from ..space.labels import stored_labels
from ..variables import Choice

SPREADSHEET_DIGITS = 1e-14  # the relative error of a number that was saved with 15 digits
# What stands for no value, in lower case.
_GAPS = {"", "-", "–", "—", "nan", "-nan", "na", "n/a", "<na>", "null", "none", "#na", "#n/a", "#n/a n/a"}
_GAPS |= {"#div/0!", "#num!", "#value!", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
_LOST_BY_PANDAS = {"None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "#N/A", "#NA"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity)")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # thousands, or three decimals
_LONGEST_DOUBTFUL = len("-123.456")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_FORTRAN = re.compile(r"(?<=[\d.,])d(?=[-+]?\d+$)")


class Percentage(float):
    """A workbook's cell that holds 0.026 and shows 2.6%."""

    def __repr__(self) -> str:
        return f"{100 * self:.10g}%"


def percent_advice(shown: float) -> str:
    return f"may mean {shown:.10g} or {shown / 100:.10g}. Write the one that you mean, in a cell with no % format"


def written(value: Any) -> Any:
    """A value as a CSV file holds it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float | np.number):
        return value
    text = str(value).replace("\0", "\\0")
    return "'" + text if _is_formula(text.lstrip("'")) else text


def _is_formula(text: str) -> bool:
    """Whether a spreadsheet would run it. An apostrophe in front keeps it text."""
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))


def text_of(cell: Any) -> str:
    """The inverse of `written`, for text."""
    text = "" if is_missing(cell) else str(cell)
    return text[1:] if text.startswith("'") and _is_formula(text.lstrip("'")) else text


def plainly(cell: Any) -> str:
    """Without case, outer spaces, and typographic forms."""
    text = text_of(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "").replace("\ufeff", "")
    return text.strip().casefold()


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else is_missing(cell)


def _spelt_out(cell: str) -> tuple[str, str | None] | None:
    """A number as Python writes it, and the decimal mark that it shows, if any. None if it is no number."""
    text = _FORTRAN.sub("e", plainly(cell))
    if _PLAIN.fullmatch(pointed := text.replace(",", ".")):
        return pointed, next((mark for mark in ".," if mark in text), None)
    if grouped := _GROUPED.fullmatch(text):
        whole, separator, mark, decimals = grouped.groups()
        return f"{whole.replace(separator, '')}.{decimals or ''}", mark or {".": ",", ",": "."}.get(separator)
    return None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Those that these cells show beyond doubt."""
    clear = (_spelt_out(cell) for cell in cells if isinstance(cell, str) and not _EITHER_WAY.fullmatch(plainly(cell)))
    return {spelt[1] for spelt in clear if spelt and spelt[1]}


class Ambiguous(ValueError):
    """A number that can't be read without knowing the decimal mark."""


def number(cell: Any, mark: str | None = None) -> float:
    """NaN for a gap. The decimal `mark` only decides what 1,234 and 1.234 mean."""
    if type(cell) is str and len(cell) > _LONGEST_DOUBTFUL and _PLAIN.fullmatch(cell):
        return float(cell)
    if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex):
        return float(cell)  # type: ignore[arg-type]
    text = plainly(cell)
    if isinstance(cell, str) and not cell.isascii() and any(c.isnumeric() and not c.isdecimal() for c in cell):
        raise ValueError("isn't a number")  # 10² would become 102
    if text.endswith("%") and (spelt := _spelt_out(text[:-1])):
        raise ValueError(percent_advice(float(spelt[0])))
    if doubtful := _EITHER_WAY.fullmatch(text):
        decimals, thousands = text.replace(",", "."), text.replace(doubtful[1], "")
        if mark is None:
            raise Ambiguous(f"may mean {decimals} or {thousands}. Write {decimals}0 or {thousands}")
        return float(decimals if doubtful[1] == mark else thousands)
    if _PLAIN.fullmatch(text):
        return float(text)
    if text in _GAPS or text in _TRUTHS:
        return _TRUTHS.get(text, math.nan)
    if not isinstance(cell, str) or (spelt := _spelt_out(text)) is None:
        raise ValueError("isn't a number")
    return float(spelt[0])


def is_gap(cell: Any) -> bool:
    return plainly(cell) in _GAPS


def is_word(cell: Any) -> bool:
    """Whether it is text that is neither a number nor a gap."""
    return isinstance(cell, str) and not is_gap(cell) and not is_number(cell)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return _spelt_out(cell) is not None
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool) and not is_missing(cell)


def _essence(cell: Any, mark: str | None = ".") -> float | str:
    """What is left of a value after a spreadsheet or pandas has read it."""
    try:
        value = number(cell, mark)
    except Ambiguous:
        raise
    except (ValueError, OverflowError):
        return plainly(cell).lstrip("'")
    return "" if math.isnan(value) else float(f"{value:.14g}")


def _leaves(value: Any, cell: Any) -> bool:
    """Whether a value that reads as a gap, such as None or "n/a", may have become this cell."""
    if is_blank(value) or plainly(value) == plainly(cell):
        return True
    return cell is not None and is_missing(cell) and value in _LOST_BY_PANDAS


class Spelling:
    """A Choice's values in a table. Those that would read back alike, such as 1 and "1", get their positions added."""

    def __init__(self, choice: Choice) -> None:
        self._values, stored, self.is_numeric = choice.values, stored_labels(choice), choice.is_numeric
        plain = (str, numbers.Real, np.bool_, tuple, type(None))
        own = [v if isinstance(v, plain) and " at 0x" not in str(v) else s for v, s in zip(self._values, stored)]
        essences = list(map(_essence, own))
        counts = Counter(essences)
        self.cells = [v if counts[e] == 1 else f"{v} #{i}" for i, (v, e) in enumerate(zip(own, essences))]
        self._exact = {text_of(written(cell)): i for i, cell in enumerate(self.cells) if cell is not None}
        self._loose: dict[float | str, set[int]] = {}
        for forms in self.cells, self._values, stored:
            for i, form in enumerate(forms):
                self._loose.setdefault(_essence(form), set()).add(i)

    def position(self, cell: Any, mark: str | None = None) -> int:
        for i, value in enumerate(self._values):
            if value is cell or (type(value) is type(cell) and (value == cell) is True):
                return i
        if isinstance(cell, str) and text_of(cell) in self._exact:
            return self._exact[text_of(cell)]
        found = sorted(self._loose.get(essence := _essence(cell, mark), ()))
        if essence == "":  # a cell that was left empty doesn't mean the value "none"
            found = [i for i in found if _leaves(self.cells[i], cell)]
        if len(found) > 1:
            raise ValueError(f"may mean any of {[self.cells[i] for i in found]}. Write one of these")
        if not found:
            raise ValueError(f"isn't one of {self.cells[:20]}")
        return found[0]
