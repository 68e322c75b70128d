"""Conditions and fidelities, against problems whose answers are known."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import least_squares

import gpsade
from gpsade.journal import JournalError
from gpsade.methods.default import selection
from gpsade.methods.default.checking import Checking
from gpsade.report import facts

BOX = {"a": (0, 2), "b": (0, 2), "c": (0, 2)}
GOALS = {"mass": "min", "stress": "<= 1"}
LOADS = [{"load": load} for load in (0.5, 0.3, 0.9, 0.6, 1.2, 0.4, 0.8, 0.7, 0.2, 1.0)]
MESHES = [({"cells": 4}, 0.05), ({"cells": 100}, 1)]


def beam(p):
    """By Lagrange, the least mass is 3 load^⅓ on an endless mesh, with a = b = c."""
    error = 1 + (0.3 + 0.1 * p["a"]) / p.get("cells", math.inf)
    return {"mass": p["a"] + p["b"] + p["c"], "stress": error * p.get("load", 1) / (p["a"] * p["b"] * p["c"] + 1e-9)}


class Counted:
    def __init__(self, fun=beam):
        self.fun, self.calls = fun, []

    def __call__(self, p):
        self.calls.append(tuple(sorted(p.items())))
        return self.fun(p)


def solve(fun=beam, **options):
    return gpsade.minimize(fun, BOX, **{"goals": GOALS, "budget": 60, "conditions": LOADS, "seed": 0} | options)


def is_true(result, fun=beam, conditions=LOADS, truth=None):
    runs = [fun(result.x | condition | (truth or {})) for condition in conditions]
    return all(np.array_equal(result.outputs[name], [run[name] for run in runs]) for name in runs[0])


def test_the_answer_holds_at_every_condition_for_a_fraction_of_the_runs():
    result = solve(counted := Counted(), budget=110)
    assert result.fun == pytest.approx(3 * 1.2 ** (1 / 3), rel=0.01) and result.feasible and is_true(result)
    assert result.worst["stress"] == {"load": 1.2} and "worst at load = 1.2" in repr(result)
    assert result.spent == result.nfev == len(set(counted.calls)) == len(counted.calls) <= 110
    assert [dict(call)["load"] for call in counted.calls] == [own["load"] for own in result.history.settings]
    assert len(np.unique(result.history.x, axis=0)) > 3 * 11 and result.message.startswith("budget spent")
    assert result.history.best_so_far()[-1] == result.fun == result.designs.y[result.designs.feasible].min()
    (cost,) = result.costs()
    assert cost.slope == pytest.approx(-result.fun / 3, rel=0.1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.worst == result.worst and copy.history.settings == result.history.settings


def test_where_no_design_meets_the_limits_the_closest_is_the_answer():
    result = solve(goals={"mass": "min", "stress": "<= 0.1"})
    assert not result.feasible and is_true(result) and result.outputs["stress"].max() == pytest.approx(0.15, rel=0.05)


def test_a_coarse_mesh_does_most_of_the_work():
    runs = []
    for seed in range(5):
        result = solve(conditions=None, fidelities=MESHES, budget=12, seed=seed)
        assert result.outputs == beam(result.x | {"cells": 100}) and result.feasible
        assert result.fun == pytest.approx(3 * 1.004 ** (1 / 3), rel=0.01)
        costs = [0.05 if own["cells"] == 4 else 1 for own in result.history.settings]
        assert result.history.costs.tolist() == costs and 11 < result.spent == sum(costs) <= 12
        runs.append(len(costs))
    assert np.median(runs) > 30


def test_with_an_ample_budget_the_first_four_designs_are_run_on_both_meshes():
    def meshes(budget):
        optimizer, seen = gpsade.Optimizer(BOX, goals=GOALS, budget=budget, fidelities=MESHES, seed=0), {}
        for _ in range(9):
            (trial,) = optimizer.ask(1)
            optimizer.tell(trial, beam(trial.x))
            seen.setdefault(tuple(trial.x[name] for name in BOX), set()).add(trial.x["cells"])
        return list(seen.values())[:4]

    assert meshes(40) == [{4, 100}] * 4 and {4} in meshes(12)


def test_however_little_the_cheap_model_costs_the_designs_are_bounded(monkeypatch):
    monkeypatch.setattr(selection, "MOST_DESIGNS", 2)
    result = solve(conditions=None, fidelities=[({"cells": 4}, 1e-9), MESHES[1]], budget=10)
    assert 10 < len(np.unique(result.history.x, axis=0)) <= 2 * (10 + 1) and result.spent > 9


def test_between_checks_the_advice_says_why_the_answer_stands_still():
    optimizer, advice = gpsade.Optimizer(BOX, goals=GOALS, budget=200, conditions=LOADS, seed=0), set()
    for _ in range(60):
        (trial,) = optimizer.ask(1)
        optimizer.tell(trial, beam(trial.x))
        advice.add(facts.advice(optimizer.result()))
    still = [text for text in advice if "hasn't converged" in text]
    assert still and all("only when a design is run in full" in text for text in still)


def test_a_cheap_model_that_is_noise_or_that_fails_is_left_aside():
    for coarse in lambda p: math.sin(1e4 * p["a"]) + 2, lambda p: math.nan:

        def fun(p, coarse=coarse):
            return beam(p) | ({"stress": coarse(p)} if p["cells"] == 4 else {})

        result = solve(fun, conditions=None, fidelities=MESHES, budget=36)
        assert result.feasible and result.fun == pytest.approx(3 * 1.004 ** (1 / 3), rel=0.02)


@pytest.mark.parametrize("method", ["gpsade", "de"])
def test_both_together_with_workers(method):
    with ThreadPoolExecutor(4) as pool:
        result = solve(counted := Counted(), fidelities=MESHES, budget=45, workers=4, executor=pool, method=method)
    assert (
        is_true(result, truth={"cells": 100}) and result.spent <= 45 and len(set(counted.calls)) == len(counted.calls)
    )
    if method == "de":
        assert [own["cells"] for own in result.history.settings] == [100] * 40 and len(result.designs) == 4


def test_a_design_that_fails_at_one_condition_is_not_feasible():
    def fragile(p):
        if p["load"] == 0.2 and p["a"] < 1.3:
            raise RuntimeError("no convergence")
        return beam(p)

    result = solve(fragile, budget=120, x0={"a": 1.6, "b": 1.2, "c": 1.2})
    assert result.feasible and result.x["a"] >= 1.3 and result.fun < 3.7 and is_true(result)
    assert np.isnan(result.designs.y[result.designs.x[:, 0] < 1.3]).all() and result.failures
    hopeless = solve(lambda p: beam(p) if p["load"] != 0.2 else math.nan, budget=30)
    assert hopeless.x is None and "no design has been run in full without a failure" in hopeless.message


def test_unnamed_variables_get_the_setting_as_keywords_and_lists_are_combined():
    def fun(x, shift, size):
        return size * (x[0] - shift) ** 2, [0.2 - x[1] * size]

    conditions = {"shift": [0, 1], "size": [1, 4]}
    result = gpsade.minimize(fun, [(-1, 3), (0, 1)], n_constraints=1, conditions=conditions, budget=70, seed=0)
    assert result.x[0] == pytest.approx(0.5, abs=0.03) and result.x[1] >= 0.2 and result.outputs["g"].shape == (4, 1)
    assert result.worst["y"]["size"] == 4 and result.worst["g"]["size"] == 1


def test_a_weighted_mean_and_a_limit_for_each_condition():
    def fun(p):
        return {"loss": (p["a"] - p["at"]) ** 2 - p["b"], "b": p["b"] + p["at"]}

    goals = {"loss": gpsade.Mean("min", [1, 1, 2]), "b": (None, [2.0, 1.5, 3.0])}
    result = solve(fun, goals=goals, conditions={"at": [0, 1, 2]}, budget=70)
    assert [result.x["a"], result.x["b"]] == pytest.approx([1.25, 0.5], abs=0.02) and result.worst["b"] == {"at": 1}
    assert result.fun == pytest.approx(np.average(result.outputs["loss"], weights=[1, 1, 2]))


def test_a_fit_to_experiments_of_different_lengths_agrees_with_scipy(tmp_path):
    conditions = [{"heat": heat, "times": np.linspace(0, 2, n)} for heat, n in ((0, 6), (1, 9), (2, 4))]

    def decay(p):
        return {"left": p["a"] * np.exp(-(p["b"] + p["c"] * p["heat"]) * p["times"])}

    rng, true = np.random.default_rng(0), {"a": 1.2, "b": 0.4, "c": 0.7}
    measured = [decay(true | own)["left"] + rng.normal(0, 0.01, len(own["times"])) for own in conditions]
    result = solve(decay, goals={"left": gpsade.Fit(measured, 0.01)}, conditions=conditions, budget=90)
    reference = least_squares(
        lambda x: (
            np.concatenate([decay(dict(zip(BOX, x)) | c)["left"] - m for c, m in zip(conditions, measured)]) / 0.01
        ),
        [1, 1, 1],
    )
    errors = np.sqrt(np.linalg.inv(reference.jac.T @ reference.jac).diagonal())
    assert (abs(result.point - reference.x) < 0.2 * errors).all() and result.outputs["left"].shape == (3, 9)
    assert list(result.uncertainty().standard_errors.values()) == pytest.approx(errors, rel=0.1)
    result.report(tmp_path / "report.html")
    assert "left, sum of squares" in (tmp_path / "report.html").read_text()


def test_a_front_of_discrete_designs_holds_only_designs_that_were_run_in_full():
    bounds = BOX | {"c": gpsade.Integer(1, 3)}
    goals = {"mass": "min", "stress": "min"}
    result = gpsade.minimize(beam, bounds, goals=goals, conditions=LOADS[:5], budget=100, seed=0)
    assert len(result.front) >= 6
    assert all(is_true(result.at(result.front, i), conditions=LOADS[:5]) for i in range(len(result.front)))


def test_a_small_space_is_exhausted_with_its_best_design_checked():
    bounds = {"a": gpsade.Integer(1, 3), "b": gpsade.Integer(1, 2), "c": (0.35, 0.35)}
    result = gpsade.minimize(beam, bounds, goals=GOALS, conditions=LOADS, budget=200, seed=0, noisy=False)
    assert (result.x["a"], result.x["b"]) == (2, 2) and result.message == "space exhausted" and is_true(result)


def test_a_study_that_is_done_stays_done_though_estimates_change_when_they_are_read(monkeypatch, tmp_path):
    choose, looked = Checking.next, set()

    def only_at_the_second_look(self, open_, coming, ending):
        if self._ledger.committed <= 50:
            return choose(self, open_, coming, ending)
        if self._ledger.committed in looked:
            return tuple(np.argwhere(open_)[-1])
        looked.add(self._ledger.committed)

    monkeypatch.setattr(Checking, "next", only_at_the_second_look)
    assert is_true(solve(journal=tmp_path / "runs.jsonl")) and looked


def test_interrupted_at_any_run_a_study_loses_and_repeats_nothing(tmp_path):
    whole, counted = Counted(), Counted()
    expected = solve(whole, budget=45)

    def interrupted(p):
        if len(counted.calls) in stops:
            stops.remove(len(counted.calls))
            raise KeyboardInterrupt
        return counted(p)

    stops = [4, 10, 17, 31, len(whole.calls) - 1]
    for _ in range(len(stops)):
        with pytest.raises(KeyboardInterrupt) as stopped:
            solve(interrupted, budget=45, journal=tmp_path / "j.jsonl")
        assert stopped.value.result.x is None or is_true(stopped.value.result)
    result = solve(interrupted, budget=45, journal=tmp_path / "j.jsonl")
    assert counted.calls == whole.calls and result.x == expected.x == gpsade.load(tmp_path / "j.jsonl").x


@pytest.mark.parametrize("method", ["gpsade", "de"])
def test_a_condition_that_is_added_keeps_every_run(tmp_path, method):
    options = {"fun": (counted := Counted()), "journal": tmp_path / "j.jsonl", "method": method}
    first = solve(conditions=LOADS[:3], budget=40, **options)
    result = solve(conditions=[LOADS[4], *LOADS[:3]], budget=70, **options)
    assert len(set(counted.calls)) == len(counted.calls) == result.nfev > first.nfev + 20
    assert result.feasible and is_true(result, conditions=[LOADS[4], *LOADS[:3]]) and result.worst["stress"] == LOADS[4]
    with pytest.raises(JournalError, match="has neither"):
        solve(conditions=None, **options)


def test_runs_from_before_there_were_conditions_inform_but_are_no_answer(tmp_path):
    solve(conditions=None, budget=25, journal=tmp_path / "j.jsonl")
    with pytest.warns(UserWarning, match="25 of the journal's runs are at none"):
        result = solve(budget=85, journal=tmp_path / "j.jsonl")
    assert is_true(result) and result.feasible and result.fun == pytest.approx(3 * 1.2 ** (1 / 3), rel=0.03)


def test_a_table_of_runs_serves_as_data(tmp_path):
    first = solve(budget=30, fidelities=MESHES, conditions=LOADS[:4])
    first.to_csv(tmp_path / "runs.csv")
    for data in first, tmp_path / "runs.csv":
        with gpsade.Optimizer(BOX, goals=GOALS, budget=4, fidelities=MESHES, conditions=LOADS[:4], data=data) as again:
            assert again.result().x == first.x and again.result().data.settings == first.history.settings


def test_ask_and_tell_with_the_setting_in_the_trial():
    optimizer = gpsade.Optimizer(BOX, goals=GOALS, budget=37, conditions=LOADS, seed=0)
    while not optimizer.done:
        trials = optimizer.ask(3)
        assert trials
        for trial in reversed(trials):
            assert trial.setting in LOADS and trial.x["load"] == trial.setting["load"]
            with pytest.raises(ValueError, match="setting can't be changed"):
                optimizer.tell(trial, beam(trial.x), x=trial.x | {"load": 7})
            optimizer.tell(trial, beam(trial.x))
    assert is_true(optimizer.result()) and 27 < optimizer.result().spent <= 37


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"conditions": {"a": [1, 2]}}, "'a' is the name of a setting and of a variable"),
        ({"conditions": []}, "from 1 to"),
        ({"conditions": {"load": []}}, "number of conditions"),
        ({"conditions": [{"load": 1}, {"load": 1.0}]}, "load = 1 twice"),
        ({"conditions": [{"load": 1}, {"lode": 2}]}, "only some of them give 'load'"),
        ({"conditions": [{"load": math.nan}]}, "no value for 'load'"),
        ({"conditions": [1, 2]}, "needs a dict"),
        ({"conditions": "corners.csv"}, "list of dicts"),
        ({"conditions": dict.fromkeys("uvwxyz", range(1000))}, "above the limit"),
        ({"fidelities": [({"cells": 1}, 0), ({"cells": 2}, 1)]}, "cells = 1 must be a positive number"),
        ({"fidelities": MESHES[::-1]}, "last of the fidelities is the truth"),
        ({"fidelities": [{"cells": 1}]}, r"\(setting, cost\) pairs"),
        ({"fidelities": [({"load": 1}, 1)]}, "both by the conditions and by the fidelities"),
        ({"budget": 9}, "too small for an answer.* costs 10"),
        ({"goals": {"mass": "min mean"}, "conditions": None}, "there are none"),
        ({"goals": {"mass": gpsade.Mean("min", [1, 2])}}, "2 weights, for 10 conditions"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(counted := Counted(), **options)
    assert not counted.calls
