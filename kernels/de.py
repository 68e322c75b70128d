"""Differential evolution's operators on whole populations.

x is a population (..., n, d), y its scores (..., n). A scale factor or crossover rate is a number, or (..., n, 1).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .rows import lowest, smallest, take
from .sampling import distinct_others, integers, normal, uniform


def others(x: Tensor, k: int, rng: torch.Generator) -> tuple[Tensor, ...]:
    """k tensors (..., n, d): for each member, k different other members."""
    return take(x, distinct_others(k, x.shape[:-1], x, rng)).unbind()


def among_best(x: Tensor, y: Tensor, count: int, rng: torch.Generator) -> Tensor:
    """(..., n, d): for each member, a random one of the `count` best."""
    best = smallest(y, count)
    return take(x, best.gather(-1, integers(best.shape[-1], y.shape, x, rng)))


def p_best(x: Tensor, y: Tensor, p: float, rng: torch.Generator) -> Tensor:
    """(..., n, d): for each member, a random one of the best 100p %."""
    return among_best(x, y, math.ceil(p * x.shape[-2]), rng)


def rand_1(x: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b, c = others(x, 3, rng)
    return a + f * (b - c)


def rand_2(x: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b, c, d, e = others(x, 5, rng)
    return a + f * (b - c + d - e)


def best_1(x: Tensor, y: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b = others(x, 2, rng)
    return lowest(x, y) + f * (a - b)


def best_2(x: Tensor, y: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b, c, d = others(x, 4, rng)
    return lowest(x, y) + f * (a - b + c - d)


def current_to(x: Tensor, goal: Tensor, pull: Tensor | float, f: Tensor | float, rng: torch.Generator) -> Tensor:
    """x + pull (goal - x) + f (x_r1 - x_r2)."""
    a, b = others(x, 2, rng)
    return torch.lerp(x, goal, pull).add_(a.sub_(b).mul_(f))


def current_to_best_2(x: Tensor, y: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b, c, d = others(x, 4, rng)
    return x + f * (lowest(x, y) - x + a - b + c - d)


def current_to_rand_1(x: Tensor, f: Tensor | float, rng: torch.Generator) -> Tensor:
    a, b, c = others(x, 3, rng)
    return x + uniform((*x.shape[:-1], 1), x, rng) * (a - x) + f * (b - c)


def crossover(x: Tensor, mutant: Tensor, cr: Tensor | float, rng: torch.Generator) -> Tensor:
    """Binomial crossover: each variable comes from the mutant with probability cr, and one always does."""
    # Drawing is this operator's main cost, so each 64-bit word gives four 16-bit draws.
    words = torch.empty(-(-x.numel() // 4), device=x.device, dtype=torch.int64).random_(-(2**63), None, generator=rng)
    draws = words.view(torch.int16)[: x.numel()].view(x.shape).to(x.dtype)
    chosen = draws.lt_(cr * 2**16 - 2**15)
    chosen.scatter_(-1, integers(x.shape[-1], (*x.shape[:-1], 1), x, rng), 1.0)
    return torch.lerp(x, mutant, chosen)  # exact at weights 0 and 1


def halfway_to_bound(trial: Tensor, parent: Tensor) -> Tensor:
    """JADE's repair in the unit cube: a variable that left it lands midway between its parent and that bound."""
    inside = trial.clamp(0, 1)
    return torch.where(inside == trial, trial, (parent + inside) / 2)


def reflect(trial: Tensor) -> Tensor:
    """Mirror a variable that left the unit cube in the bound that it crossed."""
    return (2 * trial.clamp(0, 1) - trial).clamp(0, 1)


def redraw(trial: Tensor, rng: torch.Generator) -> Tensor:
    """Draw afresh each variable that left the unit cube."""
    return torch.where(trial.clamp(0, 1) == trial, trial, uniform(trial.shape, trial, rng))


def select(x: Tensor, y: Tensor, trial: Tensor, trial_y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The survivors, their scores, and which trials won (..., n). A NaN never wins."""
    won = trial_y < y
    return torch.lerp(x, trial, won.unsqueeze(-1).to(x.dtype)), torch.where(won, trial_y, y), won


class Adaptation(NamedTuple):
    """JADE's running means of the scale factor and the crossover rate, each (..., 1, 1)."""

    f: Tensor
    cr: Tensor

    @classmethod
    def start(cls, x: Tensor, f: float = 0.5, cr: float = 0.5) -> "Adaptation":
        shape = (*x.shape[:-2], 1, 1)
        return cls(x.new_full(shape, f), x.new_full(shape, cr))

    def draw(self, n: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """F ~ Cauchy(f, 0.1) given F > 0, cut at 1, and CR ~ N(cr, 0.1) cut to [0, 1]; each (..., n, 1)."""
        shape = (*self.f.shape[:-2], n, 1)
        zero = torch.atan(-10 * self.f)  # inverting the distribution above F = 0 needs no redrawing
        angle = zero + (math.pi / 2 - zero) * uniform(shape, self.f, rng)
        f = torch.add(self.f, angle.tan_(), alpha=0.1).clamp_(1e-12, 1)
        return f, torch.add(self.cr, normal(shape, self.f, rng), alpha=0.1).clamp_(0, 1)

    def update(self, f: Tensor, cr: Tensor, won: Tensor, c: float = 0.1) -> "Adaptation":
        """Move by c towards the Lehmer mean of the winners' F and the plain mean of their CR; `won` is (..., n)."""
        sums = won.unsqueeze(-2).to(f.dtype) @ torch.cat([f * f, f, cr, torch.ones_like(f)], -1)
        f_squared, f_sum, cr_sum, wins = sums.split(1, -1)
        rate = c * wins.clamp(max=1)
        return Adaptation(
            self.f.lerp(f_squared / f_sum.clamp(min=1e-30), rate), self.cr.lerp(cr_sum / wins.clamp(min=1), rate)
        )
