"""The search space, in its three forms.

A *point* is a float64 array in the user's units, with a Choice as its position. The objective gets a point, or a dict
made from it. Methods get *unit* coordinates: pinned variables dropped, the rest in [0, 1], and one coordinate for each
value of a Choice among three or more.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks.arrays import Array, describe, to_array
from ..checks.limits import MAX_VARIABLES
from ..variables import Choice, Integer, Real, Variable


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
        self.low = np.array([variable.low for variable in self.variables], dtype=np.float64)
        self.high = np.array([variable.high for variable in self.variables], dtype=np.float64)
        self.discrete = np.array([not isinstance(variable, Real) for variable in self.variables])
        self._lay_out()

    @classmethod
    def of(cls, bounds: Any) -> "Space":
        """`bounds` may be an iterator, so whoever has read it passes the Space on."""
        return bounds if isinstance(bounds, cls) else cls(bounds)

    def _lay_out(self) -> None:
        wide = np.array([isinstance(variable, Choice) and variable.high > 1 for variable in self.variables])
        self._plain = np.flatnonzero((self.low < self.high) & ~wide)  # one unit coordinate each, and they come first
        self._log = np.array([getattr(self.variables[i], "log", False) for i in self._plain], dtype=bool)
        margin = 0.5 * self.discrete[self._plain]  # each whole number owns an equal slice of [0, 1]
        self._start = self._warp(self.low[self._plain]) - margin
        self._width = self._warp(self.high[self._plain]) + margin - self._start
        self.dim = len(self._plain)
        self.groups: dict[int, slice] = {}
        for i in np.flatnonzero(wide):
            self.groups[int(i)] = slice(self.dim, self.dim + int(self.high[i]) + 1)
            self.dim += int(self.high[i]) + 1
        if self.dim > MAX_VARIABLES:
            raise ValueError(f"Variables and Choice values come to {self.dim:,}, above the limit of {MAX_VARIABLES:,}")
        # How many values each unit coordinate takes; 0 for a real one.
        self.levels = np.append(self._width * self.discrete[self._plain], np.full(self.dim - len(self._plain), 2.0))
        counts = [int(v.high - v.low) + 1 if d or v.low == v.high else 0 for v, d in zip(self.variables, self.discrete)]
        self.size = math.prod(counts) or math.inf

    def _warp(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self._log)

    def to_unit(self, x: Array) -> Array:
        """Points (n, variables) as unit coordinates (n, dim)."""
        plain = (self._warp(x[:, self._plain]) - self._start) / self._width
        return np.hstack([plain, *(x[:, [i]] == np.arange(g.stop - g.start) for i, g in self.groups.items())])

    def from_unit(self, unit: Array) -> Array:
        """The nearest valid points (n, variables) to unit coordinates (n, dim)."""
        plain = unit[:, : len(self._plain)].clip(0, 1)
        values = self._start + plain * self._width
        np.exp(values, out=values, where=self._log)
        x = np.tile(self.low, (len(unit), 1))
        x[:, self._plain] = np.where(
            plain == 0, self.low[self._plain], np.where(plain == 1, self.high[self._plain], values)
        )
        for i, group in self.groups.items():
            x[:, i] = unit[:, group].argmax(1)
        return np.where(self.discrete, x.round() + 0.0, x).clip(self.low, self.high)

    def valid(self, x: Array) -> Any:
        """For each entry of points (..., variables), whether it is in bounds and whole where it must be."""
        return (self.low <= x) & (x <= self.high) & (~self.discrete | (x == x.round()))

    def present(self, x: Array) -> Any:
        """A point as the objective gets it: a new array, or a dict."""
        if not self.named:
            return x.copy()
        return {
            name: v.values[int(value)] if isinstance(v, Choice) else int(value) if isinstance(v, Integer) else value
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
        return x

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
        return [
            {"name": name if self.named else None, "type": type(v).__name__.lower()}
            | ({"values": [_stored_label(value) for value in v.values]} if isinstance(v, Choice) else vars(v))
            for name, v in zip(self.names, self.variables)
        ]

    @classmethod
    def from_json(cls, entries: list[dict[str, Any]]) -> "Space":
        def variable(name: str | None, type: str, **fields: Any) -> Variable:
            if type != "choice":
                return {"real": Real, "integer": Integer}[type](**fields)  # type: ignore[no-any-return]
            labels = fields["values"]  # objects that JSON can't hold may have been stored under one name
            return Choice(
                [f"{v} #{i}" if [repr(w) for w in labels].count(repr(v)) > 1 else v for i, v in enumerate(labels)]
            )

        if entries[0]["name"] is None:
            return cls([variable(**entry) for entry in entries])
        return cls({entry["name"]: variable(**entry) for entry in entries})
