"""What a solver is given, and what a run records of it."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpsade
from gpsade import Column, Command, minimize
from gpsade.solvers.placeholders import fill

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solvers are shell commands")
ECHO = ["cat", "deck"]
UNIT = {"a": (0, 1)}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def decks():
    return [path.read_text() for path in sorted(Path("gpsade-runs").glob("*/deck"))]


def test_formats_and_arithmetic():
    text = "{{t:8.3f}}|{{t / 2:.4g}}|{{2 * n + 1}}|{{n:3d}}|{{-t ^ 2}}|{{sqrt(n + 1)}}|{{kind:>6}}|{{a b}}"
    assert fill(text, {"t": 1.5, "n": 3, "kind": "rib", "a b": 7}) == "   1.500|0.75|7|  3|-2.25|2.0|   rib|7"


@pytest.mark.parametrize("text", ["__import__('os').getcwd()", "t.real", "[t]", "t if t else 1", "9**9**9", "u", "t:q"])
def test_anything_else_in_a_placeholder_is_refused(text):
    with pytest.raises(ValueError, match=r"\{\{"):
        fill(f"{{{{{text}}}}}", {"t": 1.5})


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.floats(-1e300, 1e300))
def test_a_number_fits_20_characters(value):
    text = fill("{{t}}", {"t": value})
    assert len(text) <= 20 and float(text) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_field_that_is_too_narrow_is_refused_before_any_run():
    with pytest.raises(ValueError, match="wider than 5"):
        minimize(Command(ECHO, templates={"deck": "{{a:5.2f}}"}), {"a": (0, 500)}, budget=5)
    assert not decks()


@pytest.mark.parametrize(
    ("field", "bounds", "scale"),
    [
        ("{{a}}", (-9e-5, -1e-5), 1),
        ("{{a:8.2e}}", (1.2345e-5, 9.8765e-5), 1),
        ("{{a * 1000:.1f}}", (0.00104, 0.05), 1000),
    ],
)
def test_the_history_holds_what_the_solver_saw(field, bounds, scale):
    result = minimize(Command(ECHO, templates={"deck": field}), {"a": bounds}, budget=15, seed=0)
    x = result.history.x[:, 0]
    assert x * scale == pytest.approx(result.history.y, rel=1e-14 * (scale > 1), abs=0)
    assert len(set(decks())) == 15 and bounds[0] <= x.min() <= x.max() <= bounds[1]


def test_no_deck_is_run_twice():
    result = minimize(Command(ECHO, templates={"deck": "{{a:.1f}}"}), UNIT, budget=30, seed=0)
    assert sorted(decks()) == [f"{i / 10:.1f}" for i in range(11)]
    assert result.message == "no further allowed point could be found"
    solver = Command(ECHO, templates={"deck": "{{a * b:.1f}}"}, folder="products")
    result = minimize(solver, UNIT | {"b": (0, 1)}, budget=20, seed=0)
    assert len(os.listdir("products")) == len(set(result.history.y)) < result.nfev
    assert result.history.y.tolist() == [float(f"{a * b:.1f}") for a, b in result.history.x]


def test_a_folder_of_templates_with_a_script_large_files_and_steps():
    Path("case/system").mkdir(parents=True)
    Path("case/system/dict").write_text("w {{a}}\n")
    Path("case/Allrun").write_text("#!/bin/sh\nread key; echo $key = {{a * 4}} > made\n")
    Path("case/blob").write_bytes(b"\0{{a}}\xff")
    Path("mesh").write_text("{{untouched}}")
    Path("keys").write_text("mass\n")
    solver = Command(
        [["./Allrun"], ["cat", "made"]], templates=Path("case"), link=["mesh"], copy={"own": "mesh"}, stdin="keys",
        value="mass",
    )  # fmt: skip
    assert solver({"a": 0.5}) == 2
    folder = Path("gpsade-runs/0000")
    assert (folder / "system/dict").read_text() == "w 0.5\n" and (folder / "blob").read_bytes() == b"\0{{a}}\xff"
    assert (folder / "mesh").is_symlink() and (folder / "own").read_text() == "{{untouched}}"


def test_a_templated_script_runs_filled_in():
    Path("model.py").write_text("print({{a}} * 2)")
    assert Command([sys.executable, "model.py"], templates={"model.py": Path("model.py")})({"a": 0.25}) == 0.5


def test_named_outputs_of_every_kind():
    solver = Command(
        ECHO,
        templates={"deck": "mass = {{a}}\ndelay = 2n", "t.csv": "f,gain\n1,{{a}}\n2,5", "o.json": '{"r": {"s": {{a}}}}'},
        outputs={
            "mass": "mass", "delay": {"pattern": "delay", "spice": True}, "curve": Column("t.csv", "gain"),
            "s": {"file": "o.json", "json": "r.s"}, "files": lambda folder: len(list(folder.glob("*.csv"))), "spare": "absent",
        },
    )  # fmt: skip
    with pytest.warns(match="'spare' can't always be read"):
        result = minimize(solver, UNIT, budget=12, seed=0, goals={"mass": "min", "s": ">= 0.25"})
    a, outputs = result.x["a"], result.outputs
    assert 0.25 <= a < 0.6 and not result.failures and np.isnan(outputs.pop("spare"))
    assert outputs.pop("curve").tolist() == [a, 5] and outputs == {"mass": a, "delay": 2e-9, "s": a, "files": 1}


def test_fail_on_and_ok_status():
    assert Command(["sh", "-c", "echo 2; exit 1"], ok_status=(0, 1))({}) == 2
    with pytest.raises(RuntimeError, match="Convergence failed at step 3"):
        Command(["sh", "-c", "echo Convergence failed at step 3 >&2; echo 2"], fail_on="Convergence failed")({})


def test_a_variable_that_the_solver_never_sees_gets_a_warning():
    with pytest.warns(match=r"never sees b\b"):
        minimize(Command(ECHO, templates={"deck": "{{a}} {b}"}), UNIT | {"b": (0, 1), "c": (1, 1)}, budget=1)


@pytest.mark.parametrize("goals", [{"f": "min"}, {"f": "min", "h": "min"}])
def test_only_the_best_and_the_failed_folders_are_kept(goals):
    deck = "f {{(a - 0.3) ^ 2}} h {{(a - 0.5) ^ 2}} {{sqrt(0.8 - a)}}"
    solver = Command(ECHO, templates={"deck": deck}, outputs={"f": "^f", "h": " h"}, keep="best")
    result = minimize(solver, UNIT, budget=15, x0={"a": 0.9}, seed=0, goals=goals)
    failed = {folder for folder, error in zip(result.history.folders, result.history.errors) if error}
    kept = {str(path.absolute()) for path in Path("gpsade-runs").iterdir()}
    assert failed and kept == failed | set(result.front.folders) and result.folder in kept and len(kept) < 15


def test_a_resume_after_the_solver_has_changed():
    def run(deck, budget, outputs=None, **options):
        solver = Command(ECHO, templates={"deck": deck}, outputs={"f": "f"} | (outputs or {}))
        return minimize(solver, UNIT, budget=budget, goals={"f": "min"}, journal="j", **options)

    with pytest.raises(ValueError, match="nothing in it matches"):
        run("g {{a}}", 2)
    assert run("f {{a}}", 3).failures == 0  # nothing had succeeded, so the change was a repair
    before = Path("j").read_bytes()
    with pytest.raises(ValueError, match=r"the file deck has changed.*same_solver=True.*new journal"):
        run("f {{2 * a}}", 4)
    assert Path("j").read_bytes() == before
    run("f  {{a}}", 4, same_solver=True)
    assert run("f  {{a}}", 5, {"more": "f"}).nfev == gpsade.load("j").nfev == 5


def test_old_results_in_a_folder_of_templates_are_not_read():
    Path("case").mkdir()
    Path("case/deck").write_text("{{a}}")
    Path("case/result").write_text("7")
    assert Command(["cp", "deck", "result"], templates=Path("case"), output="result")({"a": 0.5}) == 0.5
    with pytest.raises(ValueError, match="didn't write"):
        Command(["true"], templates=Path("case"), output="result")({"a": 0.5})


def test_a_script_is_found_after_options_but_an_outputs_name_is_left_alone():
    Path("model.py").write_text("import sys; open(sys.argv[1], 'w').write('new'); print(2)")
    Path("out.txt").write_text("mine")
    assert Command([sys.executable, "-u", "-S", "model.py", "out.txt"])({}) == 2
    assert Path("out.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("place", "runs"),
    [("gian", 1), ("Gain", 1), (Column("deck", "vout"), 1), ("masses", 10), ("gain2", 10), ("Mass", 10)],
)
def test_a_misspelt_label_stops_the_run_at_once_and_an_absent_one_does_not(place, runs):
    solver = Command(
        ECHO, templates={"deck": "mass = {{a}}\ngain = 2\n\nt v_out\n1 2"}, outputs={"m": "mass", "g": place}
    )
    with pytest.raises(ValueError, match="Did you mean" if runs == 1 else "nothing in it") as caught:
        minimize(solver, UNIT, budget=20, goals={"m": "min", "g": ">= 1"})
    assert caught.value.result.nfev == runs
