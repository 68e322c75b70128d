"""gpsade as a method of SciPy's."""

import pytest
import scipy.optimize

import gpsade
from tests.support import s


def test_as_a_scipy_method():
    points, results = [], []
    options = {
        "method": gpsade.scipy_method,
        "options": {"budget": 30, "seed": 0},
        "bounds": scipy.optimize.Bounds(0, 1),
    }
    constraint = {"type": "ineq", "fun": lambda x: x[0] - 0.5}
    found = scipy.optimize.minimize(
        lambda x, k: k * s(x), [0.9, 0.9], (2,), constraints=constraint, callback=points.append, **options
    )
    assert (
        found.x == pytest.approx([0.5, 0.3], abs=1e-3)
        and found.nfev == len(points) == 30
        and points[0].tolist() == [0.9, 0.9]
    )
    with pytest.warns(RuntimeWarning, match="tol"):
        scipy.optimize.minimize(
            s,
            [0.9, 0.9],
            tol=1e-3,
            callback=lambda intermediate_result: results.append(intermediate_result.fun),
            **options,
        )
    assert results[0] == s([0.9, 0.9])
    with pytest.raises(ValueError, match="bounds"):
        scipy.optimize.minimize(s, [0.9, 0.9], method=gpsade.scipy_method)
