"""What a user wants of a simulator's named outputs: objectives, limits and fits."""

import copy
import difflib
import graphlib
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from . import units as si
from .checks import limits
from .checks.arrays import Array, describe, from_json, to_array, to_json
from .expressions import CONSTANTS, ON_ARRAYS, Expression
from .fits import INTERPOLATED, PARTS, PRIOR, Fit, Prior

__all__ = ["Fit", "Goals", "Limit", "Mean", "Objective", "Prior", "entry_of", "nearest", "source_of"]
_LIMIT = re.compile(r"\s*(<=|>=|≤|≥|<|>)\s*([-+−]?\.?\d.*)")
_EQUALITY = re.compile(r"\s*==?\s*+([-+−]?\.?\d.*?)(?:(?:±|\+/?[-−])(.*))?")
_DIRECTION = re.compile(r"\s*(min|max)(?:imi[sz]e)?(\s+mean)?\s*", re.IGNORECASE)
_AIMS = {
    "min": "minimised",
    "max": "maximised",
    "fit": "sum of squares",
    "margin": "smallest relative margin",
    "none": "",
}
_FORMS = 'Use "min", "max", a limit such as ">= 80" or "== 60 ± 0.5", a (low, high) pair, a Fit, or a list of these'


@dataclass(frozen=True, eq=False)
class Mean:
    """Minimise or maximise an output's mean over the conditions, in place of its worst value. `weights` has one for each."""

    goal: str = "min"
    weights: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.goal, str) or not _DIRECTION.fullmatch(self.goal):
            raise ValueError(f"A Mean's goal is 'min' or 'max', not {describe(self.goal)}")
        if self.weights is not None:
            weights = to_array(self.weights, "A Mean's weights").ravel()
            if not (weights >= 0).all() or not 0 < weights.sum() < math.inf:
                raise ValueError(f"A Mean's weights must be finite, none negative, and not all 0: {weights.tolist()}")
            object.__setattr__(self, "weights", weights)


class Limit(NamedTuple):
    """sign · (output - bound) <= 0, entry by entry."""

    output: str
    sign: int  # 1 for an upper limit, -1 for a lower one
    bound: Array  # one number, or one for each entry, NaN where there is none
    size: Array  # what its margin is relative to; 0 where it has no size of its own
    unit: str = ""

    def __str__(self) -> str:
        """Programs look a limit up by this text, so a bound with no unit keeps Python's format."""
        return self.text(readable=bool(self.unit))

    def text(self, readable: bool = True) -> str:
        bound = "its bounds"
        if not self.bound.ndim:
            digits = 6 if float(f"{self.bound:g}") == self.bound else 10
            bound = si.shown(float(self.bound), digits, self.unit) if readable else f"{self.bound:.{digits}g}"
        return f"{self.output} {'<=' if self.sign > 0 else '>='} {bound}"


class Objective(NamedTuple):
    name: str  # its output's; "fit" for several Fits together, and "margin" for limits alone
    kind: str  # "min", "max", "fit" or "margin"; or "none", which stands in where there are no goals

    @property
    def sign(self) -> int:
        """What it is multiplied by to be minimised."""
        return -1 if self.kind in ("max", "margin") else 1

    @property
    def aim(self) -> str:
        return _AIMS[self.kind]


def nearest(name: Any, among: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = list(among)
    close = difflib.get_close_matches(str(name).lower(), [own.lower() for own in names], 1)
    guess = f" Did you mean {next(own for own in names if own.lower() == close[0])!r}?" if close else ""
    return f"There {'is' if len(names) == 1 else 'are'} {names[:20]}{' and more' * (len(names) > 20)}.{guess}"


def entry_of(name: str) -> tuple[str, int | None]:
    """Such as ("gain", 3) of "gain[3]"."""
    match = re.fullmatch(r"(\w+)\[(-?\d+)\]", name)
    return (match[1], int(match[2])) if match else (name, None)


def _by_name(given: Any, what: str, example: str) -> dict[str, str]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(own, str) for item in given.items() for own in item):
        raise TypeError(f"{what} must be a dict from names to text, such as {example}, not {describe(given)}")
    return dict(given)


def _formulas(derived: Any) -> dict[str, str]:
    """Checked, and each after those that it uses."""
    formulas, uses = _by_name(derived, "derived", "{'contrast': 'pass - stop'}"), {}
    for name, text in formulas.items():
        try:
            (expression := Expression.of(text.strip(), ON_ARRAYS)).check_calls()
        except ValueError as error:
            raise ValueError(f"The formula for {name!r}, {text!r:.200}, {error}") from None
        uses[name] = [entry_of(own)[0] for own in expression.names]
    try:
        return {n: formulas[n].strip() for n in graphlib.TopologicalSorter(uses).static_order() if n in formulas}
    except graphlib.CycleError as error:
        circle = " needs ".join(error.args[1][::-1])
        raise ValueError(f"A derived output can't depend on itself, but {circle}. Give it a name of its own") from None


class Goals:
    """`goals`, `reference`, `derived` and `units`, checked. With none, the outputs are `y`, to minimise, and `g` <= 0."""

    means: Mapping[str, Array | None] = {}  # the weights of the objectives that are means over the conditions
    conditions = 0  # how many there are, which is the length of a bound or a measurement that differs between them
    condition: int | None = None  # the one whose outputs are judged; with None, the outputs have a row for each
    derived: Mapping[str, str] = {}  # formulas by name, each after those that it uses
    priors: Mapping[str, Prior] = {}
    units: Mapping[str, str] = {}
    inputs: Collection[str] = ()  # the variables and settings, which a formula may use as well
    complete = False  # whether the outputs that are told hold the derived ones already

    def __init__(
        self, goals: Any = None, n_constraints: int = 0, reference: Any = None, derived: Any = None, units: Any = None
    ) -> None:
        self.plain, self.derived = goals is None, _formulas(derived)
        self.units = {name: si.checked(own) for name, own in _by_name(units, "units", "{'power': 'W'}").items()}
        if self.plain and self.derived:
            raise ValueError("derived needs goals, which name the outputs")
        self.n_constraints = limits.whole("n_constraints", n_constraints, 0, limits.MAX_CONSTRAINTS)
        if goals is None:
            goals = {"y": "min"} | ({"g": "<= 0"} if n_constraints else {})
        elif n_constraints:
            raise ValueError("With goals, leave out n_constraints: return g as an output, with the goal '<= 0'")
        if not isinstance(goals, Mapping) or not goals or not all(isinstance(name, str) for name in goals):
            raise TypeError(f"goals must be a dict from outputs' names to their goals, not {describe(goals)}")
        self.outputs: list[str] = []  # those that are judged
        self.objectives: list[Objective] = []
        self.limits: list[Limit] = []
        self.fits: dict[str, Fit] = {}  # of real numbers, by the output that is held against them; priors too
        self._stored: dict[str, list[Any]] = {name: [] for name in goals}
        for name, given in goals.items():
            several = isinstance(given, list | tuple) and any(isinstance(g, _GOAL | tuple) for g in given)
            for goal in given if several and not _is_pair(given) else [given]:
                self._stored[name].append(self._read(name, goal))
        self.outputs = list(dict.fromkeys(self.outputs))
        self.limits = [limit._replace(unit=self.units.get(limit.output, "")) for limit in self.limits]
        if len(set(map(source_of, self.fits))) > 1:
            self.objectives = [Objective("fit", "fit") if o.kind == "fit" else o for o in self.objectives]
        if len({objective.name for objective in self.objectives}) < len(self.objectives):
            raise ValueError(f"An output can be one objective only, but they are {[o.name for o in self.objectives]}")
        limits.whole("The number of objectives", len(self.objectives), 0, limits.MAX_OBJECTIVES)
        self.objectives = self.objectives or [Objective("margin", "margin")]
        self.reference = {} if reference is None else self.by_objective(reference, "reference")

    @classmethod
    def none(cls, derived: Any = None, units: Any = None) -> "Goals":
        """No goals at all. Any run that gives a finite number succeeds, and a bare value is the output `y`."""
        goals = cls({"y": "min"}, 0, None, derived, units)
        goals.outputs, goals.objectives, goals._stored = [], [Objective("y", "none")], {}
        return goals

    @property
    def absent(self) -> bool:
        return not self.outputs

    @property
    def used(self) -> list[str]:
        """The outputs that the goals depend on, told or derived, by the names that the user knows."""
        names = dict.fromkeys(self._stored) | dict.fromkeys(fit.along for fit in self.fits.values() if fit.along)
        for name in reversed(list(self.derived)):
            names |= dict.fromkeys(self.operands(name) if name in names else ())
        return [name for name in names if name not in self.priors or name not in self.inputs]

    def operands(self, name: str) -> list[str]:
        """The outputs in a formula."""
        names = Expression.of(self.derived[name], ON_ARRAYS).names
        wholes = (entry_of(own)[0] for own in names if own not in self.inputs)
        return [own for own in wholes if own not in self.inputs and own not in CONSTANTS]

    @property
    def needed(self) -> list[str]:
        """Those of them that the simulator must give."""
        return [name for name in self.used if name not in self.derived]

    @property
    def columns(self) -> list[str]:
        """The same in a table, which has two for a complex one."""
        fitted = {name.removesuffix(INTERPOLATED) for name in self.fits}
        split = {name for name in self.needed if name + PARTS[0] in fitted and name + PARTS[0] not in self._stored}
        return [name + part for name in self.needed for part in (PARTS if name in split else [""])]

    @property
    def added(self) -> set[str]:
        """The names of all outputs that are worked out from those that are told."""
        names = {name + part for name in self.derived for part in ("", *PARTS)} | {name + PRIOR for name in self.priors}
        return set() if self.complete else names | {name for name, fit in self.fits.items() if fit.along}

    def _read(self, name: str, goal: Any) -> Any:
        """Enter one goal, and return it as JSON can hold it."""
        if isinstance(goal, Fit | Prior):
            parts = goal.parts(name) if isinstance(goal, Fit) else {name + PRIOR: goal.fit}
            self.objectives += [] if self.fits else [Objective(name, "fit")]
            self.fits, self.outputs = self.fits | parts, [*self.outputs, *parts]
            if isinstance(goal, Fit):
                return goal.to_json()
            self.priors = {**self.priors, name: goal}
            return {"prior": asdict(goal)}
        self.outputs.append(name)
        if isinstance(goal, str | Mean) and (
            match := _DIRECTION.fullmatch(goal if isinstance(goal, str) else goal.goal)
        ):
            self.objectives.append(Objective(name, kind := match[1].lower()))
            if isinstance(goal, str) and not match[2]:
                return kind
            weights = getattr(goal, "weights", None)
            self.means = {**self.means, name: weights}
            return {"mean": kind, "weights": None if weights is None else weights.tolist()}
        try:
            goal = self._ends(name, goal)
        except ValueError as error:
            raise ValueError(f"The goal for {name!r} can't be read: {error}") from None
        if not _is_pair(goal):
            raise (ValueError if isinstance(goal, str) else TypeError)(
                f"The goal for {name!r} can't be read: {describe(goal)}. {_FORMS}"
            )
        low, high = (to_array(math.nan if end is None else end, f"The limits on {name!r}").squeeze() for end in goal)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"The limits on {name!r} have the shapes {low.shape} and {high.shape}")
        if (low >= high).any() or (low == math.inf).any() or (high == -math.inf).any():
            raise ValueError(f"The limits on {name!r} leave no room. Give (low, high), with low below high")
        low, high = (np.where(np.isfinite(end), end, math.nan) for end in (low, high))
        if np.isnan(low).all() and np.isnan(high).all():
            raise ValueError(f"The limits on {name!r} are open at both ends")
        for sign, bound, other in (-1, low, high), (1, high, low):
            if not np.isnan(bound).all():
                self.limits.append(Limit(name, sign, bound, np.nan_to_num(np.abs(np.where(bound == 0, other, bound)))))
        return {"low": to_json(low), "high": to_json(high)}

    def _ends(self, name: str, goal: Any) -> Any:
        """A limit as (low, high) in plain numbers. A unit in its text becomes the output's."""

        def numbers(*given: Any) -> Sequence[Any]:
            values, unit = si.read_all(given, self.units.get(name, ""))
            self.units = {**self.units, name: unit} if unit else self.units
            return values

        if not isinstance(goal, str):
            return numbers(*goal) if _is_pair(goal) else goal
        if match := _LIMIT.fullmatch(goal):
            return numbers(None, match[2]) if match[1][0] in "<≤" else numbers(match[2], None)
        if not (match := _EQUALITY.fullmatch(goal)):
            return goal
        if not si.is_numeral(within := (match[2] or "").strip()):
            raise ValueError(f'no solver gives a value exactly, so {goal!r} needs a tolerance, as in "== 60 ± 0.5"')
        if within.endswith("%") and "%" not in (self.units.get(name), match[1].strip()[-1]):
            (middle,) = numbers(match[1])
            width = abs(middle) * si.read(within, "%").value / 100
        else:
            middle, width = numbers(match[1], within)
        return float(f"{middle - width:.15g}"), float(f"{middle + width:.15g}")

    def taking(self, inputs: Mapping[str, bool]) -> "Goals":
        """The same, in a problem with these variables and settings, each with whether it is a number."""
        if self.complete:
            return self
        for name in self.derived:
            if name in inputs:
                raise ValueError(
                    f"{name!r} is the name of a derived output, and of a variable or a setting. Rename one"
                )
            for own in Expression.of(self.derived[name], ON_ARRAYS).names:
                if not inputs.get(own, True):
                    raise ValueError(f"The formula for {name!r} uses {own!r}, whose values aren't all numbers")
        for name in self.priors:
            if name not in self.derived and not inputs.get(name):
                known = [*filter(inputs.get, inputs), *self.derived]
                raise ValueError(f"There is a prior for {name!r}, which is no numeric variable. {nearest(name, known)}")
        goals = copy.copy(self)
        goals.inputs = set(inputs)
        return goals

    def check_outputs(self, given: Collection[str]) -> None:
        """Refuse a formula or a Fit that doesn't suit a solver which is known to give these outputs."""
        for name in self.derived:
            if name in given:
                raise ValueError(f"{name!r} is the name of a derived output, and of one of the solver's. Rename one")
            for own in [own for own in self.operands(name) if own not in given and own not in self.derived]:
                known = [*given, *self.derived, *sorted(self.inputs)]
                raise ValueError(f"The formula for {name!r} uses {own!r}, which is unknown. {nearest(own, known)}")
        for name, fit in self.fits.items():
            if fit.along and fit.along not in (*given, *self.derived):
                raise ValueError(
                    f"The fit of {source_of(name)!r} is along {fit.along!r}, which is no output. {nearest(fit.along, given)}"
                )

    def check_means(self, conditions: int) -> None:
        for name, weights in self.means.items():
            if not conditions and not self.conditions:
                raise ValueError(f"The goal for {name!r} is a mean over the conditions, but there are none")
            if weights is not None and len(weights) != (conditions or self.conditions):
                raise ValueError(f"The mean of {name!r} has {len(weights)} weights, for {conditions} conditions")

    def at(self, condition: int, conditions: int) -> "Goals":
        """The same, for a run at one of so many conditions."""
        goals = copy.copy(self)
        goals.condition, goals.conditions = condition, conditions
        return goals

    def over(self, conditions: int) -> "Goals":
        """The same, for a design's outputs: they hold the derived ones, and have a row for each condition, if any."""
        goals = copy.copy(self)
        goals.complete = True
        if conditions:
            goals.plain, goals.n_constraints, goals.conditions = False, 0, conditions
        return goals

    def by_objective(self, given: Any, what: str) -> dict[str, float]:
        """A user's finite numbers by objective. The Fits' one also goes by "fit", or by any of their names."""
        names = [objective.name for objective in self.objectives]
        if not isinstance(given, Mapping):
            raise TypeError(f"{what} must be a dict with numbers for some of {names}, not {describe(given)}")
        fit = next((objective.name for objective in self.objectives if objective.kind == "fit"), None)
        numbers = {}
        for name, value in given.items():
            own = fit if name not in names and name in ("fit", *map(source_of, self.fits)) else name
            if own not in names:
                raise ValueError(f"{what} has {name!r}, which is no objective. {nearest(name, names)}")
            (value,), _ = si.read_all([value], self.units.get(own, ""))
            numbers[own] = limits.real(f"{what}[{name!r}]", value, -1e300, 1e300)
        return numbers

    def target(self, given: Any) -> float:
        """A value of the objective at which to stop, perhaps as text such as "3 mW"."""
        if len(self.objectives) > 1:
            raise ValueError("target needs one objective, but the goals have several")
        return limits.real("target", si.read_all([given], self.units.get(self.objectives[0].name, ""))[0][0])

    def to_json(self) -> dict[str, Any]:
        named = {} if self.plain else {"goals": self._stored}
        others = {"reference": self.reference, "derived": self.derived, "units": self.units}
        return {"n_constraints": self.n_constraints} | named | {key: dict(own) for key, own in others.items() if own}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Goals":
        def goal(stored: Any) -> Any:
            if isinstance(stored, str):
                return stored
            if "mean" in stored:
                return Mean(stored["mean"], stored["weights"])
            if "measured" in stored:
                return Fit.from_json(stored)
            if "prior" in stored:
                return Prior(**stored["prior"])
            return from_json(stored["low"]), from_json(stored["high"])

        if record.get("goals") == {}:
            return cls.none(record.get("derived"), record.get("units"))
        goals = {name: list(map(goal, stored)) for name, stored in record.get("goals", {}).items()}
        return cls(goals or None, record["n_constraints"], *map(record.get, ("reference", "derived", "units")))


_GOAL = str | Fit | Mean | Prior


def source_of(name: str) -> str:
    """The user's name behind that of an output which is fitted."""
    return re.sub(r"(?:\.real|\.imag)?(?:\.interpolated|\.prior)?$", "", name)


def _is_pair(goal: Any) -> bool:
    """Whether it is (low, high), and not a list of two goals."""
    if not isinstance(goal, list | tuple | np.ndarray) or getattr(goal, "ndim", 1) == 0 or len(goal) != 2:
        return False
    return not any(isinstance(end, _GOAL) and not si.is_numeral(end) for end in goal)
