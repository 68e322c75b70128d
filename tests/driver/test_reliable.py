"""The search for a reliable design, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import norm

import gpsade
from gpsade.driver import reliable
from gpsade.surrogate import blocks, choice

BOUNDS, GOALS = {"a": (0.5, 3), "b": (0.5, 3)}, {"cost": "min", "strength": ">= 3"}
TOLERANCES, DEVIATION = {"a": 0.03, "b": 0.04}, 0.05  # of a + b


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(reliable, "ROUNDS", 2)
    monkeypatch.setattr(blocks, "EVALUATIONS", 10)
    monkeypatch.setattr(choice, "ESTIMATED", 2)


def beam(p):
    return {"cost": p["a"] ** 2 + p["b"] ** 2, "strength": p["a"] + p["b"] - p.get("load", 0)}


def search(fun=beam, bounds=BOUNDS, **given):
    given = {"budget": 36, "goals": GOALS, "tolerances": TOLERANCES, "reliability": 0.9, "seed": 0} | given
    return gpsade.minimize(fun, bounds, **given)


def check(result, needed=3.0, deviation=DEVIATION, required=0.9):
    """The best design has a = b, and as many deviations to spare as the required share takes."""
    share = norm.cdf((result.x["a"] + result.x["b"] - needed) / deviation)
    assert result.success and required - 0.01 < share < required + 0.04
    assert result.fun == pytest.approx((needed + norm.ppf(required) * deviation) ** 2 / 2, rel=0.01)
    return share


def test_the_answer_passes_as_often_as_asked_and_resumes_with_the_same_runs(tmp_path):
    whole = search()
    assert whole.reliability().estimate == pytest.approx(check(whole), abs=0.01) and "is reached" in whole.message
    assert whole.nfev == 36 and whole.outputs == beam(whole.x) and whole.space.valid(whole.history.x).all()
    assert pickle.loads(pickle.dumps(whole)).required == 0.9
    given = {"goals": GOALS, "tolerances": TOLERANCES, "reliability": 0.9, "journal": tmp_path / "run.jsonl"}
    with gpsade.Optimizer(BOUNDS, budget=36, seed=0, **given) as optimizer:
        for _ in range(20):
            (trial,) = optimizer.ask()
            optimizer.tell(trial, beam(trial.x))
        optimizer.ask()  # which is never told
    resumed = search(**given)
    assert np.array_equal(resumed.history.x, whole.history.x) and gpsade.load(given["journal"]).x == whole.x


def test_the_method_has_the_runs_that_the_rounds_do_not_need(monkeypatch):
    monkeypatch.setattr(reliable, "ENOUGH", 10)  # so the rounds need the 24 runs of one condition
    result, plain = search(budget=64), search(budget=40, reliability=None)
    check(result)
    assert np.array_equal(result.history.x[:40], plain.history.x)


def test_the_last_runs_also_check_the_side_of_the_scatter_where_no_limit_is_in_doubt(monkeypatch):
    monkeypatch.setattr(reliable, "CLOSING", 1)
    result = search(budget=50, reliability=0.99)
    assert result.history.x[20:].sum(1).max() > result.point.sum() + DEVIATION / 2


def test_an_optimum_from_a_journal_is_made_reliable_in_rounds(tmp_path):
    journal = tmp_path / "run.jsonl"
    assert search(budget=20, reliability=None, journal=journal).reliability().estimate < 0.7
    given = {"goals": GOALS, "tolerances": TOLERANCES, "reliability": 0.9, "journal": journal}
    optimizer = gpsade.Optimizer(BOUNDS, budget=40, **given)
    while not optimizer.done:
        trials = optimizer.ask(6)
        assert trials
        for trial in reversed(trials):
            optimizer.tell(trial, beam(trial.x))
    check(optimizer.result())


def test_it_passes_at_every_condition_also_after_a_resume(tmp_path):
    def stopping(p):
        if len(calls) == 45 and not stopped:
            stopped.append(True)
            raise KeyboardInterrupt
        calls.append(p)
        return beam(p)

    calls, stopped = [], []
    given = {"budget": 72, "conditions": {"load": [0, 0.5, -1]}, "journal": tmp_path / "run.jsonl"}
    with pytest.raises(KeyboardInterrupt):
        search(stopping, **given)
    result = search(stopping, **given)
    check(result, needed=3.5)
    assert len(calls) == result.nfev <= 72 and all(result.x | {"load": load} in calls for load in (0, 0.5, -1))


def test_only_a_constant_leaves_its_bounds_and_the_answer_has_it_as_designed():
    result = search(bounds=BOUNDS | {"load": (0, 0)}, tolerances={"load": norm(0, 0.1)}, budget=40)
    check(result, deviation=0.1)
    x = result.history.x
    assert result.x["load"] == 0 and np.ptp(x[:, 2]) > 0.1 and (x[:, :2] >= 0.5).all()


def test_integers_cheap_constraints_and_a_maximum():
    def gain(p):
        assert p["a"] <= 1.2 + 1e-9 and isinstance(p["n"], int)
        return {"gain": p["a"] + 0.3 * p["n"], "heat": p["a"] + 0.5 * p["n"]}

    bounds, goals = {"a": (0.5, 3), "n": gpsade.Integer(0, 6)}, {"gain": "max", "heat": "<= 2.2"}
    result = search(gain, bounds, goals=goals, tolerances={"a": "±0.1"}, constraints=lambda p: p["a"] - 1.2)
    assert result.success and result.x == pytest.approx({"a": 1.12, "n": 2}, abs=0.01)


def test_a_reliability_that_no_design_has_is_no_success():
    result = search(goals={"cost": "min", "strength": (3, 3.1)})  # at best, within one deviation
    assert not result.success and not result.feasible and "is not reached" in result.message
    assert result.reliability().estimate == pytest.approx(2 * norm.cdf(1) - 1, abs=0.05)


def test_too_small_a_budget_is_no_success():
    result = search(budget=4, x0={"a": 2, "b": 2})
    assert not result.success and "reliability of 90%" in result.message


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"reliability": 95}, "give 0.95"), ({"reliability": 1}, "No number of runs"), ({"reliability": 0}, "above 0"),
        ({"reliability": math.nan}, "above 0"), ({"reliability": "95%"}, "such as 0.95"),
        ({"tolerances": None}, "needs tolerances"), ({"tolerances": {"A": 1}}, "Did you mean 'a'"),
        ({"tolerances": {"a": -1}}, "can't be negative"), ({"goals": {"cost": "min"}}, "have no limit"),
        ({"goals": GOALS | {"mass": "min"}}, "one objective"),
    ],
)  # fmt: skip
def test_mistakes_are_named_before_any_run(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search(lambda p: pytest.fail("it was run"), **given)
