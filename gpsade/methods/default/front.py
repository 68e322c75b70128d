"""For several objectives: steps aimed at the front's widest gaps and at its ends, and offspring of its points."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...checks.arrays import Array
from ..base import Steps
from . import proposers
from .gaps import Front, Rows
from .model import Model, objectives_of
from .region import Region
from .step import Aim, step

# Each way to choose a point has a share of the evaluations for certain, and they share EARNED by their recent gains.
GAP, ENDS, OFFSPRING, EARNED = 0.3, 0.04, 0.06, 0.6
MEMORY = 0.2  # the weight of the latest result in a running mean
FIRST_GAIN, GREATEST_GAIN = 0.01, 0.1  # of hypervolume, in spans: one leap must not win the whole budget
FIRST_DEPTH = 0.1  # spans by which a step is expected to end ahead of the front
SLACK = 0.25  # a step wins unless it ends further behind its target than this share of its gap's width
# Steps along a front show the model nothing of the other directions, so some are pushed aside by DITHER sigmas.
DITHERED, DITHER = (0.2, 1.0), 0.2  # that many after a step that wins, and after one that loses
SHORTEST = 0.003  # sigma, in each variable
MARGIN = 1.0  # deviations inside the limits: a point outside them adds nothing to a front
SETTLED = 1e-3  # the hypervolume, in spans, gained over 2d + 10 results, at which the run counts as converged


@dataclass
class _Way:
    name: str  # "gap", "end", "beyond" or "move"
    share: float
    region: Region
    weights: Array = field(default_factory=lambda: np.empty(0))  # (j,): the objectives that an end lowers
    claim: float = 1.0  # on EARNED
    gain: float = FIRST_GAIN
    credit: float = 0.0


class _Step(NamedTuple):
    face: Rows  # that it started between
    target: Array  # (j,)
    length: float


class Tracer:
    def __init__(self, model: Model, sigma: float, offspring: bool, rng: torch.Generator) -> None:
        self._model, self._archive, self._rng = model, model.archive, rng
        self._host_rng = np.random.default_rng(rng.initial_seed())
        self._worst = np.array([math.inf if value is None else value for value in model.archive.reference])
        alone = np.eye(len(self._worst))
        ends = np.unique(np.vstack([alone, 1 - alone]), axis=0)

        def region() -> Region:
            return Region(model.archive.dim, sigma, 2 * sigma)

        self._ways = [
            _Way("gap", GAP, region()),
            *(_Way(name, OFFSPRING, region()) for name in ("beyond", "move") if offspring),
            *(_Way("end", ENDS / len(ends), region(), end, 2 / len(ends)) for end in ends),
        ]
        self._asked: dict[int, tuple[_Way, _Step | None]] = {}  # by the number of the yield
        self._seen, self._depth, self._owed = len(model.archive), FIRST_DEPTH, 0.0
        self._misses: Counter[int] = Counter()
        self._gains: list[float] = []
        self._last = model.archive.x[:1]

    def run(self) -> Steps[None]:
        while True:
            self._learn()
            total = sum(way.gain for way in self._ways) + 1e-300
            for way in self._ways:
                way.credit += way.share + EARNED * way.claim * way.gain / total
            way = max(self._ways, key=lambda way: way.credit)
            way.credit -= sum(way.credit for way in self._ways)
            self._asked[self._archive.batch] = way, None
            yield self._step(way) if way.name in ("gap", "end") else self._offspring(way)

    def _learn(self) -> None:
        archive = self._archive
        columns = [
            objectives_of(archive, archive.terms.mT).mT,
            archive.score()[:, None],
            (archive.g > 0).any(-1)[:, None],
        ]
        table = torch.cat(columns, 1).cpu().numpy()
        f, score, violated = table[:, :-2], table[:, -2], table[:, -1] > 0
        feasible = np.isfinite(score) & ~violated
        good = feasible if feasible.any() else score == score.min()
        self._f, self._front = f, front = f, Front.among(f, np.flatnonzero(good), self._worst)
        for row in range(self._seen, len(archive)):
            if archive.origins[row] not in self._asked:
                continue
            way, taken = self._asked.pop(archive.origins[row])
            self._gains.append(front.added(f[:row][good[:row]], f[row]) if row in front.rows else 0.0)
            way.gain += MEMORY * (min(self._gains[-1], GREATEST_GAIN) - way.gain)
            if taken is not None:
                self._judge(way, taken, ((taken.target - f[row]) / front.span).min() if good[row] else -1.0)
        self._seen, span = len(archive), 2 * archive.dim + 10
        archive.converged = bool(feasible.any()) and len(self._gains) >= span and sum(self._gains[-span:]) < SETTLED

    def _judge(self, way: _Way, taken: _Step, advance: float) -> None:
        """A step ended `advance` spans ahead of its target."""
        won = advance > -SLACK * (np.ptp(self._f[taken.face], axis=0) / self._front.span).mean()
        if way.name == "gap":
            self._depth += MEMORY * (max(advance, MEMORY * self._depth) - self._depth)
        if not won:
            self._misses.update(taken.face.tolist())
        way.region.learn(taken.length, 1, won=won)
        way.region.sigma = max(way.region.sigma, SHORTEST * math.sqrt(self._archive.dim))
        self._owed += DITHERED[not won]

    def _step(self, way: _Way) -> Tensor:
        archive, model, f, front = self._archive, self._model, self._f, self._front
        if way.name == "gap":
            waiting = [taken.target for other, taken in self._asked.values() if other is way and taken]
            misses = np.array([self._misses[row] for row in front.rows])
            face = front.widest_gap(f, np.reshape(waiting, (-1, f.shape[1])), self._depth, misses, self._host_rng)
            target = f[face].mean(0)
        else:  # the other objectives may rise by a span
            face = front.rows[[(f[front.rows] / front.span @ way.weights).argmin()]]
            target = np.minimum(f[face[0]] + front.span * (1 - way.weights), np.maximum(self._worst, f[face[0]]))
        self._last = start = archive.x[face.tolist()].mean(0, keepdim=True)
        model.update(start, refit=True)
        x = step(
            model, start, way.region.radius, Aim(archive.tensor(target), archive.tensor(front.span)), margin=MARGIN
        )
        if self._owed >= 1:
            self._owed -= 1
            return proposers.fresh_direction(model, x, DITHER * way.region.sigma, self._rng)
        self._asked[archive.batch] = way, _Step(face, target, float(model.metric.length(x - start)))
        return x

    def _offspring(self, way: _Way) -> Tensor:
        archive, rows = self._archive, self._front.rows
        self._model.update(self._last)
        f = archive.tensor(self._f[rows])
        children = (proposers.beyond if way.name == "beyond" else proposers.crossed)(
            archive.x[rows.tolist()], f, self._rng
        )
        return proposers.furthest_ahead(self._model, children, f, archive.tensor(self._front.span))
