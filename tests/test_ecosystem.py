"""Plots, SciPy, Optuna and BoTorch."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import optuna
import pytest
import scipy.optimize
import torch

import gpsade
from gpsade import plots
from tests.support import SQUARE, checked, s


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


@pytest.mark.parametrize("sign", [1, -1])
def test_as_an_optuna_sampler(sign):
    def objective(trial):
        x, rate = trial.suggest_float("x", -2, 2), trial.suggest_float("rate", 1e-4, 1, log=True)
        count, kind = trial.suggest_int("count", 0, 20, step=2), trial.suggest_categorical("kind", ["a", None, 3])
        if x > 1 or trial.number == 20:
            raise RuntimeError("diverged")
        return sign * ((x + 0.7) ** 2 + (np.log10(rate) + 3) ** 2 + (count - 14) ** 2 / 10 + (kind is not None))

    study = optuna.create_study(
        sampler=gpsade.optuna.Sampler(100, seed=0), direction="minimize" if sign > 0 else "maximize"
    )
    study.optimize(objective, 50, catch=RuntimeError)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.enqueue_trial({"x": 0.5})
    study.optimize(objective, 50, catch=RuntimeError)
    assert study.best_params == {
        "x": pytest.approx(-0.7, abs=0.01),
        "rate": pytest.approx(1e-3, rel=0.05),
        "count": 14,
        "kind": None,
    }
    assert study.trials[20].state == optuna.trial.TrialState.FAIL


@pytest.mark.filterwarnings("ignore")
def test_as_a_botorch_model():
    from botorch.acquisition import PosteriorMean
    from botorch.optim import optimize_acqf

    model = gpsade.to_botorch(
        checked(lambda x: s(x / 10), np.multiply(SQUARE, 10), budget=30, method="de"), negate=True
    )
    box = torch.tensor([[0, 0], [10, 10]], dtype=torch.float64)
    point, _ = optimize_acqf(PosteriorMean(model), box, q=1, num_restarts=2, raw_samples=32)
    assert point[0].tolist() == pytest.approx([3, 3], abs=0.3)
