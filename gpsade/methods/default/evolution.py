"""A population for large rounds of any kind: differential evolution that runs ahead on a quadratic regression.

For several objectives, each member is the best point under its own weights in a Tchebycheff sum, as in MOEA/D. Only the
members and the latest rows are read, so a round's cost doesn't grow with the table of runs.

Shapes: q points, d variables and j objectives.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ...checks.arrays import Indices
from ...kernels import de
from ...kernels.memory import in_chunks
from ...kernels.regression import Quadratic, fit_quadratic
from ...kernels.rows import smallest
from ...kernels.sampling import indices, integers, latin_hypercube, normal, uniform
from ..archive import Archive
from ..base import Steps
from ..breeding import offspring
from .model import objectives_of

FEWEST_MEMBERS, MEMBERS = 16, 6  # the second is times the root of a round's size, up to half of that size
MOST_WEIGHTS, EDGE = 1024, 0.02  # a direction's share of an objective below which it counts as none
TIE_BREAK = 0.01  # the weight of the objectives' sum, beside the worst one
GENERATIONS = 16  # on the model, in each round
ELITE, LEAST_F = 0.2, 0.2  # the share of the points that those trials are drawn to, and their least scale factor
MUTATED = 0.2  # variables of a trial, on average
LEVELS, JUMP = 1.5, 0.15  # the deviation of a discrete one's mutation; and of a real one's
ALONG = 0.5  # among limits, the share of discrete mutations that the real variables join
ROWS_A_TERM, MOST_ROWS = 3, 4096  # of the model
MOST_OUTPUTS = 256  # above which it has only the objectives and the worst limit
OUTLIER = 5  # the distance from the quartiles, in their difference, at which an output is cut off
SPAN, SETTLED = 8, 1e-4  # rounds, and the relative gain over them at which the population has converged


def as_asked(archive: Archive, first: int) -> tuple[Tensor, Indices]:
    """The rows from `first` on, here and on the host, in the order in which they were asked for and not told."""
    order = np.lexsort((archive.places[first:], archive.origins[first:]))
    rows = first + indices(len(order), archive.x)
    return rows if (np.diff(order) > 0).all() else rows.new_tensor(first + order), first + order


class Evolution:
    def __init__(self, archive: Archive, rng: torch.Generator) -> None:
        self._archive, self._rng, self._several = archive, rng, len(archive.objectives) > 1
        self._on_front = False  # whether there is a member for each row of the weights. Else the best comes first
        if self._several:
            self._weights = _weights(min(archive.round // 2, MOST_WEIGHTS), len(archive.objectives), archive.x, rng)
            self._reference = archive.tensor([math.inf if each is None else each for each in archive.reference])
        self.forget()
        self.learn(as_asked(archive, 0)[0], archive.round)

    def run(self, ftol: float, going: Callable[[], bool]) -> Steps[bool]:
        """Whole rounds while they are `going`, and then whether `ftol` was met. Once it has converged, it begins again."""
        archive, earlier = self._archive, [self.members]
        while going():
            seen = len(archive)
            yield self.propose(archive.wanted)
            if len(archive) == seen:
                continue
            self.learn(as_asked(archive, seen)[0], archive.round)
            earlier = [*earlier[-SPAN:], self.members]
            settled = len(earlier) > SPAN and self._gain(earlier[0]) <= (ftol or SETTLED)
            archive.converged = settled or (bool(archive.converged) and not self._several)
            if settled and ftol:
                return True
            if settled and not (self._several or archive.noisy):
                self.forget()
                earlier = []
        return False

    def forget(self) -> None:
        self._latest = self.members = indices(0, self._archive.x)

    def learn(self, rows: Tensor, size: int) -> None:
        """Take in new rows, for rounds of that size."""
        archive, rivals = self._archive, torch.cat([self.members, rows])
        kept = min(MOST_ROWS, max(size, ROWS_A_TERM * Quadratic.terms(archive.dim)))
        self._latest = torch.cat([self._latest, rows])[-kept:]
        if not (self._several and archive.has_feasible):
            count = max(FEWEST_MEMBERS, min(size // 2, int(MEMBERS * math.sqrt(size))))
            self.members = rivals[smallest(archive.score(rivals), count)]
            return
        f, weights = self._objectives(rivals), self._weights[:, None]
        self._ideal, ends = f.min(0)
        nadir = torch.cat([f[ends], f[: len(self.members) * self._on_front]]).amax(0)
        nadir = nadir.minimum(self._reference.where(self._reference > self._ideal, torch.inf))
        self._span, self._on_front = (nadir - self._ideal).clamp(min=1e-100), True
        self.members = rivals[in_chunks(lambda at: self._sum(f, weights[at]).argmin(1), len(weights), f.numel(), f, 0)]

    def propose(self, count: int) -> Tensor:
        """(count, d). Half are plain offspring, which keep the population wide and correct the model."""
        archive, rng = self._archive, self._rng
        members = archive.x[self.members]
        if len(members) < 2:
            return latin_hypercube((count, archive.dim), members, rng)
        parents = indices(count, members) * len(members) // count
        wide = archive.noisy or archive.has_discrete  # where a population that narrows too soon gets stuck
        x = self._along_front(members[parents]) if self._on_front else offspring(members, count, rng, wide)
        x = self._mutated(x)
        x[::2] = self._evolved(x[::2], parents[::2], self._model(members.mean(0)))
        return x

    def _evolved(self, x: Tensor, parents: Tensor, model: Callable[[Tensor], tuple[Tensor, Tensor]]) -> Tensor:
        """Each of the points (q, d) gives way to its own trials alone, so they stay apart."""

        def judged(x: Tensor) -> tuple[Tensor, Tensor]:
            f, violation = model(x)
            return self._sum(f, self._weights[parents]) if self._on_front else f[:, 0], violation

        value, violation = judged(x)
        for _ in range(GENERATIONS):
            score = value.where(violation == 0, value.amax() + violation)
            trials = self._mutated(self._along_front(x) if self._on_front else self._towards_best(x, score))
            new, excess = judged(trials)
            won = (excess < violation) | (excess == violation) & (new < value)
            x, value, violation = trials.where(won[:, None], x), new.where(won, value), excess.where(won, violation)
        return x

    def _towards_best(self, x: Tensor, score: Tensor) -> Tensor:
        rng = self._rng
        pull, f, cr = uniform((3, len(x), 1), x, rng)
        first, second = x[integers(len(x), (2, len(x)), x, rng)]
        base = torch.lerp(x, de.p_best(x, score, ELITE, rng), pull)
        return de.crossover(x, base + (LEAST_F + (1 - LEAST_F) * f) * (first - second), cr, rng).clamp(0, 1)

    def _along_front(self, x: Tensor) -> Tensor:
        """Trials of points (q, d) that stand in the weights' order, with partners from near and far in that order."""
        rng, q = self._rng, len(x)
        pull, f, cr, reach = uniform((4, q, 1), x, rng)
        places = indices(q, x) + normal((3, q), x, rng) * (q ** reach[:, 0].sqrt() + 2)
        other, first, second = x[(q * de.reflect(places / q)).long().clamp(max=q - 1)]
        return de.crossover(x, torch.lerp(x, other, pull.round()) + f * (first - second), cr, rng).clamp(0, 1)

    def _mutated(self, x: Tensor) -> Tensor:
        """Differences can't bring back a value of a discrete variable that the population has lost, or a part of a front."""
        archive, rng = self._archive, self._rng
        if not (archive.has_discrete or self._several):
            return x
        deviation = (LEVELS / archive.levels).nan_to_num(posinf=JUMP * self._several)
        chosen = uniform(x.shape, x, rng) < MUTATED / archive.dim
        if archive.has_discrete and archive.g.shape[1]:  # the next level may be feasible only if the real ones move too
            real = archive.levels == 0
            along = (chosen & ~real).any(1, keepdim=True) & (uniform((len(x), 1), x, rng) < ALONG) & real
            chosen, deviation = chosen | along, torch.where(along, JUMP, deviation)
        return archive.snap(de.reflect(x + chosen * deviation * normal(x.shape, x, rng)))

    def _model(self, centre: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """From points (q, d) to their objectives (q, j) and violations (q,). The chance of failure is one more limit."""
        archive, rows = self._archive, self._latest
        terms, g, failed = archive.terms[rows], archive.g[rows], archive.raw[rows].isnan()[:, None]
        if summed := terms.shape[1] > MOST_OUTPUTS:
            terms = objectives_of(archive, terms.mT).mT
        y, k = torch.cat([terms, g.amax(1, keepdim=True) if g.shape[1] > MOST_OUTPUTS else g], 1), terms.shape[1]
        quartiles = (indices(3, y) + 1) * (~failed).sum() // 4
        low, middle, high = y.masked_fill(failed, torch.inf).sort(0)[0][quartiles]
        y = middle.where(failed, y.clamp(low - OUTLIER * (high - low), high + OUTLIER * (high - low)))
        model = fit_quadratic(archive.x[rows], torch.cat([y, failed.to(y.dtype) - 0.5], 1), centre)
        unit = torch.nn.functional.pad((high - low)[k:].clamp(min=1e-100), (0, 1), value=1)

        def predict(x: Tensor) -> tuple[Tensor, Tensor]:
            y = model.predict(x)
            return y[:, :k] if summed else objectives_of(archive, y[:, :k].mT).mT, (y[:, k:].clamp(min=0) / unit).sum(1)

        return predict

    def _objectives(self, rows: Tensor) -> Tensor:
        """(q, j), which are infinite for a row that can't be part of the answer."""
        archive = self._archive
        good = archive.score(rows).isfinite() & (archive.g[rows] <= 0).all(-1)
        return objectives_of(archive, archive.terms[rows].mT).mT.where(good[:, None], torch.inf)

    def _sum(self, f: Tensor, weights: Tensor) -> Tensor:
        """Tchebycheff's sum (...) of objectives and weights (..., j)."""
        f = (f - self._ideal) / self._span
        return (f * weights).amax(-1) + TIE_BREAK * f.sum(-1)

    def _gain(self, earlier: Tensor) -> float:
        """Since those were the members: in spans of the front, or as a share of the best value. One host wait."""
        if not self._on_front:
            old, new = self._archive.score(torch.cat([earlier[:1], self.members[:1]]))
            return float((old - new) / new.abs().clamp(min=1e-300))
        if len(earlier) != len(self.members):
            return math.inf
        old, new = (self._sum(self._objectives(rows), self._weights) for rows in (earlier, self.members))
        return float((old - new).mean())


def _weights(count: int, objectives: int, like: Tensor, rng: torch.Generator) -> Tensor:
    """(count, j): the reciprocals of directions that are spread over the simplex, in the order of their first entries."""
    directions = -latin_hypercube((count, objectives), like, rng).clamp(min=1e-12).log()
    directions = (directions / directions.sum(1, keepdim=True) - EDGE).clamp(min=EDGE**2)
    directions = directions[directions[:, 0].argsort()]
    return directions.amin(1, keepdim=True).clamp(min=EDGE) / directions
