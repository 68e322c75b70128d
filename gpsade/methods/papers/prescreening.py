"""What TASEA and GPEME share: ranking children by a Gaussian process in a Sammon space."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ...kernels import acquisition, distance, kriging
from ...kernels.sammon import sammon
from .. import botorch_models
from ..archive import Archive
from ..base import counted

# From x (n, k) in the unit cube and standardised y (n, 1) to a fitted BoTorch or GPyTorch model.
ModelFactory = Callable[[Tensor, Tensor], Any]
CRITERIA = ("ei", "pi", "lcb")


def check_factory(model: Any) -> None:
    if model is not None and (not callable(model) or isinstance(model, torch.nn.Module)):
        raise TypeError(
            "model must be a class or a function that builds a model from (x, y): it is called at each step"
        )


class Prescreen:
    """Holds the last fit's parameters, which start the next."""

    def __init__(self, criterion: str, weight: float, reduced: int | None, model: ModelFactory | None) -> None:
        self._criterion, self._weight, self._reduced, self._factory = criterion, weight, reduced, model
        self._warm: Tensor | None = None

    def __call__(self, archive: Archive, rows: Tensor, children: Tensor, rng: torch.Generator) -> Tensor:
        """A score (q,) for each child, lower being better, from a model of `rows`."""
        points = torch.cat([archive.x[rows], children])
        if self._reduced is not None and self._reduced < archive.dim:
            points = sammon(points, self._reduced)
        x, queries = points.split([len(rows), len(children)])
        y = distance.standardise(archive.values(torch.cat([rows, archive.best()])))[0]
        y, best = y[:-1], y[-1]
        if self._factory is None:
            # Fitting an exponent takes an (n, n) matrix a variable, which only the reduced space can afford.
            correlation = "power-exponential" if x.shape[-1] <= 10 else "gaussian"
            nugget = kriging.NUGGET if archive.noisy else kriging.INTERPOLATING
            model = kriging.fit(
                x,
                y,
                correlation=correlation,
                nugget=nugget,
                warm=self._warm,
                evaluations=25 if self._warm is None else 5,
            )
            self._warm = counted(archive, model).parameters
            mean, deviation = model.posterior(queries)
        else:
            mean, deviation = botorch_models.posterior(self._factory, x, y, queries, rng)
        if self._criterion == "lcb":
            return acquisition.lower_confidence_bound(mean, deviation, self._weight)
        if self._criterion == "pi":
            return -acquisition.log_probability_of_improvement(mean, deviation, best)
        return -acquisition.log_expected_improvement(mean, deviation, best)
