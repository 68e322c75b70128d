"""Reductions along the last dimension, whose own versions CUDA refuses under `torch.use_deterministic_algorithms`."""

from torch import Tensor


def median(x: Tensor) -> Tensor:
    """The lower median (...,) of x (..., n), which holds no NaN."""
    return x.topk((x.shape[-1] + 1) // 2, largest=False, sorted=False)[0].amax(-1)


def median_of_known(x: Tensor) -> Tensor:
    """The lower median (...,) of those entries of x (..., n) that aren't NaN; NaN if all are."""
    known = (x == x).sum(-1, keepdim=True)
    return x.sort()[0].gather(-1, (known - 1).clamp(min=0) // 2).squeeze(-1)  # NaN sorts last


def running_sum(x: Tensor) -> Tensor:
    """The cumulative sums (..., n) of x (..., n). It takes n² numbers, so it is for short rows."""
    return x.unsqueeze(-2).expand(*x.shape, x.shape[-1]).tril().sum(-1)
