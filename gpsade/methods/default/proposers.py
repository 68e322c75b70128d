"""Ways to choose a point (1, d), other than the model's own step."""

import torch
from torch import Tensor

from ...kernels import de, linalg
from ...kernels.rows import lowest
from ...kernels.sampling import indices, normal, uniform
from .model import Model
from .step import step

CANDIDATES = 48
LONGEST_MOVE, MOVE_RANGE = 0.25, 30.0  # a move's deviation is log-uniform, from the first down by the second
MAKE_UP = 0.2  # the radius, at least, within which the real variables follow a move
TRAVELLING = 0.5  # a variable travels along a front if it spreads this much, relative to the one that spreads most
OVERSHOOT = (0.05, 0.5)  # the range of a move beyond a front's end
CROSSOVER, MUTATION = 0.3, 0.4  # a variable's chance to come from the other parent, and a mutation's greatest deviation


def fresh_direction(model: Model, centre: Tensor, sigma: float, rng: torch.Generator) -> Tensor:
    """A point at distance sigma, in a direction that the latest points have left unexplored, to keep the model well posed."""
    archive, metric = model.archive, model.metric
    count = max(1, int(0.8 * archive.dim))
    recent = (torch.cat([archive.x[-count:], archive.pending])[-count:] - centre) @ metric.root
    recent = recent / recent.norm(dim=-1, keepdim=True).clamp(min=1e-300)
    factor = linalg.cholesky_or_nan(recent @ recent.mT + 1e-3 * linalg.identity(len(recent), centre))
    draws = normal((2 + 6 * bool(archive.failures), archive.dim), centre, rng)
    direction = draws[0] - linalg.solve(factor, recent @ draws[:1].mT)[:, 0] @ recent
    # Spare directions only matter where the chosen one runs into a failing region.
    directions = torch.cat([direction[None], draws[2:]])
    moves = (directions * (sigma / directions.norm(dim=-1, keepdim=True))) @ metric.inverse_root
    candidates = de.reflect(centre + torch.cat([moves, -moves]))
    if archive.has_discrete:  # round at random, so that a short move sometimes changes a whole number
        wobble = (uniform(candidates.shape, centre, rng) - 0.5) / archive.levels.clamp(min=1)
        candidates = archive.snap(candidates + wobble * (archive.levels > 0))
    return lowest(candidates, model.promise(candidates))


def coordinate_move(model: Model, best: Tensor, radius: float, rng: torch.Generator) -> Tensor:
    """The most promising of many long moves in one or two variables, after which the real ones make up for it."""
    archive, d = model.archive, best.shape[-1]
    moves = normal((CANDIDATES, d), best, rng) * LONGEST_MOVE * MOVE_RANGE ** -uniform((1,), best, rng)
    # A discrete one goes at least to its next value; a Choice, past the present one.
    least = torch.where(archive.levels == 2, 1.1, 1 / archive.levels.clamp(min=1)) * (archive.levels > 0)
    candidates = de.crossover(best.expand_as(moves), best + moves + moves.sign() * least, 0.5 / d, rng)
    candidates = archive.snap(candidates).clamp(0, 1)
    point = lowest(candidates, model.promise(candidates, optimism=1.0))
    return step(model, point, max(radius, MAKE_UP), hold_discrete=True)


def _drawn(x: Tensor, count: int, rng: torch.Generator) -> Tensor:
    return x[(uniform((count,), x, rng) * len(x)).long()]


def beyond(x: Tensor, f: Tensor, rng: torch.Generator) -> Tensor:
    """Candidates past one end of a front, x (n, d) with objectives f (n, j): it may go on after a break."""
    end, spread = _drawn(x[f.argmin(0)], 1, rng), x.std(0, correction=0)
    moves = (end - _drawn(x, CANDIDATES, rng)) * (spread >= TRAVELLING * spread.max())
    length = OVERSHOOT[0] + (OVERSHOOT[1] - OVERSHOOT[0]) * uniform((1, 1), x, rng)
    return end + length * moves / moves.abs().amax(-1, keepdim=True).clamp(min=1e-12)


def crossed(x: Tensor, f: Tensor, rng: torch.Generator) -> Tensor:
    """Candidates that change one or two variables of a front's point, every second one after a crossover."""
    a, b = _drawn(x, CANDIDATES, rng), _drawn(x, CANDIDATES, rng)
    a = torch.where(uniform(a.shape, x, rng) < CROSSOVER * (indices(CANDIDATES, x) % 2)[:, None], b, a)
    return de.crossover(a, a + normal(a.shape, x, rng) * MUTATION * 10 ** -uniform((1,), x, rng), 0.5 / x.shape[1], rng)


def furthest_ahead(model: Model, candidates: Tensor, f: Tensor, span: Tensor) -> Tensor:
    """The safe candidate that, one deviation better than expected, leads the front f (n, j) by most spans (j,)."""
    candidates = model.archive.snap(candidates.clamp(0, 1))
    mean, deviation = model.window.gp.posterior(candidates)
    lead = ((f[:, :, None] - model.objectives(mean - deviation)) / span[:, None]).amax(1).amin(0)
    return lowest(candidates, 1e3 * model.risk(candidates, mean) - lead.nan_to_num(nan=-torch.inf))
