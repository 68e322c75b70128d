"""A study file's conditions and fidelities."""

from pathlib import Path
from typing import Any

from ..space.settings import NAME, Setting, Settings
from ..tables import cells, quantities
from ..tables.sources import read_table
from .keys import StudyError, at


def read_settings(top: dict[str, Any], variables: list[str], labels: dict[str, str]) -> Settings:
    """A unit that they bring is added to `labels`."""
    conditions, fidelities = top.get("conditions"), top.get("fidelities")
    with at("conditions"):
        conditions = _from_table(Path(conditions).expanduser(), labels) if isinstance(conditions, str) else conditions
        conditions = Settings(conditions, None, variables).read(labels).conditions or None
    if fidelities is not None:
        if not all(isinstance(table, dict) and "cost" in table for table in fidelities):
            raise StudyError("Each [[fidelities]] table needs a cost, beside its settings")
        fidelities = [({name: v for name, v in table.items() if name != "cost"}, table["cost"]) for table in fidelities]
    with at("fidelities"):
        return Settings(conditions, fidelities, variables).read(labels)


def _from_table(path: Path, labels: dict[str, str]) -> list[Setting]:
    """One for each row. A column holds numbers if most of its cells are, and otherwise text."""
    table, columns = read_table(path, []), dict[str, list[Any]]()
    for place, name in enumerate(table.header):
        own = [table.row(i)[place] for i in range(len(table))]
        if not name.strip() and all(map(cells.is_blank, own)):
            continue
        if not name.strip() or cells.is_number(name):
            raise ValueError(f"{path} needs a name above each column, but column {place + 1} has {name or 'none'}")
        if blank := [line for line, cell in zip(table.lines, own) if cells.is_blank(cell)]:
            raise ValueError(f"{path}, row {blank[0]}, has no value for {name!r}")
        if 2 * sum(map(cells.is_number if name.strip() == NAME else quantities.is_quantity, own)) > len(own):
            if unit := labels.get(name.strip()) or quantities.unit_of(own):
                labels[name.strip()] = unit
            columns[name.strip()] = [
                int(n) if n.is_integer() and abs(n) < 1e15 else n for n in table.numbers(name, unit).tolist()
            ]
        elif len(table.header) == 1 and own and all(set(str(cell)) & set(",;\t") for cell in own[:2]):
            raise ValueError(f"{path} must begin with the names of its columns, but {name!r} stands above them")
        else:
            columns[name.strip()] = [text.strip() for text in table.texts(name)]
    return [dict(zip(columns, row)) for row in zip(*columns.values())]
