"""The inner JADE: many cheap functions minimised at once, each in its own box."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from . import de
from .rows import lowest, take
from .sampling import distinct_others, integers, uniform

P_BEST = 0.1


def jade(
    fun: Callable[[Tensor], Tensor],
    low: Tensor,
    high: Tensor,
    rng: torch.Generator,
    *,
    start: Tensor | None = None,
    members: int = 30,
    generations: int = 100,
) -> tuple[Tensor, Tensor]:
    """Minimise `fun`, which maps (..., q, d) to (..., q), between low and high (..., d).

    `start` (..., s, d) replaces the first random members. Returns the best points (..., 1, d) and values (..., 1).
    """
    low, high = low.unsqueeze(-2), high.unsqueeze(-2)
    x = torch.lerp(low, high, uniform((*low.shape[:-2], members, low.shape[-1]), low, rng))
    if start is not None:
        x[..., : start.shape[-2], :] = start[..., :members, :].clamp(low, high)
    y = fun(x).nan_to_num(nan=torch.inf)
    means, top = de.Adaptation.start(x), math.ceil(P_BEST * members)
    # A generation is bound by its number of operations, so all generations' partners are drawn at once.
    partners = distinct_others(2, (generations, *y.shape), x, rng).unbind(1)
    for pair, rank in zip(partners, integers(top, (generations, *y.shape), x, rng)):
        f, cr = means.draw(members, rng)
        best, a, b = take(x, torch.cat([y.topk(top, largest=False)[1].gather(-1, rank)[None], pair]))
        mutant = torch.addcmul(x, f, best.sub_(x).add_(a).sub_(b))  # current-to-pbest/1
        trial = de.crossover(x, mutant, cr, rng).clamp_min_(low).clamp_max_(high)
        x, y, won = de.select(x, y, trial, fun(trial))
        means = means.update(f, cr, won)
    return lowest(x, y), y.amin(-1, keepdim=True)
