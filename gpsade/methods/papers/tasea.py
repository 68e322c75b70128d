"""TASEA (Yang, Qiu, Gao, Jiang and Zhang, 2019). Algorithms and equations are the paper's."""

from dataclasses import dataclass, field

import torch

from ...kernels import de
from ...kernels.rows import lowest, smallest
from ...kernels.sampling import integers, uniform
from ..archive import Archive
from ..base import Method, Search, initial, nearest, newest, setting
from .prescreening import CRITERIA, ModelFactory, Prescreen, check_factory


@dataclass(frozen=True)
class TASEA(Method):
    name = "tasea"
    initial: int = setting(100, 3)  # β
    population: int = setting(50, 3)  # α
    children: int = setting(50, 1)  # λ
    training: int = setting(100, 3)  # μ
    local_extra: int = setting(200)  # γ at the end of the budget
    patience: int = setting(20, 1)  # N_c
    top: int = setting(3, 1)  # κ
    reduced: int = setting(4, 1)  # L
    criterion: str = setting("ei", among=CRITERIA)
    lcb_weight: float = setting(2.0)
    model: ModelFactory | None = field(default=None, metadata={"check": check_factory})

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        yield from initial(archive, self.initial, rng)
        global_model, local_model = (
            Prescreen(self.criterion, self.lcb_weight, self.reduced, self.model) for _ in range(2)
        )
        unchanged, good = 1, False  # N_f, good
        while True:  # Algorithm 3
            parents = archive.best(self.population)
            copies = -(-self.children // len(parents))
            x, y = archive.x[parents].expand(copies, -1, -1), archive.score(parents).expand(copies, -1)
            best = lowest(x, y)
            if good:  # Algorithm 2
                mutant, cr = de.best_1(x, y, 0.2, rng), 0.9  # Eq. 13
            elif unchanged < self.patience:
                mutant, cr = de.current_to(x, best, 0.8, 0.8, rng), 0.8  # Eq. 11
            else:
                mutant, cr = de.current_to(x, best, uniform((*y.shape, 1), x, rng), 0.8, rng), 0.6  # Eq. 12
            children = de.reflect(de.crossover(x, mutant, cr, rng)).flatten(0, 1)[: self.children]
            if good:
                count = self.training + self.local_extra * archive.spent // archive.budget
                scores = local_model(archive, nearest(archive, best[0], count), children, rng)
            else:
                scores = global_model(archive, newest(archive, self.training), children, rng)
            top = smallest(scores, self.top)
            row = yield children[top[integers(len(top), (1,), x, rng)]]
            good = bool(archive.score(row) < archive.score(parents[:1]))
            unchanged = 1 if good else unchanged + 1
