"""TuRBO-1 (Eriksson et al., 2019): Thompson sampling in one trust region, on a BoTorch model."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...kernels import de, linalg
from ...kernels.distance import standardise
from ...kernels.rows import lowest
from ...kernels.sampling import latin_hypercube, normal
from ..archive import Archive
from ..base import Method, Search, Steps, initial, setting
from ..botorch_models import borrowed, fitted

FIRST_LENGTH, SHORTEST, LONGEST, SUCCESSES = 0.8, 0.5**7, 1.6, 3


@dataclass(frozen=True)
class TuRBO(Method):
    name = "turbo"
    initial: int | None = setting(None, 2)  # 2 d unless given
    batch: int = setting(1, 1)
    candidates: int | None = setting(None, 1)  # 100 d, up to 2000, unless given
    window: int = setting(1000, 10)  # the most points in the model

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        size = self.initial or max(4, 2 * archive.dim)
        yield from initial(archive, size, rng)
        while not archive.usable:  # a trust region about a failure might never leave the failing region
            yield latin_hypercube((size, archive.dim), archive.x, rng)
        rows = archive.best(self.window).flip(0)
        while True:
            yield from self._trust_region(archive, rows, rng)
            rows = yield latin_hypercube((size, archive.dim), archive.x, rng)

    def _trust_region(self, archive: Archive, rows: Tensor, rng: torch.Generator) -> Steps[None]:
        d, length, streak = archive.dim, FIRST_LENGTH, 0
        count = self.candidates or min(100 * d, 2000)
        while length >= SHORTEST:
            x, y = archive.x[rows], standardise(archive.values(rows))[0]
            with borrowed(y, rng):
                from botorch.models import SingleTaskGP
                from gpytorch.constraints import Interval
                from gpytorch.kernels import MaternKernel, ScaleKernel
                from gpytorch.likelihoods import GaussianLikelihood

                kernel = ScaleKernel(MaternKernel(ard_num_dims=d, lengthscale_constraint=Interval(0.005, 2.0)))
                noise = GaussianLikelihood(noise_constraint=Interval(1e-8, 0.2 if archive.noisy else 1e-3))
                model = fitted(
                    SingleTaskGP(x, y[:, None], likelihood=noise, covar_module=kernel, outcome_transform=None)
                )
                with torch.no_grad():
                    scales = kernel.base_kernel.lengthscale[0]
                    centre, half = lowest(x, archive.score(rows)), length / 2 * scales / scales.log().mean().exp()
                    spread = torch.lerp(
                        (centre - half).clamp(0, 1), (centre + half).clamp(0, 1), latin_hypercube((count, d), x, rng)
                    )
                    candidates = de.crossover(centre.expand(count, d), spread, min(1.0, 20 / d), rng)
                    belief = model.posterior(candidates).distribution
                    factor, _ = linalg.cholesky(belief.covariance_matrix + 1e-8 * linalg.identity(count, x))
                    draws = belief.mean + normal((self.batch, count), x, rng) @ factor.mT
            new = yield candidates[draws.argmin(-1)]
            # The paper's margin is 1e-3 |best|; one relative to the values' spread doesn't depend on their offset.
            margin = 1e-3 * standardise(archive.values(rows))[2]
            improved = bool(archive.score(new).min() < archive.score(rows).min() - margin)
            streak = max(streak, 0) + 1 if improved else min(streak, 0) - 1
            if streak == SUCCESSES or -streak >= math.ceil(max(4, d) / self.batch):
                length, streak = min(2 * length, LONGEST) if improved else length / 2, 0
            rows = torch.cat([rows, new])[-self.window :]
