"""The answer under a required reliability: the best design that was run, and of which enough pass when built."""

import numpy as np
import scipy  # which loads its slow `stats` on first use

from ..checks.arrays import Array
from ..runs.answer import Answer, Passing
from .inputs import as_values
from .reliability import DRAWS, draws_for, estimate
from .scatter import Scatter

CAUTION = 0.5  # a draw passes only if it does so this share of the way to the model's bounds: at one deviation
WORST_CASE = 3.0  # at those bounds, this many times as many may fail as are allowed to
FIRST, GROWTH, BY_CHANCE = 32, 8, 1e-4  # fewer draws rule a design out, if its failures among them are this unlikely
ESTIMATED, RANKED = 3, 8  # designs that a model may put up for a full estimate; and rank by more draws, if none passes


def cautious(scatter: Scatter, values: Array) -> Array:
    """g (q, m) at values (q, variables), with a margin for the model's doubt."""
    g, _, worst = scatter.doubted(values)
    return g + CAUTION * (worst - g)


def _passed(scatter: Scatter, design: Array, count: int) -> int:
    scatter.calibrate(design)
    batches = scatter.draws(design, count)
    return sum(int(((cautious(scatter, own) <= 0).all(1) & ~scatter.near_failure(own)).sum()) for own in batches)


def _screened(scatter: Scatter, design: Array, required: float) -> tuple[float, bool]:
    """The share that passes, by as many draws as it takes to tell, and whether that is enough."""
    count, most = FIRST, draws_for(required)
    while (passed := _passed(scatter, design, count)) >= scipy.stats.binom.ppf(
        BY_CHANCE, count, required
    ) and count < most:
        count = min(most, GROWTH * count)
    return passed / count, passed >= required * count


def choose(result: Answer, x: Array, latest: Array) -> tuple[int, Passing]:
    """The first of the designs x (n, variables) that is reliable enough; or else the one that is most so.

    They are screened on the model about the `latest` point, where the search is, and failing that on one of all runs.
    Each that passes is then judged as `result.reliability()` would, on a model about itself.
    """
    tolerances, required, designs = result._problem.tolerances, result._problem.reliability, as_values(result.space, x)
    least, tried = max(required / 2, 1 - WORST_CASE * (1 - required)), dict[int, Passing]()

    def assess(place: int) -> Passing:
        scatter = Scatter(result, tolerances, designs[place])
        found = estimate(scatter, designs[place], max(DRAWS, draws_for(required)), 0, ranking=0)
        return Passing(found.estimate, *found.interval, found.estimate >= required and found.interval[0] >= least)

    for about in as_values(result.space, latest[None])[0], None:
        scatter, shares, most = Scatter(result, tolerances, about), [], len(tried) + ESTIMATED
        for place, design in enumerate(designs):
            share, enough = _screened(scatter, design, required)
            shares.append(share)
            if enough and place not in tried:
                tried[place] = assess(place)
                if tried[place].met:
                    return place, tried[place]
                if len(tried) == most:
                    break
    if tried:
        return max(tried.items(), key=lambda own: own[1].low)
    leading = np.argsort(np.negative(shares), kind="stable")[:RANKED].tolist()
    place = max(leading, key=lambda own: _passed(scatter, designs[own], FIRST * GROWTH**2))
    return place, assess(place)
