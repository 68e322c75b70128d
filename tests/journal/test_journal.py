"""No finished evaluation is lost or repeated."""

import errno
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpsade
from bench.campaigns import kill_and_resume
from tests.support import METHODS, SQUARE, checked, forked, s

FIXTURE = Path(__file__).parent / "format-1.jsonl"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def run(path, stop=None, **options):
    """The result, and the points that this call evaluated."""
    calls = []
    options = {"bounds": SQUARE, "budget": 20, "seed": 0, "callback": lambda r: r.nfev == stop} | options
    return gpsade.minimize(lambda x: calls.append(x) or s(x), journal=path, **options), calls


@pytest.mark.own_seed
def test_a_new_process_goes_on_with_the_same_points(tmp_path):
    budgets = {m.name: 14 if m.name in ("ego", "turbo") else 40 for m in METHODS}
    stops = {name: (3, budget // 2 + 1, budget - 1) for name, budget in budgets.items()}
    unbroken = {}
    for method in METHODS:
        budget, journal = budgets[method.name], tmp_path / "running"

        def keep(result, name=method.name, journal=journal):
            """What a kill at this moment would leave."""
            if result.nfev in stops[name]:
                shutil.copy(journal, tmp_path / f"{name}-{result.nfev}")

        unbroken[method.name] = checked(s, budget=budget, method=method, journal=journal, callback=keep).history.x
        journal.unlink()
    code = f"""
        import pathlib, sys
        from tests.support import *
        for path in pathlib.Path(sys.argv[1]).iterdir():
            name, stop = path.name.rsplit("-", 1)
            calls, budget = [], {budgets}[name]
            method = next(m for m in METHODS if m.name == name)
            gpsade.minimize(lambda x: calls.append(x) or s(x), SQUARE, budget=budget, method=method, journal=path)
            assert len(calls) == budget - int(stop)
    """
    forked(code, tmp_path)
    for method in METHODS:
        for stop in stops[method.name]:
            resumed = gpsade.load(tmp_path / f"{method.name}-{stop}")
            assert np.array_equal(resumed.history.x, unbroken[method.name]), method.name


def test_a_finished_run_is_returned_untouched_and_can_be_extended(path):
    first, _ = run(path)
    before = path.read_bytes()
    for budget in (20, 10):
        again, calls = run(path, budget=budget)
        assert not calls and again.fun == first.fun and again.nfev == 20 and path.read_bytes() == before
    longer, calls = run(path, budget=30)
    assert len(calls) == 10 and np.array_equal(longer.history.x[:20], first.history.x)
    assert len(np.unique(longer.history.x, axis=0)) == 30 and gpsade.load(path).message == longer.message
    assert longer.message.startswith("budget spent")


def test_after_a_change_of_method_replay_starts_from_that_change(path, tmp_path):
    run(path, 9, method="jade")
    shutil.copy(path, tmp_path / "copy")
    unbroken, calls = run(tmp_path / "copy")
    run(path, 14)
    assert len(calls) == 11 and np.array_equal(run(path)[0].history.x, unbroken.history.x)


def test_data_is_stored_once_and_needs_no_passing_again(path):
    data = ([[0.9, 0.9], [0.9, 0.9], [2, 2]], [0.72, 0.72, np.nan])
    run(path, 4, data=data)
    run(path, 8, data=data)
    result, _ = run(path)
    assert np.array_equal(result.history.x, checked(s, budget=20, data=data).history.x)
    assert np.array_equal(gpsade.load(path).data.y, data[1], equal_nan=True)


def test_unfinished_trials_are_issued_again(path):
    with gpsade.Optimizer(SQUARE, budget=9, journal=path) as optimizer:
        trials = optimizer.ask(4)
        optimizer.tell(trials[2], 1.0)
        assert gpsade.load(path).nfev == 1
    with gpsade.Optimizer(SQUARE, budget=9, journal=path) as optimizer:
        optimizer.tell(trials[0].id, 2.0)
        again = optimizer.ask(3)
    assert [t.id for t in again] == [1, 3, 4] and np.array_equal(again[0].x, trials[1].x)


@pytest.mark.own_seed
def test_a_sudden_exit_and_a_torn_line(path):
    code = """
        import os, sys
        from tests.support import *
        count = iter(range(99))
        gpsade.minimize(lambda x: os._exit(0) if next(count) == 8 else s(x), SQUARE, budget=20, seed=0, journal=sys.argv[1])
    """
    forked(code, path)
    path.write_bytes(path.read_bytes()[:-5])
    assert gpsade.load(path).nfev == 8 and len(run(path, 12)[1]) == 4
    assert np.array_equal(run(path)[0].history.x, checked(s, budget=20).history.x)
    assert all(json.loads(line) for line in path.read_text().splitlines())


def test_a_cut_anywhere_keeps_every_whole_record(path):
    expected = run(path, budget=3)[0].history.x
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 23), len(whole) - 1]:
        path.write_bytes(whole[:length])
        told = sum(b'"tell"' in line and line.endswith(b"}") for line in whole[:length].split(b"\n"))
        result, calls = run(path, budget=3)
        assert len(calls) == 3 - told and np.array_equal(result.history.x, expected) and gpsade.load(path).nfev == 3


def replace_line(number, text):
    return lambda raw: b"\n".join(text if i == number else line for i, line in enumerate(raw.split(b"\n"), 1))


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (bytes, {"bounds": {"a": (0, 1), "b": (0, 1)}}, r"another problem.*x\[0\]"),
        (bytes, {"bounds": [(0, 1)] * 3}, "2 variables"),
        (bytes, {"n_constraints": 1}, "n_constraints=0"),
        (lambda raw: raw.replace(b'"format": 3', b'"format": 4'), {}, "newer"),
        (replace_line(4, b'{"event": "as'), {}, "damaged at line 4"),
        (replace_line(4, b'{"event": "ask", "id": 1, "x": [0.5]}'), {}, "damaged at line 4"),
        (replace_line(5, b'{"event": "tell", "id": 0, "y": 1}'), {}, "damaged at line 5"),
        (replace_line(5, b'{"event": "tell", "id": 1}'), {}, "line 5: it lacks 'y'"),
        (lambda raw: raw.replace(b"\n", b"\r"), {}, "header in line 1"),
        (lambda raw: raw[:-2] + b",}\n", {}, "damaged at line 11"),
        (lambda raw: b"".join(raw.strip().rsplit(b"\n", 1)), {}, "damaged at line 10"),
        (lambda raw: b"my notes", {}, "not a gpsade journal"),
        (lambda raw: raw.decode().encode("utf-16"), {}, "UTF-16"),
        (lambda raw: raw + b"x" * (2**24 + 1), {}, "limit"),
    ],
)
def test_refusals_leave_the_file_untouched(path, damage, options, message):
    run(path, 5)
    path.write_bytes(before := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        gpsade.minimize(pytest.fail, **{"bounds": SQUARE, "budget": 20, "journal": path} | options)
    assert path.read_bytes() == before


def test_a_journal_that_windows_saved_again_still_resumes(path):
    run(path, 5)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert len(run(path)[1]) == 15 and gpsade.load(path).nfev == 20


def test_paths_that_cannot_be_written(tmp_path):
    for path in (tmp_path / "missing" / "run.jsonl", tmp_path):
        with pytest.raises((OSError, ValueError), match="journal"):
            gpsade.minimize(pytest.fail, SQUARE, budget=5, journal=path)


def test_a_second_writer_is_refused_even_after_a_reader(path):
    with gpsade.Optimizer(SQUARE, budget=9, journal=path):
        before = path.read_bytes()
        gpsade.load(path)
        with pytest.raises(ValueError, match="in use"):
            run(path)
        forked(f"""
            import gpsade, pytest
            with pytest.raises(ValueError, match="in use"):
                gpsade.Optimizer({SQUARE}, budget=9, journal={str(path)!r})
        """)
        assert path.read_bytes() == before


@pytest.mark.parametrize("failing_sync", [12, 13], ids=["at an ask", "at a tell"])
def test_a_full_disk_loses_nothing(path, monkeypatch, tmp_path, failing_sync):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    count, real, calls = iter(range(1, 999)), os.fsync, []

    def fsync(descriptor):
        if not os.path.samestat(os.fstat(descriptor), os.stat(tmp_path)) and next(count) >= failing_sync:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space") as caught:
        patch.setattr(os, "fsync", fsync)
        gpsade.minimize(lambda x: calls.append(x) or s(x), SQUARE, budget=20, seed=0, journal=path)
    assert caught.value.result.nfev == len(calls) == (failing_sync - 1) // 2
    result, later = run(path)
    assert np.array_equal(calls + later, result.history.x) and list(tmp_path.iterdir()) == [path]
    assert np.array_equal(gpsade.load(path).history.x, checked(s, budget=20).history.x)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.own_seed
def test_kills_at_random_moments(tmp_path, workers):
    assert kill_and_resume(tmp_path, kills=3, workers=workers) == {
        "kills": 3,
        "lost": 0,
        "repeated": 0,
        "same points": workers == 1 or None,
    }


ACTIONS = st.tuples(st.sampled_from(["ask", "ask", "tell", "tell", "tell", "fail", "resume"]), st.integers(0, 3))


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(ACTIONS, min_size=15, max_size=45), st.sampled_from([METHODS[0], METHODS[1], METHODS[7]]))
def test_any_order_of_ask_tell_failure_and_resume(actions, method):
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "bounds": [(0, 1), gpsade.Integer(0, 3)],
            "budget": 25,
            "method": method,
            "journal": Path(folder) / "j",
            "seed": 1,
        }
        optimizer, out, points, told = gpsade.Optimizer(**options), [], {}, []
        for action, number in [*actions, *[("ask", 3), ("tell", 0)] * 25]:
            if action == "ask":
                for trial in optimizer.ask(number + 1):
                    assert points.setdefault(trial.id, tuple(trial.x)) == tuple(trial.x)
                    out.append(trial)
            elif action == "resume":
                optimizer.close()
                optimizer, out = gpsade.Optimizer(**options), []
            elif out:
                trial = out.pop(number % len(out))
                told.append((*trial.x, s(trial.x) if action == "tell" else np.nan))
                optimizer.tell(trial, told[-1][-1])
        assert optimizer.done and len(set(points.values())) == len(points) == 25
        for history in optimizer.result().history, gpsade.load(options["journal"]).history:
            assert np.array_equal(np.column_stack([history.x, history.y]), told, equal_nan=True)


def test_format_1_opens_whole_and_resumes(path):
    result = gpsade.load(FIXTURE)
    assert result.x == {"rate": 0.001, "layers": 2, "alloy": "steel"} and (result.fun, result.g.tolist()) == (
        1.5,
        [-0.5],
    )
    assert np.array_equal(result.history.y, [np.nan, 0.5, 1.5], equal_nan=True) and result.data.y.tolist() == [4.0]
    assert result.history.errors[0] == "RuntimeError: diverged" and (result.seed, result.nfev) == (7, 3)
    shutil.copy(FIXTURE, path)
    bounds = {
        "rate": gpsade.Real(1e-4, 1, log=True),
        "layers": gpsade.Integer(1, 5),
        "alloy": gpsade.Choice(["al", "steel", "ti"]),
    }
    with gpsade.Optimizer(bounds, budget=8, n_constraints=1, journal=path) as optimizer:
        assert optimizer.ask()[0].x == {"rate": 1.0, "layers": 5, "alloy": "ti"}
        assert len(optimizer.ask(9)) == 4
