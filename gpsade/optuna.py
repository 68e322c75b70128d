"""gpsade as an Optuna sampler: `optuna.create_study(sampler=gpsade.optuna.Sampler(budget=200))`."""

import math
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from . import methods
from .checks import limits
from .checks.extras import require
from .driver.optimizer import Optimizer
from .variables import Choice, Integer, Real, Variable

if TYPE_CHECKING:
    import optuna
else:
    optuna = require("optuna", "optuna")


def _variable(distribution: Any) -> Variable:
    """Choices and stepped values are searched by their position."""
    if hasattr(distribution, "choices"):
        return Choice(range(len(distribution.choices)))
    if distribution.log or distribution.step is None:
        return Real(distribution.low, distribution.high, log=distribution.log)
    return Integer(0, round((distribution.high - distribution.low) / distribution.step))


def _to_optuna(distribution: Any, value: Any) -> Any:
    if hasattr(distribution, "choices"):
        return distribution.choices[value]
    if distribution.step is None:
        return value
    return round(value) if distribution.log else min(distribution.low + value * distribution.step, distribution.high)


def _from_optuna(distribution: Any, value: Any) -> Any:
    if hasattr(distribution, "choices"):
        return int(distribution.to_internal_repr(value))
    return (
        value
        if distribution.log or distribution.step is None
        else round((value - distribution.low) / distribution.step)
    )


class Sampler(optuna.samplers.BaseSampler):
    """Samples the parameters that all finished trials share; the first trial, and any others, are random.

    `budget` is the number of trials that you plan, which the method paces itself by. Failed and pruned trials count as
    failures. Trials from elsewhere (enqueued, or another process's) restart the method from the whole study.
    """

    def __init__(
        self, budget: int, *, method: Any = "gpsade", seed: int | None = None, device: Any = "auto", noisy: bool = False
    ) -> None:
        self._budget = limits.whole("budget", budget, 1, limits.MAX_BUDGET)
        self._options = {"method": methods.get(method), "device": device, "noisy": noisy}
        self._seed, self._random = seed, optuna.samplers.RandomSampler(seed)
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._optimizer: Optimizer | None = None
        self._problem: Any = None
        self._asked: dict[int, tuple[int, dict[str, Any]]] = {}  # trial number: (our id, the parameters)
        self._known: set[int] = set()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_budget", "_options", "_seed", "_random")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> dict[str, Any]:
        if len(study.directions) > 1:
            raise ValueError("gpsade optimises one objective, but this study has several")
        shared = optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))
        return {name: distribution for name, distribution in shared.items() if not distribution.single()}

    def sample_relative(
        self, study: optuna.Study, trial: optuna.trial.FrozenTrial, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            finished = [
                t for t in study.get_trials(deepcopy=False)
                if t.state.is_finished() and all(t.distributions.get(name) == d for name, d in search_space.items())
            ]  # fmt: skip
            foreign = any(t.number not in self._known for t in finished)
            if (
                self._optimizer is None
                or self._optimizer.done
                or foreign
                or self._problem != (study.study_name, search_space)
            ):
                self._optimizer = self._restart(study, trial.number, search_space, finished)
            for ours in self._optimizer.ask(1):
                parameters = {name: _to_optuna(search_space[name], value) for name, value in ours.x.items()}
                self._asked[trial.number] = ours.id, parameters
                return parameters
        return {}  # the method is waiting for other trials, so this one is random

    def _restart(
        self, study: optuna.Study, number: int, space: dict[str, Any], finished: list[optuna.trial.FrozenTrial]
    ) -> Optimizer:
        self._problem, self._asked, self._known = (study.study_name, space), {}, {t.number for t in finished}
        x = [{name: _from_optuna(d, t.params[name]) for name, d in space.items()} for t in finished]
        return Optimizer(
            {name: _variable(distribution) for name, distribution in space.items()},
            budget=self._budget - number if number < self._budget else self._budget,
            data=(x, [_loss(study, t.state, t.values) for t in finished]),
            seed=None if self._seed is None else self._seed + number,
            **self._options,
        )

    def sample_independent(
        self, study: optuna.Study, trial: optuna.trial.FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        return self._random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: optuna.trial.FrozenTrial,
        state: optuna.trial.TrialState,
        values: Sequence[float] | None,
    ) -> None:
        with self._lock:
            if self._optimizer is not None and trial.number in self._asked:
                ours, parameters = self._asked.pop(trial.number)
                if all(trial.params.get(name, value) == value for name, value in parameters.items()):
                    self._optimizer.tell(ours, _loss(study, state, values))
                    self._known.add(trial.number)


def _loss(study: optuna.Study, state: optuna.trial.TrialState, values: Sequence[float] | None) -> float:
    if state != optuna.trial.TrialState.COMPLETE or not values:
        return math.nan
    return -values[0] if study.direction == optuna.study.StudyDirection.MAXIMIZE else values[0]
