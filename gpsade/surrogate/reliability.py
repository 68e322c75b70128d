"""The share of built designs that meet every limit, from draws on the surrogate.

Its interval counts a draw as passing only if it does so at both of the model's bounds, and as failing likewise (Dubourg,
Sudret and Bourinet, 2011). That takes the model's errors to be alike throughout the scatter, which is the worst case.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow `stats` on first use
import torch

from ..checks import limits
from ..checks.arrays import Array, Mask
from ..runs.answer import Answer, percent
from ..runs.margins import groups
from ..space.tolerances import Tolerances
from .inputs import as_values
from .scatter import Scatter

DRAWS, MOST_DRAWS = 2**16, 10**9
DOUBTED = 2**16  # the first draws, at which the model's doubt is measured too; a deviation costs more than a mean
RANKING = 2**12  # the first draws, which are tried again without each tolerance
FAILING, MOST_NEEDED = 400, 2**18  # a required reliability takes so many draws that this many may fail, up to that
MARGIN, MOST_PAIRED = 1.5, 16  # of a screen: on its largest error; and the most tolerances whose products it has
WIDEST = 0.1  # an interval that is wider says too little
NOTED = 0.05  # a share of the draws that is worth a remark
TOO_FEW = "The evaluations are too few to tell. Add some about this design, or check it with real ones."


class Reliability(NamedTuple):
    estimate: float  # the share of those built that meet every limit at once
    interval: tuple[float, float]  # with the model's doubt and the sampling error
    limits: dict[str, float]  # the share that meets each, the least first
    tolerances: dict[str, float]  # the share that fails but would pass without each, the most first
    enough: bool  # whether the runs are enough to tell
    remarks: list[str]
    draws: int

    @property
    def summary(self) -> str:
        low, high = self.interval
        return f"{percent(self.estimate)} of those built meet every limit (from {percent(low)} to {percent(high)})."

    def __repr__(self) -> str:
        lines = [self.summary]
        lines += [f"  {percent(share)} meet {text}" for text, share in list(self.limits.items())[:20]]
        name, cost = next(iter(self.tolerances.items()))
        if cost > 0:
            lines.append(
                f"The tolerance of {name} costs most: {100 * cost:.2g} in 100 fail that would pass without it."
            )
        return "\n".join(lines + self.remarks)


def draws_for(required: float) -> int:
    return min(MOST_NEEDED, int(2 ** math.ceil(math.log2(FAILING / (1 - required)))))


def binomial(passed: int, count: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval."""
    low, high = scipy.stats.binomtest(passed, count).proportion_ci()
    return float(low), float(high)


class _Screen:
    """A quadratic in the errors (q, tolerances), fitted to the surrogate's g (q, m). It spares the surrogate most draws.

    A later draw is off by more than all that it has seen with a chance of only one in their number.
    """

    def __init__(self, errors: Array, g: Array) -> None:
        self._middle, self._size = errors.mean(0), errors.std(0) + 1e-300
        self._pairs = np.triu_indices(errors.shape[1] * (errors.shape[1] <= MOST_PAIRED))
        self._weights = np.linalg.lstsq(self._terms(errors[:RANKING]), g[:RANKING], rcond=None)[0]
        self._margin = np.zeros(g.shape[1])

    def _terms(self, errors: Array) -> Array:
        z, (i, j) = ((errors - self._middle) / self._size).T.copy(), self._pairs
        return np.vstack([np.ones(len(errors)), z, z[i] * z[j]]).T

    def see(self, errors: Array, g: Array) -> None:
        self._margin = np.maximum(self._margin, np.abs(self._terms(errors) @ self._weights - g).max(0))

    def __call__(self, errors: Array) -> tuple[Array, Mask]:
        """g (q, m), and the draws (q,) at which a sign of it is unsure."""
        g = self._terms(errors) @ self._weights
        return g, np.asarray((np.abs(g) < MARGIN * self._margin).any(1))


def estimate(scatter: Scatter, design: Array, draws: int, seed: int, ranking: int = RANKING) -> Reliability:
    """For a design's values (variables,). The first `ranking` draws that fail are tried without each tolerance."""
    tolerances, named = scatter.tolerances, groups(scatter.goals, scatter.layout)
    scatter.calibrate(design)
    met, costs = np.zeros(len(named)), np.zeros(len(tolerances.names))
    done = passed = doubted = sure = possible = outside = risky = 0
    screen: _Screen
    for errors in tolerances.errors(draws, seed, scatter.batch):
        values = tolerances.built(design, errors)
        if done < DOUBTED:
            (g, best, worst), near_failure = scatter.doubted(values), scatter.near_failure(values)
            doubted += len(values)
            outside += int(scatter.model.beyond(torch.from_numpy(values)).sum())
            possible, sure = possible + _passing(best), sure + _passing(worst[~near_failure])
            risky += int(near_failure.sum())
            if draws > DOUBTED:
                if not done:
                    screen = _Screen(errors, g)
                screen.see(errors, g)
        else:
            g, unsure = screen(errors)
            g[unsure] = scatter.g(values[unsure])
        if len(few := errors[: max(0, ranking - done)]):
            failing = few[~(g[: len(few)] <= 0).all(1)]
            without = (scatter.g(tolerances.built(design, failing * others)) for others in 1 - np.eye(len(costs)))
            costs += np.array(list(map(_passing, without))) / min(ranking, draws)
        done, passed = done + len(values), passed + _passing(g)
        met += [_passing(g[:, at]) for *_, at in named]
    low, high = min(binomial(sure, doubted)[0], passed / draws), max(binomial(possible, doubted)[1], passed / draws)
    if not scatter.spanned(design):
        low, high, sure, possible = 0.0, 1.0, 0, doubted
    enough = possible - sure <= WIDEST * doubted
    remarks = [] if enough else [TOO_FEW]
    for count, where in (outside, "where the model extrapolates"), (risky, "nearest to an evaluation that failed"):
        remarks += [f"{count / doubted:.0%} of the draws lie {where}."] * (count > NOTED * doubted)
    by_limit = sorted(zip((text for _, text, _ in named), (met / draws).tolist()), key=lambda own: own[1])
    by_tolerance = sorted(zip(tolerances.names, costs.tolist()), key=lambda own: -own[1])
    return Reliability(passed / draws, (low, high), dict(by_limit), dict(by_tolerance), enough, remarks, draws)


def _passing(g: Array) -> int:
    """How many rows of g (q, m) meet every limit."""
    return int((g <= 0).all(1).sum())


def design_of(result: Answer, x: Any = None) -> Array:
    """The values (variables,) of `x`, or of the answer. A dict may hold only what differs from the answer."""
    if not result.goals.limits:
        raise ValueError("Reliability is the share that meets every limit, but the goals have no limit")
    if x is None and result.x is None:
        raise ValueError(f"There is no answer to judge: {result.message}")
    x = result.x if x is None else result.x | dict(x) if isinstance(x, Mapping) and isinstance(result.x, dict) else x
    if len(points := result.space.read(x, "x")) != 1:
        raise ValueError(f"x must be one point, not {len(points)}")
    return np.asarray(as_values(result.space, points)[0])


def reliability(
    result: Answer, tolerances: Mapping[str, Any] | None, x: Any, draws: int | None, seed: int
) -> Reliability:
    given = result._problem.tolerances if tolerances is None else Tolerances(tolerances, result.space)
    if given is None:
        raise ValueError('This run has no tolerances. Give them, as in reliability({"r": "2%"})')
    draws = (
        max(DRAWS, draws_for(result.required or 0)) if draws is None else limits.whole("draws", draws, 1, MOST_DRAWS)
    )
    design, seed = design_of(result, x), limits.whole("seed", seed, 0)
    return estimate(Scatter(result, given, design), design, draws, seed)
