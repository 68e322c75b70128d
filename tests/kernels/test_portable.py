"""What stands in for the operations that CUDA refuses or must compile, and for decompositions that fail."""

import math

import numpy as np
import pytest
import scipy.special
import torch

from gpsade.kernels import linalg, reductions, special
from tests.support import rand


@pytest.mark.parametrize("n", [1, 2, 7, 8, 163])
def test_reductions_match_torchs(n):
    x = (9 * rand(2, 5, n)).round(decimals=1) - 4  # with ties
    assert torch.equal(reductions.median(x), x.median(-1)[0])
    torch.testing.assert_close(reductions.running_sum(x), x.cumsum(-1), rtol=0, atol=1e-12)
    x[rand(2, 5, n, seed=1) < 0.4], x[0, 0] = math.nan, math.nan
    np.testing.assert_array_equal(reductions.median_of_known(x), x.nanmedian(-1)[0])


def test_the_normal_distribution_from_plain_arithmetic():
    x = torch.tensor([*np.linspace(0, 12, 2401), *np.logspace(-300, 140, 441)], dtype=torch.float64)
    np.testing.assert_allclose(special.erfcx_by_quadrature(x), scipy.special.erfcx(x.numpy()), rtol=1e-14)
    z = torch.cat([-x, x, x.new_tensor([-math.inf, math.inf, math.nan])])
    expected = scipy.special.log_ndtr(z.numpy())
    np.testing.assert_allclose(special.log_ndtr_by_quadrature(z), expected, rtol=1e-12, atol=1e-300)
    tail = np.logspace(-15, math.log10(0.5), 500)
    for p in tail, 1 - tail:
        error = special.ndtri_by_iteration(torch.from_numpy(p)).numpy() - scipy.special.ndtri(p)
        assert (abs(error) < 1e-14 + 1e-16 / tail).all()
    assert special.ndtri_by_iteration(x.new_tensor([0, 1])).tolist() == pytest.approx([-8.2, 8.2], abs=0.1)


def never_converges(*_, **__):
    raise torch.linalg.LinAlgError("The algorithm failed to converge")


def test_a_failed_decomposition_is_done_by_another_library(monkeypatch):
    root = rand(3, 4, 6)
    matrix, singular = root @ root.mT, torch.linalg.svdvals(root)
    monkeypatch.setattr(torch.linalg, "eigh", never_converges)
    monkeypatch.setattr(torch.linalg, "svdvals", never_converges)
    values, vectors = linalg.eigh(matrix)
    torch.testing.assert_close(values, singular.flip(-1) ** 2)
    torch.testing.assert_close(vectors * values[:, None] @ vectors.mT, matrix)
    torch.testing.assert_close(linalg.singular_values(root), singular)
    for decompose in linalg.eigh, linalg.singular_values:
        with pytest.raises(linalg.FitError):
            decompose(matrix * math.inf)
