"""For several objectives: steps aimed at the front's widest gaps and at its ends, and offspring of its points."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ...checks.arrays import Array
from ..base import Steps
from . import geometry, offspring
from .gaps import Front, Rows
from .model import Model, objectives_of
from .region import GROW, Region, Tried, updated
from .subproblem import Aim, most_steps, step

# Each operator has a share of the evaluations for certain, and they share EARNED by their recent gains.
GAP, ENDS, OFFSPRING, EARNED = 0.3, 0.04, 0.06, 0.6
MEMORY = 0.2  # the weight of the latest result in a running mean
FIRST_GAIN, GREATEST_GAIN = 0.01, 0.1  # of hypervolume, in spans: one leap must not win the whole budget
FIRST_DEPTH = 0.1  # spans by which a step is expected to end ahead of the front
SLACK = 0.25  # a step is accepted unless it ends further behind its target than this share of its gap's width
# Steps along a front show the model nothing of the other directions, so some are pushed aside by DITHER resolutions.
DITHERED, DITHER = (0.2, 1.0), 0.25  # that many after an accepted step, and after a rejected one
LEAST_DITHERED = 0.4  # of that many, with points pending: the results until they are back all judge one old model
LATEST = 8  # pending points, among which each operator but that of the gaps has one at most
FINEST = 0.003  # resolution, in each variable
MARGIN = 1.0  # deviations inside the limits: a point outside them adds nothing to a front
SETTLED = 1e-3  # the hypervolume, in spans, gained over 2d + 10 results, at which the run counts as converged
BREEDERS = {"beyond": offspring.beyond, "move": offspring.crossed}


@dataclass
class _Operator:
    name: str  # "gap", "end", "beyond" or "move"
    share: float
    region: Region | None = None  # offspring need none
    weights: Array = field(default_factory=lambda: np.empty(0))  # (j,): the objectives that an end lowers
    claim: float = 1.0  # on EARNED
    gain: float = FIRST_GAIN
    credit: float = 0.0
    results: list[tuple[float, bool]] = field(
        default_factory=list
    )  # each new step's length, and whether it was accepted

    def adapt(self, news: int, dim: int) -> None:
        """Steps that come back at once, among that many new rows, count as their median."""
        if self.region is None or not self.results:
            return
        length, accepted = np.median(self.results, 0).tolist()
        region = updated(self.region, [Tried(accepted, length, self.region.radius)], news + 1, dim, lone_output=False)
        self.region = region._replace(resolution=max(region.resolution, FINEST * math.sqrt(dim)))
        self.results.clear()


@dataclass
class _Step:
    face: Rows  # that it started between
    target: Array  # (j,)
    length: float = 0.0


class Tracer:
    def __init__(self, model: Model, resolution: float, breed: bool, rng: torch.Generator) -> None:
        self._model, self._archive, self._rng = model, model.archive, rng
        self._host_rng = np.random.default_rng(rng.initial_seed())
        self._worst = np.array([math.inf if value is None else value for value in model.archive.reference])
        alone = np.eye(len(self._worst))
        ends = np.unique(np.vstack([alone, 1 - alone]), axis=0)
        region = Region(GROW * resolution, resolution)
        self._operators = [
            _Operator("gap", GAP, region),
            *(_Operator(name, OFFSPRING) for name in BREEDERS if breed),
            *(_Operator("end", ENDS / len(ends), region, end, 2 / len(ends)) for end in ends),
        ]
        self._asked: dict[
            tuple[int, int], tuple[_Operator, _Step | None]
        ] = {}  # by the yield's number, and the place in it
        self._seen, self._depth, self._due = len(model.archive), FIRST_DEPTH, 0.0
        self._misses: Counter[int] = Counter()
        self._gains: list[float] = []
        self._last, self._feasible = model.archive.x[:1], False

    def run(self, ftol: float) -> Steps[None]:
        """It ends once the recent gain is under `ftol`."""
        span = 2 * self._archive.dim + 10
        while True:
            self._learn()
            gain = sum(self._gains[-span:]) if self._feasible and len(self._gains) >= span else math.inf
            self._archive.converged = gain < (ftol or SETTLED)
            if ftol and self._archive.converged:
                return
            count = min(self._archive.wanted, most_steps(self._model))
            operators = sorted(
                (self._next_operator() for _ in range(count)),
                key=lambda operator: (operator.name in BREEDERS, operator.name),
            )
            self._asked |= {(self._archive.batch, place): (operator, None) for place, operator in enumerate(operators)}
            stepping = [operator for operator in operators if operator.name not in BREEDERS]
            points = [self._steps(stepping)] if stepping else []
            yield torch.cat(points + ([self._offspring(operators[len(stepping) :])] if len(stepping) < count else []))

    def _next_operator(self) -> _Operator:
        if not self._feasible:
            return self._operators[0]
        total = sum(operator.gain for operator in self._operators) + 1e-300
        # Only steps at gaps allow for pending points. Another operator with one out loses its turn, and saves none up.
        out = list(self._asked.values())[::-1][: min(LATEST, len(self._archive.pending))]
        busy = {id(operator) for operator, _ in out if operator.name != "gap"}
        for operator in self._operators:
            operator.credit += operator.share + EARNED * operator.claim * operator.gain / total
            operator.credit = min(operator.credit, 0.5) if id(operator) in busy else operator.credit
        operator = max(self._operators, key=lambda operator: (id(operator) not in busy, operator.credit))
        operator.credit -= sum(operator.credit for operator in self._operators)
        return operator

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
            if (origin := (archive.origins[row], archive.places[row])) not in self._asked:
                continue
            operator, taken = self._asked.pop(origin)
            self._gains.append(front.added(f[:row][good[:row]], f[row]) if row in front.rows else 0.0)
            operator.gain += MEMORY * (min(self._gains[-1], GREATEST_GAIN) - operator.gain)
            if taken is None:
                continue
            if operator.name == "end" and taken.length < FINEST:  # it is there: forget its way up
                operator.gain = min(operator.gain, self._gains[-1])
            if violated[taken.face].any():  # on the way to the limits, only they count
                accepted = score[row] < score[taken.face].min()
            else:
                accepted = self._judge(
                    operator, taken, ((taken.target - f[row]) / front.span).min() if good[row] else -1.0
                )
            operator.results.append((taken.length, accepted))
            self._due += DITHERED[not accepted] * max(LEAST_DITHERED, (1 + len(archive.pending)) ** -0.5)
        for operator in self._operators:
            operator.adapt(len(archive) - self._seen, archive.dim)
        self._feasible = bool(feasible.any())
        self._seen = len(archive)

    def _judge(self, operator: _Operator, taken: _Step, advance: float) -> bool:
        """Whether a step that ended `advance` spans ahead of its target is accepted."""
        accepted = advance > -SLACK * (np.ptp(self._f[taken.face], axis=0) / self._front.span).mean()
        if operator.name == "gap":
            self._depth += MEMORY * (max(advance, MEMORY * self._depth) - self._depth)
        if not accepted:
            self._misses.update(taken.face.tolist()[: None if operator.name == "gap" else 1])
        return bool(accepted)

    def _aim(self, operator: _Operator) -> _Step:
        f, front = self._f, self._front
        if operator.name == "gap":
            waiting = [taken.target for other, taken in self._asked.values() if other is operator and taken]
            misses = np.array([self._misses[row] for row in front.rows])
            face = front.widest_gap(f, np.reshape(waiting, (-1, f.shape[1])), self._depth, misses, self._host_rng)
            return _Step(face, f[face].mean(0))
        face = front.rows[[(f[front.rows] / front.span @ operator.weights).argmin()] * f.shape[1]]
        # The other objectives may rise to the reference, or else by a span.
        room = np.where(np.isfinite(self._worst), (self._worst - f[face[0]]).clip(min=0), front.span)
        return _Step(face, f[face[0]] + room * (1 - operator.weights))

    def _steps(self, operators: list[_Operator]) -> Tensor:
        """Where a geometry step is due, or the round holds the step already, it is pushed aside and isn't judged."""
        archive, model = self._archive, self._model
        aims, aside, seen = [], [], set()
        for place, operator in enumerate(operators):
            aims.append(aim := self._aim(operator))
            if self._due >= 1 or aim.target.tobytes() in seen:
                self._due = max(0, self._due - 1)
                aside.append(place)
            else:
                seen.add(aim.target.tobytes())
                self._asked[archive.batch, place] = operator, aim
        faces = torch.tensor(np.array([aim.face for aim in aims]), device=archive.x.device, dtype=torch.int64)
        starts = archive.x[faces].mean(1)
        self._last = starts.mean(0, keepdim=True)
        model.update(self._last, refit=True)
        sizes = [(each.region.radius, each.region.resolution) for each in operators if each.region is not None]
        table = archive.tensor(np.hstack([sizes, [aim.target for aim in aims]]))
        x = model.follow(
            step(model, starts, table[:, :1], Aim(table[:, 2:], archive.tensor(self._front.span)), margin=MARGIN)
        )
        for aim, length in zip(aims, model.metric.length(x - starts).tolist()):
            aim.length = length
        if aside:
            x[aside] = geometry.fresh_directions(model, x[aside], DITHER * table[aside, 1:2], self._rng)
        return x

    def _offspring(self, operators: list[_Operator]) -> Tensor:
        archive, rows = self._archive, self._front.rows
        self._model.update(self._last)
        x, f = archive.x[rows.tolist()], archive.tensor(self._f[rows])
        children = [
            BREEDERS[name](x, f, count, self._rng) for name, count in Counter(w.name for w in operators).items()
        ]
        return offspring.furthest_ahead(self._model, torch.cat(children), f, archive.tensor(self._front.span))
