"""A local search: the trust-region loop, and the measures of its progress."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.rows import smallest
from .geometry import coordinate_moves
from .merit import Merit
from .model import Model
from .region import GROW, Region, Tried, updated
from .rounds import next_round
from .subproblem import most_steps

MOVE_EVERY = 5  # evaluations, of which one changes a discrete variable
JUMP = 0.1  # the resolution after a move to another place, at least, as a share of the distance
FINEST = 1e-9  # the resolution at which rounding ends a search


class _Asked(NamedTuple):
    centre: int  # the row to beat
    length: float = 0.0  # of a step; 0 for any other point
    radius: float = 0.0


class Search:
    """It goes on from the best of its own `rows`: `propose` a round, then `learn` from what has come back.

    Its geometry steps are `spread` resolutions long. With `moves`, it also changes discrete variables by themselves.
    """

    def __init__(
        self, model: Model, rows: list[int], resolution: float, spread: float, moves: bool, rng: torch.Generator
    ) -> None:
        self.model, self.rows, self._spread, self._rng = model, rows, spread, rng
        self._archive = archive = model.archive
        self._moves = moves and archive.has_discrete
        self._merit, self.region = Merit(model), Region(GROW * resolution, resolution)
        self._asked: dict[tuple[int, int], _Asked] = {}  # by the number of the yield, and the place in it
        self._seen = len(archive)
        self.centres: list[int] = []  # at first, and after each result of its own
        self._proposed = self._results = 0  # in all; and since the region was last updated
        self.learn()

    def propose(self, count: int) -> Tensor:
        """The next points (count, d), which must be the method's next yield."""
        model, centre = self.model, self._archive.x[self.centre : self.centre + 1]
        model.update(centre)
        moves = min(self._moves * (self._proposed % MOVE_EVERY + count) // MOVE_EVERY, most_steps(model))
        self._proposed += count
        parts, steps = [], list[tuple[float, float]]()
        if count > moves:
            points, steps, self.region, solution = next_round(
                model, centre, self.region, count - moves, self._spread, self._rng
            )
            parts.append(points)
            if solution is not None:
                model.follow(solution)
                self._merit.reweigh(self.centre)
        if moves:
            parts.append(coordinate_moves(model, centre, moves, self.region.radius, self._rng))
        for place, step in enumerate(steps + [(0.0, 0.0)] * (count - len(steps))):
            self._asked[self._archive.batch, place] = _Asked(self.centre, *step)
        return torch.cat(parts) if moves else parts[0]

    def learn(self, adopt: int | None = None) -> None:
        """Take in the new results, and perhaps a row that is not its own."""
        archive, model = self._archive, self.model
        merits, scores = torch.stack([self._merit(), archive.score()]).cpu().numpy()
        origins = enumerate(zip(archive.origins[self._seen :], archive.places[self._seen :]), self._seen)
        new = {row: self._asked.pop(origin) for row, origin in origins if origin in self._asked}
        self._seen, self._merits, self._results = len(archive), merits, self._results + len(new)
        self.rows += new
        if adopt is not None and adopt not in self.rows:
            self.rows.append(adopt)
        self.centre = self.rows[int(merits[self.rows].argmin())]
        finite = merits.clip(max=1e300)  # a centre too may turn out to have failed, at a condition that was run later
        if steps := [Tried(float(finite[at] - finite[row]), *size) for row, (at, *size) in new.items() if size[0]]:
            self.region = updated(
                self.region, steps, self._results, archive.dim, lone_output=model.plain and not model.m
            )
            self._results = 0
        if self.centres and self.centre != self.centres[-1] and not new.get(self.centre, _Asked(0)).length:
            x = archive.x
            least = JUMP * float(model.metric.length(x[self.centre] - x[self.centres[-1]]))
            radius, resolution, due = self.region
            self.region = Region(max(radius, GROW * least), max(resolution, least), due)
            self.centres[-1] = self.centres[-1] if new else self.centre
        self.centres += [self.centre] * (len(new) if self.centres else 1)
        self.value = float(merits[self.centre])
        self.lag = self.value - float(scores.min() if archive.has_feasible else merits.min())  # behind the run's best

    def gain(self, results: int | None = None) -> float:
        """Over that many of its latest results, by default a span in which the model is renewed, and three rounds at least."""
        rounds = 3 * (self._archive.workers - 1)
        results = max(results, rounds + 1) if results else 2 * self._archive.dim + 10 + rounds
        if results >= len(self.centres):
            return math.inf
        # The merit's weights change, so the centre may leave and come back. Such a search has not stood still.
        return float(self._merits[self.centres[-results - 1 :]].max()) - self.value

    @property
    def total(self) -> float:
        """Its whole gain."""
        return float(self._merits[self.centres[0]]) - self.value

    @property
    def finished(self) -> bool:
        """One that has never gained may have begun with far too long steps, or on a plateau, which shows sooner."""
        d, flat = self._archive.dim, (self._merits[self.rows] == self.value).all()
        return self.region.resolution < FINEST or not self.gain(None if self.total else d + 3 if flat else 4 * d + 20)

    def slower_than(self, pace: float, results: int | None = None) -> bool:
        archive, whole = self._archive, self.total
        results = results and round(results * archive.per_full)  # a given span is one of cost
        if archive.per_full > 1:  # estimates waver, so by its own gain one that began near its end would never settle
            whole = max(whole, float(self._merits[: archive.dim + 1].min()) - self.value)
        return self.finished or self.gain(results) <= pace * min(whole, abs(self.value))

    def elite(self, count: int) -> Tensor:
        """Its best points (count, d), in order."""
        return self._archive.x[self.rows][smallest(self._merit()[self.rows], count)]
