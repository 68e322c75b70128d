"""Random draws, on the device and in the dtype of a given tensor."""

from collections.abc import Sequence

import torch
from torch import Tensor


def uniform(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    return torch.rand(tuple(shape), generator=rng, device=like.device, dtype=like.dtype)


def normal(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    return torch.randn(tuple(shape), generator=rng, device=like.device, dtype=like.dtype)


def integers(high: int, shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """Uniform on 0 .. high - 1."""
    return torch.randint(high, tuple(shape), generator=rng, device=like.device, dtype=torch.int64)


def signs(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """-1 or 1."""
    return integers(2, shape, like, rng).to(like.dtype) * 2 - 1


def indices(n: int, like: Tensor) -> Tensor:
    """0 .. n - 1."""
    return torch.arange(n, device=like.device, dtype=torch.int64)


def latin_hypercube(shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """(..., n, d) points of the unit cube, one in each of every variable's n slices."""
    slices = uniform(shape, like, rng).argsort(-2)
    return (slices + uniform(shape, like, rng)) / shape[-2]


def distinct_others(k: int, shape: Sequence[int], like: Tensor, rng: torch.Generator) -> Tensor:
    """(k, ..., n) indices: for each of the n members in `shape`, k other members, all different."""
    n = shape[-1]
    choices = (n - 1 - indices(k, like)).view(k, *[1] * len(shape))
    offsets = (uniform((k, *shape), like, rng) * choices).long()
    for j in reversed(range(k - 1)):  # decode a Lehmer code: later draws skip the earlier ones
        offsets[j + 1 :] += offsets[j + 1 :] >= offsets[j]
    return (offsets + indices(n, like) + 1) % n
