"""The bench's problems with conditions and fidelities, and how their costs are counted."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bench.settings import records, tuning, ways
from bench.settings.__main__ import main
from bench.settings.case import Case


@pytest.fixture
def calls(monkeypatch):
    """The runs of a problem named `toy`, whose optimum is 2, at its second condition's limit."""
    seen = []

    def simulate(p):
        seen.append(p)
        return {"mass": p["x"], "stress": p["load"] / p["x"] / p["cells"]}

    settings = [{"load": 3}, {"load": 4}], [({"cells": 1}, 0.1), ({"cells": 2}, 1)]
    case = Case(simulate, {"x": (1, 5)}, {"mass": "min", "stress": "<= 1"}, 25, *settings)
    monkeypatch.setitem(records.PROBLEMS, "toy", lambda: case)
    return seen


def test_the_plain_way_pays_for_every_condition_on_the_truth_and_resumes(calls, tmp_path):
    for seeds in "1", "2":
        main(["--ways", "plain", "--problems", "toy", "--seeds", seeds, "--out", str(tmp_path)])
    assert [(p["load"], p["cells"]) for p in calls] == [(3, 2), (4, 2)] * 24
    first, _ = records.read("plain", "toy", tmp_path)
    assert first["spent"] == 24 and 2 <= first["best"] < 2.1
    assert all(calls[int(spent) - 1]["x"] == value for spent, value in first["curve"])


def test_the_table_gives_median_costs_and_a_bound_where_runs_stopped_short(calls, tmp_path):
    curves = {
        "plain": [[[10, 5], [20, 1.005], [30, 0.5]], [[40, 1]], [[50, 2]]],  # the median end is 1
        "gpsade": [[[4, 1.02], [8, 1.009]], [[10, 1]], []],
        "peer": [[[2, 1]], [[5, 3]], []],
    }
    shared = {"problem": "toy", "device": "cpu", "note": "", "dim": 1, "budget": 60, "optimum": None, "seconds": 0}
    for way, runs in curves.items():
        lines = [
            shared | {"method": way, "run": run, "curve": curve, "best": curve[-1][1] if curve else None, "spent": 60}
            for run, curve in enumerate(runs)
        ]
        (tmp_path / f"{way}.jsonl").write_text("\n".join(map(json.dumps, lines)))
    row = records.costs(["toy"], tmp_path).splitlines()[-1]
    assert row.endswith("| 1.01 | 40 | 2 of 3 | 10 | 0.25 | 2 of 3 | over 60 | over 1.50 | 1 of 3 |")


def test_only_feasible_improvements_count():
    assert records.curve([(1, 0, False), (2, 5, True), (3, 6, True), (4, 3, True)]) == [[2, 5], [4, 3]]


@pytest.mark.parametrize(("target", "cost", "count"), [(1.5, 9, 4), (1, 3, 3), (1, 9, 5)])
def test_the_peer_pays_for_each_run_and_stops_at_the_target_or_the_cost(monkeypatch, target, cost, count):
    def minimize(objective, _, constraints, **options):
        """In place of SMT's, which takes seconds to import."""
        for level, share in (0, 0.9), (1, 0.2), (1, 0.2), (1, 0.5), (1, 0.9):
            objective[level]([share])
            assert constraints[0]["fun"][level]([share]) == pytest.approx(1 - (1 + share) / 1.4)

    def simulate(p):
        return {"f": p["x"] * p["scale"], "g": p["x"]}

    monkeypatch.setitem(sys.modules, "smt_optim", SimpleNamespace(minimize=minimize))
    fidelities = [({"scale": 0.5}, 0.1), ({"scale": 1}, 1)]
    case = Case(simulate, {"x": (1, 2)}, {"f": "min", "g": ">= 1.4"}, 9, fidelities=fidelities)
    expected = [(0.1, 0.95, False), (1.1, 1.2, False), (2.1, 1.2, False), (3.1, 1.5, True), (4.1, 1.9, True)]
    np.testing.assert_allclose(ways.peer(case, 1, target, cost, seconds=60), expected[:count])


def test_the_gantrys_worst_speed_moves_with_the_design():
    pytest.importorskip("skfem")
    case = tuning.gantry()
    worst = [case.in_full(dict.fromkeys(case.bounds, depth))["motor"].argmax() for depth in (1.2, 1.7, 2.2)]
    assert len(set(worst)) == 3
