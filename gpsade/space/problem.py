"""The problem as a whole. It is checked once, and then passed on as it is."""

import copy
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import units as si
from ..checks.arrays import Array
from ..goals import Goals, source_of
from .box import Space
from .constraints import Constraints
from .settings import Settings
from .tolerances import Tolerances, required


class Problem(NamedTuple):
    space: Space
    goals: Goals
    constraints: Constraints  # the cheap ones
    settings: Settings = Settings()
    tolerances: Tolerances | None = None
    reliability: float | None = None  # the share of those built that must meet every limit

    @classmethod
    def of(
        cls, bounds: Any, goals: Any = None, reference: Any = None, constraints: Any = None, n_constraints: int = 0,
        conditions: Any = None, fidelities: Any = None, derived: Any = None, units: Any = None,
        tolerances: Any = None, reliability: Any = None,
    ) -> "Problem":  # fmt: skip
        """From `minimize`'s arguments. A caller that has built the problem already gives it as `bounds`."""
        if isinstance(bounds, cls):
            return bounds
        space = Space.of(bounds)
        settings = Settings(conditions, fidelities, space.names)
        goals = Goals(goals, n_constraints, reference, derived, units)
        goals.units = labels = dict(goals.units)
        return cls.within(space, goals, constraints, settings.read(labels), tolerances, reliability)

    @classmethod
    def within(
        cls, space: Space, goals: Goals, constraints: Any = None, settings: Settings | None = None,
        tolerances: Any = None, reliability: Any = None,
    ) -> "Problem":  # fmt: skip
        settings = Settings() if settings is None else settings
        goals.check_means(len(settings.conditions))
        scatter = None if tolerances is None else Tolerances(tolerances, space)
        share = None if reliability is None else required(reliability, tolerances, goals)
        return cls(space, goals, Constraints(constraints, space), settings, scatter, share).posing(goals)

    def posing(self, goals: Goals) -> "Problem":
        """The same with these goals, once their formulas, priors and units are seen to suit its variables."""
        space, settings = self.space, self.settings
        numeric = {
            name: all(isinstance(own.get(name), numbers.Real) for own in settings.all) for name in settings.names
        }
        for name, variable in zip(space.names, space.variables):
            numeric[name] = all(isinstance(value, numbers.Real) for value in getattr(variable, "values", ()))
            prior = goals.priors.get(name)
            if prior and prior.log and numeric[name] and min(getattr(variable, "values", [variable.low])) <= 0:
                raise ValueError(f"The prior for {name!r} is on its logarithm, so its bounds must be positive")
            if variable.unit and not si.same(variable.unit, goals.units.get(name, variable.unit)):
                raise ValueError(
                    f"The variable {name!r} is in {variable.unit}, but units has {goals.units[name]} for it"
                )
        return self._replace(goals=goals.taking(numeric))

    @property
    def units(self) -> dict[str, str]:
        """Of the variables, settings and outputs that have one."""
        units = {name: v.unit for name, v in zip(self.space.names, self.space.variables) if v.unit}
        units.update(self.goals.units)
        logs = [name for name, prior in self.goals.priors.items() if prior.log]
        sources = {name: source_of(name) for name in self.goals.fits if source_of(name) not in logs}
        return {name: units[source] for name, source in sources.items() if source in units} | units

    @property
    def inputs(self) -> list[str]:
        """The names that a run is given."""
        return [*self.space.names, *self.settings.names]

    def point(self, x: Any) -> Array:
        """(variables,), of a trial's x, which may hold its setting too."""
        own = {name: x[name] for name in self.space.names} if self.space.named else x
        return np.asarray(self.space.read(own, "x")[0])

    def as_designed(self, x: Array) -> Array:
        """Points (..., variables), with each constant that has a tolerance at its own value. Only those leave the bounds."""
        scatters = np.isin(range(x.shape[-1]), self.tolerances.constants if self.tolerances else [])
        return np.where(scatters, self.space.low, x)

    def by_design(self) -> "Problem":
        """The same, as if one run gave the outputs of every condition on the truth."""
        goals = self.goals.over(len(self.settings.conditions)) if self.settings else self.goals
        return Problem(self.space, goals, self.constraints)

    def rounded(self, rounding: Callable[[Any], Any] | None) -> "Problem":
        """The same, for a solver that sees each point as `rounding` gives it."""
        constraints = copy.copy(self.constraints)
        constraints.rounding = rounding
        return self._replace(constraints=constraints)

    # The cheap constraints are the user's functions, so neither a journal nor a pickle holds them.

    def to_json(self) -> dict[str, Any]:
        record = {"space": self.space.to_json()} | self.goals.to_json() | self.settings.to_json()
        built = {"tolerances": self.tolerances and self.tolerances.stored, "reliability": self.reliability}
        return record | {name: given for name, given in built.items() if given}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Problem":
        settings = Settings(record.get("conditions"), record.get("fidelities"))
        built = record.get("tolerances"), record.get("reliability")
        return cls.within(Space.from_json(record["space"]), Goals.from_json(record), None, settings, *built)

    def __reduce__(self) -> tuple[Any, ...]:
        tolerances = self.tolerances and self.tolerances.stored
        return Problem.within, (self.space, self.goals, None, self.settings, tolerances, self.reliability)
