"""EI-HDMR-DE: differential evolution with F from expected improvement and Cr from a cut-HDMR.

Equations are those of "An alternative adaptive differential evolutionary algorithm assisted by Expected Improvement
criterion and cut-HDMR expansion".
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...kernels import accuracy, acquisition, de, hdmr, kriging
from ...kernels.rows import smallest
from ...kernels.sampling import integers, uniform
from ..archive import Archive
from ..base import Method, Search, Steps, counted, initial, newest, setting, survivors

RENEWAL = 100  # evaluations a variable between cut-HDMRs, each of which takes 4 d + 1


def crossover_rate(archive: Archive, cut: Tensor, reach: Tensor, rng: torch.Generator) -> Steps[Tensor]:
    """Eq. 21-23 and 27: the pair terms' share of all the terms' magnitudes, `reach` (d,) away from `cut` (d,).

    Each axis is evaluated on both sides, and 2 d of the pairs, drawn at random, at one corner of their plane.
    """
    d = archive.dim
    levels = torch.stack([cut - reach, cut + reach], -1).clamp(0, 1)
    every = torch.triu_indices(d, d, 1, device=cut.device, dtype=torch.int64).mT
    pairs = every[smallest(uniform((len(every),), cut, rng), 2 * d)]
    sides = integers(2, pairs.shape, cut, rng)
    corners = hdmr.on_planes(cut, pairs, levels[pairs, sides][:, None])[:, 0]
    y = archive.values((yield torch.cat([cut[None], hdmr.on_axes(cut, levels).flatten(0, 1), corners])))
    singles = (y[1 : 2 * d + 1] - y[0]).view(d, 2)
    doubles = y[2 * d + 1 :] - y[0] - singles[pairs, sides].sum(-1)
    coupled = doubles.abs().mean() * len(every)
    return (coupled / (coupled + singles.abs().mean(-1).sum())).nan_to_num(0.5)


def scale_factors(model: kriging.Kriging, a: Tensor, b: Tensor) -> Tensor:
    """Eq. 16-17, (n, 1): EI at the midpoints of a and b, normalised by rank to [0.1, 1], as EI itself may underflow."""
    worth = acquisition.log_expected_improvement(*model.posterior((a + b) / 2), model.y.min())
    return 0.1 + 0.9 * worth.argsort().argsort().to(a.dtype)[:, None] / (len(a) - 1)


@dataclass(frozen=True)
class EIHDMRDE(Method):
    name = "ei-hdmr-de"
    population: int | None = setting(None, 4)  # NP: 5 d unless given
    top: int = setting(50, 1)  # how many count as best, and as most uncertain
    threshold: float = setting(0.9, 0, 1)  # the leave-one-out R² above which Kriging stands in for evaluations
    verified: float = setting(0.25, 0, 1)  # the share of the population still evaluated in such a generation
    window: int = setting(300, 10)  # the newest points, on which Kriging is fitted

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        n = self.population or max(5, 5 * archive.dim)
        rows = yield from initial(archive, n, rng)
        centre = torch.full_like(archive.levels, 0.5)
        cr, measured = (yield from crossover_rate(archive, centre, centre, rng)), archive.spent  # out to the bounds
        # A member that only Kriging has judged has its own x, and keeps in `rows` the real point that it came from.
        x, warm = archive.x[rows], None
        while True:
            if archive.spent >= measured + RENEWAL * archive.dim:
                cr, measured = (yield from crossover_rate(archive, x.mean(0), x.std(0), rng)), archive.spent
            known = newest(archive, self.window)
            known_x, known_y = archive.x[known], archive.values(known)
            model = kriging.fit(known_x, known_y, per_variable=False, warm=warm, evaluations=15 if warm is None else 3)
            warm, (left_out, left_out_deviation) = counted(archive, model).parameters, model.leave_one_out()
            trusted = bool(accuracy.r_squared(known_y, left_out) > self.threshold)
            x = x if trusted else archive.x[rows]
            real = (x == archive.x[rows]).all(-1)
            mean, deviation = model.posterior(x)
            # Kriging has no doubt about its own points, so those are judged as if left out.
            own, place = real & (rows >= known[0]), (rows - known[0]).clamp(min=0)
            belief = torch.where(own, left_out[place], mean), torch.where(own, left_out_deviation[place], deviation)
            trials = de.reflect(de.crossover(x, self._mutants(x, *belief, model, rng), cr, rng))  # Eq. 3
            if trusted:
                x, rows = yield from self._stand_in(
                    archive, model, x, rows, torch.where(real, archive.score(rows), mean), trials
                )
            else:
                rows, _ = survivors(archive, rows, (yield trials), ties=True)
                x = archive.x[rows]

    def _mutants(
        self, x: Tensor, mean: Tensor, deviation: Tensor, model: kriging.Kriging, rng: torch.Generator
    ) -> Tensor:
        """Eq. 18: current-to-sbest or current-to-umost, at random."""
        best = model.y.min()
        exploit, explore = acquisition.log_improvement_terms(mean, deviation, best)  # Eq. 9-10
        sbest = de.among_best(x, -torch.where(mean < best, exploit + 1e4, exploit), self.top, rng)
        umost = de.among_best(x, -explore, self.top, rng)
        goal = torch.where(uniform((len(x), 1), x, rng) < 0.5, sbest, umost)
        a, b = de.others(x, 2, rng)
        return x + scale_factors(model, goal, x) * (goal - x) + scale_factors(model, a, b) * (a - b)

    def _stand_in(
        self, archive: Archive, model: kriging.Kriging, x: Tensor, rows: Tensor, y: Tensor, trials: Tensor
    ) -> Steps[tuple[Tensor, Tensor]]:
        """Select on predicted values, then evaluate the most promising unverified members, so the gate can close."""
        x, y, _ = de.select(x, y, trials, model.predict(trials))
        real = (x == archive.x[rows]).all(-1)
        chosen = smallest(torch.where(real, torch.inf, y), max(1, math.ceil(self.verified * len(x))))
        checked = yield torch.where(real[:, None], trials, x)[chosen]
        winners, _ = survivors(archive, rows[chosen], checked, ties=True)
        return x.index_copy(0, chosen, archive.x[winners]), rows.index_copy(0, chosen, winners)
