"""A design of experiments: a space-filling start, then runs where they improve the surrogate most.

Each is the candidate that most reduces the posterior variance over the box (Cohn, 1996), summed over the outputs as a
share of what each has left. Shapes: b blocks of outputs, q points, d unit coordinates.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its slow `stats` on first use
import torch
from scipy.spatial import KDTree
from torch import Tensor

from ..checks.arrays import Array
from ..kernels.sampling import integers
from ..surrogate.blocks import MOST_LEARNED
from ..surrogate.inputs import values_of
from ..surrogate.prediction import Surrogate
from .archive import Archive
from .base import Method, Search, setting

PROBES, CANDIDATES = 384, 640  # points that stand for the box, and points to choose from
MOST_BLOCKS = 16  # that have a say, spread evenly
GROWTH = 0.25  # the share by which the runs grow between two fits
GOOD_ENOUGH = 1e-4  # of an output's variance: one that is known this well has little say
TRIES = 20  # samples, in search of enough points that the cheap constraints allow


@dataclass(frozen=True)
class Explore(Method):
    """`start` is the share of the budget that is spread evenly, before any model is asked."""

    name = "explore"
    waits = False
    several_objectives = True
    start: float = setting(0.4, 0, 1)

    def search(self, archive: Archive, rng: torch.Generator) -> Search:
        host = np.random.default_rng(int(integers(2**31, (), archive.x, rng)))
        while True:
            known, left = len(archive) + len(archive.pending), max(1, archive.budget - archive.spent)
            first = max(archive.dim + 3, math.ceil(self.start * (known + left)))
            count = min(left, max(first - known, archive.wanted, math.ceil(GROWTH * known)))
            if first <= known < MOST_LEARNED and count <= CANDIDATES / 4 and (model := _model(archive)):
                yield archive.tensor(_most_telling(archive, model, count, host))
            else:
                yield archive.tensor(_space_filling(archive, count, host))


def _model(archive: Archive) -> Surrogate | None:
    try:
        model = Surrogate(archive.space, archive.space.from_unit(archive.x.cpu().numpy()), archive.outputs())
    except ValueError:  # too few successes so far
        return None
    return model if any(output.blocks for output in model.models.values()) else None


def _allowed(archive: Archive, count: int, host: np.random.Generator, ends: bool = False) -> Array:
    """A Latin hypercube (count, d), rounded, and redrawn where it breaks a cheap constraint. `ends` favours the bounds."""
    space, kept = archive.space, np.empty((0, archive.dim))
    for _ in range(TRIES):
        unit = scipy.stats.qmc.LatinHypercube(archive.dim, seed=host).random(count)
        unit = space.to_unit(space.from_unit(np.sin(math.pi / 2 * unit) ** 2 if ends else unit))
        allowed = archive.allowed(archive.tensor(unit)) if archive.has_cheap_constraints else slice(None)
        if len(kept := np.vstack([kept, unit[allowed]])) >= count:
            break
    return np.vstack([kept, unit])[:count]  # the driver repairs the rest, as it must for an equality


def _taken(archive: Archive) -> Array:
    return torch.cat([archive.x, archive.pending]).cpu().numpy()


def _space_filling(archive: Archive, count: int, host: np.random.Generator) -> Array:
    """(count, d). Where there are runs already, the half of a larger sample that lies farthest from them."""
    if not len(taken := _taken(archive)):
        return _allowed(archive, count, host)
    points = _allowed(archive, 2 * count, host)
    return np.asarray(points[np.sort(KDTree(taken).query(points)[0].argsort()[count:])])


def _most_telling(archive: Archive, model: Surrogate, count: int, host: np.random.Generator) -> Array:
    """(count, d), each chosen as if those before it, and those that are pending, had been run."""
    taken, failed = _taken(archive), np.array(archive.failed)
    points = np.vstack([_allowed(archive, PROBES, host), _allowed(archive, CANDIDATES, host, ends=True)])
    # Where the nearest run failed, there is probably nothing to learn.
    promising = ~failed[KDTree(taken[: len(failed)]).query(points)[1]]
    points = np.vstack([points, taken[len(failed) :]])
    unit = model.inputs.unit(values_of(model.space, torch.from_numpy(archive.space.from_unit(points))))
    blocks = [(output, block) for output in model.models.values() for block in output.blocks]
    covariances, weights = [], []
    for output, (entries, _, gp) in blocks[:: -(-len(blocks) // MOST_BLOCKS)]:
        covariance, factors = gp.joint(unit)
        weight = torch.from_numpy((factors.numpy() ** 2).sum(0)[:PROBES] * promising[:PROBES])
        variance = float(np.nanvar(output.y[:, entries], axis=0).sum())
        covariances.append(covariance)
        weights.append(weight / (weight @ covariance.diagonal()[:PROBES] + GOOD_ENOUGH * PROBES * variance))
    chosen = _greedy(torch.stack(covariances), torch.stack(weights), torch.from_numpy(promising), count)
    return points[chosen]


def _greedy(covariance: Tensor, weights: Tensor, promising: Tensor, count: int) -> list[int]:
    """From covariances (b, q, q), with the probes first and the pending points last, and the probes' weights."""
    variance = covariance.diagonal(dim1=1, dim2=2)
    floor = 1e-9 * variance.amax(1, keepdim=True).clamp(min=1e-100)
    chosen, open_ = list(range(len(promising), covariance.shape[1])), promising.double() + 1e-9
    for step in range(len(chosen) + count):
        if step == len(chosen):
            gains = (weights[:, None] @ covariance[:, :PROBES].square())[:, 0] / variance.maximum(floor)
            chosen.append(int((gains.sum(0)[: len(open_)] * open_).argmax()))
            open_[chosen[-1]] = 0
        column = covariance[:, chosen[step]] / variance[:, chosen[step], None].maximum(floor).sqrt()
        covariance.baddbmm_(column[:, :, None], column[:, None], alpha=-1)
    return chosen[-count:]
