"""TMAO (Li, Wang and Ye, 2016): split off the separable variables, then search the rest with several surrogates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from ...kernels import acquisition, distance, gmdh, kriging, search, surrogates
from ...kernels.rows import lowest, smallest
from ...kernels.sampling import normal, uniform
from ..archive import Archive
from ..base import Method, Search, Steps, counted, setting
from .first_level import Interactions, model_axes

CALM = 5  # iterations in a row that must meet Eq. 20
MEMBERS, GENERATIONS = 40, 20  # of the searches on the surrogates
LEAST_SPACING = 1e-3  # from which those start, should η be less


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
    window: int = setting(120, 10)  # the points nearest the best, on which the second level's models are fitted
    restart: bool = True  # after the stopping rule, cut again through the best point; False ends the run there
    divisor: str = setting("range", among=("range", "value"))  # of Eq. 15: f's range on the axes, or as printed

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        yield archive.x[:0]  # wait for x0
        cut = uniform((archive.dim,), archive.x, rng) if self.cut == "random" else torch.full_like(archive.levels, 0.5)
        cut = archive.x[archive.best()][0] if archive.usable else cut
        coupled = None
        while True:
            begun, allowance = archive.spent, self.first_share * (archive.budget - archive.spent)
            tests = 0 if coupled is not None else min(4 * archive.dim + 4, allowance / 2)
            axes = yield from model_axes(archive, cut, allowance - tests, accurate=self.accuracy)
            if coupled is None:
                questions = Interactions(archive, axes, self.tolerance, begun + allowance, rng, self.divisor)
                coupled = (yield from questions.coupled()) > 0
            if not coupled.any():  # no second level to save for, so the same axes go on; known points are free
                axes = yield from model_axes(archive, cut, archive.budget - archive.spent - 1, accurate=self.accuracy)
            base = axes.optima()
            yield base[None]
            if coupled.any():
                yield from self._second_level(archive, base, coupled, axes.model.first_order, begun, rng)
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
        begun: int,
        rng: torch.Generator,
    ) -> Steps[None]:
        """Section 4.2, over the coupled variables, with the others at their optima in `base` (d,).

        A new cut waits until this level has had its variables' share of the evaluations since the last was `begun`.
        """
        free = coupled.nonzero()[:, 0]
        calm, solution = 0, archive.x[archive.best()][0, free]
        start, share = archive.spent, self.restart * (1 - self.first_share) * len(free) / archive.dim
        while calm < CALM or archive.spent - start < share * (archive.spent - begun):
            # Earlier samples serve too, less what their separable variables added.
            x, y = archive.x[:, free], archive.values()
            if len(free) < archive.dim:
                y = y - (first_order(archive.x) * ~coupled[:, None]).sum(0)
            near = smallest(distance.squared(lowest(x, y), x)[0], self.window)
            near_x, near_y = x[near], distance.standardise(y[near])[0]
            network = gmdh.fit(near_x, near_y, nodes=self.nodes)  # stage 1
            lowest_point = _gmdh_minimum(network, near_x[:1], rng)
            for criterion in mas_criteria(archive, near_x, near_y):  # stage 3
                x = torch.cat([x, self._sample(criterion, x, near_x[:1], rng)])
            if distance.squared(lowest_point, x).min() > self.spacing**2:
                x = torch.cat([x, lowest_point])
            new = x[len(archive) :]
            yield base.expand(len(new), -1).index_copy(1, free, new)
            previous, solution = solution, archive.x[archive.best()][0, free]
            calm = calm + 1 if (solution - previous).norm() <= self.settled * previous.norm() else 0  # stage 2, Eq. 20

    def _sample(
        self, criterion: Callable[[Tensor], Tensor], known: Tensor, best: Tensor, rng: torch.Generator
    ) -> Tensor:
        """The criterion's minimum (1, m) among points more than η from all that are `known` (n, m), by Eq. 22."""
        targets = distance.targets(known - 0.5)

        def filtered(x: Tensor) -> Tensor:
            return criterion(x).masked_fill((distance.lift(x - 0.5) @ targets).amin(-1) <= self.spacing**2, torch.inf)

        # That rules out the `best` point (1, m) itself, so the members start about it, 1 to 10 times η away.
        directions = torch.nn.functional.normalize(normal((MEMBERS, best.shape[1]), best, rng), dim=-1)
        start = best + directions * max(self.spacing, LEAST_SPACING) * 10 ** uniform((MEMBERS, 1), best, rng)
        low, high = torch.zeros_like(best[0]), torch.ones_like(best[0])
        return search.jade(filtered, low, high, rng, start=start, members=MEMBERS, generations=GENERATIONS)[0]


def _gmdh_minimum(network: gmdh.GMDH, best: Tensor, rng: torch.Generator) -> Tensor:
    """(1, m). Variables that the network doesn't use stay as in the `best` point (1, m)."""
    used = network.uses()
    low, high = torch.where(used, 0.0, best[0]), torch.where(used, 1.0, best[0])
    return search.jade(network.predict, low, high, rng, start=best, members=MEMBERS // 2, generations=GENERATIONS)[0]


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
