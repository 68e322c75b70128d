"""The local layer: steps to the model's optimum in a trust region, between samples that keep the model informed."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import torch

from ..base import Steps
from . import proposers
from .model import Model

LEAST_SHARE = {"step": 0.1, "offspring": 0.02, "coordinate": 0.02}
PREFERENCE = {"step": 1.0, "offspring": 0.4, "coordinate": 0.4}


class _Asked(NamedTuple):
    proposer: str
    best: float  # the score to beat, and the tenth best, when it was asked
    tenth: float
    length: float


@dataclass
class _Pace:
    """The trust radius, the sampling distance sigma, and whose turn it is."""

    dim: int
    sigma: float
    radius: float
    gains: dict[str, float]  # each proposer's recent reward
    credit: dict[str, float] = field(default_factory=dict)
    owed: float = 0.0  # samples in fresh directions, due before the next proposal

    def turn(self) -> str:
        """Proposers take turns in proportion to their gains."""
        if self.owed >= 1:
            self.owed -= 1
            return "fresh"
        for name, gain in self.gains.items():
            self.credit[name] = self.credit.get(name, 0) + (gain + LEAST_SHARE[name]) * PREFERENCE[name]
        name = max(self.credit, key=self.credit.__getitem__)
        self.credit[name] -= sum(self.credit.values())
        return name

    def learn(self, asked: _Asked, score: float) -> None:
        won = score < asked.best
        if asked.proposer in self.gains:
            reward = math.sqrt(min(1, (asked.best - score) / max(asked.tenth - asked.best, 1e-300))) if won else 0
            self.gains[asked.proposer] += 0.15 * (reward - self.gains[asked.proposer])
        if asked.proposer != "step":
            return
        samples = 1 if won else 2
        self.owed += samples
        self.radius = (
            max(self.radius, 2 * asked.length) if won else max(0.7 * min(self.radius, 2 * asked.length), self.sigma / 2)
        )
        # Sigma drifts after the steps' length over about d evaluations, and drops at once if it is far too long.
        wanted = math.log(max(asked.length * (2.5 if won else 1.25), 1e-300) / self.sigma)
        change = max(-1, min(1, wanted)) * 3.0 * (1 + samples) / (self.dim + 3)
        moved = self.sigma * math.exp(change + 0.3 * max(-3, min(0, wanted + 2.0)))
        self.sigma = min(moved, 0.25 * math.sqrt(self.dim))


def refine(model: Model, since: int, sigma: float, names: list[str], rng: torch.Generator) -> Steps[None]:
    """Improve on the best of the rows from `since` on, until that stalls. `names` are the proposers to use."""
    archive, d = model.archive, model.archive.dim
    pace = _Pace(d, sigma, 2 * sigma, {name: 0.3 if name == "step" else 0.1 for name in names})
    asked: dict[int, _Asked] = {}
    trace: deque[float] = deque(maxlen=3 * d + 10 + 3 * len(archive.pending))
    seen, first_score = len(archive), None
    while True:
        scores = archive.score()
        ranked, order = scores[since:].topk(min(max(d, 20), len(archive) - since), largest=False)
        elite = archive.x[since + order]
        best = elite[:1]
        score, tenth, overall, *new = torch.cat(
            [ranked[:1], ranked[:11][-1:], scores.min()[None], scores[seen:]]
        ).tolist()
        for origin, result in zip(archive.origins[seen:], new):
            if origin in asked:
                pace.learn(asked.pop(origin), result)
            trace.append(score)
        seen, first_score = len(archive), score if first_score is None else first_score
        slow = trace[0] - score if len(trace) == trace.maxlen else math.inf  # the gain of the last few d evaluations
        converged = pace.sigma < 1e-9 or slow <= 1e-13 * (first_score - score)
        # A later search gives up once it is too slow, or too nearly converged, to reach the best so far.
        hopeless = slow < 0.05 * (score - overall) or (pace.sigma < 1e-3 and score - overall > 1000 * (tenth - score))
        drowned = archive.noisy and len(trace) > d + 8 and trace[-d - 8] == score  # a lucky draw hides any progress
        if converged or hopeless or drowned:
            return
        model.update(best)
        name, length = pace.turn(), 0.0
        if name == "step":
            x = model.step(best, pace.radius)
            length, apart = torch.stack(
                [model.metric.length(x - best)[0], model.metric.length(x - torch.cat([best, archive.pending])).min()]
            ).tolist()
            if length < 1e-6 * pace.sigma:  # the model sees nothing to gain
                name, pace.sigma = "fresh", 0.7 * pace.sigma
            elif apart < 0.5 * length:  # such a step is on its way already, so look around where it lands
                name, best = "fresh", x
        if name == "fresh":
            x = proposers.fresh_direction(model, best, pace.sigma, rng)
        elif name == "offspring":
            x = proposers.offspring(model, best, elite, rng)
        elif name == "coordinate":
            x = proposers.coordinate_move(model, best, max(pace.radius, 0.2), rng)
        asked[archive.batch] = _Asked(name, score, tenth, length)
        yield x
