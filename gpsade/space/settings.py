"""The settings at which a design can be run: each of its conditions, at each fidelity."""

import itertools
import json
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import units
from ..checks import limits
from ..checks.arrays import describe
from .labels import label

Setting = dict[str, Any]
NAME = "name"  # the key that labels a condition
_DIGITS = re.compile(r"[-+\d\s.,eE]+")  # text such as "01" was quoted to keep it as it is


def stored(setting: Mapping[str, Any]) -> Setting:
    """As JSON can hold it."""
    return {name: label(value.tolist() if hasattr(value, "tolist") else value) for name, value in setting.items()}


def identity(setting: Mapping[str, Any] | None) -> str:
    """The same for equal settings, whatever the order of their keys, and for 1 and 1.0."""
    return json.dumps(json.loads(json.dumps(stored(setting or {})), parse_int=float), sort_keys=True)


def text(setting: Mapping[str, Any]) -> str:
    """Such as "vdd = 3, temp = 125"; or its name, if it has one."""
    if NAME in setting:
        return str(setting[NAME])
    return ", ".join(f"{name} = {f'{v:g}' if isinstance(v, float) else v}" for name, v in setting.items())


def cell(value: Any) -> Any:
    """A stored value, for a table: a number, or else text."""
    return value if type(value) in (int, float, str) else json.dumps(value)


class Placed(NamedTuple):
    """What a function gets whose variables have no names."""

    x: Any
    setting: Setting

    @staticmethod
    def call(function: Callable[..., Any], placed: "Placed") -> Any:
        return function(placed.x, **placed.setting)


def _is_list(thing: Any) -> bool:
    return (
        isinstance(thing, Iterable) and not isinstance(thing, str | bytes | Mapping) and getattr(thing, "ndim", 1) > 0
    )


def _checked(settings: list[Any], what: str) -> list[Setting]:
    if not 0 < len(settings) <= limits.MAX_SETTINGS:
        raise ValueError(f"{what} must hold from 1 to {limits.MAX_SETTINGS:,} settings, not {len(settings):,}")
    seen = set()
    for setting in settings:
        if not isinstance(setting, Mapping) or not setting or not all(isinstance(name, str) for name in setting):
            raise TypeError(f"Each of the {what} needs a dict from names to values, not {describe(setting)}")
        if odd := sorted((setting.keys() ^ settings[0].keys()) - {NAME}):
            raise ValueError(f"All {what} need the same names, but only some of them give {odd[0]!r}")
        if gaps := [name for name, value in setting.items() if isinstance(value, float) and math.isnan(value)]:
            raise ValueError(f"One of the {what} has no value for {gaps[0]!r}")
        if identity(setting) in seen:
            raise ValueError(f"The {what} hold {text(setting)} twice")
        seen.add(identity(setting))
    return [dict(setting) for setting in settings]


def _conditions(given: Any) -> list[Setting]:
    if hasattr(given, "columns"):
        given = given.to_dict("records")
    elif isinstance(given, Mapping):
        values = [list(each) if _is_list(each) else [each] for each in given.values()]
        limits.whole("The number of conditions", math.prod(map(len, values)), 1, limits.MAX_SETTINGS)
        given = [dict(zip(given, combination)) for combination in itertools.product(*values)]
    if not _is_list(given):
        raise TypeError(f"conditions must be a list of dicts, or a dict of lists, not {describe(given)}")
    return _checked(list(given), "conditions")


def _fidelities(given: Any) -> tuple[list[Setting], list[float]]:
    pairs: list[Any] = list(given) if _is_list(given) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(f"fidelities must be a list of (setting, cost) pairs, not {describe(given)}")
    settings = _checked([setting for setting, _ in pairs], "fidelities")
    costs = [limits.real(f"The cost of {text(setting)}", cost) for setting, cost in pairs]
    for setting, cost in zip(settings, costs):
        if not 0 < cost < math.inf:
            raise ValueError(f"The cost of {text(setting)} must be a positive number, not {cost:g}")
        if cost > costs[-1]:
            raise ValueError(f"The last of the fidelities is the truth, so {text(setting)} can't cost more than it")
    return settings, costs


def _with_numbers(settings: list[Setting], labels: dict[str, str]) -> list[Setting]:
    """Text such as "5p" or "1.8 V" becomes a number, where all of a name's values are numbers or such text."""
    for name in [name for name in (settings or [{}])[0] if name != NAME]:
        given = [own[name] for own in settings]
        texts: list[Any] = [v for v in given if isinstance(v, bool) or not isinstance(v, numbers.Real)]
        if not all(map(units.is_numeral, texts)) or all(map(_DIGITS.fullmatch, texts)):
            continue
        if name not in labels and any(map(units.is_name, texts)):
            continue
        try:
            values, unit = units.read_all(given, labels.get(name, ""))
        except ValueError as error:
            raise ValueError(f"The setting {name!r} can't be read: {error}") from None
        if unit:
            labels[name] = unit
        elif all(abs(value) < 1e15 and value == int(value) for value in values):  # a count, such as "10k" cells
            values = list(map(int, values))
        settings = [own | {name: value} for own, value in zip(settings, values)]
    return settings


class Settings:
    """They are numbered by condition, first on the truth and then at each cheaper fidelity. It is false if none is given."""

    def __init__(self, conditions: Any = None, fidelities: Any = None, variables: Iterable[str] = ()) -> None:
        self.conditions = [] if conditions is None else _conditions(conditions)
        self.fidelities, self._prices = ([], []) if fidelities is None else _fidelities(fidelities)
        of_conditions, of_fidelities = ({n for each in own for n in each} for own in (self.conditions, self.fidelities))
        if twice := sorted(of_conditions & of_fidelities):
            raise ValueError(f"{twice[0]!r} is set both by the conditions and by the fidelities")
        if twice := sorted((of_conditions | of_fidelities).intersection(variables)):
            raise ValueError(f"{twice[0]!r} is the name of a setting and of a variable. Rename or remove one of them")
        self.count = len(self.conditions) or 1  # of the runs that check a design in full
        self.all = [c | f for f in self.fidelities[::-1] or [{}] for c in self.conditions or [{}]]
        self.names = list(dict.fromkeys(name for setting in self.all for name in setting))
        self.costs = np.repeat(self._prices[::-1] or [1.0], self.count)
        self.full_cost = sum(self.costs[: self.count].tolist())
        self.numbers = {identity(setting): number for number, setting in enumerate(self.all)}

    def read(self, labels: dict[str, str]) -> "Settings":
        """The same, with numbers in place of text such as "5 pF". A unit that such text brings is added to `labels`."""
        fidelities = list(zip(_with_numbers(self.fidelities, labels), self._prices))
        return Settings(_with_numbers(self.conditions, labels) or None, fidelities or None)

    def __bool__(self) -> bool:
        return bool(self.names)

    def own(self, setting: Setting) -> Setting:
        """A stored setting with the user's own values, if it is one of today's."""
        number = self.numbers.get(identity(setting))
        return dict(setting if number is None else self.all[number])

    def to_json(self) -> dict[str, Any]:
        fidelities = [[stored(setting), cost] for setting, cost in zip(self.fidelities, self._prices)]
        both = {"conditions": list(map(stored, self.conditions)), "fidelities": fidelities}
        return {name: given for name, given in both.items() if given}

    def __reduce__(self) -> tuple[Any, ...]:
        record = self.to_json()
        return Settings, (record.get("conditions"), record.get("fidelities"))
