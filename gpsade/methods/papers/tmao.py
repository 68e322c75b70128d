"""TMAO (Li, Wang and Ye, 2016): split off the separable variables, then search the rest with several surrogates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from ...kernels import acquisition, distance, gmdh, kriging, search, surrogates
from ...kernels.rows import lowest, smallest
from ...kernels.sampling import uniform
from ..archive import Archive
from ..base import Method, Search, Steps, counted, setting
from .first_level import Interactions, model_axes


@dataclass(frozen=True)
class TMAO(Method):
    name = "tmao"
    cut: str = setting("random", among=("random", "centre"))
    first_share: float = setting(0.3, 0, 1)  # of the budget, the most that the first level may take
    accuracy: float = setting(0.9, 0, 1)  # the leave-one-out R² at which an axis is done
    tolerance: float = setting(0.05)  # Eq. 15
    spacing: float = setting(0.05)  # η, Eq. 22
    settled: float = setting(0.01)  # γ, Eq. 20
    nodes: str = setting("svr", among=("svr", "quadratic"))
    window: int = setting(120, 10)  # points in the second level's models: half the newest, half nearest the best
    restart: bool = True  # after the stopping rule, cut again through the best point; False ends the run there

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        yield archive.x[:0]  # wait for x0
        cut = uniform((archive.dim,), archive.x, rng) if self.cut == "random" else torch.full_like(archive.levels, 0.5)
        cut = archive.x[archive.best()][0] if archive.usable else cut
        coupled = None
        while True:
            allowance = self.first_share * (archive.budget - archive.spent)
            last = archive.spent + allowance
            tests = 0 if coupled is not None else min(4 * archive.dim + 4, allowance / 2)
            axes = yield from model_axes(archive, cut, allowance - tests, accurate=self.accuracy)
            if coupled is None:
                coupled = (yield from Interactions(archive, axes, self.tolerance, last, rng).coupled()) > 0
            if not coupled.any():  # no second level to save for, so the same axes go on; known points are free
                axes = yield from model_axes(archive, cut, archive.budget - archive.spent - 1, accurate=self.accuracy)
            base = torch.where(coupled, archive.x[archive.best()][0], axes.optima())
            yield base[None]
            if coupled.any():
                yield from self._second_level(archive, base, coupled, axes.model.first_order, rng)
            if not self.restart:
                return
            best = archive.x[archive.best()][0].clamp(0, 1)
            cut = uniform(cut.shape, cut, rng) if torch.equal(best, cut) else best

    def _second_level(
        self,
        archive: Archive,
        base: Tensor,
        coupled: Tensor,
        first_order: Callable[[Tensor], Tensor],
        rng: torch.Generator,
    ) -> Steps[None]:
        """Section 4.2, over the coupled variables, with the others at their optima in `base` (d,)."""
        free = coupled.nonzero()[:, 0]
        calm, solution = 0, archive.x[archive.best()][0, free]
        while calm < 5:
            # Earlier samples serve too, less what their separable variables added.
            x, y = archive.x[:, free], archive.values()
            if len(free) < archive.dim:
                y = y - (first_order(archive.x) * ~coupled[:, None]).sum(0)
            gaps = distance.squared(lowest(x, y), x)[0]
            gaps[-(self.window // 2) :].clamp_(max=1e-9)  # a model that forgot its latest mistakes would repeat them
            near = smallest(gaps, self.window)
            near_x, near_y = x[near], distance.standardise(y[near])[0]
            network = gmdh.fit(near_x, near_y, nodes=self.nodes)  # stage 1
            lowest_point = self._optimum(network.predict, near_x[:1], rng, network.uses())
            for criterion in mas_criteria(archive, near_x, near_y):  # stage 3
                x = torch.cat([x, self._optimum(self._filtered(criterion, x), near_x[:1], rng)])
            if distance.squared(lowest_point, x).min() > self.spacing**2:
                x = torch.cat([x, lowest_point])
            new = x[len(archive) :]
            yield base.expand(len(new), -1).index_copy(1, free, new)
            previous, solution = solution, archive.x[archive.best()][0, free]
            calm = calm + 1 if (solution - previous).norm() <= self.settled * previous.norm() else 0  # stage 2, Eq. 20

    def _filtered(self, criterion: Callable[[Tensor], Tensor], known: Tensor) -> Callable[[Tensor], Tensor]:
        """Eq. 22: a sample within η of a known one gives way to the next best."""
        targets = distance.targets(known - 0.5)
        return lambda x: criterion(x).masked_fill(
            (distance.lift(x - 0.5) @ targets).amin(-1) <= self.spacing**2, torch.inf
        )

    def _optimum(
        self, fun: Callable[[Tensor], Tensor], best: Tensor, rng: torch.Generator, used: Tensor | None = None
    ) -> Tensor:
        """(1, m). Variables that `fun` doesn't use stay at the best point's values."""
        low, high = torch.zeros_like(best[0]), torch.ones_like(best[0])
        if used is not None:
            low, high = torch.where(used, low, best[0]), torch.where(used, high, best[0])
        return search.jade(fun, low, high, rng, start=best, members=20, generations=20)[0]


def most_accurate(x: Tensor, y: Tensor) -> tuple[str, dict[str, surrogates.Surrogate]]:
    """Eq. 21: the name of the surrogate with the least leave-one-out error, and all five, fitted."""
    models = {name: fit(x, y) for name, fit in surrogates.FITS.items()}
    errors = torch.stack([(surrogates.leave_one_out(model, x, y) - y).abs().mean() for model in models.values()])
    return list(models)[int(errors.nan_to_num(nan=torch.inf).argmin())], models


def mas_criteria(archive: Archive, x: Tensor, y: Tensor) -> list[Callable[[Tensor], Tensor]]:
    """What the EImax and the PBS sample minimise. EI takes its deviation from Kriging, whichever surrogate won."""
    name, models = most_accurate(x, y)
    predict, doubt, best = models[name].predict, counted(archive, cast(kriging.Kriging, models["kriging"])), y.min()
    return [lambda at: -acquisition.log_expected_improvement(predict(at), doubt.posterior(at)[1], best), predict]
