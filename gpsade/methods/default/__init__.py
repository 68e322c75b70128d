"""The default method: a start, a global layer if the problem is rugged, then local searches until the budget ends."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...kernels import de
from ...kernels.distance import standardise
from ...kernels.rows import smallest
from ...kernels.sampling import latin_hypercube, normal, uniform
from ..archive import Archive
from ..base import Method, Search, Steps, setting
from .model import Model
from .refine import refine
from .survey import CHORD, average_noise, chord, ripple_along, survey

RUGGED = 0.025  # the ripple's share of the values' deviation over the cube, above which the global layer runs
WORTH_PROBING = 150  # evaluations left, below which there is no time for a global layer
LARGEST_WINDOW = 700
WIDE_DESIGN = 0.7  # the first design's side, at most
WIDEST = 0.22  # the global layer's first radius, in each variable


@dataclass(frozen=True)
class GPSADE(Method):
    """It needs no settings. The switches are there to measure what each part is worth."""

    name = "gpsade"
    waits = False
    several_objectives = True
    window: int | None = setting(None, 10)  # the most points in the model: 60 + 12 d, up to 700, unless given
    global_layer: bool = True
    learn_metric: bool = True
    offspring: bool = True
    coordinate_moves: bool = True

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        d = archive.dim
        window = self.window or min(LARGEST_WINDOW, 60 + 12 * d)
        proposers = ["step"] + ["offspring"] * self.offspring + ["coordinate"] * self.coordinate_moves
        ripple = yield from self._start(archive, rng)
        model, since, sigma = Model(archive, window, self.learn_metric), 0, _spacing(archive)
        wide = Model(archive, self.window or min(LARGEST_WINDOW, 2 * window), self.learn_metric, noisy=True)
        if ripple:
            centre = archive.x[archive.best(max(1, len(archive) // 4))].mean(0, keepdim=True)
            centre, sigma = yield from survey(wide, archive.snap(centre.clamp(0, 1)), WIDEST, ripple, rng)
            since = yield from _begin_at(archive, centre, sigma / 2, rng)
            # Seen from inside one ripple, the wide samples are only noise, so the new model leaves them out.
            model = Model(archive, window, self.learn_metric, since, 3 * sigma)
            model.metric = wide.metric
        if archive.noisy:  # search locally for as long as progress shows through the noise, then average it away
            yield from refine(model, since, sigma, proposers, rng)
            elite = archive.x[since + smallest(archive.score()[since:], d + 5)].clamp(0, 1)
            wide.metric = model.metric
            yield from average_noise(wide, elite[:1], min(WIDEST, max(1e-9, 3 * float(elite.std(0).mean()))), rng)
        del wide
        for hop in itertools.cycle((False, True)):
            yield from refine(model, since, sigma, proposers, rng)
            start, sigma = 0.1 + 0.8 * uniform((1, d), archive.x, rng), 0.1 * math.sqrt(d)
            if hop:  # restarts alternate between anywhere at all, and near the best point
                start, sigma = de.reflect(archive.x[archive.best()] + 0.1 * normal((1, d), start, rng)), sigma / 2
            since = yield from _begin_at(archive, start, sigma, rng)
            model = Model(archive, window, self.learn_metric, since, sigma)

    def _start(self, archive: Archive, rng: torch.Generator) -> Steps[float]:
        """Top the archive up to a first design about the centre, and return the ripple's height, or 0 if it is slight."""
        d, left = archive.dim, archive.budget - archive.spent
        centre = torch.full_like(archive.levels, 0.5)[None]
        size = max(3, min(d + 6, archive.budget // 4))
        constrained = archive.has_cheap_constraints or archive.g.shape[1]
        probing = self.global_layer and not constrained and left >= max(WORTH_PROBING, archive.spent)
        wanted, batch = len(archive) + CHORD * probing, archive.batch
        line = chord(archive, centre, rng) if probing else centre
        if probing or not archive.usable:
            yield line
        width = _width(d)
        if probing and ripple_along(archive, line, batch) > 0.3 * _deviation(archive):
            width = WIDE_DESIGN  # the ripple drowns a narrow one
        if (missing := size - archive.usable - len(archive.pending) + len(line)) > 0:
            if archive.usable and archive.origins[int(archive.best())] < 0:  # the user's own point is the best so far
                centre = archive.x[archive.best()]
            yield de.reflect(centre + width * (latin_hypercube((missing, d), centre, rng) - 0.5))
        failures = archive.failures
        while archive.usable < 3 or len(archive) < wanted:  # results are slow to come, or most have failed
            point = uniform((1, d), centre, rng)
            if archive.usable and archive.failures:  # close in on what is known to work
                point = torch.lerp(archive.x[archive.best()], point, 0.5 * 0.7 ** min(archive.failures - failures, 30))
            yield point
        ripple = ripple_along(archive, line, batch) if probing else 0.0
        return ripple if ripple > RUGGED * _deviation(archive) / width else 0.0


def _deviation(archive: Archive) -> float:
    return float(standardise(archive.values())[2]) if len(archive) else 0.0


def _width(dim: int) -> float:
    """The side of the first design. With many variables a wide one covers nothing, and only blurs the slope."""
    return min(WIDE_DESIGN, max(0.3, 1.6 / math.sqrt(dim)))


def _spacing(archive: Archive) -> float:
    """A first sampling distance: half the design's deviation, unless known points already crowd the best one."""
    d = archive.dim
    gaps = (archive.x - archive.x[archive.best()]).norm(dim=-1).sort()[0]
    crowded = float(gaps[d + CHORD]) if len(gaps) > d + CHORD else math.inf
    return max(1e-6, min(_width(d) / 7 * math.sqrt(d), crowded))


def _begin_at(archive: Archive, start: Tensor, sigma: float, rng: torch.Generator) -> Steps[int]:
    """Sample at and around `start` until three have succeeded. Returns the first row that is the new search's own."""
    batch, since = archive.batch, len(archive)
    yield start
    while True:
        own = [row for row in range(since, len(archive)) if archive.origins[row] >= batch and not archive.failed[row]]
        if len(own) >= 3:
            break
        if not own and len(archive) > since + 2 and archive.failed[-1]:  # it lies in a failing region
            start = torch.lerp(start, archive.x[archive.best()], 0.3)
        yield de.reflect(start + sigma / math.sqrt(archive.dim) * normal(start.shape, start, rng))
    # Stragglers from the last search would lead straight back to its optimum.
    return max([row + 1 for row in range(since, own[-1]) if archive.origins[row] < batch] or [since])
