"""Independence from the caller's torch settings."""

import contextlib
from collections.abc import Generator, Iterator
from typing import Any

import torch
from torch import Tensor


@contextlib.contextmanager
def own_torch_modes() -> Iterator[None]:
    """Shield our tensors from the caller's autograd modes. They are all float64, which autocast and TF32 leave alone."""
    with torch.inference_mode(False), torch.no_grad():
        yield


def in_inference_mode(search: Generator[Tensor, Any, None]) -> Generator[Tensor, Any, None]:
    """The same search without autograd's bookkeeping, which weighs on small operations. It yields ordinary tensors.

    A tensor made in that mode can't meet autograd later, so what it caches, or asks of a user's code, needs
    `own_torch_modes`.
    """
    sent = None
    while True:
        try:
            with torch.inference_mode():
                points = search.send(sent)
        except StopIteration:
            return
        sent = yield points.clone()
