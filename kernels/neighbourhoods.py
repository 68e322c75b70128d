"""S-JADE's local regions, and the known points that model each."""

import math

import torch
from torch import Tensor

from . import distance
from .memory import in_chunks


def regions(x: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. 14: the low and high corners (N, d) of a box in the unit cube around each member of x (N, d)."""
    n, d = x.shape
    radius = 0.5 * distance.squared(x, x).amax(-1, keepdim=True).sqrt() / (math.sqrt(d) * (n - 1) ** (1 / d))
    return (x - radius).clamp(0, 1), (x + radius).clamp(0, 1)


def members(known: Tensor, x: Tensor, low: Tensor, high: Tensor, *, least: int, most: int) -> Tensor:
    """Rows (N, k) of known (n, d) for each box: those inside it, then those closest to its member.

    One batch needs one k: the count in the fullest box, held between `least` and `most`. That is one host wait.
    """

    def contains(piece: slice) -> Tensor:
        return (known.clamp(low[piece, None], high[piece, None]) - known).abs_().amax(-1) == 0

    inside = in_chunks(contains, len(x), known.numel(), x, 0)
    count = min(max(int(inside.sum(-1).max()), least), most, len(known))
    gaps = distance.squared(x, known)
    return torch.where(inside, gaps, gaps + known.shape[-1]).topk(count, largest=False)[1]
