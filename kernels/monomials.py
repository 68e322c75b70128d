"""The low powers of each variable, and their products with those of its neighbours.

Variables that stand next to each other often act together: the sections of a beam, the layers of a coating, a
transistor's width and length. A model that can learn those few couplings apart from all d²/2 needs far fewer points.
"""

import functools

import torch
from torch import Tensor

from .linalg import diagonal
from .sampling import indices

# (p, q, lag) for the block z[i]^p z[i + lag]^q
KINDS = ((2, 0, 0), (3, 0, 0), (4, 0, 0), (1, 1, 1), (1, 1, 2), (2, 1, 1), (1, 2, 1), (2, 2, 1))


@functools.lru_cache(maxsize=8)
def _factors(d: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Each monomial's two factors: their powers (2, f), and their variables as rows (2, f, d) of the identity."""
    listed = [((p, q), (i, i + lag)) for p, q, lag in KINDS for i in range(d - lag)]
    powers, variables = torch.tensor(listed, device=device, dtype=torch.int64).permute(1, 2, 0)
    return powers.to(dtype), (variables[..., None] == indices(d, variables)).to(dtype)


def values(z: Tensor) -> Tensor:
    """(n, f) at the points z (n, d)."""
    d, square = z.shape[-1], z * z
    power = {1: z, 2: square, 3: square * z, 4: square * square}
    return torch.cat([power[p][:, : max(0, d - lag)] * power[q][:, lag:] if q else power[p] for p, q, lag in KINDS], -1)


def derivatives(z: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """At z (d,): each monomial's gradient (f, d), and the Hessian (d, d) of their sum with coefficients (f,)."""
    powers, variables = _factors(len(z), z.device, z.dtype)
    base = variables @ z
    others = (base**powers).flip(0)
    first = powers * base ** (powers - 1).clamp(min=0)
    second = powers * (powers - 1) * base ** (powers - 2).clamp(min=0)
    cross = (variables[0].mT * (coefficients * (first[0] * first[1]))) @ variables[1]
    hessian = cross + cross.mT
    diagonal(hessian).add_((coefficients * second * others).flatten() @ variables.flatten(0, 1))
    return ((first * others)[..., None] * variables).sum(0), hessian
