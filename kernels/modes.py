"""Independence from the caller's torch settings."""

import contextlib
from collections.abc import Iterator

import torch


@contextlib.contextmanager
def own_torch_modes() -> Iterator[None]:
    """Shield our tensors from the caller's autograd modes. They are all float64, which autocast and TF32 leave alone."""
    with torch.inference_mode(False), torch.no_grad():
        yield
