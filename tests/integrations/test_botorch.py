"""A run as a BoTorch model."""

import contextlib

import numpy as np
import pytest
import torch

import gpsade
from tests.support import SQUARE, checked, s


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", [contextlib.nullcontext, torch.inference_mode])
def test_as_a_botorch_model(mode):
    from botorch.acquisition import PosteriorMean
    from botorch.optim import optimize_acqf

    result = checked(lambda x: s(x / 10), np.multiply(SQUARE, 10), budget=30, method="de")
    with mode():
        model = gpsade.to_botorch(result, negate=True)
    box = torch.tensor([[0, 0], [10, 10]], dtype=torch.float64)
    point, _ = optimize_acqf(PosteriorMean(model), box, q=1, num_restarts=2, raw_samples=32)
    assert point[0].tolist() == pytest.approx([3, 3], abs=0.3)
