"""How well a fit's measurements determine its parameters, from the surrogate's Jacobian at the answer."""

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array, Mask
from ..checks.notices import warn
from ..runs.answer import Answer, Successes
from .estimates import estimated
from .slopes import DRAWS, Slopes, slopes

GROUPS = 3  # of residuals: the entries of a curve are alike
UNSURE = 0.1  # the error of a Jacobian, as a share of it, that is too much to go by
SURE = 0.02  # and that is small enough to do without estimates
RESOLVED = 12.0  # a direction counts if it changes the residuals by this many times the model's own error
SINGULAR = 1e-7  # that error at least, as a share of the Jacobian
INVOLVED = 0.05  # a parameter with this much weight in the directions that don't count is undetermined
USELESS = 1.0  # and so is one whose standard error is this share of its range
PINNED = 0.25  # steps: a stepped parameter with a smaller standard error can have no other value, and is held
COARSE = 0.05  # so is one whose effect is unresolved, if a step is more than this share of its range


class Uncertainty(NamedTuple):
    """Of the real variables, and the stepped ones that might as well have another value. The rest are held as they are."""

    standard_errors: dict[str, float]  # infinite where a change has no effect that the others can't make up for
    undetermined: list[str]
    correlation: Array  # (p, p), in the order of standard_errors; NaN for those that are infinite

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """By each pair of parameters that has one, the strongest first."""
        pairs = zip(
            itertools.combinations(self.standard_errors, 2), self.correlation[np.triu_indices_from(self.correlation, 1)]
        )
        return dict(sorted(((pair, float(r)) for pair, r in pairs if np.isfinite(r)), key=lambda own: -abs(own[1])))


def uncertainty(result: Answer) -> Uncertainty:
    if not result.goals.fits or result.x is None:
        raise ValueError(
            f"There is no answer: {result.message}" if result.goals.fits else "This needs a Fit among the goals"
        )
    space, layout, scaled = result.space, result.layout, result.layout.has_sigma
    x, terms, _ = designs = estimated(result).successes()
    in_full = result.by_design().successes() if result.settings else None
    weights = layout.weights(terms[0])
    squared = next(terms[0, at] for kind, at in layout.objectives if kind == "squares")  # their squares sum to the loss
    if 0 < scaled.sum() < len(scaled):
        warn(
            "Some Fits have a sigma and others don't, so those count with a sigma of 1. Give each its own for a surer fit."
        )
    # What one unit coordinate is in the user's units, and what one step is in unit coordinates.
    per_unit = space.axes.width * np.where(space.axes.log, x[0, space.plain], 1)
    padding = 0, space.dim - len(per_unit)  # an unordered Choice is always held
    steps, free = np.pad(space.axes.step / per_unit, padding), np.pad(np.ones(len(per_unit), bool), padding)
    while True:
        model = _jacobian(result, designs, in_full, free)
        model = model._replace(matrix=model.matrix * weights[:, None], errors=model.errors * weights[:, None])
        covariance, lost = _covariance(model, squared, scaled)
        if not (held := free & ((np.sqrt(covariance.diagonal()) < PINNED * steps) | lost & (steps > COARSE))).any():
            break
        free &= ~held
    if _doubt(model) > UNSURE:
        raise ValueError("The model's slopes at the answer are too unsure; more evaluations may help")
    axes = np.flatnonzero(free[: len(per_unit)] & ~space.choices[space.plain])
    covariance, lost = covariance[np.ix_(axes, axes)], lost[axes]
    deviations, names = (
        np.where(lost, math.inf, np.sqrt(covariance.diagonal())),
        [space.names[i] for i in space.plain[axes]],
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.where(lost | lost[:, None], math.nan, covariance / deviations / deviations[:, None])
    undetermined = [name for name, share in zip(names, deviations) if share > USELESS]
    return Uncertainty(dict(zip(names, (deviations * per_unit[axes]).tolist())), undetermined, correlation)


def _jacobian(result: Answer, designs: Successes, in_full: Successes | None, free: Mask) -> Slopes:
    """The residuals' slopes. With settings, estimates are biased, so they serve only if too few designs were run in full."""

    def of(own: Successes) -> Slopes:
        return slopes(result, own.x, result.layout.residuals(own.terms), free, GROUPS)

    with contextlib.suppress(ValueError):
        if in_full and _doubt(exact := of(in_full)) < SURE:
            return exact
    return of(designs)


def _doubt(model: Slopes) -> float:
    return float(np.linalg.norm(model.errors) / math.sqrt(DRAWS) / max(np.linalg.norm(model.matrix), 1e-300))


def _covariance(model: Slopes, residuals: Array, scaled: Mask) -> tuple[Array, Mask]:
    """J⁺ Σ J⁺ᵀ (d, d) in unit coordinates, and which (d,) take part in a direction that the model can't resolve.

    Σ is 1 for the residuals (k,) that are `scaled` by a sigma, and their scatter for the others.
    """
    (k, p), size = model.matrix.shape, np.linalg.norm(model.matrix) or 1.0
    # Directions that are orthogonal both in their effect and in its error, each with an error of 1.
    errors = np.vstack([model.errors.reshape(-1, p) / math.sqrt(DRAWS), SINGULAR * size * np.eye(p)])
    whitening = np.linalg.inv(np.linalg.qr(errors, "r"))
    left, effects, right = np.linalg.svd(np.pad(model.matrix @ whitening, ((0, max(0, p - k)), (0, 0))), False)
    left, directions, resolved = left[:k], model.basis @ whitening @ right.T, effects > RESOLVED
    spare = (~scaled).sum() - np.square(left[~scaled][:, resolved]).sum()  # less their leverage
    scatter = math.sqrt(residuals[~scaled] @ residuals[~scaled] / spare) if spare > 1e-6 else math.nan
    spread = left.T * np.where(scaled, 1, scatter)
    # To leave an unresolved direction out would make the others look too sure, so it spans the box at most.
    reach = np.linalg.norm(spread, axis=1) * np.linalg.norm(directions, axis=0) * ~resolved
    root = directions / np.hypot(effects, reach).clip(min=1e-300) @ spread
    return root @ root.T, np.linalg.norm(np.linalg.qr(directions[:, ~resolved])[0], axis=1) > INVOLVED
