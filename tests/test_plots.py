"""The plots of a run."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpsade
from gpsade import plots
from tests.support import checked, s


@pytest.fixture(scope="module")
def result():
    def fun(p):
        return (
            np.nan if p["idle"] > 0.95 else 8 * p["$a$"] * p["b"] + 0.3 * np.log10(p["rate"]) + 0.2 * (p["kind"] == "q")
        )

    bounds = {
        "idle": (0, 1),
        "$a$": (-1, 1),
        "b": (-1, 1),
        "rate": gpsade.Real(1e-3, 1, log=True),
        "kind": gpsade.Choice([*"pqr"]),
        "pinned": (1, 1),
    }
    yield gpsade.minimize(fun, bounds, budget=120, method="jde", seed=0)
    plt.close("all")


def test_importance_and_interactions_show_the_planted_pair(result):
    ax = plots.importance(result)
    assert {label.get_text() for label in ax.get_yticklabels()[-2:]} == {r"\$a\$", "b"} and ax.patches[
        -1
    ].get_width() > 0.7
    shares = plots.interactions(result).images[0].get_array()
    assert shares[1, 2] == shares.max() > 0.6 and np.sort(shares, None)[-3] < 0.02


def test_slices_leave_one_out_and_the_map(result):
    axes = plots.slices(result, variables=["b", "rate", "kind"])
    levels, mean = axes[0].lines[0].get_data()
    assert (
        np.polyfit(levels, mean, 1)[0] == pytest.approx(8 * result.x["$a$"], rel=0.1) and axes[1].get_xscale() == "log"
    )
    actual, predicted = plots.leave_one_out(result).collections[0].get_offsets().T
    assert set(actual) <= set(result.history.y) and np.corrcoef(actual, predicted)[0, 1] > 0.95
    ax = plots.sammon_map(result)
    ax.figure.canvas.draw()
    assert len(ax.collections[0].get_offsets()) == result.nfev - result.failures


def test_convergence_draws_the_median_in_a_band():
    runs = [checked(s, method="de", seed=seed) for seed in range(3)]
    ax = plots.convergence(runs)
    assert ax.lines[0].get_ydata()[-1] == np.median([run.fun for run in runs]) and len(ax.collections) == 1
    with pytest.raises(ValueError, match="3 successful"):
        plots.importance(checked(s, budget=2))
