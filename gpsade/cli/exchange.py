"""Ask and tell through tables that people open and save."""

import contextlib
import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..checks.notices import warn
from ..driver.optimizer import Optimizer
from ..runs.ledger import Ledger
from ..runs.outcome import Outcome, OutputError
from ..space import Space
from ..space.settings import identity, text
from ..tables.columns import heading, setting_columns, variable_columns
from ..tables.given import settings_in
from ..tables.sheets import write_table
from ..tables.sources import read_table
from ..tables.table import Table
from .study import Study

REPLAY_TIME = 3.0  # seconds, after which the method starts afresh from the evaluations so far
SAME = 1e-9  # the relative difference that a spreadsheet's last digits make
AS_SHOWN = 1e-5  # and the one that it makes by saving only the digits that it shows


class Told(NamedTuple):
    trial: int
    outcome: Outcome
    x: dict[str, Any]  # the variables that the table has


class _Held(Optimizer):
    """Keeps its journal even when the budget is spent, for a correction or a late result."""

    def __init__(self, study: Study) -> None:
        super().__init__(**study.arguments(), journal=study.journal, replay_time=REPLAY_TIME)

    def _close_if_done(self) -> None:
        pass


def _id(study: Study) -> str:
    return heading("id", [*study.problem.inputs, *study.goals.columns])


def _output_columns(study: Study, ledger: Ledger) -> list[str]:
    shapes = {limit.output: limit.bound.shape for limit in study.goals.limits}
    shapes |= {name: fit.measured.shape for name, fit in study.goals.fits.items()}
    if count := len(study.problem.settings.conditions):  # a goal may have a row for each
        shapes = {name: shape[shape[:1] == (count,) :] for name, shape in shapes.items()}
    shapes |= ledger.designs.shapes() if study.problem.settings else getattr(ledger.judge.layout, "shapes", {})
    return [
        heading(name, study.problem.inputs) + (f"[{','.join(map(str, at))}]" if at else "")
        for name in study.goals.columns
        for at in np.ndindex(shapes.get(name, ()))
    ]


def ask(study: Study, count: int, out: Path, pending: bool) -> tuple[int, int]:
    """Write new points, or those that are pending. Returns how many, and how many others are pending."""
    with _Held(study) as optimizer:
        ledger = optimizer.ledger
        out.open("a").close()  # a spreadsheet may have it locked, and that mustn't cost any points
        earlier = set(ledger.pending)
        if not pending:
            optimizer.ask(len(earlier) + count)
        ids = sorted(earlier if pending else ledger.pending.keys() - earlier)
        x = ledger.runs.x[[ledger.pending[i] for i in ids]]
        columns = {_id(study): ids} | variable_columns(ledger.space, x, as_text=True)
        columns |= setting_columns(list(map(ledger.setting, ids)))
        outputs = _output_columns(study, ledger)
        write_table(
            out,
            [*columns, *outputs],
            ([*row, *[None] * len(outputs)] for row in zip(*columns.values())),
            study.problem.units,
        )
        return len(ids), len(ledger.pending) - len(ids)


def _read(study: Study, path: Path) -> Table:
    outputs = [heading(name, study.problem.inputs) for name in study.goals.columns]
    words = [str(value) for variable in study.space.variables for value in getattr(variable, "values", ())]
    table = read_table(path, [_id(study), *outputs], [*study.space.names, *words])
    table.strict = True  # whoever tells a table is there to mend it
    return table


def _variables(study: Study, table: Table) -> list[dict[str, Any]]:
    """Those that the table has, in each row."""
    given = {name: variable for name, variable in zip(study.space.names, study.space.variables) if table.has(name)}
    return list(map(Space(given).present, table.points(Space(given)))) if given else [{}] * len(table)


def _is_moved(ledger: Ledger, trial: int, x: dict[str, Any], slack: float = SAME) -> bool:
    """Whether these variables differ from what the journal has for it."""
    known = ledger.point(trial)
    return not np.allclose(ledger.space.read(ledger.space.present(known) | x, "x")[0], known, rtol=slack, atol=0)


def untold(study: Study, ledger: Ledger, path: Path) -> str | None:
    """What a table from `ask` holds that the journal doesn't, if anything. Raises ValueError for any other file."""
    table, keys = _read(study, path), [_id(study), *study.problem.inputs]
    rows = zip(table.numbers(_id(study)).tolist(), _variables(study, table), table.outcomes(study.goals, keys))
    for index, (trial, x, outcome) in enumerate(rows):
        row = f"in row {table.lines[index]}"
        if trial not in range(ledger.asked):
            return f"has an evaluation {row} that this study never asked for"
        told = ledger.told(int(trial))
        if outcome is not None and told is None:
            return f"has results {row} that aren't told yet (gpsade tell records them)"
        if _is_moved(ledger, int(trial), x, AS_SHOWN):
            return f"has other variables {row} than the study has recorded"
        if outcome is not None and told is not None and not _holds(ledger.runs.outcome(told), outcome):
            return f"has other results or notes {row} than were told (gpsade tell --correct records them)"
        if table.unread(index, keys, outcome):
            return f"has a note {row} that the study hasn't recorded"
    return "holds more than the table" if table.crowded else None


def _holds(told: Outcome, outcome: Outcome) -> bool:
    """Whether it has all that the other has."""
    notes = zip(told[1:], outcome[1:])
    return all(own is None or own == kept for kept, own in notes) and all(
        _equal(told.outputs.get(name, math.nan), output) for name, output in outcome.outputs.items()
    )


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return isinstance(a, str) and isinstance(b, str) and a == b
    return np.size(a) == np.size(b) and np.allclose(np.ravel(a), np.ravel(b), rtol=SAME, atol=0, equal_nan=True)


def _filled(study: Study, table: Table, ledger: Ledger) -> list[Told]:
    """The rows that have every result, or a failure. A mistake in any row stops all before anything is recorded."""
    try:
        outcomes = table.outcomes(study.goals, [_id(study), *study.problem.inputs])
    except ValueError as error:
        hint = ". For an evaluation that failed, write nan" if "isn't a number" in str(error) else ""
        raise ValueError(f"{error}{hint}") from None
    rows = [
        i
        for i, outcome in enumerate(outcomes)
        if outcome is not None and not _unfinished(study, table.rows([i]), outcome)
    ]
    table = table.rows(rows)
    found: dict[int, Told] = {}
    given = zip(_variables(study, table), settings_in(table, study.problem))
    for trial, line, row, (x, setting) in zip(table.numbers(_id(study)).tolist(), table.lines, rows, given):
        if math.isnan(trial):
            raise ValueError(f"{table.source}, row {line}, has no id. Evaluations of your own go in the study's data")
        if trial not in range(ledger.asked):
            raise ValueError(f"{table.source}, row {line}, has the id {trial:g}, which this study never asked for")
        if identity((asked := ledger.setting(int(trial))) | setting) != identity(asked):
            raise ValueError(
                f"{table.source}, row {line}, was asked for at {text(asked)}, and a setting can't be changed"
            )
        told = Told(int(trial), outcomes[row] or Outcome({}), x)
        if not _alike(found.setdefault(told.trial, told).outcome, told.outcome, study):
            raise ValueError(f"{table.source}, row {line}, has the id {told.trial} again, with other results")
    return list(found.values())


def _unfinished(study: Study, row: Table, outcome: Outcome) -> bool:
    """Whether the outputs that it lacks are blank, and not marked as failed."""

    def blank(name: str) -> bool:
        with contextlib.suppress(ValueError):  # no such column, as for a curve, which has one for each entry
            return not row.texts(name)[0].strip()
        return True

    lacking = [heading(name, study.problem.inputs) for name in study.goals.columns if name not in outcome.outputs]
    return bool(lacking and outcome.outputs) and all(map(blank, [*lacking, heading("error", study.goals.columns)]))


def _alike(a: Outcome, b: Outcome, study: Study) -> bool:
    if a.error or b.error:
        return bool(a.error and b.error)
    return all(_equal(a.outputs.get(name, math.nan), b.outputs[name]) for name in study.goals.columns)


def tell(study: Study, path: Path, correct: bool) -> tuple[Counter[str], list[int]]:
    """Record a table's results. Returns how many rows fared how, and the ids that were told otherwise before."""
    if not study.journal.exists():
        raise ValueError(f"Nothing has been asked for yet: there is no {study.journal.name}")
    table, fared, differing = _read(study, path), Counter[str](), []
    missing = [name for name in study.space.names if not table.has(name)]
    # A table may leave out all the variables. But if it then has other columns, those may be they.
    read = [
        _id(study),
        "error",
        *study.problem.settings.names,
        *(heading(name, study.problem.inputs) for name in study.goals.columns),
    ]
    if missing and (len(missing) < len(study.space.names) or table.others(read)):
        warn(
            f"{path.name} has no column for {', '.join(missing[:20])}, so what was asked for is recorded. "
            "If you ran something else, give it under the variable's name, and tell again with --correct"
        )
    with _Held(study) as optimizer:
        filled = _filled(study, table, optimizer.ledger)
        for trial, outcome, x in filled:
            ledger = optimizer.ledger
            earlier, moved = ledger.told(trial), _is_moved(ledger, trial, x)
            kept = None if earlier is None else ledger.runs.outcome(earlier)
            # A correction also takes a changed note, or an output without a goal.
            same = (
                kept is not None
                and not moved
                and _alike(kept, outcome, study)
                and (not correct or _holds(kept, outcome))
            )
            if earlier is not None and (same or not (correct or ledger.runs.unsuited[earlier])):
                fared["told already"] += 1
                differing += [] if same else [trial]
                continue
            notes: dict[str, Any] = {"x": x if moved else None, "seconds": outcome.seconds, "folder": outcome.folder}
            try:
                optimizer.tell(trial, outcome.outputs, error=outcome.error, replace=correct, **notes)
            except OutputError as error:
                warn(str(error))
            fared["recorded" if earlier is None else "corrected"] += 1
            fared["of them failed"] += ledger.runs.reason[ledger.told(trial)] is not None
            fared["of them with edited variables"] += moved
    fared["still blank"] = len(table) - len(filled)
    return fared, differing
