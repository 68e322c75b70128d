"""The search space, in its three forms.

A *point* is a float64 array in the user's units, with a Choice as its position. The objective gets a point, or a dict
made from it. Methods get *unit* coordinates: pinned variables dropped, the rest in [0, 1], and one coordinate for each
value of an unordered Choice among three or more.
"""

import dataclasses
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks.arrays import Array, describe, to_array
from ..checks.limits import MAX_VARIABLES
from ..variables import Choice, Integer, Real, Variable
from .grid import Grid


def _variable(label: str, given: Any, count: int) -> Variable:
    if isinstance(given, Real | Integer | Choice):
        return given
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        raise TypeError(f"Variable {label} needs a (low, high) pair, Real, Integer or Choice, not {describe(given)}")
    if len(given) != 2:
        hint = " A 2 × d array of lows and highs must be transposed." if count == 2 else ""
        raise ValueError(f"Variable {label} needs a (low, high) pair, but has {len(given)} entries.{hint}")
    try:
        return Real(*given)
    except (TypeError, ValueError) as error:
        raise type(error)(f"Variable {label}: {error}") from None


def _stored_label(value: Any) -> Any:
    """A Choice's value as JSON can hold it, the same in every process."""

    def name(thing: Any) -> Any:
        if isinstance(thing, np.generic):
            return thing.item()
        text = getattr(thing, "__qualname__", None) or str(thing)
        return type(thing).__qualname__ if " at 0x" in text else text

    try:
        return json.loads(json.dumps(value, default=name, allow_nan=False))
    except (TypeError, ValueError):
        return str(value)


def _kept_apart(labels: list[Any]) -> list[Any]:
    """Objects that JSON can't hold may share a name."""
    counts = Counter(map(repr, labels))
    return [f"{label} #{i}" if counts[repr(label)] > 1 else label for i, label in enumerate(labels)]


def _labels(choice: Choice) -> list[Any]:
    return _kept_apart([_stored_label(value) for value in choice.values])


class Space:
    def __init__(self, bounds: Any) -> None:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
            bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), -1)
        if isinstance(bounds, str) or not isinstance(bounds, Iterable):
            raise TypeError(f"bounds must be (low, high) pairs or a dict of variables, not {describe(bounds)}")
        bounds = bounds if hasattr(bounds, "__len__") else list(bounds)
        if not 0 < len(bounds) <= MAX_VARIABLES:
            raise ValueError(f"bounds must hold from 1 to {MAX_VARIABLES:,} variables (the limit), not {len(bounds):,}")
        self.named = isinstance(bounds, Mapping)
        self.names: list[str] = list(bounds) if self.named else [f"x[{i}]" for i in range(len(bounds))]
        if not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"Variables' names must be strings: {describe(self.names)}")
        given = bounds.values() if self.named else bounds
        self.variables = [_variable(name, each, len(bounds)) for name, each in zip(self.names, given)]
        if not self.named and any(isinstance(variable, Choice) for variable in self.variables):
            raise TypeError("A Choice needs bounds as a dict, such as {'material': Choice([...])}")
        self._lay_out()

    @classmethod
    def of(cls, bounds: Any) -> "Space":
        """`bounds` may be an iterator, so whoever has read it passes the Space on."""
        return bounds if isinstance(bounds, cls) else cls(bounds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("named", "names", "variables")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.named, self.names, self.variables = state["named"], state["names"], state["variables"]
        self._lay_out()

    def _lay_out(self) -> None:
        self.grid = grid = Grid(self.variables)
        self.low, self.high, self.discrete = grid.low, grid.high, grid.step > 0
        orders = {i: v.order for i, v in enumerate(self.variables) if isinstance(v, Choice)}
        self._orders = {i: np.array(order) for i, order in orders.items() if order and order != sorted(order)}
        wide = [i for i, order in orders.items() if order is None]
        self.plain = np.setdiff1d(
            np.flatnonzero(self.low < self.high), wide
        )  # one unit coordinate each; they come first
        self.axes = Grid([self.variables[i] for i in self.plain])
        self.dim = len(self.plain)
        self.groups: dict[int, slice] = {}
        for i in wide:
            self.groups[i] = slice(self.dim, self.dim + int(self.high[i]) + 1)
            self.dim += int(self.high[i]) + 1
        if self.dim > MAX_VARIABLES:
            raise ValueError(f"Variables and Choice values come to {self.dim:,}, above the limit of {MAX_VARIABLES:,}")
        # How many values each unit coordinate takes; 0 for a real one.
        self.levels = np.append(self.axes.count, np.full(self.dim - len(self.plain), 2.0))
        self.size = math.prod(int(count) for count in grid.count[self.low < self.high]) or math.inf

    def to_unit(self, x: Array) -> Array:
        """Points (n, variables) as unit coordinates (n, dim)."""
        ranked = x.copy()
        for i, order in self._orders.items():
            ranked[:, i] = order.argsort()[x[:, i].astype(int)]
        plain = self.axes.to_unit(ranked[:, self.plain])
        return np.hstack([plain, *(x[:, [i]] == np.arange(g.stop - g.start) for i, g in self.groups.items())])

    def from_unit(self, unit: Array) -> Array:
        """The nearest valid points (n, variables) to unit coordinates (n, dim)."""
        x = np.tile(self.low, (len(unit), 1))
        x[:, self.plain] = self.axes.from_unit(unit[:, : len(self.plain)])
        for i, order in self._orders.items():
            x[:, i] = order[x[:, i].astype(int)]
        for i, group in self.groups.items():
            x[:, i] = unit[:, group].argmax(1)
        return x

    def valid(self, x: Array) -> Any:
        """For each entry of points (..., variables), whether it is in bounds, and on its grid if it has one."""
        return (self.low <= x) & (x <= self.high) & (self.grid.nearest(x) == x)

    def translation(self, old: "Space") -> Callable[[Array], Array]:
        """A function from the points of an earlier version of this space to its own. ValueError if there is none."""
        if sorted(old.names) != sorted(self.names):
            if len(old.names) != len(self.names):
                raise ValueError(f"it has {len(old.names)} variables, and this run's bounds have {len(self.names)}")
            raise ValueError(f"it has the variable {min(set(old.names) - set(self.names))!r}, which this run lacks")
        places = {name: i for i, name in enumerate(old.names)}
        source = np.array([places[name] for name in self.names])
        choices = {}
        for i, (now, then) in enumerate(zip(self.variables, map(old.variables.__getitem__, source))):
            if isinstance(now, Choice) and isinstance(then, Choice):
                choices[i] = _labels(then), _labels(now)
            elif isinstance(now, Choice) or isinstance(then, Choice):
                raise ValueError(f"its {self.names[i]} is {then}, where this run has {now}")

        def move(x: Array) -> Array:
            x = np.asarray(x[source])
            for i, (then, now) in choices.items():
                value = then[int(x[i])]
                equal = [j for j, own in enumerate(now) if repr(own) == repr(value)] or [
                    j for j, own in enumerate(now) if own == value
                ]
                if not equal:
                    raise ValueError(f"it has a point with {self.names[i]} = {value!r}, which this run's Choice lacks")
                x[i] = equal[0]
            return x

        return move

    def present(self, x: Array) -> Any:
        """A point as the objective gets it: a new array, or a dict."""
        if not self.named:
            return x.copy()
        return {
            name: v.values[int(value)]
            if isinstance(v, Choice)
            else int(value)
            if isinstance(v, Integer) and value % 1 == 0
            else value
            for name, v, value in zip(self.names, self.variables, x.tolist())
        }

    def read(self, given: Any, what: str) -> Array:
        """Points (n, variables) from an array, a dict, a list of dicts or a DataFrame."""
        if hasattr(given, "columns"):
            given = (
                given.to_dict("records") if self.named or set(self.names) <= set(given.columns) else given.to_numpy()
            )
        if isinstance(given, Mapping) or (self.named and hasattr(given, "to_dict")):
            given = [dict(given)]
        if isinstance(given, Sequence) and given and isinstance(given[0], Mapping):
            given = [self._from_mapping(row, what) for row in given]
        x, count = to_array(given, what), len(self.names)
        x = x.reshape(-1, count) if x.size == 0 or (x.ndim < 2 and count in (1, x.size)) else x
        if x.ndim != 2 or x.shape[1] != count:
            raise ValueError(f"{what} must have {count} variables a point, but its shape is {x.shape}")
        for i, (name, variable) in enumerate(zip(self.names, self.variables)):
            usable = np.isfinite(x[:, i]) & ((x[:, i] > 0) | (not getattr(variable, "log", False)))
            if isinstance(variable, Choice):
                usable &= np.isin(x[:, i], np.arange(variable.high + 1))
            if not usable.all():
                raise ValueError(
                    f"{what} has {name} = {x[usable.argmin(), i]} in row {usable.argmin()}, which {variable} can't take"
                )
        return self.grid.tidied(x)

    def _from_mapping(self, row: Mapping[str, Any], what: str) -> list[Any]:
        if odd := [name for name in self.names if name not in row] or [name for name in row if name not in self.names]:
            raise ValueError(
                f"{what} {'lacks' if odd[0] not in row else 'has the unknown'} variable {odd[0]!r}; it needs {self.names}"
            )
        point = []
        for name, variable in zip(self.names, self.variables):
            try:
                point.append(
                    variable.position(row[name]) if isinstance(variable, Choice) else to_array(row[name], "it").item()
                )
            except (TypeError, ValueError) as error:
                raise type(error)(f"{what}, variable {name}: {error}") from None
        return point

    def to_json(self) -> list[dict[str, Any]]:
        def fields(v: Variable) -> dict[str, Any]:
            own = {f.name: getattr(v, f.name) for f in dataclasses.fields(v) if getattr(v, f.name) != f.default}
            if isinstance(v, Choice):
                return own | {"values": _labels(v)}
            return own | ({"log": v.log} if isinstance(v, Real) else {})

        return [
            {"name": name if self.named else None, "type": type(v).__name__.lower()} | fields(v)
            for name, v in zip(self.names, self.variables)
        ]

    @classmethod
    def from_json(cls, entries: list[dict[str, Any]]) -> "Space":
        def variable(name: str | None, type: str, **fields: Any) -> Variable:
            if type == "choice":
                return Choice(_kept_apart(fields["values"]), fields.get("ordered"))
            return {"real": Real, "integer": Integer}[type](**fields)  # type: ignore[return-value]

        if entries[0]["name"] is None:
            return cls([variable(**entry) for entry in entries])
        return cls({entry["name"]: variable(**entry) for entry in entries})
