"""The runs as columns, from which the page's scripts make the table, the charts and the card of one run."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..checks.arrays import Array, Indices
from ..plots.style import scale_of
from ..runs import series
from ..runs.answer import Answer
from ..runs.history import History
from ..tables.columns import setting_columns
from ..variables import Choice
from .fits import priors
from .packing import labelled

MOST_RUNS, MOST_OUTPUTS = 40_000, 30
MOST_CELLS, EXACT_CELLS = 2_200_000, 400_000  # beyond the second, variables are rounded
BITS, ROUNDED_DIGITS = 19, 5  # what is left of them then
LONGEST_ERROR = 300
STATES = "answer", "front", "feasible", "infeasible", "failed"


def address(folder: str | None) -> str | None:
    return Path(folder).as_uri() if folder and Path(folder).is_absolute() else None


def order(choice: Choice) -> list[int]:
    """The positions of its values, in the order in which the page has them."""
    return choice.order or list(range(len(choice.values)))


def _states(result: Answer, points: History) -> Indices:
    """(n,): places in STATES."""
    known = {x.tobytes(): 1 for x in result.front.x} | ({} if result.x is None else {result.point.tobytes(): 0})
    return np.array(
        [
            4 if error is not None else known.get(x.tobytes(), 2) if feasible else 3
            for x, error, feasible in zip(points.x, points.errors, points.feasible)
        ],
        np.intp,
    )


def _rounded(x: Array) -> Array:
    """To BITS of each value, or of the column's range if that is finer. Whole numbers stay as they are."""
    step = np.ldexp(1.0, np.frexp(np.minimum(np.abs(x), np.ptp(x) or np.inf))[1].clip(min=-1000) - BITS)
    return np.where(x % 1 == 0, x, np.round(x / step) * step)


def _variable(result: Answer, index: int, x: Array, exact: bool) -> dict[str, Any]:
    name, variable = result.space.names[index], result.space.variables[index]
    column = labelled(result, name) | {"kind": "variable", "index": index}
    if isinstance(variable, Choice):
        values = [*variable.values, *result.space.retired.get(name, [])]
        places = [*order(variable), *range(len(variable.values), len(values))]
        labels = [result.quantity(name, values[i], 10) for i in places]
        return column | {"values": np.argsort(places)[x.astype(int)], "labels": labels, "bounds": [0, variable.high]}
    return column | {
        "values": x if exact else _rounded(x),
        "digits": 10 if exact else ROUNDED_DIGITS,
        "bounds": [variable.low, variable.high],
        "log": variable.log,
    }


def _output(result: Answer, name: str, values: Array, plotted: Array) -> dict[str, Any]:
    objective = next((own for own in result.goals.objectives if own.name == name and own.kind != "none"), None)
    limits = [limit for limit in result.goals.limits if limit.output == name]
    label = name
    if objective is None and series.entries(result.history, name).shape[1] > 1:
        label = f"{name}, worst excess" if limits[0].bound.ndim and not result.settings else f"worst {name}"
    elif objective is not None and objective.kind == "fit":
        label = "sum of squares"
    unitless = objective is not None and objective.kind not in ("min", "max")
    return labelled(result, "" if unitless else name, label) | {
        "kind": "objective" if objective else "limited" if limits else "output",
        "values": values,
        "digits": 10 if objective else 6,  # the last runs differ only there
        "log": scale_of(plotted) == "log",
        "sign": objective.sign if objective else 0,
        "limits": [float(limit.bound) for limit in limits if not limit.bound.ndim],
    }


def _cells(name: str, points: History) -> list[Any]:
    return setting_columns(points.settings).get(name, [None] * len(points))


def _setting(result: Answer, name: str, cells: list[Any]) -> dict[str, Any]:
    column = labelled(result, name) | {"kind": "setting"}
    if any(isinstance(cell, str) for cell in cells):
        return column | {"texts": ["" if cell is None else result.quantity(name, cell) for cell in cells]}
    return column | {"values": np.array(cells, np.float64), "digits": 10}


def _steps(curve: Array) -> dict[str, Any]:
    """The places where a curve (n,) changes, and its end."""
    at = np.flatnonzero(
        np.isfinite(curve) & (np.append(True, np.diff(curve) != 0) | (np.arange(len(curve))[::-1] == 0))
    )
    return {"x": at + 1.0, "y": curve[at]}


def runs(result: Answer, ranking: list[int]) -> dict[str, Any]:
    """`ranking` has the variables, those that matter most first, for when not all of them fit.

    The table lists the runs. Under conditions or fidelities, the designs follow them as rows that only the charts show.
    """
    whole = result.by_design()
    parts = [(result, result.data), (result, result.history), *([(whole, whole.history)] if result.settings else [])]
    parts = [(own, points) for own, points in parts if len(points)] or parts[:1]
    states = np.concatenate([_states(result, points) for _, points in parts])
    even = np.linspace(0, len(states) - 1, min(len(states), MOST_RUNS)).astype(int)
    kept = np.union1d(even, np.flatnonzero(states < 2)[:MOST_RUNS])

    def joined(each: Any) -> Any:
        return np.concatenate([each(own, points) for own, points in parts])[kept]

    def texts(each: Any) -> list[Any]:
        return list(joined(lambda _, points: np.fromiter(each(points), object, len(points))))

    def values(name: str) -> Any:
        return joined(lambda own, p: series.values(own, p, name) if name in known[id(own)] else np.full(len(p), np.nan))

    known = {id(own): series.scalars(own) for own in (result, whole)}
    names = [name for name in known[id(result)] if not result.goals.absent or name in result.history.outputs]
    names = [name for name in names if name not in priors(result)]
    listed = joined(lambda own, points: np.full(len(points), own is result))
    plotted = joined(lambda own, points: np.full(len(points), own is whole))
    outputs = [_output(result, name, own := values(name), own[plotted]) for name in names[:MOST_OUTPUTS]]  # fmt: skip
    x = joined(lambda _, points: points.x)
    space = result.space
    varying = [i for i in ranking if space.low[i] < space.high[i] or (x[:, i] != space.low[i]).any()]  # no constants
    room = MOST_CELLS // max(1, len(kept)) - 3 * len(outputs)  # an output isn't rounded, so it counts thrice
    ranking = varying[:room]
    exact = len(kept) * len(ranking) <= EXACT_CELLS
    settings = [_setting(result, name, texts(functools.partial(_cells, name))) for name in result.settings.names]
    ids, folders = texts(lambda points: points.ids), texts(lambda points: points.folders)
    numbers = {trial: number for number, trial in enumerate(result.history.ids, 1) if trial is not None}
    left_out = [
        f"{count} of the {total} {what}"
        for count, total, what in [
            (int(listed.sum()), len(result.data) + len(result.history), "runs, evenly spread"),
            (len(ranking), len(varying), "variables, those that matter most"),
            (len(outputs), len(names), "outputs"),
        ]
        if count < total
    ] + [f"the variables to {ROUNDED_DIGITS} digits"] * (not exact)
    answer = np.flatnonzero(plotted & (states[kept] == 0) & (outputs[0]["values"] == result.fun)) if outputs else ()
    return {
        "columns": [*settings, *outputs, *(_variable(result, i, x[:, i], exact) for i in sorted(ranking))],
        "ranking": ranking,
        "ids": ids,
        "numbers": np.array([numbers.get(trial, np.nan) for trial in ids]),
        "stateNames": STATES,
        "states": states[kept],
        "listed": np.flatnonzero(listed),
        "answer": next(map(int, answer), None),
        "seconds": joined(lambda _, points: points.seconds),
        "folders": folders,
        "addresses": list(map(address, folders)),
        "errors": texts(lambda points: (error and error[:LONGEST_ERROR] for error in points.errors)),
        "progress": _steps(series.progress(result)) if result.nfev and result.x is not None else None,
        "toleranced": result.required is not None,
        "leftOut": left_out,
    }
