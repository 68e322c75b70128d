"""The default method on the simulated device, with every kind of goal."""

import numpy as np
import pytest

import gpsade
from tests.simulated.compare import same_on_both
from tests.simulated.device import simulated

PLATE = {"a": (0.5, 3), "b": (0.5, 3)}
TIMES = np.linspace(0, 3, 12)


def plate(p):
    a, b = p["a"], p["b"]
    return {"mass": a + b, "area": a * b, "stress": np.array([1 / a, 1 / b]), "margins": np.array([a, 3 - a - b / 9])}


def test_limits_and_what_they_cost():
    there, here = same_on_both(plate, PLATE, budget=24, goals={"mass": "min", "area": ">= 4", "stress": "<= 1"})
    with simulated():
        (cost,) = there.costs()
        assert [limit.binds for limit in there.limits] == [True, False] and not there.at_bounds
    assert there.fun == pytest.approx(4, rel=1e-3)
    assert cost.slope == pytest.approx(0.5, rel=0.05) and cost.slope == pytest.approx(here.costs()[0].slope)


def test_the_worst_entry_of_an_array_is_maximised():
    there, _ = same_on_both(plate, PLATE, budget=16, goals={"margins": "max"})
    assert there.fun == pytest.approx((3 - 0.5 / 9) / 2, rel=0.01)


def test_limits_alone():
    there, _ = same_on_both(plate, PLATE, budget=14, goals={"mass": (2, 3), "area": ">= 1.5"})
    assert there.feasible


def test_a_fit_and_its_uncertainty():
    measured = 2 * np.exp(-TIMES) + 0.02 * np.random.default_rng(0).normal(size=len(TIMES))
    goals = {"curve": gpsade.Fit(measured, sigma=0.02)}
    there, _ = same_on_both(lambda p: {"curve": p["a"] * np.exp(-p["b"] * TIMES)}, PLATE, budget=20, goals=goals)
    with simulated():
        errors = there.uncertainty()[0]
    jacobian = np.exp(-TIMES)[:, None] * np.column_stack([np.ones_like(TIMES), -2 * TIMES]) / 0.02
    assert there.x == pytest.approx({"a": 2, "b": 1}, abs=0.05)
    assert list(errors.values()) == pytest.approx(np.linalg.inv(jacobian.T @ jacobian).diagonal() ** 0.5, rel=0.1)


@pytest.mark.parametrize("third", [{"stress": "<= 1.5"}, {"stress": "min"}], ids=["two", "three"])
def test_a_front(third):
    there, here = same_on_both(plate, PLATE, budget=24, goals={"mass": "min", "area": "max"} | third)
    assert len(there.front) > 5 and there.hypervolume() == pytest.approx(here.hypervolume())


def test_steps_and_choices_under_a_limit():
    bounds = {
        "a": gpsade.Integer(1, 40, log=True),
        "b": gpsade.Real(0.5, 3, step=0.25),
        "c": gpsade.Choice(list("pqr")),
    }

    def fun(p):
        return plate(p) | {"cost": p["a"] + p["b"] + (p["c"] != "q")}

    there, _ = same_on_both(fun, bounds, budget=26, goals={"cost": "min", "area": ">= 4"})
    assert there.feasible and there.fun == 4


@pytest.mark.parametrize("limit", [{}, {"mass": "<= 3"}], ids=["free", "limited"])
def test_noise(limit):
    def fun(p):
        noise = np.random.default_rng(round(1e4 * (p["a"] + 7 * p["b"]))).normal()
        return plate(p) | {"loss": (p["a"] - 1) ** 2 + (p["b"] - 1.5) ** 2 + 0.05 * noise}

    there, here = same_on_both(fun, PLATE, budget=40, goals={"loss": "min"} | limit, noisy=True)
    assert there.estimate == pytest.approx(here.estimate) and abs(there.estimate) < 0.15


@pytest.mark.parametrize("second", [">= 2", "max"], ids=["one objective", "front"])
def test_failures(second):
    def fun(p):
        if p["b"] < 1.3 or 1.6 < p["a"] < 1.8:  # which takes in the first point
            raise ArithmeticError("diverged")
        return plate(p)

    there, _ = same_on_both(fun, PLATE, budget=20, goals={"mass": "min", "area": second})
    assert there.failures and there.feasible


@pytest.mark.parametrize("second", [">= 4", "max"], ids=["one objective", "front"])
def test_rounds_of_many_points(device, second):
    optimizer = gpsade.Optimizer(PLATE, budget=24, goals={"mass": "min", "area": second}, seed=0, device=device)
    for _ in range(3):
        for trial in optimizer.ask(8):
            optimizer.tell(trial, plate(trial.x))
    result = optimizer.result()
    assert optimizer.done and result.device == "sim:0" and result.feasible and not result.fallbacks
