"""Picking rows of batched tensors without waiting for the device."""

import math

import torch
from torch import Tensor


def take(x: Tensor, index: Tensor) -> Tensor:
    """Rows `index` (..., q) of x (..., n, d), as (..., q, d)."""
    *batch, n, d = x.shape
    if not batch:
        return x[index]
    # Copying whole rows is several times faster on the CPU than `gather`, which works element by element.
    first = torch.arange(0, math.prod(batch) * n, n, device=x.device, dtype=torch.int64).view(*batch, 1)
    flat = index + first
    return x.reshape(-1, d).index_select(0, flat.reshape(-1)).view(*flat.shape, d)


def lowest(x: Tensor, score: Tensor) -> Tensor:
    """The row (..., 1, d) of x (..., n, d) with the lowest score (..., n)."""
    return take(x, score.argmin(-1, keepdim=True))


def smallest(score: Tensor, k: int) -> Tensor:
    """Indices (..., min(k, n)) of the lowest scores (..., n), in order, with ties going to the earliest."""
    return score.argsort(dim=-1, stable=True)[..., :k]
