"""Large rounds, and gradients: many trust regions and a population advance together, in one batch.

A probe is a point with its slopes. They are the user's gradients, or else forward differences in d more rows. Regions
compete by successive halving: as a cycle goes on, the better half takes over the probes of the worse. Only the latest
round and the population are ever read, so a round's cost doesn't grow with the table of runs.
"""

import numpy as np
import torch
from torch import Tensor

from ...checks.arrays import Indices
from ...kernels import de, linalg
from ...kernels.rows import smallest
from ...kernels.sampling import normal, uniform
from ..archive import Archive
from ..base import LARGE_ROUND, Steps
from . import regions
from .agreement import Agreement
from .evolution import FEWEST_MEMBERS, Evolution, as_asked
from .regions import Goal, Regions

FEWEST_PROBES, MOST_PROBES = 2, 256
POPULATION, LEADING = 0.2, 0.75  # its share of a round; and while it holds the best point
OPENING = 2  # rounds that the population has to itself, after the first
CHORDS = (0.6, 0.45, 0.3, 0.2)  # shares of the way to the corner that lies downhill
WORTH_CHORDS = 40  # rounds, in the whole budget
CYCLE = 25  # rounds, or one for each variable if those are more
ENDING = 3  # the last rounds, in which a region that is outside the limits steps inside
HALVINGS = (0.35, 0.55, 0.7)  # the shares of a cycle at which the regions are halved
DIFFERENCE, COARSE_DIFFERENCE = 1e-7, 3e-4  # the second is for outputs in single precision
RIDGE = 1e-9  # for differences that a cheap constraint has pressed into a plane
CONVERGED, SMALLEST_RADIUS = 1e-9, 1e-9  # the first is a predicted reduction, relative to the objective
PATIENCE, YOUNG = 30, 4  # rounds within which a region must be able to catch up; and its age before that is asked
HOPS = (0.03, 0.5)  # the range of distances from the best point at which a region restarts, in each variable


def is_large(archive: Archive) -> bool:
    return archive.round >= max(LARGE_ROUND, FEWEST_PROBES * (archive.dim + 1) / (1 - POPULATION))


def takes_slopes(archive: Archive) -> bool:
    """Whether there are gradients, or differences can stand in for them and each round is told before the next."""
    smooth = not (archive.has_discrete or archive.noisy) and len(archive.objectives) == 1
    overlapping = len(archive.pending) > archive.round - archive.wanted
    return archive.gradients is not None or (smooth and is_large(archive) and not overlapping)


class Lockstep:
    _leads: bool  # whether the population is ahead of the regions

    def __init__(self, archive: Archive, ftol: float, rng: torch.Generator) -> None:
        self._archive, self._ftol, self._rng = archive, ftol, rng
        self._rows_each = 1 if archive.gradients else archive.dim + 1  # of a probe
        self._population = Evolution(archive, rng)

    def _suits(self) -> bool:
        return takes_slopes(self._archive) and (self._rows_each == 1) == bool(self._archive.gradients)

    def run(self) -> Steps[bool]:
        """Whether `ftol` was met. Else it returns once rounds are small or overlap, or the gradients prove wrong."""
        archive = self._archive
        yield from self._opening()
        if not self._suits():
            return False
        self._begin()
        while True:
            left = -(-(archive.budget - archive.spent) // archive.round)
            length = max(1, left // max(1, left // max(CYCLE, archive.dim)))
            for done in range(length):
                if not self._suits():
                    return False
                yield from self._round(sum(done >= share * length for share in HALVINGS))
                if self._ftol and archive.converged:
                    return True
            if not self._leads:
                self._population.forget()

    def _opening(self) -> Steps[None]:
        """A look across the whole box, before the regions settle into basins."""
        archive = self._archive
        if archive.round >= LARGE_ROUND:
            yield from self._population.run(0, lambda: self._suits() and len(archive) <= OPENING * archive.round)
        lone = archive.terms.shape[1] == 1 and not (archive.g.shape[1] or archive.has_cheap_constraints)
        if lone and len(archive) == archive.round < LARGE_ROUND and archive.budget >= WORTH_CHORDS * archive.round:
            for share in CHORDS:
                rows = archive.best(archive.wanted)
                downhill = archive.slopes(rows.cpu().numpy())[:, 0] < 0
                yield torch.lerp(archive.x[rows], downhill.to(archive.x.dtype), share)

    def _begin(self) -> None:
        archive = self._archive
        self._goal = Goal(archive.terms.shape[1], archive.is_fit)
        self._best, self._leads = archive.best(), False
        self._record = archive.x.new_full((), torch.inf)  # the best merit of any region so far
        self._settled = self._record.clone()  # and of any that has converged
        self._agreement = Agreement(archive)
        single = all(
            (each.astype(np.float32) == each)[np.abs(each) < 1e38].all() for each in archive.outputs().values()
        )
        self._difference = COARSE_DIFFERENCE if single else DIFFERENCE
        rows = archive.best(self._layout(0)[0])
        self._regions = self._started(archive.x[rows])
        if archive.gradients:  # these rows are probes already
            x, outputs, slopes = (each[:, None] for each in self._probed(rows, rows.cpu().numpy()))
            known = regions.learn(
                self._regions, self._goal, regions.plan(self._regions, self._goal), x, outputs, slopes
            )
            self._regions = self._regions.replaced(slopes.flatten(1).any(1), known)

    def _layout(self, halvings: int) -> tuple[int, int]:
        """How many regions this round has, and how many probes each."""
        wanted = self._archive.wanted
        members = int(wanted * (LEADING if self._leads else POPULATION))
        rows = wanted - members * (members >= FEWEST_MEMBERS)
        probes = min(MOST_PROBES, max(rows // self._rows_each, wanted >= self._rows_each))
        each = max(1, min(2**halvings, probes))
        return probes // each, each

    def _round(self, halvings: int) -> Steps[None]:
        archive, goal, rng, (count, each) = self._archive, self._goal, self._rng, self._layout(halvings)
        spare, points = archive.wanted - count * each * self._rows_each, []
        if count:
            current = self._chosen(count)
            planned = regions.plan(current, goal, ending=archive.budget - archive.spent <= ENDING * archive.round)
            points.append(self._with_differences(regions.probes(current, planned.step, each, rng).flatten(0, 1)))
        if spare:
            points.append(self._population.propose(spare))
        first, batch, wanted = len(archive), archive.batch, archive.wanted
        yield torch.cat(points)
        if archive.origins[first:].count(batch) < wanted:  # some are pending, or were abandoned
            return
        rows, places = as_asked(archive, first)
        rows, places = rows[-wanted:], places[-wanted:]  # any others were asked for before
        used = len(rows) - spare
        if count:
            x, outputs, slopes = (part.unflatten(0, (count, each)) for part in self._probed(rows[:used], places[:used]))
            if archive.gradients and self._agreement.refutes(current, x[:, 0], outputs[:, 0], slopes[:, 0]):
                archive.gradients = None
                return
            self._regions = regions.learn(current, goal, planned, x, outputs, slopes)
        self._select(rows, used, halvings)

    def _select(self, rows: Tensor, used: int, halvings: int) -> None:
        """The population keeps the best of itself and its offspring, which are the rows after the first `used`."""
        archive = self._archive
        if used < len(rows):
            self._population.learn(rows[used:], len(rows) - used)
        rivals = torch.cat([self._best, rows])
        self._best = rivals[smallest(archive.score(rivals), 1)]
        settled = self._settled - self._record <= (self._ftol or CONVERGED) * self._record.abs()
        leads, settled_on_host = torch.stack([self._ahead(), settled]).tolist()
        leads = leads and used < len(rows)
        self._leads, archive.converged = bool(halvings and leads), settled_on_host and not leads

    def _ahead(self) -> Tensor:
        """Whether the population holds the best point, and beats the regions that are still outside the limits too."""
        merit = self._goal.merit(self._regions.outputs, self._regions.weights).amin()
        return torch.any((self._population.members[:1] == self._best) & (self._archive.raw[self._best] < merit))

    def _chosen(self, count: int) -> Regions:
        """The best regions, with new ones in place of those that are missing, have converged, or can't catch up."""
        archive, old = self._archive, self._regions
        merit = self._goal.merit(old.outputs, old.weights)
        order = smallest(merit, count)
        old, merit = old.rows(order), merit[order]
        feasible = (old.outputs[:, self._goal.k :] <= 0).all(-1)
        converged = (old.gain <= (self._ftol or CONVERGED) * merit.abs()) & feasible & (old.age > 2) | (
            old.radius < SMALLEST_RADIUS
        )
        self._record = self._record.minimum(torch.where(feasible, merit, torch.inf).amin())
        self._settled = self._settled.minimum(torch.where(converged & feasible, merit, torch.inf).amin())
        hopeless = (PATIENCE * old.gain < merit - self._record) & (old.age > YOUNG)
        ended = converged | hopeless | (merit.isinf() & (old.age > 0))
        starts = self._starts(count)
        if len(leader := self._population.members[:1]):  # the last region begins there, if that is the best of all
            ahead, beside = self._ahead(), archive.x[leader] + 1e-6 * normal((1, archive.dim), starts, self._rng)
            starts[-1:] = beside.where(ahead, starts[-1:])
            ended[-1:] |= ahead & (len(order) == count)
        new = self._started(de.reflect(starts))
        return old.replaced(ended, new.rows(slice(len(order)))).joined(new.rows(slice(len(order), None)))

    def _starts(self, count: int) -> Tensor:
        """Hops from the best point. The longest, once reflected, land almost anywhere."""
        best, (near, far) = self._archive.x[self._best], HOPS
        lengths = near * (far / near) ** uniform((count, 1), best, self._rng).sqrt()
        return best + lengths * normal((count, best.shape[1]), best, self._rng)

    def _started(self, x: Tensor) -> Regions:
        cheap = self._archive.cheap_constraints(x[:1])[0].shape[1] if self._archive.has_cheap_constraints else 0
        return Regions.at(x, self._goal.k, self._archive.g.shape[1] + cheap)

    def _with_differences(self, x: Tensor) -> Tensor:
        """Each of the probes (p, d), and after it a point beside it in each variable, towards the middle of the box."""
        if self._rows_each == 1:
            return x
        moves = torch.diag_embed(torch.full_like(x, self._difference).copysign(0.5 - x))
        return torch.cat([x[:, None], x[:, None] + moves], 1).flatten(0, 1)

    def _probed(self, rows: Tensor, on_host: Indices) -> tuple[Tensor, Tensor, Tensor]:
        """The points (p, d), outputs (p, r) and slopes (p, r, d) of the probes in these rows."""
        archive = self._archive
        x, outputs = archive.x[rows], torch.cat([archive.terms[rows], archive.g[rows]], 1)
        if self._rows_each == 1:
            slopes = archive.slopes(on_host)
        else:
            x, outputs = x.unflatten(0, (-1, self._rows_each)), outputs.unflatten(0, (-1, self._rows_each))
            slopes = _simplex_gradients(x[:, 1:] - x[:, :1], outputs[:, 1:] - outputs[:, :1])
            x, outputs = x[:, 0], outputs[:, 0]
        if archive.has_cheap_constraints:
            values, cheap = archive.cheap_constraints(x)
            outputs, slopes = torch.cat([outputs, values], 1), torch.cat([slopes, cheap], 1)
        return x, outputs, slopes.nan_to_num(0, 0, 0)


def _simplex_gradients(moves: Tensor, changes: Tensor) -> Tensor:
    """(p, r, d), from moves (p, d, d) and the changes (p, d, r) over them. The driver may have repaired any point."""
    lengths = moves.norm(dim=-1, keepdim=True)
    moves, changes = (moves / lengths).nan_to_num(0), (changes / lengths).nan_to_num(0, 0, 0)
    gram = moves.mT @ moves
    linalg.diagonal(gram).add_(RIDGE)
    return linalg.solve(linalg.cholesky_or_nan(gram), moves.mT @ changes).mT
