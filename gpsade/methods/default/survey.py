"""The global layer: on a rugged or noisy problem, sample widely and let regression average the ripple away."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.distance import standardise
from ...kernels.regression import least_squares
from ...kernels.rows import smallest
from ...kernels.sampling import indices, normal, signs, uniform
from ..archive import Archive
from ..base import Steps
from .model import RISKY, Model

CHORD = 9  # points, which leave four degrees of freedom around a quartic
HOLD, END = 0.6, 0.68  # shares of the remaining budget after which the radius must shrink, and the layer end
HAND_OVER = 0.03  # the radius, in each variable, that it shrinks to by then
NOISY_RISE = 8.0  # with noise, the radius is where the objective rises by this many times the model's error


def chord(archive: Archive, centre: Tensor, rng: torch.Generator) -> Tensor:
    """(CHORD, d) points on a line through the centre, which comes first, unevenly spaced so that no period hides."""
    places = torch.linspace(-0.5, 0.5, CHORD, device=centre.device, dtype=centre.dtype).roll(CHORD // 2 + 1)
    places[1:] += 0.02 * normal((CHORD - 1,), centre, rng)
    return (centre + places[:, None] * (0.8 * uniform(centre.shape, centre, rng) - 0.4) * (archive.levels == 0)).clamp(
        0, 1
    )


def ripple_along(archive: Archive, line: Tensor, batch: int) -> float:
    """The deviation of the chord's values from a quartic: the height of what no smooth model will fit."""
    rows = _rows_of(archive, batch)
    if len(rows) < CHORD - 2:
        return 0.0
    direction = line[1] - line[0]
    places = (archive.x[rows] - line[0]) @ direction
    features = (places / places.abs().max().clamp(min=1e-300))[:, None] ** indices(5, line)
    y, _, deviation = standardise(archive.values(rows))
    return float((y - features @ least_squares(features, y)).norm() * deviation) / math.sqrt(len(rows) - 5)


def _rows_of(archive: Archive, batch: int) -> Tensor:
    """The successes so far of a recent yield."""
    recent = range(max(0, len(archive) - 2000), len(archive))
    rows = [row for row in recent if archive.origins[row] == batch and not archive.failed[row]]
    return torch.tensor(rows, device=archive.x.device, dtype=torch.int64)


class _Shells(NamedTuple):
    """One batch's verdict, in units of the objective."""

    rise: float  # from the centre to the outer shell
    bend: float  # the inner shell's distance from the parabola through those two
    bend_error: float
    misfit: float  # the model's leave-one-out error on the batch

    def hold(self, ripple: float) -> bool:
        """Whether the model misses only the ripple, and the bowl can't be told from a parabola."""
        bent = abs(self.bend) > 2.5 * self.bend_error and self.rise > 5 * self.misfit
        return self.misfit <= 3 * ripple and not bent


def _judge(model: Model, rows: Tensor, centre: Tensor, ripple: float) -> _Shells:
    archive, window = model.archive, model.window
    y, _, unit = standardise(archive.values(rows))
    squares, order = model.metric.length(archive.x[rows] - centre).square().sort()
    y, split = y[order], 1 + len(rows) // 4
    rise = y[split:].mean() - y[0]
    bend = y[1:split].mean() - y[0] - rise * squares[1:split].mean() / squares[split:].mean()
    mine = (window.rows[:, None] == rows).any(-1)
    errors = window.gp.leave_one_out_errors()[0, : len(mine)] / window.warp.slope(archive.raw[window.rows][None])[0]
    misfit = ((errors / unit).square() * mine).sum().div(mine.sum().clamp(min=1)).sqrt()
    rise, bend, scatter, misfit = (torch.stack([rise, bend, y[split:].std(), misfit]) * unit).tolist()
    return _Shells(rise, bend, math.hypot(0.75 * ripple, 0.6 * scatter / math.sqrt(split - 1)), misfit)


class _Walk:
    """Shells of samples around a centre (1, d) that follows the model's optimum."""

    def __init__(self, model: Model, centre: Tensor, rng: torch.Generator) -> None:
        self._model, self.centre, self._rng = model, centre, rng
        self.size = max(8, int(0.4 * model.archive.dim))
        self._batches: list[tuple[int, Tensor]] = []
        model.update(centre, refit=True)

    def sample(self, spread: float, ripple: float) -> Steps[_Shells | None]:
        """Move, and sample at `spread` in each variable. Returns the verdict on the newest batch that is mostly in."""
        model, archive = self._model, self._model.archive
        for _ in range(2):
            self.centre = model.step(self.centre, 0.5 * spread * math.sqrt(archive.dim))
        self._batches = [*self._batches[-3:], (archive.batch, self.centre)]
        yield torch.cat([self.centre, _shells(model, self.centre, spread, self.size, self._rng)])
        model.update(self.centre, refit=True)
        for batch, centre in reversed(self._batches):
            if len(rows := _rows_of(archive, batch)) > 0.7 * self.size:
                return _judge(model, rows, centre, ripple)
        return None


def survey(
    model: Model, centre: Tensor, spread: float, ripple: float, rng: torch.Generator
) -> Steps[tuple[Tensor, float]]:
    """Find the optimum under a ripple of known height. Returns it (1, d), and the last shell's radius.

    `spread` is the first shell's radius in each variable. Wide samples locate a bowl best, so the radius holds while
    the bowl is a parabola and the ripple is all that the model misses.
    """
    archive, walk = model.archive, _Walk(model, centre, rng)
    start, length = archive.spent, archive.budget - archive.spent
    widest, first_misfit = spread, None
    while archive.spent < start + END * length and spread > 0.003:
        shells = yield from walk.sample(spread, ripple)
        progress = (archive.spent - start) / length
        if progress > HOLD:
            spread *= min(0.85, (HAND_OVER / spread) ** (walk.size / max(walk.size, (END - progress) * length)))
        elif shells is None or not shells.hold(ripple):
            spread *= min(0.85, 0.04 ** (walk.size / (0.4 * length)))
            if shells is not None:
                first_misfit = first_misfit or shells.misfit
                drowned = shells.rise < 3 * shells.misfit and 0.7 < shells.misfit / first_misfit < 1.4
                if drowned and spread < 0.55 * widest:
                    spread, ripple = widest, shells.misfit  # shrinking cured nothing: the chord understated the ripple
    radius = spread * math.sqrt(archive.dim)
    return model.step(walk.centre, radius), radius


def average_noise(model: Model, centre: Tensor, spread: float, rng: torch.Generator) -> Steps[None]:
    """Sample to the end of the budget, at the radius where the objective's rise just shows through the noise."""
    walk = _Walk(model, centre, rng)
    while True:
        shells = yield from walk.sample(spread, 0.0)
        change = 0.85 if shells is None else (NOISY_RISE * shells.misfit / max(shells.rise, 1e-300)) ** 0.5
        spread = min(max(spread * min(1.5, max(0.6, change)), 1e-9), 0.25)


def _shells(model: Model, centre: Tensor, spread: float, size: int, rng: torch.Generator) -> Tensor:
    """(size, d) points around the centre: a quarter of them at half the radius, to show the bowl's profile."""
    archive = model.archive
    count = size * (3 if archive.failures else 1)
    moves = (
        signs((count, archive.dim), centre, rng) + 0.3 * normal((count, archive.dim), centre, rng)
    ) @ model.metric.inverse_root
    moves = moves * (spread / moves.square().mean().sqrt())
    if archive.failures:  # choose by risk alone: choosing by value would bias the regression
        moves = moves[smallest(model.promise((centre + moves).clamp(0, 1)).clamp(min=RISKY), size)]
    moves[: size // 4] /= 2
    return (centre + moves).clamp(0, 1)
