"""Fill the documents' tables from the records: `python -m bench.pages`.

A table goes between `<!-- table: name -->` and `<!-- end -->`, where `name` is a function here, or in another
module's `TABLES`.
"""

import re
from pathlib import Path

import numpy as np

from bench import batched, reliable, reproduction, rounds, surrogate
from bench.layout import LABELS, from_csv, grouped, median_error, median_table, table
from bench.settings import records
from bench.tables import load
from gpsade.bench import profiles, real, report

ROOT = Path(__file__).parents[1]
TABLES = reproduction.TABLES | rounds.TABLES | batched.TABLES | records.TABLES | surrogate.TABLES | reliable.TABLES
OPAMP_TARGET = 0.07  # mW
REAL = {
    "real": "within bounds",
    "real-constrained": "with expensive constraints",
    "real-fits": "fits",
    "real-mixed": "with integers",
}


def _ranks(groups):
    ranks = report.mean_ranks(groups)
    return table(["", *ranks], [["mean rank", *ranks.values()]])


def _with_ranks(name):
    return _ranks(grouped(name)) + "\n\n" + median_table(grouped(name))


def _level(groups):
    """The shares of problems on which the default method is level, at a third of the budget and at its end."""
    return [f"{np.mean([profiles.level(runs, 'gpsade', share) for runs in groups]):.0%}" for share in (1 / 3, 1)]


def headline():
    rows = []
    for name, title in REAL.items():
        groups = list(grouped(name).values())
        rows.append([title, len(groups), ", ".join(list(groups[0])[1:]), *_level(groups)])
    return table(["", "problems", "peers", "at a third of the budget", "at its end"], rows)


def set_aside():
    rows = []
    for name, title in REAL.items():
        for aside, part in (False, "used in tuning"), (True, "set aside"):
            groups = [runs for case, runs in grouped(name).items() if (case.problem in real.SET_ASIDE) == aside]
            rows.append([title * (not aside), part, len(groups), *_level(groups)])
    return table(["", "", "problems", "at a third of the budget", "at its end"], rows)


def shuffled():
    ours, rows = grouped("shuffled"), []
    for name, title in REAL.items():
        groups = [runs | {"gpsade": ours[case]["shuffled"]} for case, runs in grouped(name).items() if case in ours]
        rows += [[title, len(groups), *_level(groups)]] if groups else []
    return table(["", "problems", "at a third of the budget", "at its end"], rows)


def losses():
    rows = []
    for name in REAL:
        for case, runs in grouped(name).items():
            ends = {method: profiles.median_curve(each)[-1] for method, each in runs.items()}
            ours, peer = ends.pop("gpsade"), min(ends, key=ends.get)
            if not profiles.level(runs, "gpsade", 1):
                rows.append([f"{case.problem}, {case.dim}-D", case.budget, f"{ours:.5g}", f"{ends[peer]:.5g}", peer])
    return table(["", "evaluations", "gpsade", "best peer", ""], rows)


def _basins():
    """Each problem's title, whether it is set aside, and the median end of each method."""
    for case, runs in grouped("basins").items():
        if {"gpsade", "s-jade"} <= runs.keys():
            ends = {method: profiles.median_curve(each)[-1] for method, each in runs.items()}
            yield (
                f"{case.problem}, {case.dim}-D",
                case.problem in real.BASINS_ASIDE,
                ends.pop("gpsade"),
                ends.pop("s-jade"),
                ends,
            )


def _behind(value, other):
    return value > other + max(1e-3, 0.01 * abs(other))


def basins():
    rows = []
    for part, title in (False, "used in tuning"), (True, "set aside"):
        behind = [
            (_behind(ours, min(peers.values())), _behind(ours, own))
            for _, aside, ours, own, peers in _basins()
            if aside == part
        ]
        rows.append([title, len(behind), sum(not peer for peer, _ in behind), sum(own for _, own in behind)])
    return table(["", "problems", "level with the best peer", "behind S-JADE"], rows)


def basins_lost():
    rows = []
    for title, aside, ours, own, peers in _basins():
        if _behind(ours, min(own, *peers.values())):
            peer = min(peers, key=peers.get)
            rows.append([title + ", set aside" * aside, f"{ours:.5g}", f"{own:.5g}", f"{peers[peer]:.5g}", peer])
    return table(["", "gpsade", "S-JADE", "best peer", ""], rows)


def mixed():
    return _ranks(grouped("real-mixed"))


def opamp():
    found = {
        (case.problem, method): np.array(report.values(each))
        for case, runs in grouped("opamp").items()
        for method, each in runs.items()
    }
    rows = [
        [*key, len(mw), mw.min(), np.median(mw), mw.max(), int((mw <= OPAMP_TARGET).sum())] for key, mw in found.items()
    ]
    return table(["", "", "runs", "best", "median", "worst", f"runs within {OPAMP_TARGET:.3f}"], rows)


def fronts():
    shares = {
        case: {name: max(0, 1 - median_error(each)) for name, each in runs.items()}
        for case, runs in grouped("fronts").items()
    }
    names, nine = list(shares[real.FRONTS[0]]), real.FRONTS[:9]
    rows = [[f"{case.problem}, {case.dim}-D", *map(shares[case].get, names)] for case in real.FRONTS]
    rows.insert(9, ["mean of those", *(np.mean([shares[case][name] for case in nine]) for name in names)])
    return table(["", *names], ([title, *(f"{share:.1%}" for share in row)] for title, *row in rows))


def panel():
    return "\n\n".join(median_table(grouped("off-centre", dim)) for dim in (30, 100, 200))


def bbob():
    return _with_ranks("bbob")


def small():
    return _with_ranks("small")


def scarce():
    return median_table(grouped("scarce"))


def conditions():
    serial, groups = grouped("off-centre", 30), grouped("conditions")
    rows = []
    for case, others in groups.items():
        runs = serial[case]
        names = (LABELS["pending_8"], "scaled", "offset", "heavy_tailed", "glitchy")
        rows.append([case.problem, median_error(runs["gpsade"]), *(median_error(others[n]) for n in names)])
    return table(["", "plain", "8 pending", "× 1e-20", "+ 1e6", "f + f⁴", "glitches"], rows)


def ablation():
    """Each problem with a part switched off, beside the same runs with it."""

    def cell(pairs, share):
        on, off = ([profiles.at(profiles.median_curve(runs), share) for runs in each] for each in zip(*pairs))
        return f"{sum(map(profiles.ahead, on, off))}, {sum(map(profiles.ahead, off, on))}"

    found, switched = {}, grouped("ablation")
    for name, title in (REAL | {"bbob": "BBOB", "fronts": "fronts"}).items():
        for case, runs in grouped(name).items():
            for method, off in switched.get(case, {}).items():
                on = [r for r in runs["gpsade"] if r["run"] <= len(off)]
                found.setdefault((method, title), []).append((on, off))
    rows = [
        [f"`{method}`", title, len(pairs), len(pairs[0][1]), cell(pairs, 1 / 3), cell(pairs, 1)]
        for (method, title), pairs in sorted(found.items(), key=lambda item: item[0][0])
    ]
    return table(["", "", "problems", "runs of each", "at a third of the budget", "at its end"], rows)


def constrained():
    def cell(runs):
        gaps = np.divide(report.values(runs), runs[0]["optimum"]) - 1
        return f"{(gaps <= 0.01).sum()} of {len(gaps)}; median {max(0, np.median(gaps)):.2%} above"

    rows = [
        [case.problem, case.budget, *(cell(runs[n]) if n in runs else "not run" for n in ("gpsade", "COBYQA"))]
        for case, runs in grouped("constrained").items()
    ]
    return table(["", "evaluations", "gpsade", "COBYQA"], rows)


def applications():
    return median_table(grouped("applications"), digits=5)


def _measured(name):
    rows = load(name)
    columns = [column for column in dict.fromkeys(key for row in rows for key in row) if column != "part"]
    return table(columns, ([row.get(column) for column in columns] for row in rows))


def kernels():
    return from_csv("kernels")


def rendered():
    """Each document with tables, and its text with those up to date."""

    def filled(match):
        name = match[1]
        make = TABLES.get(name) or globals().get(name)
        text = make() if make else _measured(name)
        return f"<!-- table: {name} -->\n{text}\n<!-- end -->"

    pages = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
    return {
        path: re.sub(r"<!-- table: (\w+) -->.*?<!-- end -->", filled, text, flags=re.DOTALL)
        for path, text in pages.items()
    }


if __name__ == "__main__":
    for path, text in rendered().items():
        path.write_text(text, encoding="utf-8")
    shown = ("shifted-rosenbrock", "rotated-rastrigin", "bbob13")
    report.plot(
        {case: runs for case, runs in grouped("off-centre", 30).items() if case.problem in shown},
        ROOT / "docs/convergence.png",
    )
    profiles.plot({title: grouped(name) for name, title in REAL.items()}, ROOT / "docs/profiles.png")
