"""Measurements of whole campaigns: `python -m bench.campaigns kills | slurm_kills | busy | noise | scale | methods`."""

import json
import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import gpsade
from bench import slurm
from bench.tables import save

BOUNDS = [(0, 1)] * 5


def _bowl(x):
    return float(((x - 0.3) ** 2).sum() + np.sin(5 * x).sum())


def _victim(folder, workers, budget):
    def fun(x):
        with open(folder / "calls", "a") as log:
            log.write(json.dumps(x.tolist()) + "\n")
        time.sleep(0.01 * workers)
        return float(((x - 0.3) ** 2).sum() + np.sin(5 * x).sum())

    gpsade.minimize(
        fun, BOUNDS, budget=budget, seed=0, workers=workers, journal=folder / "journal", device="cpu", progress=False
    )


def kill_and_resume(folder, kills, workers):
    """SIGKILL a run at random moments, resuming each time. Counts journalled evaluations that vanished or ran again."""
    context, rng, budget = multiprocessing.get_context("forkserver"), random.Random(workers), 40 + 8 * kills
    context.set_forkserver_preload(["gpsade.driver.minimize"])
    log = folder / "calls"
    log.touch()
    killed = lost = repeated = 0
    finished = set()
    for attempt in range(kills + 1):
        before = len(log.read_text().splitlines())
        victim = context.Process(target=_victim, args=(folder, workers, budget))
        victim.start()
        if attempt < kills:
            while victim.is_alive() and len(log.read_text().splitlines()) == before:
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.06))
            victim.kill()
        victim.join()
        killed += victim.exitcode == -9
        repeated += sum(tuple(json.loads(line)) in finished for line in log.read_text().splitlines()[before:])
        history = gpsade.load(folder / "journal").history
        lost += len(finished - {tuple(x) for x in history.x})
        finished = {tuple(x) for x in history.x}
    calls = Counter(log.read_text().splitlines())
    lost += budget - len(finished) + max(0, len(calls) - budget)
    # Only an evaluation in flight at a kill may have been started twice.
    repeated += max(0, calls.total() - budget - kills * workers)
    same = None
    if workers == 1:
        same = np.array_equal(
            history.x, gpsade.minimize(_bowl, BOUNDS, budget=budget, seed=0, device="cpu", progress=False).history.x
        )
    return {"kills": killed, "lost": lost, "repeated": repeated, "same points": same}


def kills():
    for workers in (1, 4):
        with tempfile.TemporaryDirectory() as folder:
            yield {"workers": workers} | kill_and_resume(Path(folder), 25, workers)


def slurm_kills():
    with slurm.Cluster(memory=2):
        for workers in (1, 4):
            with tempfile.TemporaryDirectory() as folder:
                yield slurm.kill_and_resume(Path(folder), 20, workers)


def busy():
    """Sleeping evaluations of 0.5 to 2 s on 8 local workers; the time includes starting them."""
    problem = gpsade.problems.get("shifted-rosenbrock", 30, 1)

    def fun(x):
        time.sleep(0.5 + 1.5 * (x.sum() * 1e4 % 1))
        return problem.fun(x)

    minimize, start = gpsade.minimize, time.perf_counter()
    result = minimize(fun, problem.bounds, budget=400, workers=8, seed=0, progress=False)
    share = (0.5 + 1.5 * (result.history.x.sum(1) * 1e4 % 1)).sum() / (8 * (time.perf_counter() - start))
    yield {"workers": 8, "evaluations": result.nfev, "busy": f"{share:.1%}"}


def noise():
    """The answer's true error over 10 instances, at 10 variables and 300 evaluations. Both runs get the same draws."""

    def error(name, relative, run, noisy):
        problem, rng = gpsade.problems.get(name, 10, run), np.random.default_rng([run, 1])
        spread = np.std([problem.fun(rng.uniform(*np.transpose(problem.bounds))) for _ in range(100)])

        def fun(x):
            return (value := problem.fun(x)) + 0.05 * (value if relative else spread) * rng.normal()

        return problem.fun(gpsade.minimize(fun, problem.bounds, budget=300, seed=run, noisy=noisy, progress=False).x)

    for name in ("rotated-ellipsoid", "shifted-rosenbrock", "shifted-ackley"):
        for kind, relative in ("5% of each value", True), ("5% of the values' deviation", False):
            plain, noisy = (
                np.array([error(name, relative, run, flag) for run in range(1, 11)]) for flag in (False, True)
            )
            medians = {"noisy=False": np.median(plain), "noisy=True": np.median(noisy)}
            yield {
                "problem": name,
                "noise": kind,
                **medians,
                "better, worse": f"{(noisy < plain).sum()}, {(noisy > plain).sum()}",
            }


def _cost(method, name, dim, budget):
    import resource

    problem, stamps = gpsade.problems.get(name, dim, 1), []
    minimize, start = gpsade.minimize, time.process_time()
    result = minimize(
        lambda x: stamps.append(time.process_time()) or problem.fun(x),
        problem.bounds,
        budget=budget,
        method=method,
        seed=0,
        progress=False,
    )
    fifths = np.diff([start, *stamps[budget // 5 - 1 :: budget // 5]]) / (budget // 5)
    return {
        "method": method, "problem": name, "dim": dim, "evaluations": budget, "error": result.fun - problem.optimum,
        "CPU seconds": stamps[-1] - start,
        "ms an evaluation, by fifths": ", ".join(f"{1e3 * each:.3g}" for each in fifths),
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }  # fmt: skip


def _costs(*cases):
    for case in cases:  # each in a process of its own, for its peak memory
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield pool.apply(_cost, case)


def scale():
    sizes = ("bbob10", 30, 10_000), ("shifted-rosenbrock", 200, 1500), ("shifted-rosenbrock", 1000, 400)
    return _costs(*(("gpsade", *size) for size in sizes))


def methods():
    fifty = [(method, "shifted-rosenbrock", 50, 1000) for method in ("tasea", "tmao", "ei-hdmr-de")]
    return _costs(("s-jade", "ellipsoid", 200, 1000), *fifty, ("ei-hdmr-de", "rotated-rastrigin", 30, 60_000))


if __name__ == "__main__":
    for study in sys.argv[1:] or sys.exit(__doc__):
        save(study, {each.__name__: each for each in (kills, slurm_kills, busy, noise, scale, methods)}[study]())
