"""A user's table, from a file or a DataFrame, read by its columns' names."""

import contextlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..checks.arrays import Array, describe, to_array
from ..goals import Goals, nearest
from ..space import Space
from ..variables import Choice
from . import cells
from .columns import NOTES, heading, output_columns
from .outcome import Outcome, Output
from .sheets import Sheet, readings, write_table

__all__ = ["Table", "read_table", "write_table"]
HEADER_ROWS = 200  # the header is looked for among a file's first rows
TRIED_ROWS = 20  # and this many below it show whether a delimiter suits
_ENTRY = re.compile(r"(.*?)\s*\[\s*(\d+(?:\s*,\s*\d+)*)\s*\]", re.DOTALL)


def _loosely(name: Any) -> str:
    """A name without its case and inner separators. An underscore at its end still counts."""
    return re.sub(r"[\s_-]+(?=[^\s_-])", "", cells.plainly(name))


class Table:
    """`lines` are the rows' numbers in the file, or their labels in a DataFrame."""

    def __init__(
        self, source: str, header: Sequence[Any], rows: Sequence[Sequence[Any]], lines: Sequence[Any],
        wanted: Iterable[str] = (), delimiter: str | None = None,
    ) -> None:  # fmt: skip
        self.source, self.header, self.lines = source, [cells.text_of(cell) for cell in header], list(lines)
        self._rows, self._wanted, self._delimiter = rows, set(wanted), delimiter
        self.words: set[str] = set()  # cells that are text, even if they look like numbers
        self._places: dict[str, list[int]] = {}
        self._entries: dict[str, list[tuple[tuple[int, ...], int]]] = {}
        for place, name in enumerate(self.header):
            self._places.setdefault(_loosely(name), []).append(place)
            if entry := _ENTRY.fullmatch(name.strip()):
                self._entries.setdefault(entry[1], []).append((tuple(map(int, entry[2].split(","))), place))

    def __len__(self) -> int:
        return len(self._rows)

    def rows(self, indices: Iterable[int]) -> "Table":
        kept = list(indices)
        rows, lines = ([own[i] for i in kept] for own in (self._rows, self.lines))
        part = Table(self.source, self.header, rows, lines, self._wanted, self._delimiter)
        vars(part)["_marks"] = self._marks
        return part

    def has(self, name: str) -> bool:
        """Whether it has this column, or the columns name[0], name[1] and so on."""
        return bool(self._matches(name) or self._array(name))

    def _matches(self, name: str) -> list[int]:
        alike = self._places.get(_loosely(name), [])
        exact = [i for i in alike if self.header[i].strip() == name.strip()]
        return exact or [i for i in alike if self.header[i].strip() not in self._wanted]

    def _array(self, name: str) -> list[tuple[tuple[int, ...], int]]:
        alike = (own for own in self._entries if _loosely(own) == _loosely(name) and own not in self._wanted)
        return self._entries.get(name) or self._entries.get(next(alike, name), [])

    def _place(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            raise ValueError(f"{self.source} has no column {name!r}. {nearest(name, self.header)}")
        if len(found) > 1:
            raise ValueError(f"{self.source} has {len(found)} columns for {name!r}: rename or remove all but one")
        return found[0]

    @cached_property
    def _marks(self) -> set[str]:
        return cells.decimal_marks(
            cell for row in self._rows for cell in row if isinstance(cell, str) and cell not in self.words
        )

    def _mark(self, place: int, cell: Any) -> str | None:
        """The decimal mark, by the column's other cells, else the table's, else the habit that goes with its delimiter."""
        usual = {"," if self._delimiter == ";" else "."}
        marks = cells.decimal_marks(row[place] for row in self._rows)
        marks = marks or self._marks | (usual if self._delimiter == "," and "." in cell else set())
        marks = marks or usual & set(cell)
        return marks.pop() if len(marks) == 1 else None

    def _read(self, place: int, read: Callable[[Any, str | None], Any]) -> list[Any]:
        values, mark = [], None
        for row, line in zip(self._rows, self.lines):
            try:
                try:
                    values.append(read(row[place], mark))
                except cells.Ambiguous:
                    values.append(read(row[place], mark := self._mark(place, row[place])))
            except (ValueError, TypeError, OverflowError) as error:
                shown = "the empty cell" if cells.is_blank(row[place]) else f"{row[place]!r:.100}"
                raise ValueError(f"{self.source}, row {line}, column {self.header[place]!r}: {shown} {error}") from None
        return values

    def numbers(self, name: str) -> Array:
        """(n,), NaN for a gap."""
        return np.array(self._read(self._place(name), cells.number), dtype=np.float64)

    def texts(self, name: str) -> list[str]:
        place = self._place(name)
        return [cells.text_of(row[place]) for row in self._rows]

    def points(self, space: Space) -> Array:
        """(n, variables). They may lie outside the bounds."""
        x = np.empty((len(self), len(space.names)))
        for i, (name, variable) in enumerate(zip(space.names, space.variables)):
            read = cells.Spelling(variable).position if isinstance(variable, Choice) else _finite
            x[:, i] = self._read(self._place(name), read)
        inside = x.clip(space.low, space.high)
        return space.grid.tidied(np.where(np.abs(x - inside) <= cells.SPREADSHEET_DIGITS * np.abs(x), inside, x))

    def outcomes(self, goals: Goals, skip: Sequence[str]) -> list[Outcome | None]:
        """Each row's outputs, from the columns other than `skip`. None for a row with no output and no error."""
        outputs, results = self._needed(goals, skip)
        used = results | {place for name in skip for place in self._matches(name)}
        notes = {}
        for note in NOTES:  # where an output has a note's name, the note is the last of the columns with underscores
            own = [i for i, name in enumerate(self.header) if _loosely(name).rstrip("_") == note and i not in used]
            notes[note] = [row[own[-1]] if own else None for row in self._rows]
            used |= set(own[-1:])
        for place, name in enumerate([] if goals.plain else self.header):
            name = entry[1] if (entry := _ENTRY.fullmatch(name.strip())) else name.strip()
            if place not in used and name and not name.startswith("Unnamed: "):
                with contextlib.suppress(ValueError):  # no goal needs it, so it is left out rather than refused
                    values, places = self._output(name, _anything)
                    outputs.setdefault(name.rstrip("_") if name.rstrip("_") in skip else name, values)
                    used |= places
        blank = [all(cells.is_blank(row[place]) for place in results) for row in self._rows]
        return [
            _outcome({name: own[i] for name, own in outputs.items()}, {n: own[i] for n, own in notes.items()}, goals)
            if not (blank[i] and cells.is_blank(notes["error"][i]))
            else None
            for i in range(len(self))
        ]

    def _needed(self, goals: Goals, skip: Sequence[str]) -> tuple[dict[str, list[Any]], set[int]]:
        """The goals' outputs in each row, and their columns."""
        if goals.plain:
            names = output_columns(list(skip), goals.n_constraints)[:-1]
            y, *g = map(self.numbers, names)
            return {"y": y.tolist()} | ({"g": list(np.column_stack(g))} if g else {}), set(map(self._place, names))
        read = {name: self._output(heading(name, skip), _numeric) for name in goals.outputs}
        return {name: own[0] for name, own in read.items()}, set().union(*(own[1] for own in read.values()))

    def _output(self, name: str, read: Callable[[Any, str | None], Any]) -> tuple[list[Any], set[int]]:
        """Its value in each row, and its columns."""
        entries = sorted(self._array(name))
        if self._matches(name) or not entries:
            return self._read(place := self._place(name), read), {place}
        first, indices, places = min(entries[0][0]), *zip(*entries)
        shape = tuple(last - first + 1 for last in indices[-1])
        if first > 1 or math.prod(shape) != len(set(indices)) or len(indices) != len(set(indices)):
            raise ValueError(
                f"{self.source} needs one column for each entry of {name!r}, but some are missing or doubled"
            )
        values = np.column_stack([self._read(place, cells.number) for place in places])
        return list(values.reshape(len(self), *shape)), set(places)


def _finite(cell: Any, mark: str | None) -> float:
    if not math.isfinite(value := cells.number(cell, mark)):
        raise ValueError("must be a finite number")
    return value


def _numeric(cell: Any, mark: str | None) -> float | Array:
    """A number, or a whole array in one cell."""
    if isinstance(cell, str) and cell.startswith("["):
        with contextlib.suppress(ValueError):
            cell = json.loads(cell.replace("nan", "NaN").replace("inf", "Infinity"))
    if isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0:
        return to_array(cell, "as an array")
    return cells.number(cell, mark)


def _anything(cell: Any, mark: str | None) -> Output | None:
    try:
        return None if cells.is_blank(cell) else _numeric(cell, mark)
    except cells.Ambiguous:
        if mark is None:
            raise
    except (ValueError, TypeError):
        pass
    return cells.text_of(cell)


def _outcome(outputs: dict[str, Any], notes: dict[str, Any], goals: Goals) -> Outcome:
    """An error counts only where an output that the goals need is lacking: others use that word for a measurement."""
    error = cells.text_of(notes["error"]) if isinstance(notes["error"], str) and notes["error"].strip() else None
    if goals.plain:
        outcome = Outcome.of(outputs["y"], outputs.get("g"), goals)
        return Outcome.failure(error) if outcome.error and error else outcome
    given = {name: o for name, o in outputs.items() if isinstance(o, str) or not (o is None or np.isnan(o).all())}
    outcome = Outcome.of(given, None, goals)
    if lacking := [name for name in goals.outputs if name not in given]:
        outcome = outcome._replace(error=Outcome.failure(error or f"the output {lacking[0]} was nan").error)
    with contextlib.suppress(ValueError, TypeError):
        outcome = outcome._replace(folder=cells.text_of(notes["folder"]) or None)
        outcome = outcome.noted(cells.number(notes["seconds"], "."), outcome.folder)
    return outcome


def read_table(
    source: Any, wanted: Sequence[str], words: Sequence[str] = (), what: str = "The table", blank_rows: bool = False
) -> Table:
    """From a CSV or xlsx file, a DataFrame, or a dict of columns. It must have the `wanted` columns.

    Other `words` that a file may hold, such as a Choice's values, help to tell its code page. Empty rows are left out,
    unless they are a DataFrame's and `blank_rows` is set.
    """
    if isinstance(source, str | os.PathLike):
        table = _from_file(Path(source).expanduser(), wanted, words)
    else:
        table = _from_columns(source, wanted, what, blank_rows)
    table.words = set(words)
    for name in wanted:
        if not table.has(name):
            raise ValueError(f"{table.source} has no column {name!r}. {nearest(name, table.header)}")
    return table


def _from_columns(source: Any, wanted: Sequence[str], what: str, blank_rows: bool) -> Table:
    if hasattr(source, "reset_index") and any(source.index.names):  # pandas, with variables as its index
        with contextlib.suppress(ValueError):
            source = source.reset_index()
    named = list(source.items()) if hasattr(source, "items") else [(name, source[name]) for name in source.columns]
    for name, column in named:
        if isinstance(column, str | Mapping) or not isinstance(column, Iterable):
            raise TypeError(f"{what}'s {name!r} must have a value for each row, not {describe(column)}")
    columns = [list(column.tolist() if hasattr(column, "tolist") else column) for _, column in named]
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"{what}'s columns differ in length: { {n: len(c) for (n, _), c in zip(named, columns)} }")
    labels = source.index if hasattr(source, "iloc") else itertools.count()
    rows = [
        (label, row) for label, row in zip(labels, zip(*columns)) if blank_rows or not all(map(cells.is_blank, row))
    ]
    return Table(what, [name for name, _ in named], [row for _, row in rows], [label for label, _ in rows], wanted)


def _from_file(path: Path, wanted: Sequence[str], words: Sequence[str]) -> Table:
    """By the reading whose header holds most of the wanted names."""
    names, found, faults = set(map(_loosely, wanted)), [], []
    for sheet in readings(path, [*wanted, *words]):
        try:
            found += _from_header(sheet, names)
        except ValueError as fault:
            faults.append(fault)
        if sheet.delimiter and found and found[-1][0][:2] == (len(names), True) and len(names) > 1:
            break
    found.sort(key=lambda each: each[0], reverse=True)
    if faults and (not found or found[0][0][0] < len(names)):
        raise faults[0]
    if not found:
        raise ValueError(f"{path} is empty")
    if len(titles := [sheet.title for rank, sheet in found if sheet.title and rank[0] == len(names)]) > 1:
        raise ValueError(f"{path} has such a table in each of the sheets {titles}. Save the one that is meant alone")
    return _below_header(str(path), found[0][1], wanted)


def _from_header(sheet: Sheet, names: set[str]) -> list[tuple[tuple[int, bool, int], Sheet]]:
    """The sheet from its likeliest header on, ranked by the names in that, whether rows fit it, and its width."""
    rows = (row for row in sheet.rows if not all(map(cells.is_blank, row[1])))
    first, held = [], []
    for row in itertools.islice(rows, HEADER_ROWS):
        own = set(map(_loosely, row[1]))
        first.append(row)
        held.append((len(names & (own | {name.rpartition("[")[0] for name in own})), _width(row[1])))
        if held[-1][0] == len(names):
            break
    if not first:
        return []
    top = held.index(max(held))
    first = first[top:] + list(itertools.islice(rows, TRIED_ROWS))
    width = len(first[0][1])
    rank = held[top][0], all(_width(row) <= width for _, row in first), width * (sheet.delimiter != " ")
    return [(rank, sheet._replace(rows=itertools.chain(first, rows)))]


def _width(row: Sequence[Any]) -> int:
    return next((i for i in range(len(row), 0, -1) if not cells.is_blank(row[i - 1])), 0)


def _below_header(source: str, sheet: Sheet, wanted: Sequence[str]) -> Table:
    (_, header), *body = sheet.rows
    body = [(line, row) for line, row in body if row != header]  # files that were joined repeat it
    rows = [[*row[: len(header)], *[None] * (len(header) - len(row))] for _, row in body]
    table = Table(source, header, rows, [line for line, _ in body], wanted, sheet.delimiter)
    for line, row in body if sheet.delimiter and all(map(table.has, wanted)) else []:
        if _width(row) > len(header) or (sheet.delimiter == " " and len(row) < len(header)):
            raise ValueError(
                f"{source}, row {line}, has {len(row)} cells, but the header has {len(header)}. "
                f"Does a cell hold a {sheet.delimiter!r} without quotes?"
            )
    return table
