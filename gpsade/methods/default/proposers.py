"""The local layer's ways to choose a point (1, d), other than the model's own step."""

import torch
from torch import Tensor

from ...kernels import de, linalg
from ...kernels.rows import lowest
from ...kernels.sampling import indices, normal, uniform
from .model import Model

CANDIDATES = 48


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


def offspring(model: Model, best: Tensor, elite: Tensor, rng: torch.Generator) -> Tensor:
    """The most promising of a batch of DE offspring of the elite points (n, d)."""
    parents = elite[indices(CANDIDATES, elite) % len(elite)]
    f = 0.3 + 0.6 * uniform((CANDIDATES, 1), best, rng)
    mutants = de.current_to(parents, best, f, f, rng)
    return _prescreened(model, de.crossover(best.expand_as(mutants), mutants, uniform(f.shape, best, rng), rng))


def coordinate_move(model: Model, best: Tensor, radius: float, rng: torch.Generator) -> Tensor:
    """A long move in one or two variables, which can cross a ridge or change a discrete one."""
    archive, d = model.archive, best.shape[-1]
    spread = 0.25 * 10 ** (-1.5 * uniform((1,), best, rng))
    moves = normal((CANDIDATES, d), best, rng) * spread
    if archive.has_discrete:  # at least to the next value; for a Choice, past the present one
        moves = torch.where(
            archive.levels > 0, moves + moves.sign() * torch.where(archive.levels == 2, 1.1, 1 / archive.levels), moves
        )
    candidates = de.crossover(best.expand_as(moves), best + moves, 0.5 / d, rng)
    point = _prescreened(model, candidates)
    return model.step(point, radius, hold_discrete=True) if archive.has_discrete else point


def _prescreened(model: Model, candidates: Tensor) -> Tensor:
    candidates = model.archive.snap(candidates).clamp(0, 1)
    return lowest(candidates, model.promise(candidates, optimism=1.0))
