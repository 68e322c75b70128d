"""Which settings a design is run at. docs/conditions.md has the equations.

Shapes: n designs, s settings, c conditions, k terms, m numbers in g, and e = k + m entries.
"""

import math

import numpy as np
from scipy.special import ndtr

from ...checks.arrays import Array, Indices, Mask
from ...runs.ledger import Ledger
from ...surrogate.estimates import Estimates
from ...surrogate.imputation import PAIRS
from ..archive import Archive

TOLERANCE = 0.5  # the deviation that a design's merit may keep, as a share of its neighbours' spread
FINE = 0.05  # in its place among conditions, once designs have merits to compare
GAP = 0.3  # or as a share of the merit's gap from the best other design's, if that is more
REACH = 0.1  # spreads within which an entry may come to bind
EXPLAINED = 0.44  # the least share of a binding output's variance that a cheap setting must explain, to be run alone
AMPLE = 20  # designs in full that the budget must still pay for, if the first are to be compared with the truth
MOST_DESIGNS = 50  # for the cost of one in full, however cheap a run is
TINY = 1e-150


class Selection:
    def __init__(self, ledger: Ledger, archive: Archive) -> None:
        self._ledger, self._settings, self._archive = ledger, ledger.problem.settings, archive
        self.estimates = Estimates(ledger, archive.noisy)
        self._neighbours = ledger.space.dim + 5
        self._penalties: Array | None = None  # (m,), once there is a search on one objective
        self._needs_truth = False  # whether the cheap settings tell too little of the latest design
        self._failing = np.zeros(self._settings.count, bool)  # the conditions that have failed near the latest design

    def merits(self) -> Array | None:
        """(n,): the search's exact penalty, from the estimates. It is infinite for a design that failed, or has no run."""
        if self._penalties is None:
            return None
        designs, merits = self._ledger.designs, self._merits(self._penalties)
        usable = designs.succeeded().any(1) & ~designs.failed()
        return np.where(usable[: len(merits)] & ~np.isnan(merits), merits, math.inf)

    def _merits(self, penalties: Array) -> Array:
        terms, g = np.split(self.estimates.entries, [self.estimates.terms], 1)
        return np.asarray(self.estimates.layout.values(terms)[:, 0] + g.clip(min=0) @ penalties)

    def margins(self, best: Array) -> Array:
        """(m,): how far inside each limit the search should aim from the point `best`, for a check to pass."""
        deviations, space = self.estimates.deviations, self._ledger.space
        x = space.to_unit(np.array(self._ledger.designs.x[: len(deviations)]))
        near = np.linalg.norm(x - space.to_unit(best[None]), axis=1).argsort()
        near = near[~np.isnan(deviations[near, 0])][: self._neighbours]
        return np.asarray(np.median(deviations[near, self.estimates.terms :], 0))

    def setting(self, design: int, open_: Mask, coming: Mask, left: float) -> int | None:
        """The one among those `open_` (s,) that tells most for its cost; None once the design is known well enough."""
        designs, count = self._ledger.designs, self._settings.count
        untried = open_ & ((designs.rows[:, : len(open_)] >= 0).sum(0) < PAIRS)
        if untried[count:].any():
            return count + int(untried[count:].argmax())
        if not open_[:count].any():
            return None
        worth = np.where(open_, self.worth(design, coming), -1)
        if len(designs.x) > MOST_DESIGNS * self._ledger.committed / self._settings.full_cost:
            return int(worth[:count].argmax())
        begun = coming | designs.succeeded()[design, : len(coming)]
        compared = design < PAIRS and left >= AMPLE * self._settings.full_cost
        if (self._needs_truth or compared) and not begun[:count].any():
            return int(worth[:count].argmax())
        return int(worth.argmax()) if worth.max() > 1 or not begun.any() else None

    def suspect(self, open_: Mask, coming: Mask) -> tuple[int, int] | None:
        """A run, among those `open_` (n, c), that would show whether the search stands on a design that fails."""
        if not self._failing.any() or (merits := self.merits()) is None:
            return None
        leader = int(merits.argmin())
        self.worth(leader, coming[leader])
        runs = open_[leader] & self._failing
        return (leader, int(runs.argmax())) if runs.any() else None

    def worth(self, design: int, coming: Mask) -> Array:
        """(s,): what a run at each setting would tell for its cost. It is over 1 for a run that the design needs."""
        designs, count, costs = self._ledger.designs, self._settings.count, self._settings.costs
        estimate = self.estimates.around(design, coming)
        near, imputed = estimate.designs[: self._neighbours], estimate.imputed
        weight, unit = self._weights(near)
        slopes, gap = self._standing(near, unit)
        squares = self.estimates.by_output((weight * slopes) ** 2)
        doubts = [(each.variance[:count, 0] * own).sum(1) for each, own in zip(imputed, squares)]
        gain = sum(own @ each.informs[:count, : len(costs)] for each, own in zip(imputed, doubts)) / costs
        tolerance = TOLERANCE if gap is None else max(FINE if count > 1 else TOLERANCE, GAP * gap)
        worth = gain / (1 + gain) + (gain * costs.min() > tolerance**2)
        binding = self.estimates.by_output((weight > 0.5).astype(float))
        self._needs_truth = any(
            (each.explained[:count][own > 0] < EXPLAINED).any() for each, own in zip(imputed, binding)
        )
        # No estimate foretells a failure, so a condition that has failed nearby is run.
        self._failing = ((designs.rows[near] >= 0) & ~designs.succeeded()[near])[:, :count].sum(0) > 0
        worth[:count][self._failing] = math.inf
        return np.asarray(worth)

    def _standing(self, near: Indices, unit: Array) -> tuple[Array, float | None]:
        """The merit's slopes (e,) by the entries that bind; and the first design's gap from the best other one.

        Both are in the merit's spreads. A front has no gap, nor has a search that is still to begin, and each entry then
        counts by its own spread `unit` (e,).
        """
        k, given = self.estimates.terms, self._archive.penalties
        if len(self.estimates.layout.objectives) > 1 or len(near) <= self._ledger.space.dim + 2:
            return 1 / unit, None
        self._penalties = unit[0] / unit[k:] if given is None else given.cpu().numpy()
        merits, usable = self._merits(self._penalties)[near], self.merits()
        assert usable is not None
        spread = np.median(merits) - merits.min() + 1e-12 * abs(merits[0]) + TINY  # one wild design must not widen it
        usable[near[0]] = math.inf
        return np.append(np.ones(k), self._penalties) / spread, float(abs(merits[0] - usable.min()) / spread)

    def _weights(self, near: Indices) -> tuple[Array, Array]:
        """(e,) each: how much each entry counts in the first design's merit; and its spread among the designs."""
        k, layout = self.estimates.terms, self.estimates.layout
        entries, deviation = self.estimates.entries[near], self.estimates.deviations[near[0]]
        here, values = entries[0], layout.values(entries[:, :k])
        unit = entries.std(0) + 1e-12 * np.abs(here) + TINY
        worst = self.estimates.worst(here)[self.estimates.group]
        worst[k:] = worst[k:].clip(min=0)
        weight = 2 * ndtr((here - worst) / np.hypot(deviation, REACH * unit))
        for (kind, at), own in zip(layout.objectives, values.std(0) + 1e-12 * np.abs(values[0]) + TINY):
            unit[at] = own
            if kind == "squares":
                weight[at] = 2 * np.abs(here[at]) + deviation[at]
        return weight, unit
