"""An Optuna study's trials as a problem of ours: its variables, its goals, and each trial's outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..variables import Choice, Integer, Real, Variable

SETTLED = 3  # trials in a row that show a new range, or a new parameter, to be meant for good
NEIGHBOURS = 5  # complete trials from which a pruned one's final value is estimated


def _is_complete(trial: Any) -> bool:
    return bool(trial.state.name == "COMPLETE")


def search_space(trials: Sequence[Any]) -> dict[str, Any]:
    """The parameters that every complete trial has had since they first appeared, with today's distributions."""
    complete = list(filter(_is_complete, trials))
    space = {}
    for name in sorted(complete[-1].distributions) if complete else []:
        had = [name in trial.distributions for trial in complete]
        if all(since := had[had.index(True) :]) and len(since) >= min(SETTLED, len(had)):
            space[name] = _current([trial.distributions[name] for trial in trials if name in trial.distributions])
    return {name: distribution for name, distribution in space.items() if not distribution.single()}


def _current(seen: list[Any]) -> Any:
    """The latest. While a range keeps changing, as one that depends on another parameter does, the hull of all."""
    last = seen[-1]
    if all(each == last for each in seen[-SETTLED:]) or hasattr(last, "choices") or last.step not in (None, 1):
        return last
    return type(last)(min(each.low for each in seen), max(each.high for each in seen), log=last.log, step=last.step)


def variable(distribution: Any) -> Variable:
    if hasattr(distribution, "choices"):
        return Choice({(type(value), repr(value)): value for value in distribution.choices}.values())
    kind = Integer if isinstance(distribution.step, int) and isinstance(distribution.low, int) else Real
    return kind(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def _constraints(trial: Any) -> dict[str, float]:
    """Those of `set_constraint`, and of a `constraints_func`, which is all that Optuna 4 has."""
    own = getattr(trial, "constraints", None) or dict(enumerate(trial.system_attrs.get("constraints") or ()))
    return {f"constraint {key}": value for key, value in own.items()}


def goals(directions: Sequence[Any], trials: Sequence[Any]) -> tuple[dict[str, str], int]:
    """The goals, and the number of the first trial since which the constraints have been these."""
    wanted = {f"value {i}": direction.name.lower() for i, direction in enumerate(directions)}
    first = 0
    for count, trial in enumerate(filter(_is_complete, trials)):
        if new := [name for name in _constraints(trial) if name not in wanted]:
            wanted, first = wanted | dict.fromkeys(new, "<= 0"), trial.number if count else 0
    return wanted, first


def outputs(trial: Any, wanted: dict[str, str], trials: Sequence[Any]) -> dict[str, float] | None:
    """A finished trial's. None for a failure."""
    if _is_complete(trial):
        values = {f"value {i}": value for i, value in enumerate(trial.values)}
        return dict.fromkeys(wanted, 0.0) | values | _constraints(trial)  # a constraint that isn't set is met
    if trial.state.name != "PRUNED" or (final := _final_value(trial, trials)) is None:
        return None
    estimated = {"value 0": final} | _constraints(trial)
    return estimated if estimated.keys() >= wanted.keys() else None


def _final_value(pruned: Any, trials: Sequence[Any]) -> float | None:
    """By a line through the complete trials that were most like it at its last step."""
    step = pruned.last_step
    pairs = [
        (t.intermediate_values[step], t.values[0]) for t in trials if _is_complete(t) and step in t.intermediate_values
    ]
    pairs = [pair for pair in pairs if np.isfinite(pair).all()]
    if not pairs or not np.isfinite(own := pruned.intermediate_values[step]):
        return None
    then, final = np.array(sorted(pairs, key=lambda pair: abs(pair[0] - own))[:NEIGHBOURS]).T
    spread = then - then.mean()
    slope = spread @ final / (spread @ spread) if spread @ spread > 0 else 1.0
    # Pruning goes by the early values' order, so a line that reverses it is only scatter.
    return float(final.mean() + (slope if slope > 0 else 1.0) * (own - then.mean()))
