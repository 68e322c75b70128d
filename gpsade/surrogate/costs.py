"""What each binding limit costs: its Lagrange multiplier, from the surrogate's slopes at the answer."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..checks.arrays import Array, Indices, Mask
from ..runs.answer import Answer, Successes
from ..runs.margins import BINDING, easing, groups
from .estimates import estimated
from .slopes import DRAWS, slopes

GROUPS = 12  # of outputs, so that most limits have a model of their own
UNBALANCED = 0.2  # the share of the objective's slope that limits and bounds may leave unexplained at an optimum
UNSURE = 0.1  # a cost with this relative standard error isn't given
NEAR = 1e-3  # in unit coordinates: a bound or a cheap constraint this close may hold the answer
_EXACT = 100.0  # the weight that makes the worst entries' shares sum to 1


class Cost(NamedTuple):
    limit: str  # such as "gain >= 80"
    objective: str
    slope: float  # the objective's change as the bound rises by 1, in your units and signs; NaN if it isn't known
    text: str


def costs(result: Answer) -> list[Cost]:
    """In the first objective, with any others held as they are."""
    goals, objective = result.goals, result.goals.objectives[0]
    if not result.feasible or objective.kind == "margin" or not (binds := result.binding()).any():
        return []
    layout, seen = result.layout, estimated(result).successes()
    multipliers, reason = np.zeros((1 + DRAWS, len(binds))), "The model's slopes at the answer are too unsure"
    try:
        multipliers[:, binds] = _multipliers(result, seen, binds)
    except ValueError as error:
        multipliers[:], reason = math.nan, str(error)
    found = []
    for output, text, at in groups(goals, layout):
        if not binds[at].any():
            continue
        slope, *drawn = (-objective.sign * (multipliers[:, at] / layout.g.unit[at]).sum(1) + 0.0).tolist()
        if not math.dist(drawn, [slope] * DRAWS) / math.sqrt(DRAWS) <= UNSURE * abs(slope):
            found.append(Cost(text, objective.name, math.nan, f"What {text} costs isn't known. {reason}"))
            continue
        step = easing(layout, at, seen.g)
        change = result.objective_text(objective.name, abs(slope * step), 3)
        effect = f"{'raise' if slope * step > 0 else 'lower'} {objective.name} by {change}"
        eased = f"{result.quantity(output, abs(step))} {'more' if step > 0 else 'less'} {output}"
        found.append(Cost(text, objective.name, slope, f"{eased} would {effect if slope else 'gain nothing'}"))
    return found


def _multipliers(result: Answer, seen: Successes, binds: Mask) -> Array:
    """(1 + DRAWS, binding entries): by the model's slopes, and by each draw of them."""
    space, cheap, objectives = result.space, result._problem.constraints, result.layout.objectives
    deciding = [at.start + _deciding(kind, seen.terms[:, at]) for kind, at in objectives]
    outputs = np.hstack([*(seen.terms[:, own] for own in deciding), seen.g[:, binds]])
    model, unit = slopes(result, seen.x, outputs, space.levels == 0, GROUPS), space.to_unit(seen.x[:1])[0]
    values, rows = cheap.linearise(seen.x[0])
    rows = np.nan_to_num(rows, posinf=0, neginf=0) @ model.basis
    close = ~cheap.equality & (-values <= NEAR * np.linalg.norm(rows, axis=1))
    known = [-model.basis[unit < NEAR], model.basis[unit > 1 - NEAR], rows[close]]
    found: list[Array] = []
    for matrix in model.matrix, *(model.matrix + model.errors):
        *parts, limits = np.split(matrix, np.cumsum([len(own) for own in deciding]))
        first, *others = (
            2 * seen.terms[:1, at] @ part if kind == "squares" else part for (kind, at), part in zip(objectives, parts)
        )
        weights, left = _balance(first, np.vstack([limits, *others, *known]))
        if left > UNBALANCED and not found:
            raise ValueError(
                "The answer isn't an optimum under these limits and bounds alone; more evaluations may help"
            )
        found.append(weights[: len(limits)])
    return np.array(found)


def _balance(objective: Array, holding: Array) -> tuple[Array, float]:
    """Weights >= 0 (r,) by which slopes (r, p) best cancel a mix of the objective's (k, p), and the share that is left."""
    size, norms = np.linalg.norm(objective, axis=1).max() or 1.0, np.linalg.norm(holding, axis=1).clip(min=1e-300)
    shares = np.append(np.full(len(objective), _EXACT), np.zeros(len(holding)))
    system = np.vstack([np.vstack([objective / size, holding / norms[:, None]]).T, shares])
    try:
        weights, left = scipy.optimize.nnls(system, np.append(np.zeros(len(system) - 1), _EXACT))
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise ValueError(f"The limits' slopes couldn't be balanced: {error}") from None
    return weights[len(objective) :] * size / norms, left


def _deciding(kind: str, terms: Array) -> Indices:
    """The entries that an objective depends on at the answer: all of a sum, or those that share the worst value."""
    if kind == "squares":
        return np.arange(terms.shape[1])
    return np.flatnonzero(terms[0] >= terms[0].max() - BINDING * np.median(np.abs(terms.max(1) - terms[0].max())))
