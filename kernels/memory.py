"""Work in pieces that fit the device's memory."""

from collections.abc import Callable

import torch
from torch import Tensor

# Bytes for the largest temporary. A GPU wants few large launches; a CPU is fastest while the work stays in cache.
BUDGET = {"cpu": 2**21, "accelerator": 2**28}


def in_chunks(work: Callable[[slice], Tensor], count: int, numbers_each: int, like: Tensor, dim: int) -> Tensor:
    """Join `work(piece)` along `dim` over pieces of range(count). Running out of memory halves the piece."""
    budget = BUDGET["cpu" if like.device.type == "cpu" else "accelerator"]
    size = max(1, min(count, budget // max(1, numbers_each * like.element_size())))
    parts: list[Tensor] = []
    start = 0
    while start < count or not parts:
        try:
            parts.append(work(slice(start, start + size)))
            start += size
        except torch.cuda.OutOfMemoryError:
            if size == 1:
                raise
            size //= 2
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim)


def by_queries(work: Callable[[Tensor], Tensor], x: Tensor, numbers_each: int) -> Tensor:
    """`work`, which maps (..., q, d) to (..., q), applied to pieces of the queries."""
    return in_chunks(lambda piece: work(x[..., piece, :]), x.shape[-2], numbers_each, x, -1)
