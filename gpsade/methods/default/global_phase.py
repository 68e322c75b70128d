"""The global phase: on a rugged or noisy problem, sample widely and let regression average the ruggedness away."""

import math

import torch
from torch import Tensor

from ...kernels.distance import standardise
from ...kernels.regression import least_squares
from ...kernels.rows import smallest
from ...kernels.sampling import indices, normal, signs, uniform
from ..archive import Archive
from ..base import Steps
from . import start
from .model import RISKY, Model
from .subproblem import step

CHORD = 9  # points, which leave four degrees of freedom around a quartic
CHORD_SIDE = 0.5  # of the cube that holds them
WIDEST = 0.24  # the first radius, in each variable
HOLD, HAND_OVER = 0.85, 0.03  # after that share of the phase's time, the radius must shrink to this by its end
FINEST = 0.003  # the radius at which it ends in any case
TRIAL = 3  # batches, which show whether there is a bowl
# Wide samples locate a bowl best, until its rise is so clear that only its shape limits what they can tell.
CLEAR = 8.0  # times the model's error: the rise that the radius is steered to
CHANGE, NOISY_CHANGE = (0.8, 1.1), (0.6, 1.5)  # the range of the radius's factor in one batch


def probe(archive: Archive, rng: torch.Generator) -> Steps[float]:
    """The problem's ruggedness: the share of the values' deviation along a line that a quartic misses."""
    centre, batch = start.middle(archive), archive.batch
    wanted = len(archive) + len(archive.pending) + CHORD  # earlier points come back first
    # The centre comes first, and the spacing is uneven so that no period hides.
    places = torch.linspace(-0.5, 0.5, CHORD, device=centre.device, dtype=centre.dtype).roll(CHORD // 2 + 1)
    places[1:] += 0.02 * normal((CHORD - 1,), centre, rng)
    direction = CHORD_SIDE * (uniform(centre.shape, centre, rng) - 0.5) * (archive.levels == 0)
    yield centre + places[:, None] * direction
    yield from start.until_usable(archive, wanted, rng)
    if len(rows := rows_of(archive, batch)) < CHORD - 2:
        return 0.0
    places = (archive.x[rows] - centre) @ direction[0]
    features = (places / places.abs().max().clamp(min=1e-300))[:, None] ** indices(5, centre)
    values = archive.values(rows)
    height = values - values.min()
    logs = (height + 0.3 * height.sort()[0][len(rows) // 2]).clamp(min=1e-300).log()  # a heavy tail is no ruggedness
    both = (standardise(each)[0] for each in (values, logs))
    return min(float((y - features @ least_squares(features, y)).norm()) for y in both) / math.sqrt(len(rows) - 5)


def rows_of(archive: Archive, batch: int) -> Tensor:
    """The successes so far of a recent yield."""
    recent = range(max(0, len(archive) - 2000), len(archive))
    rows = [row for row in recent if archive.origins[row] == batch and not archive.failed[row]]
    return torch.tensor(rows, device=archive.x.device, dtype=torch.int64)


def _clarity(model: Model, rows: Tensor, centre: Tensor) -> float:
    """A batch's rise from its centre to its outer shell, over the model's leave-one-out error on that shell."""
    archive, local = model.archive, model.local
    y, _, unit = standardise(archive.values(rows))
    order = model.metric.length(archive.x[rows] - centre).argsort()
    outer = order[1 + len(rows) // 4 :]
    mine = (local.rows[:, None] == rows[outer]).any(-1)
    warped, errors = local.warp(model.outputs(local.rows)), local.gp.leave_one_out_errors()[:, : len(mine)]
    if model.plain:
        errors = errors[0] / local.warp.slope(archive.raw[local.rows][None])[0]
    else:
        errors = (model.objectives(warped) - model.objectives(warped - errors))[0]
    misfit = ((errors / unit).square() * mine).sum().div(mine.sum().clamp(min=1)).sqrt()
    return float((y[outer].mean() - y[order[:1]]) / misfit.clamp(min=1e-300))


class _Shells:
    """Shells of samples around a centre (1, d) that follows the model's optimum."""

    def __init__(self, model: Model, centre: Tensor, rng: torch.Generator) -> None:
        self._model, self.centre, self._rng = model, centre, rng
        self.size = max(8, int(0.4 * model.archive.dim), model.archive.wanted)
        self._batches: list[tuple[int, Tensor]] = []
        model.update(centre, refit=True)

    def sample(self, spread: float) -> Steps[float | None]:
        """Move, and sample at `spread` in each variable. Returns the clarity of the newest batch that is mostly in."""
        model, archive = self._model, self._model.archive
        for _ in range(2):
            self.centre = model.follow(step(model, self.centre, 0.5 * spread * math.sqrt(archive.dim)))
        self._batches = [*self._batches[-3:], (archive.batch, self.centre)]
        yield torch.cat([self.centre, _shells(model, self.centre, spread, self.size, self._rng)])
        model.update(self.centre, refit=True)
        for batch, centre in reversed(self._batches):
            if len(rows := rows_of(archive, batch)) > 0.7 * self.size:
                return _clarity(model, rows, centre)
        return None


class GlobalPhase:
    """Shells that take `length` evaluations in all, at the radius where the bowl shows clearly."""

    def __init__(self, model: Model, centre: Tensor, length: int, rng: torch.Generator) -> None:
        self._model, self._shells, self._length = model, _Shells(model, centre, rng), length
        self._begun, self._spread, self._ended = model.archive.spent, WIDEST, False

    def trial(self) -> Steps[float]:
        """The mean clarity of the first batches. It is infinite if the phase ends before they are in."""
        seen = yield from self._sample(TRIAL)
        return sum(seen) / TRIAL if len(seen) == TRIAL else math.inf

    def finish(self) -> Steps[tuple[Tensor, float]]:
        """The optimum (1, d) under the ruggedness, and the last radius."""
        yield from self._sample(math.inf)
        radius = self._spread * math.sqrt(self._model.archive.dim)
        return self._model.follow(step(self._model, self._shells.centre, radius)), radius

    def _sample(self, batches: float) -> Steps[list[float]]:
        archive, seen = self._model.archive, list[float]()
        while len(seen) < batches and not self._ended and (done := (archive.spent - self._begun) / self._length) < 1:
            self._spread = min(self._spread, WIDEST * (HAND_OVER / WIDEST) ** max(0, (done - HOLD) / (1 - HOLD)))
            if (clarity := (yield from self._shells.sample(self._spread))) is not None:
                seen.append(clarity)
                lost = self._spread < HAND_OVER and clarity < CLEAR
                self._spread *= 1 if lost else _change(clarity, *CHANGE)
                self._ended = lost or self._spread <= FINEST
        return seen


def average_noise(model: Model, centre: Tensor, spread: float, rng: torch.Generator) -> Steps[None]:
    """Sample to the end of the budget, at the radius where the objective's rise just shows through the noise."""
    shells = _Shells(model, centre, rng)
    while True:
        clarity = yield from shells.sample(spread)
        spread = min(max(spread * (CHANGE[0] if clarity is None else _change(clarity, *NOISY_CHANGE)), 1e-9), WIDEST)


def _change(clarity: float, least: float, most: float) -> float:
    """The radius's factor. A bowl's rise goes with its square."""
    return min(most, max(least, math.sqrt(CLEAR / max(clarity, 1e-9))))


def _shells(model: Model, centre: Tensor, spread: float, size: int, rng: torch.Generator) -> Tensor:
    """(size, d) points around the centre: a quarter of them at half the radius, to show the bowl's profile."""
    archive = model.archive
    count = size * (3 if archive.failures else 1)
    moves = (
        signs((count, archive.dim), centre, rng) + 0.3 * normal((count, archive.dim), centre, rng)
    ) @ model.metric.inverse_root
    moves = moves * (spread / moves.square().mean().sqrt())
    if archive.failures:  # choose by risk alone: choosing by value would bias the regression
        moves = moves[smallest(model.acquisition((centre + moves).clamp(0, 1)).clamp(min=RISKY), size)]
    moves[: size // 4] /= 2
    return (centre + moves).clamp(0, 1)
