"""The search for the best design that passes often enough when it is built.

The method first searches for the nominal optimum. Then each round fits the surrogate, runs the best reliable design on it,
and runs some of that design's scatter: by turns where it is in doubt whether they pass (Echard, Gayton and Lemaire, 2011),
and in any direction, since a model has no doubt of a cliff that no run has met.
"""

import math
from collections import deque

import numpy as np
import scipy.special

from ..checks.arrays import Array, Indices
from ..result import assess, nominal
from ..runs.table import key
from ..space.settings import identity, stored
from ..space.tolerances import has_size
from ..surrogate.chance import best_design, nearby
from ..surrogate.inputs import as_values
from ..surrogate.prediction import DEVIATIONS
from ..surrogate.scatter import Scatter
from ..variables import Choice
from .fresh import Fresh
from .planner import Planner
from .proposals import Proposals, Proposed

NOMINAL, MOST_NOMINAL = 0.4, 0.75  # the least and the most of the budget that the method has
UNTIL_FEASIBLE = 0.7  # and the least while no design meets the limits
ENOUGH, FOR_A_VARIABLE, FOR_A_CONDITION = 90, 5, 24  # runs that the rounds need. The method may have the others
ROUNDS = 8  # of full size; the last ones shrink, down to a single design
# The trust region's first radius is so many deviations of the errors, within these ends in unit coordinates.
FIRST_RADIUS, WIDEST = 8.0, (0.06, 0.15)
# And its last, up to that end. After a longer step, the design's scatter would lie where no run has checked the model.
LAST_RADIUS, NARROWEST = 0.5, 0.012
SHRINKING = 1.5  # the power of the share of runs that remain, by which it goes from one to the other
SPREAD = 0.5  # of that radius: the designs whose scatter is run, so that the model learns every variable's slope
CLOSING = 0.4  # the last share of the rounds' runs, which lie in the design's own scatter, to check the model there
WIDER = 0.85  # times the reliability's normal score: the factor on the errors of the runs that lie in any direction
CANDIDATES = 1024
LATE = 4  # designs from the end, one is found with as many draws as will judge it
FOR_OBJECTIVE = 4  # one run in so many is at the objective's worst condition
RETREATS = 4  # halvings of a step that ends beside a failure


class Reliable:
    """It stands in for the method's `Proposals` or `Planner`."""

    def __init__(self, inner: Proposals | Planner, seed: int) -> None:
        self._inner, self.ledger, self._problem = inner, inner.ledger, inner.ledger.problem
        assert self._problem.tolerances is not None and self._problem.reliability is not None
        self._tolerances, self._required = self._problem.tolerances, self._problem.reliability
        self.archive, self.budget, self._settings = inner.archive, inner.budget, self._problem.settings
        self._rng = np.random.default_rng([seed, self.ledger.asked])
        self.fresh = Fresh(self.ledger, self._allowed, self._rng)
        self._queue: deque[tuple[Array, int]] = deque()  # points, each with its condition
        self._design: Array | None = None  # the latest round's
        self.exhausted = False

    @property
    def ready(self) -> int:
        return 0 if self._settings else len(self._queue)

    @property
    def finished(self) -> bool:
        return not self._left and not self._is_nominal()

    def reopen(self) -> None:
        self.exhausted = False
        self.fresh.forget()
        self._inner.reopen()

    def next(self, wanted: int = 1) -> Proposed | None:
        """The first of `wanted` runs, which the caller must enter in the ledger; None if there is none for now."""
        if self._is_nominal():
            run = self._inner.next(wanted)
            if run is not None or self.ledger.pending:
                return run
        if not self._queue and self._left and not self.exhausted:
            self._plan(wanted)
        if not self._queue or not self._left:
            return None
        x, condition = self._queue.popleft()
        setting = stored(self._settings.all[condition]) if self._settings else None
        return Proposed(x, setting, self._settings.costs.item(condition))

    @property
    def _left(self) -> int:
        """Runs on the truth that the budget still pays for."""
        return max(0, int((self.budget - self.ledger.committed) / self._settings.costs[0] + 1e-9))

    @property
    def _share(self) -> float:
        """The method's share of the budget. The rounds are local, so only the method can find a better basin."""
        needed = max(ENOUGH + FOR_A_VARIABLE * self.ledger.space.dim, FOR_A_CONDITION * self._settings.count)
        return float(np.clip(1 - needed * self._settings.costs[0] / self.budget, NOMINAL, MOST_NOMINAL))

    def _is_nominal(self) -> bool:
        """Whether it is the method's turn. Its budget is set to the share that it may have by now."""
        ledger, whole, inner = self.ledger, self.ledger.by_design, self._inner
        share = 1 if whole.best is None else max(self._share, UNTIL_FEASIBLE * (not whole.runs.feasible[whole.best]))
        inner.budget = math.ceil(max(share * self.budget, self._settings.full_cost))
        # The method would take a run whose constant differs for one of the nominal design.
        x = ledger.runs.x[[*ledger.evaluated(), *ledger.pending.values()]]
        if (
            self._queue
            or self._design is not None
            or (whole.best is not None and (x != self._problem.as_designed(x)).any())
        ):
            return False
        return ledger.committed < inner.budget and not inner.finished and not inner.exhausted

    def _plan(self, wanted: int) -> None:
        """Queue a round: a design at every condition, and then runs within its scatter."""
        ledger, count, left = self.ledger, self._settings.count, self._left
        if ledger.by_design.best is None:
            self.exhausted = not ledger.pending
            return
        if left <= count and ledger.pending:  # the last design waits for every result
            return
        after = (1 - self._share) * self.budget / self._settings.costs[0]
        size = max(
            min(max(math.ceil(after / ROUNDS), ledger.space.dim + 2), math.ceil(left * 2 / 3)),
            2 * count * (count > 1),
            wanted,
        )
        size = left if left <= count else min(size, left - count)
        centre, remaining = self._centre(), min(1, left / after)
        try:
            scatter = Scatter(nominal(ledger), self._tolerances, about := as_values(ledger.space, centre[None])[0])
            width = scatter.width(about)
            first = np.clip(FIRST_RADIUS * width, *WIDEST)
            # However late the first round comes, it must be able to leave the limits.
            last = first / 2 if self._design is None else min(LAST_RADIUS * width, NARROWEST)
            radius = last + (first - last) * remaining**SHRINKING
            if remaining <= CLOSING / 2 or left <= LATE * count:
                scatter.calibrate(about)
            coming = self._design is not None and ledger.knows(self._design) and ledger.row_of(self._design) is None
            if not coming:
                self._design = self._next_design(scatter, centre, radius)
            assert self._design is not None
            runs = [(self._design, condition) for condition in range(count * (size >= count))]
            runs += self._about(scatter, self._design, SPREAD * radius * (remaining > CLOSING))
        except ValueError:  # there is no model yet
            size = max(size, min(left // 2, count * (len(self._tolerances.places) + 2)))
            built = self._built(np.tile(centre, (size, 1)))
            runs = [(x, condition) for x in built for condition in range(count)]
        self._enqueue(runs, size, centre)

    def _centre(self) -> Array:
        """The last round's design; or after a restart or a failure, the answer so far."""
        whole = self.ledger.by_design
        if self._design is not None and ((row := whole.row_of(self._design)) is None or whole.runs.reason[row] is None):
            return self._design
        begun = self.ledger.committed > self._inner.budget + self._settings.full_cost
        return np.array(whole.runs.x[assess(self.ledger)[0] if begun else whole.best])

    def _next_design(self, scatter: Scatter, centre: Array, radius: float) -> Array:
        space, late = self.ledger.space, self._left <= LATE * self._settings.count
        x = best_design(scatter, centre, radius, self._required, self._problem.constraints, self._rng, late)
        for _ in range(RETREATS):
            if scatter.near_failure(scatter.values(x[None]))[0]:
                x = space.from_unit(space.to_unit(np.stack([x, centre])).mean(0, keepdims=True))[0]
        return self._allowed(x)

    def _about(self, scatter: Scatter, design: Array, spread: float) -> list[tuple[Array, int]]:
        """Runs about a design. Every second is in a random order by the chance that the model errs in whether it passes."""
        designs = nearby(scatter, design, spread, min(CANDIDATES, scatter.batch), self._rng)
        near = self._built(designs)
        x = np.vstack([near, self._built(designs, max(1, WIDER * scipy.special.ndtri(self._required)))])
        g, low, high = scatter.doubted(values := scatter.values(x))
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.nan_to_num(2 * DEVIATIONS * g / (high - low), nan=-np.inf).clip(-1e6, 1e6)
        doubt = scipy.special.log_ndtr(-np.abs(scores.max(1))) + self._rng.gumbel(size=len(x))
        turns = np.r_[np.argsort(np.argsort(-doubt[: len(near)])), np.arange(len(x) - len(near))]
        order = np.lexsort((turns, scatter.near_failure(values)))
        conditions = self._conditions(scatter, scatter.layout.g.places)[scores.argmax(1)][order]
        own = conditions[FOR_OBJECTIVE - 1 :: FOR_OBJECTIVE]
        if not (scatter.layout.means.size or self._problem.goals.fits):
            worst = scatter.terms(scatter.values(design[None])).argmax()
            own[:] = self._conditions(scatter, scatter.layout.terms.places)[worst]
        else:
            own[:] = self._rng.integers(self._settings.count, size=len(own))
        return list(zip(x[order], conditions.tolist()))

    def _conditions(self, scatter: Scatter, places: Indices) -> Indices:
        """Of the entries at these places of the layout."""
        count = self._settings.count
        return np.concatenate([np.repeat(np.arange(count), size // count) for size in scatter.layout.sizes])[places]

    def _built(self, designs: Array, wider: float = 1.0) -> Array:
        """A draw for each of the designs (q, variables), at the nearest point that can be run."""
        space, tolerances = self.ledger.space, self._tolerances
        errors = tolerances.at(self._rng.normal(0, wider, (len(designs), len(tolerances.places))))
        values = as_values(space, designs)
        built = np.vstack([tolerances.built(design, error[None]) for design, error in zip(values, errors)])
        x = designs.copy()
        for i in tolerances.places:
            variable = space.variables[i]
            sizes = np.array(variable.values, float) if isinstance(variable, Choice) and has_size(variable) else None
            x[:, i] = built[:, i] if sizes is None else np.abs(built[:, i, None] - sizes).argmin(1)
        x = space.grid.nearest(x).clip(space.low, space.high)
        x[:, tolerances.constants] = built[:, tolerances.constants]
        return np.asarray(x[space.mappable(x)])

    def _allowed(self, x: Array) -> Array:
        """The nearest point that the solver can see and the cheap constraints allow. Its constants may scatter."""
        constraints, whole = self._problem.constraints, self.ledger.by_design
        design = constraints.as_run(self._problem.as_designed(x))
        if not constraints.allow(design):
            design = constraints.repair(design, np.array(whole.runs.x[whole.best]))
        built = design.copy()
        built[self._tolerances.constants] = x[self._tolerances.constants]
        return built if constraints.allow(built) else design

    def _enqueue(self, runs: list[tuple[Array, int]], size: int, centre: Array) -> None:
        """The first `size` of them that aren't paid for. If there is none, any new design near the centre."""
        ledger, settings = self.ledger, self._settings
        rows = [*ledger.finished(), *ledger.pending.values()]
        numbers = (settings.numbers.get(identity(own)) for own in ledger.runs.setting[rows])
        known = set(zip(map(key, ledger.runs.x[rows]), numbers))
        for point, condition in runs:
            x = point if point is self._design else self._allowed(point)
            if (key(x), condition) not in known:
                known.add((key(x), condition))
                self._queue.append((x, condition))
            if len(self._queue) == size:
                break
        if not self._queue and (new := self.fresh.near(centre)) is not None:
            self._queue.extend((new, condition) for condition in range(settings.count))
        self.exhausted = not self._queue
