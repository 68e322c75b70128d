"""Failures that say nothing about their points: outages, shutdowns and broken pools."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import gpsade
from gpsade.driver import executors
from tests.support import SQUARE, checked, ended, eventually, s

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("bounds", "workers", "method"), [(SQUARE, 1, "gpsade"), (SQUARE, 4, "de"), ([gpsade.Integer(0, 9)] * 3, 1, "de")]
)
def test_an_outage_stops_the_run_and_costs_no_budget(bounds, workers, method):
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) > 12:
            raise OSError("no licence")
        return s(x)

    options = {"budget": 80, "seed": 0, "journal": "j", "method": method, "workers": workers}
    with ThreadPoolExecutor(workers) as pool:
        with pytest.warns(match="outage.*no licence.*retry_failures=True"):
            stopped = gpsade.minimize(simulate, bounds, executor=pool, **options)
        assert "outage" in stopped.message and len(calls) == stopped.nfev <= 24 + 2 * workers
        assert sorted(map(tuple, calls)) == sorted(map(tuple, stopped.history.x))
        with pytest.warns(match="outage"):  # it still lasts
            assert gpsade.minimize(simulate, bounds, executor=pool, **options).nfev <= stopped.nfev + 3 + workers
        resumed = gpsade.minimize(s, bounds, executor=pool, retry_failures=True, **options)
    assert (resumed.nfev, resumed.failures) == (80, 0)


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_among_unordered_choices(seed):
    working = iter(range(8))
    with pytest.warns(match="outage"):
        bounds = {name: gpsade.Choice([*"abcde"]) for name in "uvwx"}
        assert gpsade.minimize(lambda p: next(working), bounds, budget=90, seed=seed, method="de").nfev < 30


@pytest.mark.parametrize("method", ["gpsade", "de"])
def test_a_failing_region_is_no_outage(method):
    x0 = [[0.1 + i / 100, 0.5] for i in range(10)] + [[0.6 + i / 100, 0.5] for i in range(30)]
    result = checked(lambda x: -x[0] if x[0] < 0.3 else np.nan, budget=70, x0=x0, method=method)
    assert result.nfev == 70 and result.failures > 25


@pytest.mark.parametrize("seed", range(6))
def test_nor_is_a_grid_of_which_only_failing_points_are_left(seed):
    grid = [gpsade.Integer(0, 9)] * 2
    assert (
        checked(lambda x: np.nan if (x - 5) @ (x - 5) > 6 else -x.sum(), grid, budget=100, method="de", seed=seed).nfev
        == 100
    )


def test_failures_at_random_are_no_outage():
    rng = np.random.default_rng(0)
    assert checked(lambda x: s(x) if rng.random() < 0.3 else np.nan, budget=400, method="de").nfev == 400


def test_sys_exit_is_a_failure_unless_its_status_is_zero():
    result = checked(lambda x: sys.exit(1) if x[0] > 0.7 else s(x), x0=[0.9, 0.9])
    assert result.nfev == 24 and "sys.exit(1)" in result.history.errors[0]
    with pytest.raises(SystemExit):
        gpsade.minimize(lambda x: sys.exit(), SQUARE, budget=3)


SOLVER = [
    "sh",
    "-c",
    'trap "touch $0/asked; exit 1" TERM; sleep 600 & echo $! > $0/$$.new; mv $0/$$.new $0/$$.pid; wait',
]


@posix
@pytest.mark.parametrize(
    ("kind", "workers", "ending"),
    [
        ("command", 1, "SIGINT"),
        ("command", 1, "SIGKILL"),
        ("command", 2, "SIGTERM"),
        ("threads", 2, "SIGINT"),
        ("function", 1, "SIGTERM"),
        ("function", 2, "SIGKILL"),
    ],
)
def test_no_solver_outlives_its_run(tmp_path, kind, workers, ending):
    code = f"""if True:
        import concurrent.futures, signal, subprocess, gpsade
        signal.signal(signal.SIGINT, signal.default_int_handler)
        args = {[*SOLVER, str(tmp_path), "{{x[0]}}"]}
        fun = gpsade.Command(args) if {kind != "function"} else lambda x: subprocess.run(args, check=True)
        executor = concurrent.futures.ThreadPoolExecutor() if {kind == "threads"} else None
        gpsade.minimize(fun, [(0, 1)], budget=9, workers={workers}, executor=executor, journal="j")
    """
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as parent:
        try:
            eventually(lambda: len(list(tmp_path.glob("*.pid"))) == workers)
            parent.send_signal(getattr(signal, ending))
            eventually(lambda: all(ended(int(file.read_text())) for file in tmp_path.glob("*.pid")))
            assert "leaked" not in parent.communicate(timeout=60)[1] and parent.returncode
        finally:
            parent.kill()
    eventually((tmp_path / "asked").exists)
    assert gpsade.load("j").nfev == 0


@posix
def test_a_handlers_exit_is_no_failure_of_the_objective():
    before = signal.signal(signal.SIGTERM, handler := lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit, match="3") as caught:
            gpsade.minimize(lambda x: signal.raise_signal(signal.SIGTERM), SQUARE, budget=5)
        assert caught.value.result.nfev == 0 and signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)


@posix
def test_a_solver_that_was_ended_from_outside_is_run_again():
    once = gpsade.Command(["sh", "-c", "mkdir ../../killed && kill $$; echo {{x[0]}}"])
    assert gpsade.minimize(once, [(0, 1)], budget=2).failures == 0
    script = ["sh", "-c", "mkdir wrapped && kill $$; true"]
    assert gpsade.minimize(lambda x: subprocess.run(script, check=True).returncode, [(0, 1)], budget=2).failures == 0
    with pytest.raises(RuntimeError, match="ended from outside"):
        gpsade.minimize(gpsade.Command(["sh", "-c", "kill $$ # {{x[0]}}"]), [(0, 1)], budget=1)


@posix
def test_the_ranks_of_a_crashed_launcher_are_ended():
    rank = "subprocess.Popen(['sleep', '600'], start_new_session=True).pid"
    with pytest.raises(RuntimeError, match="status 1"):
        gpsade.Command([sys.executable, "-c", f"import os, subprocess; print({rank}, flush=True); os._exit(1)"])({})
    eventually(lambda: ended(int(Path("gpsade-runs/0000/stdout.log").read_text())))


def test_workers_share_the_cores(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name)
    result = gpsade.minimize(lambda x: float(os.environ["OPENBLAS_NUM_THREADS"]), SQUARE, budget=2, workers=2)
    assert result.history.y.max() <= max(1, os.cpu_count() // 2) and "OMP_NUM_THREADS" not in os.environ


def test_torch_is_loaded_before_an_evaluations_clock_starts():
    pool = executors.choose(lambda _: "colorsys" in sys.modules, 1, None, 60, ["colorsys"])
    try:
        assert pool.submit(None).result()
    finally:
        pool.close()


def test_a_process_pools_queue_is_not_on_the_clock():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        executor.submit(int).result()
        pool = executors.choose(time.sleep, 8, executor, 1.5)
        jobs = [pool.submit(0.6) for _ in range(5)]
        for job in jobs:
            pool.wait([job])
    assert [job.exception() for job in jobs] == [None] * 5


def test_a_process_pools_dead_worker_costs_one_evaluation():
    Path("crashing.py").write_text("import os\ndef f(x):\n    return os._exit(1) if x[0] == 1 else float(x[1])")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        from crashing import f

        with ProcessPoolExecutor(2, get_context("spawn")) as pool, pytest.warns(match="died"):
            result = gpsade.minimize(f, SQUARE, budget=6, x0=[[0, 0], [1, 0], [0.5, 0.5]], executor=pool, workers=2)
    assert result.nfev == 6 and np.array_equal(np.isnan(result.history.y), result.history.x[:, 0] == 1)
