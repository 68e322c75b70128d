"""EGO (Jones, Schonlau and Welch, 1998), on BoTorch's default Gaussian process and log EI."""

from dataclasses import dataclass

import torch

from ...kernels.distance import standardise
from ..archive import Archive
from ..base import Method, Search, initial, nearest, setting
from ..botorch_models import borrowed, fitted


@dataclass(frozen=True)
class EGO(Method):
    name = "ego"
    initial: int | None = setting(None, 2)  # 2 (d + 1) unless given
    restarts: int = setting(8, 1)
    raw_samples: int = setting(256, 1)
    window: int = setting(1000, 10)  # the most points in the model

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        yield from initial(archive, self.initial or 2 * (archive.dim + 1), rng)
        cube = torch.stack([torch.zeros_like(archive.levels), torch.ones_like(archive.levels)])
        model = None
        while True:
            rows = nearest(archive, archive.x[archive.best()], self.window)
            y = standardise(archive.values(rows))[0]
            with borrowed(y, rng):
                from botorch.acquisition import LogExpectedImprovement
                from botorch.models import SingleTaskGP
                from botorch.optim import optimize_acqf

                model = fitted(SingleTaskGP(archive.x[rows], y[:, None], outcome_transform=None), model)
                improvement = LogExpectedImprovement(model, y.min(), maximize=False)
                point, _ = optimize_acqf(
                    improvement, cube, 1, self.restarts, max(self.raw_samples, self.restarts), options={"maxiter": 50},
                    retry_on_optimization_warning=False,
                )  # fmt: skip
            yield point.detach()
