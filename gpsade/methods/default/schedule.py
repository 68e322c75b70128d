"""For one objective: which search gets the next evaluation."""

from collections.abc import Callable

import torch

from ...kernels.rows import smallest
from ..archive import Archive
from ..base import Steps
from . import start
from .convexity import Convexity
from .global_phase import WIDEST, GlobalPhase, average_noise, probe
from .model import Model
from .population import Population
from .search import Search

# A search's pace is its recent gain, as a share of the objective's size or of its whole gain, whichever is less.
EASING = 0.2  # the pace, over d + 10 results, from which other basins are tested for
PATIENCE = 10  # each population waits for a pace that is this many times lower again
SETTLED = 1e-4  # the pace at which they are looked for in any case, and the run counts as converged
NARROW = 8.0  # the narrowness of the incumbent's basin above which the problem is probed for ruggedness
RUGGED, SLIGHT = 0.08, 0.02  # the ruggedness for which shells are sampled at once, and once the incumbent has settled
FAINT, NO_BOWL = 2.0, 0.8  # the clarity of the shells' bowl below which a population is tried first; and instead
SHARE = 0.62  # of the evaluations that are left, which a population or the shells take
LONGEST = 20  # times d + 5 evaluations, which is the most that they take
LEAST_GLOBAL, POLISH = 4, 2  # times d + 5 evaluations left, below which no look elsewhere begins; and none goes on
TWO_SEARCHES, WORTH_PROBING = 15, 150  # evaluations a variable below which shells must come first; and the least in all
# The length of geometry steps, in resolutions. Close ones give the slope, and the steps give the curvature.
CLOSE, WIDE = 0.375, 1.25  # wide ones see over ruggedness, or through noise
SAME_BASIN = 0.1  # the share of its first distance from the best point at which a rival has come to that point
CATCH_UP = 20  # spans within which a rival must be able to reach the best value, at its present pace


class Schedule:
    """The incumbent search holds the best point. It runs while its gains matter, and is polished last."""

    def __init__(
        self, archive: Archive, model: Callable[..., Model], go_global: bool, moves: bool, rng: torch.Generator
    ) -> None:
        self._archive, self._model, self._moves, self._rng = archive, model, moves, rng
        limited = archive.has_cheap_constraints or archive.has_limits or archive.g.shape[1]
        self._go_global = go_global
        self._may_sample_shells = go_global and not (limited or archive.is_fit)
        self._spread = WIDE if archive.noisy else CLOSE
        self._ruggedness: float | None = None
        self._narrow = False  # whether an incumbent's basin has been found narrow
        self._convexity = Convexity(archive, rng)
        self._looks = 0  # populations so far

    def run(self, ftol: float) -> Steps[None]:
        """It ends once the pace is down to `ftol`, if that isn't 0, and no other basin is in sight."""
        archive, convexity = self._archive, self._convexity
        incumbent, unbeaten = (yield from self._first()), False
        if archive.noisy:
            yield from self._through_noise(incumbent)
        while True:
            incumbent.learn(adopt=int(archive.best()))
            convexity.learn()
            settled = incumbent.slower_than(ftol or SETTLED)
            if settled or incumbent.total > 0 or archive.converged:  # before its first gain it isn't "still gaining"
                archive.converged = settled
            time = self._go_global and self._left(LEAST_GLOBAL)
            eased = time and (settled or incumbent.slower_than(EASING, archive.dim + 10))
            if eased and self._may_sample_shells and not self._narrow:
                self._narrow = _narrowness(incumbent) > NARROW
            hopeful = time and not (ftol and unbeaten) and self._may_be_in_a_poor_basin(incumbent, settled)
            rival = None
            if time and self._may_sample_shells and self._narrow and (settled or self._ruggedness is None):
                rival = yield from self._global_phase(incumbent, SLIGHT if settled else RUGGED)
            elif eased and convexity.due:
                yield convexity.ray()
            elif ftol and settled and not hopeful:
                return
            elif incumbent.finished or (time and settled) or hopeful:
                rival = yield from self._elsewhere(incumbent)
            else:
                yield incumbent.propose(archive.wanted)
            if rival is not None:
                won = int(archive.best()) in rival.rows
                unbeaten = not won or incumbent.value - rival.value <= ftol * abs(rival.value)
                incumbent = rival if won else incumbent

    def _may_be_in_a_poor_basin(self, incumbent: Search, settled: bool) -> bool:
        """Whether it has paused, with a sign of other basins."""
        pace = EASING / PATIENCE ** min(self._looks + 1, 9)
        paused = settled or incumbent.slower_than(pace, self._archive.dim + 10)
        return paused and (self._convexity.refuted or incumbent.model.is_rough)

    def _left(self, spans: int) -> bool:
        """Whether the budget has that many times d + 5 evaluations left, and as many rounds."""
        archive = self._archive
        return archive.budget - archive.spent >= spans * (archive.dim + 4 + archive.workers)

    def _length(self, longest: int = LONGEST) -> int:
        """The evaluations that a population or the shells may take."""
        left, span = self._archive.budget - self._archive.spent, self._archive.dim + 5
        return max(1, min(int(SHARE * left), min(longest, LONGEST) * span, max(span, left - (POLISH + 1) * span)))

    def _first(self) -> Steps[Search]:
        """The global phase comes first only where noise, or a short budget, leaves it no later chance."""
        archive = self._archive
        left = archive.budget - archive.spent
        early = (archive.noisy or left < TWO_SEARCHES * archive.dim) and left >= max(WORTH_PROBING, archive.spent)
        if self._may_sample_shells and early and (search := (yield from self._global_phase(None))):
            return search
        yield from start.first_design(archive, self._rng)
        return self._local(self._model(), list(range(len(archive))), start.spacing(archive))

    def _local(self, model: Model, rows: list[int], resolution: float) -> Search:
        return Search(model, rows, resolution, self._spread, self._moves, self._rng)

    def _elsewhere(self, incumbent: Search) -> Steps[Search]:
        """A population, and then a search from its best point until that wins or gives up.

        By turns it begins afresh, and with all that is known.
        """
        archive = self._archive
        beside = None if incumbent.slower_than(SETTLED) else incumbent
        population = Population(archive, len(archive) * (1 - self._looks % 2), self._rng, beside)
        self._looks += 1
        # With no sign of other basins, several short populations find more than a long one. In a fit they always do,
        # as its local searches are quick.
        if self._convexity.refuted and not archive.is_fit:
            yield from population.evolve(self._length(), sample=archive.dim + 2)
        else:
            length = self._length(2**self._looks)
            # A narrow basin must be hit by chance, but only the model keeps points out of a failing region.
            sample = max(archive.dim + 2, 0 if beside or archive.failures else length // 2)
            yield from self._on_trial(population, incumbent, length, sample)
        return (yield from self._challenge(self._from(population.best)))

    def _on_trial(self, population: Population, incumbent: Search, length: int, sample: int = 0) -> Steps[bool]:
        """Whether it gains more in that many evaluations than the incumbent would. If so, it goes on."""
        yield from population.evolve(length, sample=sample)
        score = self._archive.score()
        won = float(score[incumbent.rows].min() - score[population.best]) > min(incumbent.gain(), incumbent.total)
        if won and self._left(LEAST_GLOBAL) and not self._archive.is_fit:
            self._convexity.refuted = True
            yield from population.evolve(self._length())
        return won

    def _from(self, row: int) -> Search:
        return self._local(self._model(), [row], start.spacing(self._archive, row))

    def _challenge(self, rival: Search) -> Steps[Search]:
        """Run it until it holds the best point, is too slow to reach that, comes to it, or must leave the rest to it."""
        archive, first = self._archive, rival.centre
        while self._left(POLISH) and (best := int(archive.best())) not in rival.rows:
            then, now = (archive.x[[first, rival.centre]] - archive.x[best]).norm(dim=-1).tolist()
            if rival.finished or CATCH_UP * rival.gain() < rival.lag or now < SAME_BASIN * then:
                break
            yield rival.propose(archive.wanted)
            rival.learn()
        return rival

    def _global_phase(self, incumbent: Search | None, least: float = RUGGED) -> Steps[Search | None]:
        """Once in a run: if the problem is rugged, the global phase, and a search from its end until that wins or gives up.

        The phase is blind to the rows so far: an incumbent's crowd of points would only draw it to where they lie.
        """
        archive, self._may_sample_shells = self._archive, False
        since = len(archive) if incumbent else 0
        if self._ruggedness is None:
            self._ruggedness = yield from probe(archive, self._rng)
        if self._ruggedness < least:
            self._may_sample_shells = self._ruggedness > SLIGHT
            return None
        yield start.around(archive, start.middle(archive), start.WIDEST_DESIGN, archive.dim + start.SPARE, self._rng)
        wide = self._model(since, noisy=True)
        elite = since + smallest(archive.score()[since:], max(1, (len(archive) - since) // 4))
        centre = archive.snap(archive.x[elite].mean(0, keepdim=True).clamp(0, 1))
        phase = GlobalPhase(wide, centre, self._length(), self._rng)
        if not archive.noisy and (clarity := (yield from phase.trial())) < FAINT:
            if incumbent is None:
                return None
            if rival := (yield from self._instead_of_shells(incumbent, since, clarity)):
                return rival
            phase = GlobalPhase(wide, centre, self._length(), self._rng)
        (centre, radius), self._spread = (yield from phase.finish()), WIDE
        # Seen from inside one small basin the wide samples are only noise, so all but the last are left out.
        since, width = len(archive), radius / 2 / start.resolution_for(archive, 1.0)
        rows = yield from start.begin_at(archive, centre, width, self._rng)
        search = self._local(self._model(since, 3 * radius), rows, radius / 2)
        search.model.metric = wide.metric
        return search if archive.noisy else (yield from self._challenge(search))

    def _instead_of_shells(self, incumbent: Search, since: int, clarity: float) -> Steps[Search | None]:
        """A population of the shells' points. If they showed a faint bowl it is on trial, and gives None if it fails."""
        population, self._convexity.refuted = Population(self._archive, since, self._rng), True
        self._looks += 1
        if clarity < NO_BOWL:
            yield from population.evolve(self._length())
        elif not (yield from self._on_trial(population, incumbent, self._length(2))):
            return None
        return (yield from self._challenge(self._from(population.best)))

    def _through_noise(self, search: Search) -> Steps[None]:
        """Search for as long as progress shows through the noise, then average it away."""
        archive = self._archive
        while not search.finished and search.gain(archive.dim + 8):  # else a lucky draw hides any progress
            yield search.propose(archive.wanted)
            search.learn()
        elite = search.elite(archive.dim + start.SPARE).clamp(0, 1)
        wide = self._model(noisy=True)
        wide.metric = search.model.metric
        spread = min(WIDEST, max(1e-9, 3 * float(elite.std(0).mean())))
        yield from average_noise(wide, elite.mean(0, keepdim=True), spread, self._rng)


def _narrowness(search: Search) -> float:
    """How many times too high its bowl would be at the points that it began with: about 1 if that reaches so far."""
    archive, model = search.model.archive, search.model
    if model.curvature is None:
        return 1.0
    rows = [row for row in search.rows[: archive.dim + 1] if not archive.failed[row]]
    offsets, lowest = archive.x[rows] - archive.x[search.centre], archive.raw[search.centre]
    bowl = ((offsets @ model.curvature) * offsets).sum(-1).abs().sum() / 2
    slope = model.local.warp.slope(lowest.view(1, 1))[0, 0] if model.plain else 1
    return float(bowl / slope / (archive.raw[rows] - lowest).sum())
