"""The low powers of each variable, and their products with those of its neighbours.

Variables that stand next to each other often act together: the sections of a beam, the layers of a coating, a
transistor's width and length. A model that can learn those few couplings apart from all d²/2 needs far fewer points.
"""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from .modes import own_torch_modes
from .sampling import indices

# (p, q, lag) for the block z[i]^p z[i + lag]^q
KINDS = ((2, 0, 0), (3, 0, 0), (4, 0, 0), (1, 1, 1), (1, 1, 2), (2, 1, 1), (1, 2, 1), (2, 2, 1))
_REACH = max(lag for *_, lag in KINDS)


class _Factors(NamedTuple):
    """For each variable, the t monomials z^own partner^other that hold it. Past an end of the order, own is 0."""

    monomials: Tensor  # (t, d): their places among `values`
    partners: Tensor  # (t, d)
    own: Tensor  # (t, d)
    other: Tensor  # (t, 1)
    bands: Tensor  # (2 _REACH + 1, t): ones, for the diagonal of the Hessian on which each partner lies
    columns: Tensor  # (d, 2 _REACH + 1): where those diagonals cross each row of a padded Hessian


@functools.lru_cache(maxsize=8)
@own_torch_modes()
def _factors(d: int, device: torch.device, dtype: torch.dtype) -> _Factors:
    rows, first = [], 0
    for p, q, lag in KINDS:
        for own, other, offset in ((p, q, lag), (q, p, -lag))[: 1 + bool(q)]:
            entries = ((first + min(i, i + offset), i + offset, own, other, offset) for i in range(d))
            rows.append([each if 0 <= each[1] < d else (0, 0, 0, other, offset) for each in entries])
        first += max(0, d - lag)
    monomials, partners, owns, others, offsets = torch.tensor(rows, device=device, dtype=torch.int64).permute(2, 0, 1)
    band = indices(2 * _REACH + 1, offsets)
    bands, columns = band[:, None] == offsets[:, 0] + _REACH, indices(d, band)[:, None] + band
    return _Factors(monomials, partners, owns.to(dtype), others[:, :1].to(dtype), bands.to(dtype), columns)


def values(z: Tensor) -> Tensor:
    """(n, f) at the points z (n, d)."""
    d, square = z.shape[-1], z * z
    power = {1: z, 2: square, 3: square * z, 4: square * square}
    return torch.cat([power[p][:, : max(0, d - lag)] * power[q][:, lag:] if q else power[p] for p, q, lag in KINDS], -1)


def derivatives(z: Tensor, sums: Tensor, mixed: Tensor) -> tuple[Tensor, Tensor]:
    """At z (b, d): the gradients (b, k, d) of sums with coefficients (k, f), and Hessians (b, d, d) of those with (b, f)."""
    b, d = z.shape
    monomials, partners, own, other, bands, columns = _factors(d, z.device, z.dtype)
    here, partner = z[:, None], z[:, partners]
    first, others = own * here ** (own - 1).clamp(min=0), partner**other
    second = own * (own - 1) * here ** (own - 2).clamp(min=0)
    mixed = mixed[:, monomials]
    entries = bands @ (mixed * first * other * partner ** (other - 1).clamp(min=0))
    entries[:, _REACH] += (mixed * second * others).sum(1)
    hessians = z.new_zeros(b, d, d + 2 * _REACH).scatter_(2, columns.expand(b, -1, -1), entries.mT)
    return (sums[:, monomials] * (first * others)[:, None]).sum(2), hessians[..., _REACH:-_REACH]
