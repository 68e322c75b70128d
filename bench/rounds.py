"""The runs and tables that count rounds of 32 points, not evaluations."""

from collections import Counter

import numpy as np

from bench.layout import table
from bench.tables import RECORDS
from gpsade.bench import profiles, real, report, runner
from gpsade.bench.run import CURVE_POINTS, Job

WORKERS, SERIAL, COMPARED = 32, 320, 16  # the last is the round after which the peers are compared
OURS = "bench.studies:rounds_32"
PEERS = {"CMA-ES": "bench.peers:parallel_cma_es", "finite differences": "bench.peers:parallel_differences"}
SETS = {"within bounds": real.BOX, "with expensive constraints": real.CONSTRAINED}


def plan():
    """Ours runs for as many rounds as a curve has marks."""
    budgets = {"gpsade": SERIAL, OURS: WORKERS * CURVE_POINTS} | dict.fromkeys(PEERS.values(), WORKERS * COMPARED)
    return [
        Job(method, case.problem, case.dim, budget, run)
        for run in (1, 2, 3)
        for case in real.BOX + real.CONSTRAINED
        for method, budget in budgets.items()
    ]


def _curves():
    """For each set and its parts, each problem's median curves by method."""
    groups = report.grouped(r | {"budget": 0} for r in runner.read(RECORDS / "rounds.jsonl"))
    curves = {
        case.problem: {m: profiles.median_curve(each) for m, each in runs.items()} for case, runs in groups.items()
    }
    for title, cases in SETS.items():
        yield title, [curves[case.problem] for case in cases]
        yield "of those, set aside", [curves[case.problem] for case in cases if case.problem in real.SET_ASIDE]


def _needed(curves):
    """The first round that is level with the serial run's end."""
    level = (value < np.inf and not profiles.ahead(curves["gpsade"][-1], value) for value in curves[OURS])
    return next((number for number, reached in enumerate(level, 1) if reached), np.inf)


def rounds_needed():
    rows = []
    for title, problems in _curves():
        needed = np.array([_needed(curves) for curves in problems])
        shares = (f"{np.mean(needed <= most):.0%}" for most in (10, COMPARED, CURVE_POINTS))
        rows.append([title, len(needed), np.median(needed), *shares])
    return table(["", "problems", "median rounds", "within 10", f"within {COMPARED}", f"within {CURVE_POINTS}"], rows)


def rounds_against_peers():
    def cell(problems, peers):
        pairs = [(curves[OURS][COMPARED - 1], min(curves[peer][-1] for peer in peers)) for curves in problems]
        counts = Counter(profiles.ahead(ours, theirs) - profiles.ahead(theirs, ours) for ours, theirs in pairs)
        return f"{counts[1]}, {counts[0]}, {counts[-1]}"

    columns = {name: [peer] for name, peer in PEERS.items()} | {"the better of both": PEERS.values()}
    return table(
        ["", *columns], ([title, *(cell(each, peers) for peers in columns.values())] for title, each in _curves())
    )


TABLES = {each.__name__: each for each in (rounds_needed, rounds_against_peers)}
