"""A resume with something changed, and a file that changes under a run."""

import math
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpsade
from gpsade import Choice, Fit, Integer, Real
from tests.support import SQUARE, checked, forked, s


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(fun=s, bounds=SQUARE, budget=20, **options):
    return gpsade.minimize(fun, bounds, budget=budget, seed=0, journal="run.jsonl", **options)


def simulate(x):
    return {"mass": x.sum(), "gain": 100 * x[0], "curve": np.append(x, [math.nan, math.inf]), "state": "ok"}


@pytest.mark.parametrize("change", [{"constraints": lambda x: 0.4 - x[0]}, {"bounds": [(0.4, 1), (-1, 2)]}])
def test_a_stricter_problem_and_back(change):
    first = run()
    with pytest.warns(UserWarning, match="can't be the answer"):
        stricter = run(budget=40, **change)
    assert stricter.x == pytest.approx([0.4, 0.3], abs=1e-3) and stricter.history.x[20:, 0].min() >= 0.4
    assert np.array_equal(stricter.history.x[:20], first.history.x) and gpsade.load("run.jsonl").fun == stricter.fun
    assert run(pytest.fail, budget=40).fun == first.fun


def test_a_choice_loses_a_value_and_gets_it_back():
    def cost(p):
        return p["w"] + {"al": 1, "steel": 2, "ti": 0, "brass": 3}[p["alloy"]]

    whole = {"w": (0, 1), "alloy": Choice(["al", "steel", "ti"])}
    first = run(cost, whole, x0=[{"w": 0, "alloy": "ti"}, {"w": 0.5, "alloy": "al"}])
    with pytest.warns(UserWarning, match="can't be the answer"):
        without = run(cost, {"alloy": Choice(["brass", "steel", "al"]), "w": (0, 1)}, 35)
    for result in without, gpsade.load("run.jsonl"):
        table = result.to_dataframe()
        assert result.x["alloy"] == "al" and list(table["alloy"][:20]) == list(first.to_dataframe()["alloy"])
        assert "ti" not in set(table["alloy"][20:])
    assert run(pytest.fail, {"w": (0, 1), "alloy": Choice(["ti"])}, 35).x == first.x


def test_an_unfinished_point_that_is_no_longer_allowed_is_dropped():
    with gpsade.Optimizer(SQUARE, budget=5, x0=[[0.9, 0.9], [0.1, 0.1]], journal="run.jsonl") as optimizer:
        optimizer.ask(2)
    result = run(budget=5, constraints=lambda x: x.sum() - 1)
    assert result.history.x[0].tolist() == [0.1, 0.1] and result.nfev == 5 and result.history.x.sum(1).max() <= 1


@pytest.mark.parametrize(
    ("corrected", "best"),
    [(([0.1, 0.5], [4, 3]), 0.5), (([0.2, 0.5], [-40, 3]), 0.2), (([0.5], [3]), 0.5), (([0.01, 0.05], [-40, 3]), 0.01)],
    ids=["a value", "a point", "a row removed", "units"],
)
def test_corrected_data(corrected, best):
    run(lambda x: 9, [(0, 1)], 2, data=([0.1, 0.5], [-40, 3]))
    with pytest.warns(UserWarning, match="`data` has changed"):
        result = run(lambda x: 9, [(0, 1)], 3, data=corrected)
    assert result.x == gpsade.load("run.jsonl").x == best and result.data.x[:, 0].tolist() in (
        corrected[0],
        corrected[0][::-1],
    )


def test_a_runs_own_result_as_its_data_adds_nothing():
    run(budget=5)
    assert len(run(budget=8, data="run.jsonl").data) == 0


def test_changed_goals_judge_every_row_again():
    first = run(simulate, goals={"mass": "min", "gain": ">= 50"})
    x = first.history.x
    again = run(pytest.fail, goals={"gain": "max", "mass": "<= 1"})
    assert again.fun == gpsade.load("run.jsonl").fun == 100 * x[x.sum(1) <= 1, 0].max()
    fitted = run(pytest.fail, goals={"curve": Fit([0.5, 0.5, math.nan, math.nan])})
    assert fitted.history.y == pytest.approx(((x - 0.5) ** 2).sum(1)) and fitted.outputs["state"] == "ok"
    with pytest.warns(UserWarning, match="20 of.*kept.*'gian' is missing"):
        run(pytest.fail, goals={"gian": "max"}, retry_failures=True)
    assert run(pytest.fail, goals={"mass": "min", "gain": ">= 50"}).fun == first.fun


def test_retried_failures_cost_nothing():
    first = run(lambda x: math.nan if x[0] > 0.5 else s(x), x0=[[0.9, 0.9], [0.6, 0.1]])
    calls = []
    again = run(lambda x: calls.append(x) or s(x), retry_failures=True)
    assert np.array_equal(calls, first.history.x[np.isnan(first.history.y)])
    assert (again.nfev, again.failures) == (20, 0) == (gpsade.load("run.jsonl").nfev, gpsade.load("run.jsonl").failures)


def test_a_raised_budget_replays_the_method_and_does_not_restart_it():
    for budget in 12, 25, 200:
        run(bounds=[(0, 1)] * 4, budget=budget, callback=lambda result: result.nfev == 30)
    assert Path("run.jsonl").read_text().count('"restart": false') == 2


@pytest.mark.own_seed
def test_a_killed_run_with_named_outputs_loses_nothing():
    goals = {"mass": "min", "gain": ">= 50"}
    forked(f"""
        import os
        from tests.journal.test_changes import *
        count = iter(range(99))
        run(lambda x: os._exit(0) if next(count) == 11 else simulate(x), goals={goals})
    """)
    assert gpsade.load("run.jsonl").nfev == 11
    resumed, unbroken = run(simulate, goals=goals), gpsade.minimize(simulate, SQUARE, budget=20, seed=0, goals=goals)
    np.testing.assert_equal(resumed.history.outputs, unbroken.history.outputs)


def test_format_1_is_only_appended_to():
    shutil.copy(Path(__file__).parent / "format-1.jsonl", "run.jsonl")
    before = Path("run.jsonl").read_bytes()
    bounds = {"rate": Real(1e-5, 1, log=True), "layers": Integer(1, 5), "alloy": Choice(["al", "steel", "ti"])}
    result = run(lambda p: {"y": 9, "g": [-1], "extra": 1}, bounds, 8, goals={"y": "min", "g": "<= 0"})
    assert result.fun == gpsade.load("run.jsonl").fun == 1.5 and Path("run.jsonl").read_bytes().startswith(before)


def replace(text):
    Path("copy").write_bytes(text)
    os.replace("copy", "runs/run.jsonl")


MEDDLING = {
    "replaced": replace,
    "replaced by an older copy": lambda text: replace(text[:-200]),
    "removed": lambda text: os.remove("runs/run.jsonl"),
    "removed with its folder": lambda text: shutil.rmtree("runs"),
    "renamed": lambda text: os.rename("runs/run.jsonl", "moved"),
    "emptied": lambda text: Path("runs/run.jsonl").write_bytes(b""),
    "edited": lambda text: Path("runs/run.jsonl").write_bytes(b"my notes\n" + text),
    "left behind": lambda text: os.chdir(".."),
}


@pytest.mark.skipif(os.name == "nt", reason="Windows lets nothing replace an open file")
@pytest.mark.parametrize("how", MEDDLING)
def test_the_file_is_put_back(how, tmp_path):
    path = tmp_path / "runs" / "run.jsonl"
    path.parent.mkdir()

    def meddle(result):
        if result.nfev == 6:
            with pytest.raises(ValueError, match="in use"):
                gpsade.Optimizer(SQUARE, budget=9, journal=path)
        if result.nfev == 5:
            MEDDLING[how](path.read_bytes())

    with warnings.catch_warnings(action="ignore"):
        result = checked(s, budget=12, journal="runs/run.jsonl", callback=meddle)
    assert np.array_equal(gpsade.load(path).history.x, result.history.x)
    assert [other.read_bytes()[:8] for other in path.parent.glob("*found*")] == [b"my notes"] * (how == "edited")


@pytest.mark.skipif(os.name == "nt", reason="Windows lets nothing remove an open file")
def test_a_file_removed_after_the_last_result_is_put_back_at_the_close():
    with gpsade.Optimizer(SQUARE, budget=9, journal="run.jsonl") as optimizer:
        optimizer.tell(optimizer.ask()[0], 1.0)
        os.remove("run.jsonl")
    assert gpsade.load("run.jsonl").fun == 1


PROBLEMS = st.fixed_dictionaries(
    {
        "low": st.sampled_from([0.0, 0.3, -1.0]),
        "alloys": st.sampled_from(["abc", "ca", "dcba"]),
        "total": st.sampled_from([9, 1.2]),
        "gain": st.sampled_from([0, 60]),
        "sign": st.sampled_from([1, -1]),
        "retry": st.booleans(),
        "method": st.sampled_from(["gpsade", "jade"]),
    }
)
STEPS = st.lists(st.sampled_from(["ask", "ask", "tell", "tell", "tell", "fail", "abandon"]), min_size=4, max_size=14)


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.lists(st.tuples(PROBLEMS, STEPS, st.integers(0, 30)), min_size=2, max_size=5))
def test_any_mix_of_kills_failures_and_changed_resumes(sessions):
    def outputs(p):
        return {"mass": p["x"] + p["z"] + ord(p["alloy"]) / 100, "gain": 100 * p["z"]}

    paid, failed = [], []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "run.jsonl"
        for now, steps, torn in sessions:

            def allowed(p, now=now):
                return p["x"] >= now["low"] and p["alloy"] in now["alloys"] and p["x"] + p["z"] <= now["total"] + 1e-12

            optimizer = gpsade.Optimizer(
                {"x": (now["low"], 1), "z": (0, 1), "alloy": Choice(list(now["alloys"]))},
                budget=60, seed=0, method=now["method"], journal=path, retry_failures=now["retry"],
                constraints=lambda p, now=now: p["x"] + p["z"] - now["total"],
                goals={"mass": "min" if now["sign"] > 0 else "max", "gain": (now["gain"], None)},
            )  # fmt: skip
            out, failed = [], [] if now["retry"] else failed
            for step in steps:
                if step == "ask" or not out:
                    out += optimizer.ask(2)
                    assert all(allowed(trial.x) and trial.x not in paid + failed for trial in out)
                elif step == "abandon":
                    optimizer.abandon(out.pop())
                else:
                    (paid if step == "tell" else failed).append((trial := out.pop(0)).x)
                    optimizer.tell(trial, outputs(trial.x) if step == "tell" else math.nan)
            results = [optimizer.result()]
            optimizer.close()
            with path.open("ab") as file:  # killed in the middle of a record
                file.write(b'{"event": "tell", "id": 0, "outputs": {'[:torn])
            feasible = [p for p in paid if allowed(p) and 100 * p["z"] >= now["gain"]]
            for result in *results, gpsade.load(path):
                rows = result.history.x[~np.isnan(result.history.y)]
                assert list(map(result.space.present, rows)) == paid and result.failures == len(failed)
                assert result.success == bool(feasible)
                assert not feasible or result.x == min(
                    feasible, key=lambda p, now=now: now["sign"] * outputs(p)["mass"]
                )
