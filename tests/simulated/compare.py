from unittest import mock

import numpy as np

import gpsade
from gpsade.kernels import special
from tests.simulated.device import simulated


def same_on_both(fun, bounds, compiler=False, **options):
    """The results of a run on the device and on the CPU, which must ask for the same points."""
    with simulated(compiler) as device:
        there = gpsade.minimize(fun, bounds, seed=0, device=device, **options)
    with mock.patch.object(special, "built_in", lambda x: False):  # a search would amplify another rounding
        here = gpsade.minimize(fun, bounds, seed=0, device="cpu", **options)
    assert there.device == "sim:0" and there.nfev == options["budget"] and not there.fallbacks
    np.testing.assert_allclose(there.history.x, here.history.x, atol=1e-6)
    return there, here
