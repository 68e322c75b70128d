"""How well a fit's measurements determine its parameters, from a model's Jacobian at the answer."""

import math
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..space import Space
from .local import slopes

DOUBT = 3.0  # a direction counts if it changes the residuals by this many times the model's own error
SINGULAR = 1e-6  # and by this share of the most telling direction's effect
INVOLVED = 0.05  # a parameter with this much weight in the directions that don't count is undetermined
USELESS = 1.0  # and so is one whose standard error is this share of its range


class Uncertainty(NamedTuple):
    """Of the real variables. The discrete ones are held as they are."""

    standard_errors: dict[str, float]  # infinite where a change has no effect that the others can't make up for
    undetermined: list[str]
    correlation: Array  # (p, p), in the order of standard_errors; NaN for those that are infinite


def uncertainty(space: Space, x: Array, residuals: Array, absolute: bool) -> Uncertainty:
    """From points x (n, variables) with residuals (n, k), the answer first. Unless `absolute`, their scatter is sigma."""
    model = slopes(space, x, residuals, x[0])
    k, p = model.matrix.shape
    lengths = np.linalg.norm(model.matrix, axis=0)
    lengths = lengths.clip(min=SINGULAR * lengths.max() or 1.0)
    _, effects, directions = np.linalg.svd(np.pad(model.matrix, ((0, max(0, p - k)), (0, 0))) / lengths, False)
    errors = np.linalg.norm((model.doubt / lengths) @ directions.T, axis=0)
    telling = (
        (effects > DOUBT * errors) & (effects > SINGULAR * effects[0]) & (lengths > SINGULAR * lengths.max()).any()
    )
    lost = np.linalg.norm(directions[~telling], axis=0) > INVOLVED
    lost |= lengths <= SINGULAR * lengths.max()
    root = directions[telling] / effects[telling, None] / lengths
    covariance, spare = root.T @ root, k - int(telling.sum())
    variance = 1.0 if absolute else residuals[0] @ residuals[0] / spare if spare > 0 else math.nan
    deviations = np.where(lost, math.inf, np.sqrt(covariance.diagonal()))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.where(lost | lost[:, None], math.nan, covariance / deviations / deviations[:, None])
        relative = np.where(lost, math.inf, deviations * math.sqrt(variance))
    variables = space.plain[model.axes]
    per_unit = space.grid.width[variables] * np.where(space.grid.log[variables], x[0, variables], 1)
    names = [space.names[i] for i in variables]
    undetermined = [name for name, share in zip(names, relative) if share > USELESS]
    return Uncertainty(dict(zip(names, (relative * per_unit).tolist())), undetermined, correlation)
