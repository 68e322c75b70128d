"""A column of a table that a solver wrote."""

import csv
import itertools
import os
import re
from dataclasses import dataclass, field

from .numerals import WITH_MARK, to_float
from .text import Misspelt, OutputError

_DELIMITERS = (";", "\t", "|", " ", ",")  # the first wins a tie; a space stands for any run of them
_SIGNS = (";", "|", ",")  # where one of these stands before a space, the space is only padding
_SAMPLE = 200  # lines that the delimiter is judged by
_COMMENT = re.compile(r"\s*(?:#(?!##|N/A|[A-Z/0]+[!?])|%|!|//|\*(?!\*\*))+")  # not a spreadsheet's #DIV/0!
_SUMMARY = re.compile(r'[\s|"]*(?:total|sum|mean|average|min|max|rms|elapsed)', re.IGNORECASE)
_RULE = re.compile(r"[\s=_+|:,;-]*")
_NUMERIC = re.compile(rf"(?:{WITH_MARK['.'].pattern}|{WITH_MARK[','].pattern})(?i:meg|[fpnuµmkgt])?|\*{{3,}}|#{{3,}}")


@dataclass(frozen=True)
class Column:
    """An output that is a column of a table in the evaluation's folder, by its header or by its position from 0."""

    file: str | os.PathLike[str]
    column: str | int

    def __post_init__(self) -> None:
        if isinstance(self.column, bool) or not isinstance(self.column, str | int):
            raise TypeError(f"A Column is named by its header or by its position from 0, not by {self.column!r}")


@dataclass
class _Table:
    head: list[str] = field(default_factory=list)  # the lines of text above it
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # each with its line's number


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    line = line.strip().strip("|") if delimiter == "|" else line
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str], decimal: str) -> str:
    """The one that lays bare the most numbers."""
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE:]
    rows = [line for line in sample if re.match(r'[\s|"]*[-+.]*\d', line)]
    sample = rows if 2 * len(rows) >= len(sample) else sample

    def numbers(delimiter: str) -> tuple[int, int]:
        """In lines that are mostly numbers, since spaces part those in prose too; then in all."""
        split = [_cells(line, delimiter) for line in sample if delimiter in line or delimiter == " "]
        split = [cells for cells in split if delimiter != " " or not any(cell.endswith(_SIGNS) for cell in cells[:-1])]
        counts = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) for cells in split]
        return sum(count for count, cells in zip(counts, split) if 2 * count >= len(cells)), sum(counts)

    return max((own for own in _DELIMITERS if own != decimal or any('","' in line for line in sample)), key=numbers)


def _tables(lines: list[str], delimiter: str) -> list[_Table]:
    """The runs of rows between lines of text. The last may have a head and no rows."""
    split = [[] if _COMMENT.match(line) else _cells(line, delimiter) for line in lines]
    numeric = [[bool(_NUMERIC.fullmatch(cell)) for cell in cells] for cells in split]
    # Where rows start with a number, a line that starts with a word is a title or a total, whatever else it holds.
    numbered = 2 * sum(kinds[0] for kinds in numeric if kinds) >= sum(map(any, numeric))
    tables = [_Table()]
    for number, (line, cells, kinds) in enumerate(zip(lines, split, numeric), 1):
        if _RULE.fullmatch(line):
            continue
        if any(kinds) and (kinds[0] or not cells[0] or not numbered):
            tables[-1].rows.append((number, cells))
            continue
        if tables[-1].rows:
            tables.append(_Table())
        tables[-1].head.append(line)
    return tables


def _headers(table: _Table, delimiter: str) -> list[list[str]]:
    """Each way to read a line above the table as names, the nearest line first."""
    found = []
    for line in reversed(table.head):
        line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        found.append(_cells(line, delimiter))
        if delimiter in " \t":
            found += [re.split(r"\s{2,}|\t", line.strip()), line.split()]
    return found


def _all_numbers(cells: list[str]) -> bool:
    return any(cells) and all(map(_NUMERIC.fullmatch, filter(None, cells)))


def _width(cells: list[str]) -> int:
    return len(cells) - next((i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _position(table: _Table, name: str, delimiter: str) -> int | None:
    """Where the table's header has this name, if it has."""
    headers = _headers(table, delimiter)
    for fold in (str, str.casefold):
        named = [[fold(cell) for cell in header] for header in headers if fold(name) in map(fold, header)]
        for header in named:
            if not table.rows or _width(table.rows[0][1]) <= _width(header) <= len(table.rows[0][1]):
                if header.count(fold(name)) > 1:
                    raise OutputError(f"several columns are called {name!r}; give a position")
                return header.index(fold(name))
    return None


def _is_prose(table: _Table) -> bool:
    """Such as a title that starts with a number."""
    cells = [cell for _, row in table.rows for cell in row if cell]
    return len(table.rows) == 1 and 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) < len(cells)


def _continues(earlier: _Table, later: _Table, decimal: str) -> bool:
    """Whether two tables are pages of one: the first column goes on rising or falling, and doesn't start again."""
    try:
        firsts = [to_float(cells[0], decimal, spice=True) for _, cells in earlier.rows + later.rows]
    except OutputError:
        return False
    return all(a < b for a, b in itertools.pairwise(firsts)) or all(a > b for a, b in itertools.pairwise(firsts))


def _last_table(tables: list[_Table], column: str | int, delimiter: str, decimal: str) -> tuple[_Table, int]:
    """The last iteration's table, with its pages joined, and the column's position in it."""
    if isinstance(column, int):
        filled = [i for i, table in enumerate(tables) if table.rows]
        places = {i: column for i in filled if i == filled[-1] or not _is_prose(tables[i])}
    else:
        found = ((i, _position(table, column, delimiter)) for i, table in enumerate(tables))
        places = {i: place for i, place in found if place is not None}
    if not places:
        above = next((table.head[-1].strip() for table in tables if table.rows and table.head), None)
        seen = f"; the line above its first row is {above!r:.300}" if above else ""
        names = [name for table in tables if table.rows for header in _headers(table, delimiter) for name in header]
        raise Misspelt.among(
            str(column), [n for n in names if n != column], f"it has no table with a column {column!r}{seen}"
        )

    titles = {i: _title_of("".join(tables[i].head[-1:])) for i in places}
    last = max(places)
    table = tables[last]
    if not table.rows or (not tables[-1].rows and titles[last] and titles[last] in map(_title_of, tables[-1].head)):
        raise OutputError(f"its last table with a column {column!r} has no rows")
    if isinstance(column, int) and len(set(titles.values())) > 1:
        raise OutputError(f"it has several tables, or text within one, above line {table.rows[0][0]}")
    if last + 1 < len(tables) and (rest := tables[last + 1]).rows:
        width = _width(table.rows[0][1])
        if _width(rest.rows[0][1]) == width and (
            _continues(table, rest, decimal) or all(_width(header) != width for header in _headers(rest, delimiter))
        ):
            raise OutputError(f"its table is broken by {rest.head[0].strip()!r:.200}")
    rows, first = list(table.rows), last
    while first - 1 in places and _continues(tables[first - 1], tables[first], decimal):
        first -= 1
        rows[:0] = tables[first].rows
    return _Table(table.head, rows), places[last]


def _title_of(line: str) -> str:
    """A line without its numbers, which is the same for every iteration."""
    return re.sub(r"[\d\s.+-]+", "", line)


def read_column(text: str, column: str | int, decimal: str, spice: bool = False) -> tuple[list[float], str]:
    """The column's numbers, and which lines they are from."""
    lines = text.split("\n")
    delimiter = _delimiter(lines, decimal)
    table, position = _last_table(_tables(lines, delimiter), column, delimiter, decimal)
    cells = [cell for _, row in table.rows for cell in row]
    if delimiter == ";" and not any("." in cell for cell in cells):
        # A spreadsheet parts columns with semicolons because its numbers have commas. Only 1,500 could be either.
        decimal = "," if any(re.search(r"^-?0,|,(?!\d{3}$)\d", cell) for cell in cells) else decimal
    width = len(table.rows[0][1])
    values: list[float] = []
    for number in table.rows[0][0] - 1, table.rows[-1][0] + 1:  # a row whose first cell is spoilt looks like a title
        line = lines[number - 1] if 0 < number <= len(lines) else ""
        beside = [] if _COMMENT.match(line) or _SUMMARY.match(line) else _cells(line, delimiter)
        if len(beside) == width > 1 and column not in beside and _all_numbers(beside[1:]):
            raise OutputError(f"line {number}, {line.strip()!r:.200}, may be a row of the table or not")
    for number, row in table.rows:
        try:
            if values and not lines[number - 2].strip() and row[0] == table.rows[0][1][0]:
                raise OutputError("the table starts again here, with no header; a function can read such blocks")
            if len(row) != width:
                raise OutputError(f"it has {len(row)} columns, where the first row has {width}")
            if not -width <= position < width:
                raise OutputError(f"it has no column {position}; the first is column 0")
            values.append(to_float(row[position], decimal, spice))
        except OutputError as error:
            raise OutputError(f"line {number}, {lines[number - 1].strip()!r:.200}: {error}") from None
    (first, _), (last, _) = table.rows[0], table.rows[-1]
    return values, f"lines {first} to {last}, column {position}: {lines[first - 1].strip()} ..."
