"""A user's table, read by its columns' names: numbers, points and outcomes."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..checks.arrays import Array, to_array
from ..checks.notices import warn
from ..goals import Goals, nearest, source_of
from ..runs.outcome import Outcome, Output
from ..space import Space
from ..variables import Choice
from . import cells, quantities
from .columns import NOTES, heading, output_columns

_ENTRY = re.compile(r"(.*\S|)\s*+\[\s*(\d{1,9}(?:\s*,\s*\d{1,9})*)\s*\]", re.DOTALL)
# In the column `error`: that there was none, a measurement's uncertainty, or what other goals once made of an output.
_NO_FAILURE = re.compile(
    r"(?:no|no errors?|ok|okay|false|fine|good|passed|success)[.!]?$|(?:±|\+/?-)|[\d.,]+ ?%$"
    r"|the output (?:'|.+ was -?(?:nan|inf)$)"
)


def loosely(name: Any) -> str:
    """A name without its case and inner separators. An underscore at its end still counts."""
    return re.sub(r"(?<![\s_-])[\s_-]++(?!\Z)", "", cells.plainly(name))


class Table:
    """`lines` are the rows' numbers in the file, or their labels in a DataFrame."""

    def __init__(
        self, source: str, header: Sequence[Any], rows: Sequence[Sequence[Any]], lines: Sequence[Any],
        wanted: Iterable[str] = (), delimiter: str | None = None,
    ) -> None:  # fmt: skip
        self.source, self.header, self.lines = source, [cells.text_of(cell) for cell in header], list(lines)
        self._rows, self._wanted, self._delimiter = rows, set(wanted), delimiter
        self.words: set[str] = set()  # cells that are text, even if they look like numbers
        self.top = 0  # the header's row in its file
        self.crowded = False  # whether its file holds anything besides these rows under their headings
        self.strict = False  # whether a column of percentages is refused, and not only warned of
        self._places: dict[str, list[int]] = {}
        self._entries: dict[str, list[tuple[tuple[int, ...], int]]] = {}
        self._arrays: dict[str, str] = {}  # from a loose name to the one in `_entries`
        for place, name in enumerate(self.header):
            self._places.setdefault(loosely(name), []).append(place)
            if entry := _ENTRY.fullmatch(name.strip()):
                self._entries.setdefault(entry[1], []).append((tuple(map(int, entry[2].split(","))), place))
                if entry[1] not in self._wanted:
                    self._arrays.setdefault(loosely(entry[1]), entry[1])

    def __len__(self) -> int:
        return len(self._rows)

    def rows(self, indices: Iterable[int]) -> "Table":
        kept = list(indices)
        rows, lines = ([own[i] for i in kept] for own in (self._rows, self.lines))
        part = Table(self.source, self.header, rows, lines, self._wanted, self._delimiter)
        vars(part).update(_marks=self._marks, strict=self.strict)
        return part

    def row(self, index: int) -> Sequence[Any]:
        return self._rows[index]

    def has(self, name: str) -> bool:
        """Whether it has this column, or the columns name[0], name[1] and so on."""
        return bool(self._matches(name) or self._array(name))

    def others(self, names: Iterable[str]) -> list[int]:
        """The places of the columns that have none of these names."""
        named = {place for name in names for place in self._matches(name) or [at for _, at in self._array(name)]}
        return [place for place in range(len(self.header)) if place not in named]

    def unread(self, index: int, skip: Sequence[str], outcome: Outcome | None) -> bool:
        """Whether a row holds anything besides the columns `skip` and this outcome of it."""
        kept = [heading(name, skip) for name in outcome.outputs] if outcome else []
        kept += [name for name in NOTES if getattr(outcome, name, None) is not None]
        left = [self._rows[index][place] for place in self.others([*skip, *kept])]
        return not all(map(cells.is_gap if outcome else cells.is_blank, left))

    def _matches(self, name: str) -> list[int]:
        alike = self._places.get(loosely(name), [])
        exact = [i for i in alike if self.header[i].strip() == name.strip()]
        return exact or [i for i in alike if self.header[i].strip() not in self._wanted]

    def _array(self, name: str) -> list[tuple[tuple[int, ...], int]]:
        return self._entries.get(name) or self._entries.get(self._arrays.get(loosely(name), name), [])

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
        marks = cells.decimal_marks(quantities.digits(row[place]) for row in self._rows)
        marks = marks or self._marks | (usual if self._delimiter == "," and "." in cell else set())
        marks = marks or usual & set(cell)
        return marks.pop() if len(marks) == 1 else None

    def _read(self, place: int, read: Callable[[Any, str | None, str], Any], unit: str = "") -> list[Any]:
        values, mark = [], None
        if read is not _anything:
            self._check_percentages(place)
            self._check_units(place, unit)
        for row, line in zip(self._rows, self.lines):
            try:
                try:
                    values.append(read(row[place], mark, unit))
                except cells.Ambiguous:
                    values.append(read(row[place], mark := self._mark(place, row[place]), unit))
            except (ValueError, TypeError, OverflowError) as error:
                shown = "the empty cell" if cells.is_blank(row[place]) else f"{row[place]!r:.100}"
                raise ValueError(f"{self.source}, row {line}, column {self.header[place]!r}: {shown} {error}") from None
        return values

    def _check_percentages(self, place: int) -> None:
        """A cell that was typed as 2.6% holds 0.026. That may be meant only where the whole column is so."""
        column = [(line, row[place]) for line, row in zip(self.lines, self._rows)]
        if percentages := [(line, cell) for line, cell in column if isinstance(cell, cells.Percentage)]:
            line, cell = percentages[0]
            where = f"{self.source}, row {line}, column {self.header[place]!r}: {cell!r}"
            if self.strict or sum(cells.is_number(own) for _, own in column) > len(percentages):
                raise ValueError(f"{where} {cells.percent_advice(100 * cell)}")
            warn(f"{where} is read as {cell:.10g}, and so is the whole column: as fractions of 1")

    def _check_units(self, place: int, unit: str) -> None:
        if found := quantities.unlabelled([row[place] for row in self._rows], unit):
            row, other = found
            raise ValueError(
                f"{self.source}, row {self.lines[row]}, column {self.header[place]!r}: {self._rows[row][place]!r} may be "
                f"in {unit}, or in the unit of {other!r}. Write a unit in every cell of that column, or in none"
            )

    def numbers(self, name: str, unit: str = "") -> Array:
        """(n,) in the `unit` that is declared for it, NaN for a gap."""
        return np.array(self._read(self._place(name), quantities.number, unit), dtype=np.float64)

    def texts(self, name: str) -> list[str]:
        place = self._place(name)
        return [cells.text_of(row[place]) for row in self._rows]

    def points(self, space: Space) -> Array:
        """(n, variables). They may lie outside the bounds, and a constant needs no column."""
        x, constants = np.tile(space.low, (len(self), 1)), space.constants
        for i, (name, variable) in enumerate(zip(space.names, space.variables)):
            if name in constants and not self.has(name):
                continue
            read = partial(_position, cells.Spelling(variable)) if isinstance(variable, Choice) else _finite
            x[:, i] = self._read(self._place(name), read, variable.unit)
        inside = x.clip(space.low, space.high)
        return space.grid.tidied(np.where(np.abs(x - inside) <= cells.SPREADSHEET_DIGITS * np.abs(x), inside, x))

    def outcomes(self, goals: Goals, skip: Sequence[str]) -> list[Outcome | None]:
        """Each row's outputs, from the columns other than `skip`. None for a row with no output and no error."""
        outputs, results = self._needed(goals, skip)
        used = results | {place for name in skip for place in self._matches(name)}
        notes = {}
        for note in NOTES:  # where an output has a note's name, the note is the last of the columns with underscores
            own = [i for i, name in enumerate(self.header) if loosely(name).rstrip("_") == note and i not in used]
            notes[note] = [row[own[-1]] if own else None for row in self._rows]
            used |= set(own[-1:])
        others = [name.strip() for place, name in enumerate(self.header) if place not in used and not goals.plain]
        for name in dict.fromkeys(entry[1] if (entry := _ENTRY.fullmatch(name)) else name for name in others):
            if name and not name.startswith("Unnamed: "):
                with contextlib.suppress(ValueError):  # no goal needs it, so it is left out rather than refused
                    values, places = self._output(name, _anything)
                    results |= places if goals.absent else set()
                    outputs.setdefault(name.rstrip("_") if name.rstrip("_") in skip else name, values)
        blank = [all(cells.is_blank(row[place]) for place in results) for row in self._rows]
        for line, cell, empty in zip(self.lines, notes["error"], blank):
            if not empty and cells.is_number(cell) and cells.number(cell, "."):
                warn(
                    f"{self.source}, row {line}, has the error {cell!r}. A number there marks no failure; a reason does"
                )
                break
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
            y, *g = (self.numbers(name, goals.units.get(name, "")) for name in names)
            return {"y": y.tolist()} | ({"g": list(np.column_stack(g))} if g else {}), set(map(self._place, names))
        read = {
            name: self._output(heading(name, skip), _numeric, goals.units.get(source_of(name), ""))
            for name in goals.columns
        }
        return {name: own[0] for name, own in read.items()}, set().union(*(own[1] for own in read.values()))

    def _output(self, name: str, read: Callable[..., Any], unit: str = "") -> tuple[list[Any], set[int]]:
        """Its value in each row, and its columns."""
        entries = sorted(self._array(name))
        if self._matches(name) or not entries:
            return self._read(place := self._place(name), read, unit), {place}
        first, indices, places = min(entries[0][0]), *zip(*entries)
        shape = tuple(last - first + 1 for last in indices[-1])
        if first > 1 or math.prod(shape) != len(set(indices)) or len(indices) != len(set(indices)):
            raise ValueError(
                f"{self.source} needs one column for each entry of {name!r}, but some are missing or doubled"
            )
        values = np.column_stack([self._read(place, quantities.number, unit) for place in places])
        return list(values.reshape(len(self), *shape)), set(places)


def _position(spelling: cells.Spelling, cell: Any, mark: str | None, unit: str) -> int:
    try:
        return spelling.position(cell, mark)
    except ValueError:
        if quantities.digits(cell) is cell or not spelling.is_numeric:
            raise
    return spelling.position(quantities.number(cell, mark, unit))


def _finite(cell: Any, mark: str | None, unit: str) -> float:
    if not math.isfinite(value := quantities.number(cell, mark, unit)):
        raise ValueError("must be a finite number")
    return value


def _numeric(cell: Any, mark: str | None, unit: str) -> float | Array:
    """A number, or a whole array in one cell."""
    if isinstance(cell, str) and cell.startswith("["):
        with contextlib.suppress(ValueError, RecursionError):
            cell = json.loads(cell.replace("nan", "NaN").replace("inf", "Infinity"))
    if isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0:
        return to_array(cell, "as an array")
    return quantities.number(cell, mark, unit)


def _anything(cell: Any, mark: str | None, unit: str) -> Output | None:
    """A cell such as "4k7" stays text here, as it may be a name."""
    try:
        if quantities.digits(cell) is cell:
            return None if cells.is_blank(cell) else _numeric(cell, mark, unit)
    except cells.Ambiguous:
        if mark is None:
            raise
    except (ValueError, TypeError):
        pass
    return cells.text_of(cell)


def _outcome(outputs: dict[str, Any], notes: dict[str, Any], goals: Goals) -> Outcome:
    """A reason in `error` makes it a failure, whatever its numbers."""
    error = cells.text_of(notes["error"]) if isinstance(notes["error"], str) and notes["error"].strip() else None
    if notes["error"] is True or (cells.is_word(error) and not _NO_FAILURE.match(cells.plainly(error))):
        reason = Outcome.failure(error or "the table marks it as an error")
    else:
        reason = None
    if goals.plain:
        outcome = Outcome.of(outputs["y"], outputs.get("g"), goals)
        return reason or (Outcome.failure(error) if outcome.error and error else outcome)
    given = {name: o for name, o in outputs.items() if isinstance(o, str) or not (o is None or np.isnan(o).all())}
    outcome = Outcome.of(given, None, goals)
    if reason:
        outcome = outcome._replace(error=reason.error)
    elif lacking := [name for name in goals.columns if name not in given]:
        outcome = outcome._replace(error=Outcome.failure(error or f"the output {lacking[0]} was nan").error)
    with contextlib.suppress(ValueError, TypeError):
        outcome = outcome._replace(folder=cells.text_of(notes["folder"]) or None)
        outcome = outcome.noted(cells.number(notes["seconds"], "."), outcome.folder)
    return outcome
