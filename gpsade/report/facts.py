"""What the report and the command line say about a run, in plain words. It needs no model."""

import functools
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..goals import Objective
from ..runs import series
from ..runs.answer import EXHAUSTED, NONE_FOUND, Answer, Passing, percent
from ..runs.conditions import Standing
from ..runs.margins import LimitState, easing, groups
from ..space import settings
from ..units import shown as shown
from ..variables import Choice

if TYPE_CHECKING:
    from ..surrogate.costs import Cost

RECENT = 0.25  # the last share of a run, whose gain says whether to go on
WORTH_GOING_ON = 1e-3  # a recent gain, relative to the value itself
FRONT_GROWTH = 0.01  # the same for a front's hypervolume, which never quite stops growing
EXACT_FIT = 1e-12  # a sum of squares this far below the typical one is rounding error
_CAUSE_LENGTH = 160  # characters that tell one cause from another


class Cause(NamedTuple):
    example: str
    rows: list[int]  # in the history


def several(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.3g} s"


def readable(result: Answer, text: str) -> str:
    """With each limit's bound as other numbers are shown: "gain >= 30meg" for "gain >= 3e+07"."""
    for limit in result.goals.limits:
        text = text.replace(str(limit), limit.text())
    return text


def worth(result: Answer, limit: LimitState, cost: "Cost") -> str:
    """What a round step in a limit's bound would gain."""
    if math.isnan(cost.slope):
        return cost.text.replace(f"What {limit.text} costs", "What it costs").removesuffix(".") + "."
    at = next(at for _, text, at in groups(result.goals, result.layout) if text == limit.text)
    step = easing(result.layout, at, result.successes().g)
    eased = f"to {result.quantity(limit.output, limit.bound + step, 10)}"
    if np.ptp(result.layout.g.origin[at]):
        eased = f"by {result.quantity(limit.output, abs(step))}"
    if not (change := cost.slope * step):
        return f"Easing it {eased} would gain nothing."
    now = result.objectives[cost.objective]
    share = f" ({100 * abs(change / now):.2g}%)" if abs(change) < abs(now) / 2 else ""
    by = result.objective_text(cost.objective, abs(change), 2)
    return f"Easing it {eased} would {'raise' if change > 0 else 'lower'} {cost.objective} by about {by}{share}."


def variables(result: Answer) -> dict[str, Any]:
    """The answer's, by name."""
    return dict(result.x) if result.space.named else dict(zip(result.space.names, result.x.tolist()))


def passing(result: Answer) -> str:
    """How the answer stands to the required reliability. It has no full stop, and no capital."""
    found, wanted = result["_passing"], f"the reliability of {100 * (result.required or 0):g}%"
    if not isinstance(found, Passing):
        return f"{wanted} can't be judged yet. {found}"
    share = f"{percent(found.estimate)} of those built meet every limit (from {percent(found.low)} to {percent(found.high)})"
    if found.met:
        return f"{wanted} is reached: by the model, {share}"
    if found.high >= (result.required or 0):
        return f"{wanted} is not shown: by the model, {share}, and the evaluations are too few to tell"
    return f"{wanted} is not reached: of the most reliable design so far, {share}"


def ranked(choice: Choice) -> list[int]:
    """Its positions from first to last, if it has an order and a value between its ends; else none."""
    return (choice.order or []) if len(choice.values) > 2 else []


def at_ends(result: Answer) -> dict[str, str]:
    """The answer's variables that lie at a bound, or at an end of an ordered list of values, each with those words."""
    ends, bounds = {}, result.at_bounds
    for name, variable, value in zip(result.space.names, result.space.variables, result.point):
        if name in bounds:
            ends[name] = f"at its {bounds[name]} bound"
        elif isinstance(variable, Choice) and (order := ranked(variable)) and value in (order[0], order[-1]):
            words = ("lowest", "highest") if variable.is_numeric else ("first", "last")
            ends[name] = f"at the {words[int(value == order[-1])]} value in its list"
    return ends


def headline(result: Answer) -> str:
    if "_passing" in result:
        return f"T{passing(result)[1:]}."
    if result.goals.absent and result.success:
        return "There are no goals, so no design is the best."
    if result.x is None:
        return "Every evaluation failed." if 0 < result.nfev == result.failures else "There is no answer yet."
    if not result.feasible:
        return "No design meets every limit yet. This one comes closest."
    if len(result.goals.objectives) > 1:
        designs = several(len(result.front), "design is", "designs are")
        return f"{designs} on the front, where no other is better in every objective. This one is its knee."
    return "The best design so far" + (" meets every limit." if result.goals.limits else ".")


def spending(runs: int, cost: float, budget: int) -> str:
    return (
        f"{runs} of {budget} evaluations"
        if runs == cost
        else f"{runs} evaluations, at a cost of {cost:.6g} of {budget}"
    )


def saving(result: Answer) -> str:
    """What was paid, beside what it would have cost to run every design in full; nothing if that is no more."""
    designs = len(np.unique(result.history.x, axis=0)) if result.settings else 0
    if (plain := designs * result.settings.full_cost) <= result.spent:
        return ""
    how = " and ".join(
        ["at every condition"] * bool(result.settings.conditions) + ["on the truth"] * bool(result.settings.fidelities)
    )
    return (
        f"The study tried {designs} designs at a cost of {result.spent:.6g}. To run each of them {how} would have cost "
        f"{plain:.6g}, so {1 - result.spent / plain:.0%} was saved."
    )


def aim(result: Answer, objective: Objective) -> str:
    """Such as "minimised, worst at temp = 125"."""
    mean = objective.name in result.goals.means
    return objective.aim + (
        ", mean over the conditions" if mean else where(result, f"{objective.name}, {objective.aim}")
    )


def condition(result: Answer, number: int) -> str:
    """Such as "vdd = 3 V, temp = 125 °C"; or its name, if it has one."""
    setting = result.settings.conditions[number]
    return settings.text({name: result.quantity(name, value) for name, value in setting.items()})


def where(result: Answer, goal: str) -> str:
    """The end of a line about a goal, which names its worst condition if the conditions differ in it."""
    for own in result.standings:
        if own.text == goal and np.ptp(own.values) != 0:
            return f", worst at {condition(result, own.worst)}"
    return ""


def by_condition(
    result: Answer, goals: list[Standing], mark: Callable[[str, bool, bool], str], most: int
) -> list[list[str]]:
    """A row for each of at `most` conditions, with each goal's value. `mark` is told if that is the worst, and is met."""
    worst = [own.worst if np.ptp(own.values) != 0 else -1 for own in goals]
    kept = sorted(sorted(range(len(result.settings.conditions)), key=lambda i: i not in (0, *worst))[:most])
    return [
        [
            condition(result, i),
            *(mark(_standing(result, own, i), i == at, own.met[i]) for own, at in zip(goals, worst)),
        ]
        for i in kept
    ]


def _standing(result: Answer, goal: Standing, condition: int) -> str:
    value = goal.values.item(condition)
    return shown(value, 5) if goal.text.endswith("sum of squares") else result.quantity(goal.output, value, 5)


def poor_fit(result: Answer) -> str:
    """A remark if the residuals are too large for their sigma, by the chi-square test; else nothing."""
    if result.x is None or [objective.kind for objective in result.goals.objectives] != ["fit"]:
        return ""
    return chi.remark if (chi := result.chi_square) and chi.poor else ""


def unmet_reference(result: Answer) -> str:
    """A remark if no design on the front is within the reference; else nothing."""
    signs, front = {objective.name: objective.sign for objective in result.goals.objectives}, result.front
    within = [signs[name] * (front.objectives[name] - worst) <= 0 for name, worst in result.goals.reference.items()]
    if not len(front) or np.all(within, axis=0).any():
        return ""
    wanted = ", ".join(
        f"{name} = {result.objective_text(name, worst)}" for name, worst in result.goals.reference.items()
    )
    return f"No design so far is as good as the reference ({wanted})."


def remarks(result: Answer) -> list[str]:
    return [remark for remark in (poor_fit(result), unmet_reference(result)) if remark]


def advice(result: Answer) -> str:
    """Whether more evaluations are likely to pay, and what is amiss with the answer."""
    return " ".join([whether_to_go_on(result), *remarks(result)])


def whether_to_go_on(result: Answer) -> str:
    # Evaluations that were spent on another problem are no evidence that more would gain little on this one.
    n = max(0, result.nfev - result.get("_earlier", 0))
    recent = max(1, int(RECENT * n))
    if result.goals.absent and result.success:
        return "Explore further for a better model; or add goals, and the search starts from these evaluations."
    if result.x is None:
        return "Mend the cause of the failures first." if result.failures else "Too early to say."
    if result.message.startswith(EXHAUSTED):
        return "Stop: every design within the bounds has been tried."
    if result.message.startswith(NONE_FOUND):
        return "Stop: no design was found that is allowed and hasn't been tried."
    if "_passing" in result:
        if result.feasible:
            return (
                "Before you build, check the share that passes with real evaluations. A larger budget would make the "
                "model surer of it, and may find a better design."
            )
        return "Go on; or relax a limit, a tolerance or the reliability."
    if not result.feasible:
        return "Go on, or relax a limit: none of the designs so far meets them all."
    if n < 2 * result.space.dim + 4:
        free = int((result.space.low < result.space.high).sum())
        since = " since the goals, bounds or constraints changed" * (n < result.nfev)
        return f"Go on: {n} evaluations{since} are too few to judge {several(free, 'variable')} by."
    curve = series.progress(result)
    before, now, last = curve[-1 - recent], curve[-1], f"the last {recent} evaluations"
    if math.isnan(before):
        return f"Go on: the first design that meets every limit was among {last}."
    if len(result.goals.objectives) > 1:
        grew = f"{last} added {1 - before:.1%} of the front's hypervolume"
        return (
            f"Go on: {grew}."
            if 1 - before > FRONT_GROWTH
            else f"More evaluations will mostly fill in the front: {grew}."
        )
    text = functools.partial(result.objective_text, result.goals.objectives[0].name)
    if result.estimate is not None:
        return f"Go on for a surer answer: the values are noisy, and its true one is estimated at {text(result.estimate, 4)}."
    gaining = abs(now - before) > WORTH_GOING_ON * abs(now)
    gain = f"{last} took it from {text(before)} to {text(now)}"
    if not gaining:
        gain = f"{last} gained " + (f"only {text(abs(now - before), 2)}" if now != before else "nothing")
    exact = result.goals.fits and now <= EXACT_FIT * np.nanmax(result.designs.y, initial=0)
    if result.converged and poor_fit(result):
        return f"The search has converged, and {gain}."
    if result.converged or exact:
        return f"You can stop: the search has converged, and {gain}. A better design, if there is one, lies elsewhere."
    if gaining:
        return f"Go on: {gain}."
    if result.converged is False and result.settings:
        return f"Go on: the search hasn't converged. The answer changes only when a design is run in full, and {gain}."
    if result.converged is False:
        return f"Go on if evaluations are cheap: the search hasn't converged, though {gain}."
    return f"More evaluations are unlikely to gain much: {gain}."


def causes(result: Answer) -> list[Cause]:
    """The failures, the commonest first. Reasons that differ only in numbers or folders are one."""
    found: dict[str, Cause] = {}
    for row, (error, folder) in enumerate(zip(result.history.errors, result.history.folders)):
        if error is not None:
            key = re.sub(
                r"(?<!status )(?<![\w.])[-+]?\d[\d.eE+-]*", "#", error.replace(folder, "") if folder else error
            )
            found.setdefault(key[:_CAUSE_LENGTH], Cause(error, [])).rows.append(row)
    return sorted(found.values(), key=lambda cause: -len(cause.rows))
