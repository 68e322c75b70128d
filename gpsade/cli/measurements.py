"""A Fit's measurements in a user's file. A row's place counts here, as it may be paired with that entry of the output."""

import contextlib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import units
from ..checks import limits
from ..checks.arrays import Array
from ..checks.notices import warn
from ..fits import Fit
from ..solvers.columns import read_column
from ..solvers.text import tail
from ..tables import cells
from ..tables.quantities import is_quantity
from ..tables.sources import read_table, words_in
from ..tables.table import Table, loosely

STEP_ROUNDING, TIME_ROUNDING = 0.05, 1e-6  # two times are the same within these shares of the step, and of the time
_DASHES = ("-", "–", "—")  # a gap, or the unit of a pure number
_WITH_UNIT = re.compile(r"([^(（\[]+)[(（\[]([^\d()\[\]][^()\[\]]*)[)）\]]")
_UNIT = re.compile(r"[(\[/].*", re.DOTALL)


def sources(goal: dict[str, Any], column: Any) -> list[tuple[Path, str | int]]:
    """The file of a fit's measurements, with a column of it. A list of either has one for each condition."""
    files, columns = (own if isinstance(own, list) else [own] for own in (goal.get("fit", []), column))
    if not files or not all(isinstance(file, str) for file in files):
        return []
    if not columns or (len(files) != len(columns) and min(len(files), len(columns)) > 1):
        raise ValueError(f"it has {len(files)} files, but {len(columns)} columns")
    count = max(len(files), len(columns))
    return [(Path(files[i % len(files)]).expanduser(), columns[i % len(columns)]) for i in range(count)]


def read_fit(name: str, goal: dict[str, Any], labels: Mapping[str, str]) -> Fit:
    """From its table under [goals]. `labels` are the outputs' units."""
    unit, sigma, along = labels.get(name, ""), goal.get("sigma"), goal.get("along")
    options = {key: goal[key] for key in ("at", "along", "loss", "f_scale") if key in goal}
    found = sources(goal, goal.get("column", name))

    def read(column: Any, unit: str) -> list[Array]:
        own = sources(goal, column)
        return [read_measurements(path, _heading(path, each, unit), unit) for path, each in own] * (
            len(found) // len(own)
        )

    if isinstance(sigma, str) and units.is_numeral(sigma) and not (found and _has(found[0][0], sigma)):
        sigma = units.read(sigma, unit).value
    if not found:
        if "imaginary" in goal:
            raise ValueError("imaginary is a column, so fit must be a file")
        return Fit(goal["fit"], sigma, **options)
    measured = read(goal.get("column", name), unit)
    if "imaginary" in goal:
        measured = [real + 1j * imag for real, imag in zip(measured, read(goal["imaginary"], unit), strict=True)]
    if along is not None:
        options["at"] = read(goal.get("at", along), labels.get(along, ""))
    return Fit(measured, read(sigma, unit) if isinstance(sigma, str) else sigma, **options)


def _has(path: Path, column: str) -> bool:
    with contextlib.suppress(ValueError):
        return path.is_file() and read_table(path, [column]).has(column)
    return False


def _heading(path: Path, column: str | int, unit: str) -> str | int:
    """The file may have a unit after the name, as in "time (s)". That mustn't have another prefix than the output's."""
    if isinstance(column, int) or not path.is_file():
        return column
    if not _has(path, column):
        alike = {own for own in words_in(path) if (m := _WITH_UNIT.fullmatch(own)) and loosely(m[1]) == loosely(column)}
        column = alike.pop() if len(alike) == 1 else column
    if (match := _WITH_UNIT.fullmatch(column)) and units.differ_in_scale(match[2], unit):
        raise ValueError(f"{path} has {column!r}, but the solver's is in {unit}. Convert one of them, as in [derived]")
    return column


def read_measurements(path: Path, column: str | int, unit: str = "") -> Array:
    """By its heading, or by its position from 0. NaN for a gap."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a file")
    if isinstance(column, int):
        if path.suffix.lower() == ".xlsx":
            raise ValueError(f"in a workbook, name the column by its heading, not as {column}")
        try:
            return np.array(read_column(tail(path), column, ".")[0])
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    table = read_table(path, [column])
    if sum(map(bool, table.header)) == 1:
        if len(table) and cells.plainly(table.row(0)[0]) in _DASHES:
            warn(f"{path}, row {table.lines[0]}, is taken for a gap, and not for a unit. Write nan there, or delete it")
        return _with_gaps(table, table.numbers(column, unit))
    table = _without_notes(table)
    for row in _labelled(table)[:1]:
        warn(f"{path}, row {table.lines[row]}, starts with {table.row(row)[0]!r:.100}, but is taken for a measurement")
    return table.numbers(column, unit)


def _labelled(table: Table) -> list[int]:
    """The rows that start with a word or a dash, where others start with a number."""
    firsts = [table.row(row)[0] for row in range(len(table))]
    rows = [row for row, cell in enumerate(firsts) if cells.is_word(cell) or cells.plainly(cell) in _DASHES]
    return [row for row in rows if not is_quantity(firsts[row])] if any(map(is_quantity, firsts)) else []


def _without_notes(table: Table) -> Table:
    """Such as a row of units below the header, or a remark below the last number."""
    numbered = [row for row in range(len(table)) if any(map(is_quantity, table.row(row)))] or [0]
    notes = {row for row in _labelled(table) if not numbered[0] <= row <= numbered[-1]}
    return table.rows(row for row in range(len(table)) if row not in notes)


def _with_gaps(table: Table, values: Array) -> Array:
    """In a table of one column, an empty row is an empty cell; unless one follows every row."""
    lines = np.array([table.top, *table.lines])
    steps = np.diff(lines)
    if (steps == 1).all() or (len(steps) > 2 and (steps[1:] == 2).all()):
        return values
    spread = np.full(limits.whole("The number of rows", steps.sum(), 1, limits.MAX_OUTPUTS), math.nan)
    spread[steps.cumsum() - 1] = values
    empty = lines[(steps > 1).argmax()] + 1
    warn(f"{table.source}, row {empty}, has no value, and is taken for a gap. Write nan there, or delete the row")
    return spread


def check_pairing(path: Path, column: str | int, outputs: Mapping[str, Any]) -> None:
    """Warn if one of these outputs, such as the time, rises or falls along the rows, and the file has it otherwise."""
    for name, output in outputs.items():
        if not isinstance(output, np.ndarray) or output.size < 2:
            continue
        try:
            table = _without_notes(read_table(path, [column if isinstance(column, str) else name]))
            heading = next((own for own in table.header if loosely(_UNIT.sub("", own)) == loosely(name)), name)
            ours, theirs = output.ravel(), table.numbers(heading)
        except ValueError:  # the file has no such column of numbers
            continue
        if len(ours) == len(theirs) and (_is_sorted(ours) or _is_sorted(theirs)):
            slack = STEP_ROUNDING * abs(np.gradient(ours)) + TIME_ROUNDING * abs(ours)
            for row in np.flatnonzero(abs(ours - theirs) > slack)[:1]:
                warn(
                    f"{path}, row {table.lines[row]}, was measured at {heading} = {theirs[row]:g}, but is paired with "
                    f"the solver's result at {name} = {ours[row]:g}. Rows are paired in order, so the fit is wrong. "
                    f'To interpolate the solver\'s curve to the measurements, add along = "{name}" to the fit'
                )


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())
