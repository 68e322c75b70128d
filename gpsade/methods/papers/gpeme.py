"""GPEME (Liu, Zhang and Gielen, 2014), TASEA's baseline."""

from dataclasses import dataclass, field

import torch

from ...kernels import de
from ...kernels.rows import lowest
from ..archive import Archive
from ..base import Method, Search, initial, newest, setting
from .prescreening import CRITERIA, ModelFactory, Prescreen, check_factory


@dataclass(frozen=True)
class GPEME(Method):
    name = "gpeme"
    initial: int = setting(100, 3)
    population: int = setting(50, 3)
    training: int = setting(100, 3)
    f: float = setting(0.8, 0, 2)
    cr: float = setting(0.8, 0, 1)
    reduced: int = setting(4, 1)
    reduce_from: int = setting(50, 1)  # variables
    criterion: str = setting("lcb", among=CRITERIA)
    lcb_weight: float = setting(2.0)
    model: ModelFactory | None = field(default=None, metadata={"check": check_factory})

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        yield from initial(archive, self.initial, rng)
        reduced = self.reduced if archive.dim >= self.reduce_from else None
        prescreen = Prescreen(self.criterion, self.lcb_weight, reduced, self.model)
        while True:
            parents = archive.best(self.population)
            x = archive.x[parents]
            children = de.redraw(de.crossover(x, de.best_1(x, archive.score(parents), self.f, rng), self.cr, rng), rng)
            yield lowest(children, prescreen(archive, newest(archive, self.training), children, rng))
