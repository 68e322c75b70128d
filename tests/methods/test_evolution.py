"""Large rounds in which slopes are of no use: noise, discrete variables, fronts, and rounds that overlap."""

import numpy as np
import pytest
import torch

import gpsade
from gpsade.kernels.regression import fit_quadratic
from gpsade.methods.default import Schedule, Tracer
from tests.support import rand

CUBE = [(-1, 1)] * 6
RUN = {"budget": 16 * 128, "batch": 128, "seed": 0}


def bowl(x):
    return ((x - 0.3) ** 2).sum(-1)


@pytest.fixture(autouse=True)
def without_the_usual_search(monkeypatch):
    """It reads the whole table of runs in each round."""
    for search in Schedule, Tracer:
        monkeypatch.delattr(search, "run")


@pytest.mark.parametrize("dim", [3, 40])
def test_the_regression_recovers_quadratics(dim):
    def outputs(x):
        return torch.stack([bowl(x), x[:, 0] * x[:, int(dim == 3)]], 1)

    x, new = rand(500, dim), rand(9, dim, seed=1)
    torch.testing.assert_close(fit_quadratic(x, outputs(x), x.mean(0)).predict(new), outputs(new), atol=0.01, rtol=0)


@pytest.mark.parametrize("beyond", [None, np.nan, 1e30])
def test_noise_is_averaged_away_also_beside_failures_and_penalties(beyond):
    rng = np.random.default_rng(0)

    def fun(x):
        return np.where(x[:, 0] > (0.5 if beyond else 1), beyond or 0, bowl(x) + rng.normal(0, 0.1, len(x)))

    assert bowl(gpsade.minimize(fun, CUBE, noisy=True, **RUN).x) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_discrete_variables_among_limits(seed):
    """From the best design with n = 14, a step of n alone breaks the limit."""

    def fun(p):
        return {"f": (p["x"] - 0.3) ** 2 + (p["n"] - 17) ** 2 + (np.array(p["kind"]) != "c"), "s": p["n"] + p["x"]}

    bounds = {"x": (0, 1), "n": gpsade.Integer(0, 99), "kind": gpsade.Choice(list("abcd"))}
    result = gpsade.minimize(fun, bounds, goals={"f": "min", "s": "<= 15.1"}, **RUN | {"seed": seed})
    assert (result.x["n"], result.x["kind"]) == (15, "c") and result.x["x"] == pytest.approx(0.1, abs=0.01)


def test_a_long_fit_with_a_discrete_variable():
    times = np.linspace(0, 3, 300)
    goals, bounds = {"y": gpsade.Fit(4 * np.exp(-0.7 * times))}, [gpsade.Integer(0, 9), (0, 2)]
    result = gpsade.minimize(lambda x: {"y": x[:, :1] * np.exp(-x[:, 1:] * times)}, bounds, goals=goals, **RUN)
    assert result.x == pytest.approx([4, 0.7], abs=1e-3)


def test_a_front_is_covered_as_far_as_its_limit():
    """It is √a + √b = 0.6 √6, and the limit ends it at a = 1."""
    goals = {"a": "min", "b": "min", "again": "<= 1"}
    outputs = gpsade.minimize(
        lambda x: {"a": bowl(x), "b": bowl(-x), "again": bowl(x)}, CUBE, goals=goals, **RUN
    ).history.outputs
    roots = np.sqrt([outputs["a"], outputs["b"]]).T[outputs["a"] <= 1]
    wanted = np.linspace([0.1, 0.6 * 6**0.5 - 0.1], [1, 0.6 * 6**0.5 - 1], 20)
    assert (roots - wanted[:, None]).max(-1).min(-1).max() < 0.04


def test_rounds_may_overlap():
    optimizer = gpsade.Optimizer(CUBE, budget=24 * 128, seed=0)
    out = optimizer.ask_round(128)
    while len(out):
        out, back = optimizer.ask_round(128), out
        optimizer.tell(back, bowl(back.x))
    assert optimizer.done and optimizer.result().fun < 1e-4


def test_ftol_stops_it_and_a_resume_keeps_its_points(tmp_path):
    run = RUN | {"budget": 99 * 128, "method": gpsade.methods.GPSADE(ftol=1e-3)}
    problem = lambda x: 1 + bowl(x), [*CUBE[:2], gpsade.Integer(-5, 5)]
    gpsade.minimize(*problem, journal=tmp_path / "run.jsonl", callback=lambda so_far: so_far.nfev > 300, **run)
    resumed = gpsade.minimize(*problem, journal=tmp_path / "run.jsonl", **run)
    assert resumed.converged and resumed.nfev < 20 * 128 and resumed.fun == pytest.approx(1.09, rel=1e-3)
    assert np.array_equal(resumed.history.x, gpsade.minimize(*problem, **run).history.x)
