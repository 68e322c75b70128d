"""The nearest point that meets the cheap constraints."""

import numpy as np
import scipy.optimize

from ..checks.arrays import Array
from .inequalities import Inequalities
from .lattice import nearest_valid

MARGIN = 1e-9  # how far inside an inequality a point aims, in unit coordinates
NEWTON_STEPS, DISCRETE_STEPS = 12, 5
_RELAXED = 1e-4  # the share of its violation that a step may keep where there is no room inside
_OPPOSITE = -1 + 1e-9  # the cosine between two sides of an equality
_FAR = 1e6  # violations: a row further off than this can't matter to a step


def project(g: Inequalities, x: Array) -> Array | None:
    """An allowed point near x. The real variables move if that is enough, and else the discrete ones too."""
    space = g.space
    if (found := _by_real_variables(g, x)) is not None or not space.levels.any():
        return found
    for _ in range(DISCRETE_STEPS):
        values, slopes = g.linearise(x)
        unit = space.to_unit(x[None])[0]
        step = _step(values, slopes, unit)  # as if all were real, which shares the change among them
        target = x if step is None else space.from_unit((unit + step)[None])[0]
        if (found := _by_real_variables(g, target)) is not None:
            return found
        x, last = nearest_valid(g, target), x
        if (found := _by_real_variables(g, x)) is not None or np.array_equal(x, last):
            return found
    return None


def _by_real_variables(g: Inequalities, x: Array) -> Array | None:
    """Gauss-Newton steps. A point that only round-off keeps from being inside will do, if there is no other."""
    space, passable = g.space, None
    real = np.flatnonzero(space.levels == 0)
    moving = space.plain[real]
    log, width = space.axes.log[real], space.axes.width[real]
    for _ in range(NEWTON_STEPS):
        if g.allow(x, strictly=True):
            return x
        if passable is not None:
            break
        passable = x if g.allow(x) else None
        if not len(real):
            break
        values, slopes = g.linearise(x)
        fixed = ~slopes[:, real].any(1)
        if (
            fixed.all()
            or (step := _step(np.where(fixed, -1, values), slopes[:, real], space.to_unit(x[None])[0, real])) is None
        ):
            break
        # In the user's units, as the way back from unit coordinates would cost digits that an equality needs.
        # A log-scaled variable may enter g by its value or by its logarithm, so both are tried.
        tried = np.tile(x, (2 if log.any() else 1, 1))
        for point, change in zip(tried, (step * width, np.expm1(step * width * log))):
            point[moving] += np.where(log, x[moving] * change, step * width)
        x = _least_violating(g, x, float(values.max()), tried.clip(space.low, space.high))
    return passable


def _least_violating(g: Inequalities, start: Array, violation: float, ends: Array) -> Array:
    """One of the steps' ends, or the point before it where an equality written as |a - b| <= 0 has its kink."""

    def worst(point: Array) -> float:
        return float(np.nan_to_num(g(point).max(), nan=np.inf))

    end: Array = min(ends, key=worst)
    if 0 < (left := worst(end)) < violation:
        kink = start + (end - start) * violation / (violation + left)
        return kink if worst(kink) < left else end
    return end


def _step(values: Array, slopes: Array, unit: Array) -> Array | None:
    """The shortest step (k,) that keeps `unit` in the cube and brings values + slopes @ step below 0."""
    if not (np.isfinite(slopes).all() and np.isfinite(values).all()):
        return None
    norms = np.linalg.norm(slopes, axis=1)
    rows, gaps = slopes[norms > 0] / norms[norms > 0, None], values[norms > 0] / norms[norms > 0]
    if not (gaps > 0).any():
        return None
    thin = ((rows @ rows.T < _OPPOSITE) & (gaps + gaps[:, None] > -4 * MARGIN)).any(1)
    rows = np.vstack([rows, np.eye(len(unit)), -np.eye(len(unit))])
    for margins in np.where(thin, 0, MARGIN), np.zeros(len(gaps)):
        size = (gaps + margins).max()
        room = np.concatenate([np.where(margins > 0, -margins, _RELAXED * size) - gaps, 1 - unit, unit])
        near = room < _FAR * size
        if (step := _shortest(rows[near], room[near] / size)) is not None:
            return np.asarray(step * size)
    return None


def _shortest(rows: Array, limits: Array) -> Array | None:
    """The shortest s with rows @ s <= limits, by Lawson and Hanson's reduction to non-negative least squares."""
    stacked, goal = -np.vstack([rows.T, limits]), np.append(np.zeros(rows.shape[1]), 1)
    try:
        residual = stacked @ scipy.optimize.nnls(stacked, goal)[0] - goal
    except (RuntimeError, np.linalg.LinAlgError):  # out of iterations
        return None
    return None if abs(residual[-1]) < 1e-10 else np.asarray(-residual[:-1] / residual[-1])
