"""The outputs of runs that were never made, from one Gaussian process over the designs and the settings:

    cov(y(x, i), y(x′, j)) = a B[i, j] k(x, x′)

for each number y of an output, in logs where it has one sign, with an unknown level at each setting i. The numbers share k
and B, so an output takes one factorisation, on the host. docs/conditions.md has the equations.

Shapes: n designs, d unit coordinates, s settings, r runs beyond each setting's first, and k numbers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammainc

from ..checks.arrays import Array, Mask

LENGTH = 0.5  # of the Matérn 5/2 correlation, as a share of the cube's diagonal
STRETCH = 0.4  # the share of the metric that follows the output's slopes; as much again follows their sizes alone
RIDGE = 0.1  # the runs that a slope of 0 counts for
PRIOR = 3.0  # and that the prior of B counts for
APART = 0.9, 0.3  # the most that this prior takes from the correlation of two conditions, and of two fidelities
ALWAYS_APART = 1e-6  # the variance that it gives each setting alone
OWN_SCALE = 0.8  # the power of a fidelity's fitted variance that scales the prior
FIRST_STEPS = 8  # of the likelihood; each later fit takes one
UNSURE = 0.5  # B is only estimated, so a setting's variance is doubled if it has this many runs for each variable
PAIRS = 4  # designs with runs at two settings, before their agreement is judged
USELESS = 0.15  # the share of the truth's variance below which the cheap settings are left aside
JITTER, NOISE = 1e-6, 0.1  # as shares of the variance between two runs; the second in a noisy study
ROUND_OFF = 1e-12  # added to a diagonal, as a share of the numbers whose differences fill the matrix
TINY = 1e-30


class Imputed(NamedTuple):
    mean: Array  # (s, n, k)
    variance: Array  # (s, q, k), at the first q designs
    informs: Array  # (s, s): the share of one setting's variance at the first design that a run at another would remove
    explained: (
        Array  # (s, k): the share of the truth's variance that its best cheap setting explains, as far as is known
    )


class Imputer:
    """For one output. `unlike` (2, s, s) says how far settings differ in condition and in fidelity, from 0 to 1."""

    def __init__(self, unlike: Array, noisy: bool) -> None:
        self._unlike, self._nugget = unlike, NOISE if noisy else JITTER
        self._truth = unlike[1, 0] == 0
        self._between: Array | None = None  # B, from which the next fit goes on

    def __call__(self, x: Array, y: Array, seen: Mask, coming: Mask, q: int) -> Imputed:
        """From the numbers y (s, n, k) that are `seen` (s, n) at designs x (n, d), of which those that matter come first.

        The first design's runs that are `coming` (s,) count as made, for its variance.
        """
        s, given = len(y), y[seen]
        sign = (given > 0).all(0).astype(float) - (given < 0).all(0)
        logged, size = sign != 0, np.abs(given).max(0).clip(min=1e-300)
        z = np.where(logged, np.log(np.abs(y).clip(min=1e-300)), y / size)
        explained = self._explained(z, seen)
        if explained[self._truth].max() < USELESS:
            seen = seen & self._truth[:, None]
        # Changes from each setting's first run are free of its level.
        first, (setting, design) = seen.argmax(1), np.nonzero(seen & (seen.cumsum(1) > 1))
        level, member = z[np.arange(s), first], setting == np.arange(s)[:, None]
        changes = z[setting, design] - level[setting]
        variogram = _variogram(x @ _metric(x[design] - x[first[setting]], changes, member))
        cross = variogram[first[setting]] - variogram[design]  # (r, n): k between a change and a design
        kernel = cross[:, design] - cross[:, first[setting]]
        kernel[np.diag_indices_from(kernel)] += ROUND_OFF * variogram.max() + TINY
        spread = (changes**2 / kernel.diagonal()[:, None]).sum(0) / max(1, len(design))
        between, whiten = self._fit(kernel, changes, member, self._prior(z / np.sqrt(spread + TINY), seen))
        white = whiten @ changes
        weights, amplitude = whiten.T @ white, (white**2).sum(0) / max(1, len(design))
        mean = np.tensordot(between, [cross[own].T @ weights[own] for own in member], 1)
        mean += (level - mean[np.arange(s), first])[:, None]
        mean = np.where(seen[..., None], y, np.where(logged, sign * np.exp(mean.clip(max=300)), mean * size))

        told = np.tensordot(whiten, (cross[:, :q, None] - cross[:, None, first]) * between[setting, None], 1)
        left = 2 * between.diagonal() * variogram[:q, first] - (told**2).sum(0)  # (q, s), for a = 1
        errors = between * (np.add.outer(variogram[0, first], variogram[0, first]) - variogram[first][:, first])
        errors -= told[:, 0].T @ told[:, 0]
        for i in np.flatnonzero(coming):
            if errors[i, i] > TINY:
                errors -= np.outer(errors[i], errors[i]) / errors[i, i]
        left[0] = errors.diagonal() * ~coming
        runs = seen.sum(1, keepdims=True)
        left = left.T.clip(min=0) * (~seen[:, :q] & (runs > 0))
        variance = (left * (1 + UNSURE * x.shape[1] / runs.clip(min=1)))[..., None] * amplitude
        variance *= np.where(logged, mean[:, :q], size) ** 2
        # A number that no setting has changed, such as a mass, is known exactly from any run.
        known = y[seen.argmax(0), np.arange(seen.shape[1])]
        same = (seen.sum(0) > 0)[:, None] & ((y == known) | ~seen[..., None]).all((0, 1)) & (seen.sum(0) > 1).any()
        mean, variance = np.where(same, known, mean), np.where(same[:q], 0, variance)
        deviation = np.sqrt(np.where(left[:, 0] > 0, left[:, 0], math.inf))
        informs = (errors / deviation / deviation[:, None]).clip(-1, 1) ** 2
        return Imputed(mean, variance, informs, explained)

    def _explained(self, z: Array, seen: Mask) -> Array:
        """(s, k): the adjusted R² of a straight line through the designs that were run at both settings.

        B would not do, as the roughness of a cheap model makes any error of the truth look small.
        """
        explained = np.zeros(z.shape[::2])
        for i, j in np.argwhere((self._unlike[0] == 0) & (self._unlike[1] > 0) & self._truth[:, None]):
            share: Array | float = 1.0
            if (m := (both := seen[i] & seen[j]).sum()) >= PAIRS:
                a, b = (own - own.mean(0) for own in (z[i, both], z[j, both]))
                unexplained = 1 - ((a * b).sum(0) ** 2 / ((b**2).sum(0) + TINY) + TINY) / ((a**2).sum(0) + TINY)
                share = 1 - unexplained * (m - 1) / (m - 2)
            explained[i] = np.maximum(explained[i], share)
        return explained

    def _prior(self, z: Array, seen: Mask) -> Array:
        """(s, s), from numbers z (s, n, k) that change by about 1 across the box.

        The gap between two settings changes across the box by about its own size, and by no more than the output does.
        """
        prior = np.ones(self._unlike.shape[1:])
        for apart, unlike, other in zip(APART, self._unlike, self._unlike[::-1]):
            pairs = ((unlike > 0) & (other == 0)).astype(float)
            at = (seen * (pairs @ seen)).sum(0).argmax()  # the design that has most of them
            pairs, values = pairs * seen[:, at] * seen[:, at, None], z[:, at] - z[seen[:, at].argmax(), at]
            gaps = 2 * (pairs.sum(1) @ values**2 - (values * (pairs @ values)).sum(0))  # Σ (zᵢ − zⱼ)² over them
            prior *= 1 - apart * unlike * ((gaps / pairs.sum()).clip(0, 1).mean() if pairs.any() else 1)
        return prior + ALWAYS_APART * np.eye(len(prior))

    def _fit(self, kernel: Array, changes: Array, member: Mask, prior: Array) -> tuple[Array, Array]:
        """B, and the map (r, r) that whitens the changes (r, k) at settings `member` (s, r), whose k is `kernel` (r, r)."""
        if not len(kernel):
            return prior, kernel
        setting, sums = member.argmax(0), member.astype(float)
        following, steps = (prior, FIRST_STEPS) if self._between is None else (self._between, 1)
        for _ in range(steps):
            between, covariance = following, following[setting][:, setting] * kernel
            covariance[np.diag_indices_from(kernel)] *= 1 + self._nugget
            whiten = dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0]
            white = whiten @ changes
            amplitude = (white**2).mean(0)
            weights = whiten.T @ white / np.sqrt((amplitude + TINY) * max(1, (amplitude > TINY).sum()))
            fit, trace = (sums @ (each @ each.T * kernel) @ sums.T for each in (weights, whiten.T))
            # A cheap model may vary far more than the truth, or far less, so each fidelity keeps its own scale.
            alike = self._unlike[1] == 0
            scale = (alike @ between.diagonal() / alike.sum(1)) ** (OWN_SCALE / 2)
            following = _likelier(between, prior * scale * scale[:, None], fit, trace)
        self._between = following
        return between, whiten


def _metric(moves: Array, changes: Array, member: Mask) -> Array:
    """(d, d): a map that stretches the directions in which moves (r, d) bring changes (r, k), at settings `member` (s, r)."""
    d, lengths = moves.shape[1], np.linalg.norm(moves, axis=1, keepdims=True) + TINY
    moves, rates = moves / lengths, changes / lengths
    rates, squares, ridge = rates / (np.linalg.norm(rates, axis=0) + TINY), TINY * np.eye(d), RIDGE * np.eye(d)
    for own in member[member.any(1)]:
        slopes = np.linalg.solve(moves[own].T @ moves[own] + ridge, moves[own].T @ rates[own])
        squares += slopes @ slopes.T
    squares *= STRETCH * d / squares.trace()
    return np.asarray(np.linalg.cholesky(squares + np.diag(squares.diagonal() + 1 - 2 * STRETCH)))


def _variogram(x: Array) -> Array:
    """(n, n): 1 − Matérn 5/2, without cancellation."""
    r = pdist(x) * (3 / math.sqrt(x.shape[1]) / LENGTH)
    return np.asarray(squareform(gammainc(3, r) + r * r * np.exp(-r) / 6))


def _likelier(between: Array, prior: Array, fit: Array, trace: Array) -> Array:
    """B′ (s, s), where the log-likelihood's slope by B is ½ (fit − trace), after one minorise-maximise step.

    It solves B′ (trace + ν B⁻¹) B′ = B fit B + ν prior, in coordinates in which B is the identity.
    """
    root = np.linalg.cholesky(between)
    inverse = np.linalg.inv(root)
    left = _power(root.T @ trace @ root + PRIOR * np.eye(len(root)), 0.5, PRIOR)
    right = root.T @ fit @ root + PRIOR * inverse @ prior @ inverse.T
    half = root @ np.linalg.solve(left, _power(left @ right @ left, 0.25, TINY))
    return np.asarray(half @ half.T * (1 + 1e3 * ROUND_OFF * np.eye(len(root))))


def _power(matrix: Array, power: float, least: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(min=least) ** power @ vectors.T)
