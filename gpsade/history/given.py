"""The points that a user brings: `x0` to evaluate first, and `data` already paid for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, describe, to_array
from ..goals import Goals
from ..space import Space
from ..space.constraints import Constraints
from .ledger import key
from .outcome import Outcome


class Known(NamedTuple):
    """A row of `data`."""

    x: Array
    outcome: Outcome
    allowed: bool


def starting_points(x0: Any, space: Space, constraints: Constraints) -> list[Array]:
    if x0 is None:
        return []
    points = space.read(x0, "x0")
    for row, i in np.argwhere(~space.valid(points)):
        raise ValueError(
            f"x0 has {space.names[i]} = {points[row, i]}, outside the bounds of variable {i}: {space.variables[i]}"
        )
    seen = [constraints.as_run(x) for x in points]
    for x in seen:
        if not constraints.allow(x):
            raise ValueError(f"x0 violates the constraints, and such a point is never evaluated: g = {constraints(x)}")
    return seen


def _split_table(table: Any, space: Space, m: int) -> tuple[Any, ...]:
    """X, y and G from one DataFrame, laid out as `Result.to_dataframe` does it."""
    outputs = output_columns(space.names, m)
    if missing := [name for name in [*space.names, *outputs[:-1]] if name not in table.columns]:
        raise ValueError(f"data has no column {missing[0]!r}. Its columns are {list(table.columns)}; or pass (X, y)")
    return table[space.names], table[outputs[0]], table[outputs[1:-1]]


def output_columns(names: list[str], m: int) -> list[str]:
    """Table headings for the value, the m constraints and the error, kept apart from the variables' names."""
    columns = []
    for column in ["y", *(f"g[{j}]" for j in range(m)), "error"]:
        while column in names:
            column += "_"
        columns.append(column)
    return columns


def known_rows(data: Any, goals: Goals, constraints: Constraints) -> list[Known]:
    if data is None:
        return []
    space, m = constraints.space, goals.n_constraints
    if hasattr(data, "columns"):
        data = _split_table(data, space, m)
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        raise TypeError(f"data must be (X, y), (X, y, G) or a DataFrame, not {describe(data)}")
    x = space.read(data[0], "data's X")
    if not goals.plain:
        outputs = data[1]
        if isinstance(outputs, Mapping):
            outputs = [dict(zip(outputs, row, strict=True)) for row in zip(*outputs.values(), strict=True)]
        return [Known(p, Outcome.of(o, None, goals), constraints.admit(p)) for p, o in zip(x, outputs, strict=True)]
    y = to_array(data[1], "data's y")
    if y.size != len(x):
        raise ValueError(f"data has {len(x)} points, but y has shape {y.shape}")
    g = to_array(data[2], "data's G") if len(data) == 3 else np.empty((len(x), 0))
    if g.size != len(x) * m or (g.ndim > 1 and len(g) != len(x)):
        raise ValueError(f"With n_constraints={m}, data needs G of shape ({len(x)}, {m}), not {g.shape}")
    return [
        Known(point, Outcome.of(value, limits, goals), constraints.admit(point))
        for point, value, limits in zip(x, y.ravel(), g.reshape(len(x), m))
    ]


def fingerprint(x: Array, outcome: Outcome) -> tuple[bytes, ...]:
    """Equal for a row of data that a journal holds already."""
    outputs = sorted(outcome.outputs.items())
    return key(x), *(repr((name, np.ravel(output).tolist())).encode() for name, output in outputs)
