"""The points that a user brings: `x0` to evaluate first, and `data` already paid for."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, Indices, describe, to_array
from ..checks.notices import warn
from ..goals import Goals
from ..runs.history import History
from ..runs.ledger import Ledger
from ..runs.outcome import Outcome, Output
from ..runs.table import as_columns, key
from ..space import Space
from ..space.problem import Problem
from ..space.settings import Setting, cell, identity, stored
from ..variables import Choice
from .columns import heading, output_columns
from .sources import read_table
from .table import Table

_FORMS = "(X, y), (X, y, G), (X, outputs), a DataFrame, a Result, or the path of a journal, a CSV or an xlsx file"


class Known(NamedTuple):
    """A row of `data`."""

    x: Array
    outcome: Outcome
    allowed: bool
    setting: Setting | None = None


def enter(known: Sequence[Known], ledger: Ledger) -> Indices:
    x = np.reshape([row.x for row in known], (len(known), len(ledger.space.names)))
    others = {"allowed": [row.allowed for row in known], "setting": [row.setting for row in known]}
    return ledger.add(x, as_columns([row.outcome for row in known], **others))


def starting_points(x0: Any, problem: Problem) -> list[Array]:
    if x0 is None:
        return []
    space, constraints = problem.space, problem.constraints
    points = space.read(x0, "x0")
    for row, i in np.argwhere(~space.valid(points)):
        raise ValueError(
            f"x0 has {space.names[i]} = {points[row, i]}, which variable {i} can't take: {space.variables[i]}"
        )
    seen = [constraints.as_run(x) for x in points]
    for x in seen:
        if not constraints.allow(x):
            raise ValueError(f"x0 violates the constraints, and such a point is never evaluated: g = {constraints(x)}")
    return seen


def known_rows(data: Any, problem: Problem) -> list[Known]:
    """Warns of those that can't be the answer."""
    if data is None:
        return []
    space, constraints = problem.space, problem.constraints
    x, outcomes, settings = _read(data, problem)
    alone, rows, causes = Ledger(problem), [], Counter[str]()
    judged = alone.add(x, as_columns(outcomes, setting=settings))
    reasons, unsuited = alone.runs.reason[judged], alone.runs.unsuited[judged]
    if unsuited.any() and not alone.runs.succeeded(judged).any():
        raise ValueError(f"No row of data suits this problem: {reasons[unsuited][0]}")
    for point, outcome, setting, reason, odd in zip(x, outcomes, settings, reasons, unsuited):
        if (point > space.high)[space.choices].any():
            causes["with a value that its Choice lacks, left out"] += 1
            continue
        if setting and not problem.settings:
            raise ValueError("data has runs at conditions or fidelities, but this problem has neither")
        rows.append(Known(point, outcome, constraints.admit(point), setting or None))
        if not (valid := space.valid(point)).all():
            causes[f"outside the bounds or steps of {space.names[valid.argmin()]}"] += 1
        elif not rows[-1].allowed:
            causes["violating the constraints"] += 1
        elif identity(setting) not in problem.settings.numbers:
            causes["at none of this problem's settings"] += 1
        elif reason is not None:
            causes[f"where {reason}" if odd else "failed or without a value"] += 1
    if causes:
        listed = "; ".join(f"{count} {cause}" for cause, count in causes.most_common(5))
        warn(f"{causes.total()} of data's {len(x)} rows can't be the answer: {listed}.")
    return rows


def _read(data: Any, problem: Problem) -> tuple[Array, list[Outcome], list[Setting]]:
    space, goals, inputs = problem.space, problem.goals, problem.inputs
    varied = [name for name in space.names if name not in space.constants]
    if isinstance(data, History):
        return space.read(data.x, "data's x"), data.outcomes, data.settings
    if isinstance(getattr(data, "history", None), History):
        return (
            _from_result(data, space),
            data.data.outcomes + data.history.outcomes,
            data.data.settings + data.history.settings,
        )
    if (
        isinstance(data, list)
        and data
        and all(isinstance(row, Mapping) and any(n in row for n in space.names) for row in data)
    ):
        data = {name: [row.get(name) for row in data] for name in dict.fromkeys(n for row in data for n in row)}
    if isinstance(data, str | os.PathLike | Mapping) or hasattr(data, "columns"):
        plain = output_columns(inputs, goals.n_constraints)[:-1]
        wanted = plain if goals.plain else [heading(name, inputs) for name in goals.columns]
        words = [str(value) for v in space.variables if isinstance(v, Choice) for value in v.values]
        table = read_table(data, [*varied, *wanted], words, "data")
        if not len(table) and isinstance(data, str | os.PathLike):
            warn(f"{table.source} has no rows below its header.")
        return table.points(space), _outcomes(table, goals, inputs), settings_in(table, problem)
    if not isinstance(data, tuple | list) or len(data) not in ((2, 3) if goals.plain else (2,)):
        raise TypeError(f"data must be {_FORMS}; not {describe(data)}")
    if space.named and hasattr(data[0], "columns"):
        x = read_table(data[0], varied, what="data's X").points(space)
    else:
        x = space.read(data[0], "data's X", outside=True)
    outcomes = _plain(data, len(x), goals) if goals.plain else _named(data[1], goals)
    if len(outcomes) != len(x):
        raise ValueError(f"data has {len(x)} points, but outputs for {len(outcomes)}")
    return x, outcomes, [{}] * len(x)


def settings_in(table: Table, problem: Problem) -> list[Setting]:
    """Each row's, in the form in which it is stored."""
    rows: list[Setting] = [{} for _ in range(len(table))]
    for name in filter(table.has, problem.settings.names):
        values = [stored(setting)[name] for setting in problem.settings.all if name in setting]
        if all(type(value) in (int, float) for value in values):
            found = [
                next((v for v in values if math.isclose(v, n)), n if n == n else "")
                for n in table.numbers(name, problem.units.get(name, "")).tolist()
            ]
        else:
            spelt = {str(cell(value)).lower(): value for value in values}
            found = [spelt.get(text.strip().lower(), text) for text in table.texts(name)]
        for row, value in zip(rows, found):
            row |= {name: value} if value != "" else {}
    return rows


def _from_result(result: Any, space: Space) -> Array:
    x = np.vstack([result.data.x, result.history.x])
    if result.space.named != space.named and not (space.choices.any() or result.space.choices.any()):
        return space.read(x, "data's x", outside=True)  # in order, as an array is
    try:
        return space.translation(result.space)(x)
    except ValueError as error:
        raise ValueError(f"data is of another problem: {error}") from None


def _outcomes(table: Table, goals: Goals, skip: list[str]) -> list[Outcome]:
    return [outcome or Outcome.failure("no value was given") for outcome in table.outcomes(goals, skip)]


def _named(outputs: Any, goals: Goals) -> list[Outcome]:
    if isinstance(outputs, Mapping) or hasattr(outputs, "columns"):
        return _outcomes(read_table(outputs, goals.columns, what="data's outputs", blank_rows=True), goals, [])
    if isinstance(outputs, str) or not hasattr(outputs, "__len__"):
        raise TypeError(f"data's outputs must be a dict of columns, or a dict for each row, not {describe(outputs)}")
    return [Outcome.of(row, None, goals) for row in outputs]


def _plain(data: Any, n: int, goals: Goals) -> list[Outcome]:
    y, m = to_array(data[1], "data's y"), goals.n_constraints
    if y.size != n:
        raise ValueError(f"data has {n} points, but y has shape {y.shape}")
    g = to_array(data[2], "data's G") if len(data) == 3 else np.empty((n, 0))
    if g.size != n * m or (g.ndim > 1 and len(g) != n):
        raise ValueError(f"With n_constraints={m}, data needs G of shape ({n}, {m}), not {g.shape}")
    return [Outcome.of(value, limits, goals) for value, limits in zip(y.ravel(), g.reshape(n, m))]


def fingerprint(x: Array, outcome: Outcome, setting: Setting | None) -> tuple[bytes, ...]:
    """Equal for a row of data that a journal holds already: its point and setting, then its outputs."""

    def content(output: Output) -> bytes:
        return ascii(output).encode() if isinstance(output, str) else key(np.where(np.isnan(output), np.nan, output))

    return key(x) + identity(setting).encode(), *(
        ascii(name).encode() + content(outcome.outputs[name]) for name in sorted(outcome.outputs)
    )
