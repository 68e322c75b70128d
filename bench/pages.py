"""Fill the documents' tables from the records: `python -m bench.pages`.

A table goes between `<!-- table: name -->` and `<!-- end -->`, where `name` is a function here.
"""

import csv
import re
from pathlib import Path

import numpy as np

from bench.tables import RECORDS, load
from gpsade.bench import profiles, published, real, report, runner
from gpsade.bench.suites import SUITES, Case

ROOT = Path(__file__).parents[1]
LABELS = {
    "cobyqa": "COBYQA",
    "lbfgsb": "L-BFGS-B",
    "cma_es": "CMA-ES",
    "lq_cma_es": "lq-CMA-ES",
    "dycors": "DYCORS",
    "scipy_de": "SciPy DE",
    "slsqp": "SLSQP",
    "constrained_cma_es": "CMA-ES",
    "dfo_ls": "DFO-LS",
    "optuna_tpe": "TPE",
    "nomad": "NOMAD",
    "nsga2": "NSGA-II",
    "pending_4": "gpsade, 4 pending",
    "pending_8": "gpsade, 8 pending",
}
REAL = {
    "real": "within bounds",
    "real-constrained": "with expensive constraints",
    "real-fits": "fits",
    "real-mixed": "with integers",
}
LOOKS_INTO = {"gpsade": "tasea", "tasea_on_logs": "tasea", "fixed_crossover": "ei-hdmr-de"}


def _label(method):
    name = method.rpartition(":")[2]
    return LABELS.get(name, name)


def _groups(name, dim=None, label=_label):
    records = runner.read(RECORDS / f"{name}.jsonl")
    records.sort(key=lambda r: (r["method"] != "gpsade", r["dim"]))
    return report.grouped(r | {"method": label(r["method"])} for r in records if dim in (None, r["dim"]))


def _median(runs):
    return float(np.median(report.errors(runs)))


def _table(columns, rows):
    return report.as_markdown(columns, ([f"{c:.3g}" if isinstance(c, float) else c for c in row] for row in rows))


def _mean_and_deviation(mean, deviation, digits=4):
    return f"{mean:.{digits}g}" + ("" if deviation is None else f" ± {deviation:.2g}")


def _medians(groups, digits=3):
    """Median errors, the best of each row in bold, and each method's runs and time."""
    names = list(dict.fromkeys(name for runs in groups.values() for name in runs))
    rows = []
    for case, runs in groups.items():
        medians = {name: _median(each) for name, each in runs.items()}
        cells = {name: "infeasible" if m == np.inf else f"{m:.{digits}g}" for name, m in medians.items()}
        best = cells[min(medians, key=medians.get)]
        cells = {name: f"**{cell}**" if cell == best else cell for name, cell in cells.items()}
        rows.append([f"{case.problem}, {case.dim}-D", *(cells.get(name, "not run") for name in names)])
    own = [[runs[name] for runs in groups.values() if name in runs] for name in names]
    rows.append(["runs of each", *(min(map(len, each)) for each in own)])
    rows.append(
        [
            "own CPU seconds a run",
            *(float(np.median([r["cpu_seconds"] for runs in each for r in runs])) for each in own),
        ]
    )
    return _table(["", *names], rows)


def _ranks(groups):
    ranks = report.mean_ranks(groups)
    return _table(["", *ranks], [["mean rank", *ranks.values()]])


def _with_ranks(name):
    return _ranks(_groups(name)) + "\n\n" + _medians(_groups(name))


def _level(groups):
    """The shares of problems on which the default method is level, at a third of the budget and at its end."""
    return [f"{np.mean([profiles.level(runs, 'gpsade', share) for runs in groups]):.0%}" for share in (1 / 3, 1)]


def headline():
    rows = []
    for name, title in REAL.items():
        groups = list(_groups(name).values())
        rows.append([title, len(groups), ", ".join(list(groups[0])[1:]), *_level(groups)])
    return _table(["", "problems", "peers", "at a third of the budget", "at its end"], rows)


def set_aside():
    rows = []
    for name, title in REAL.items():
        for aside, part in (False, "used in tuning"), (True, "set aside"):
            groups = [runs for case, runs in _groups(name).items() if (case.problem in real.SET_ASIDE) == aside]
            rows.append([title * (not aside), part, len(groups), *_level(groups)])
    return _table(["", "", "problems", "at a third of the budget", "at its end"], rows)


def losses():
    rows = []
    for name in REAL:
        for case, runs in _groups(name).items():
            ends = {method: profiles.median_curve(each)[-1] for method, each in runs.items()}
            ours, peer = ends.pop("gpsade"), min(ends, key=ends.get)
            if not profiles.level(runs, "gpsade", 1):
                rows.append([f"{case.problem}, {case.dim}-D", case.budget, f"{ours:.5g}", f"{ends[peer]:.5g}", peer])
    return _table(["", "evaluations", "gpsade", "best peer", ""], rows)


def mixed():
    return _ranks(_groups("real-mixed"))


def opamp():
    rows = [
        [case.problem, method, *report.values(each)]
        for case, runs in _groups("opamp").items()
        for method, each in runs.items()
    ]
    return _table(["", "", "run 1", "run 2", "run 3"], rows)


def fronts():
    shares = {
        case: {name: max(0, 1 - _median(each)) for name, each in runs.items()}
        for case, runs in _groups("fronts").items()
    }
    names, nine = list(shares[real.FRONTS[0]]), real.FRONTS[:9]
    rows = [[f"{case.problem}, {case.dim}-D", *map(shares[case].get, names)] for case in real.FRONTS]
    rows.insert(9, ["mean of those", *(np.mean([shares[case][name] for case in nine]) for name in names)])
    return _table(["", *names], ([title, *(f"{share:.1%}" for share in row)] for title, *row in rows))


def panel():
    return "\n\n".join(_medians(_groups("off-centre", dim)) for dim in (30, 100, 200))


def bbob():
    return _with_ranks("bbob")


def small():
    return _with_ranks("small")


def scarce():
    return _medians(_groups("scarce"))


def conditions():
    serial, groups = _groups("off-centre", 30), _groups("conditions")
    rows = []
    for case, others in groups.items():
        runs = serial[case]
        names = (LABELS["pending_8"], "scaled", "offset", "heavy_tailed")
        rows.append([case.problem, _median(runs["gpsade"]), *(_median(others[n]) for n in names)])
    return _table(["", "plain", "8 pending", "× 1e-20", "+ 1e6", "f + f⁴"], rows)


def ablation():
    """Each run with a part switched off, beside the same run with it."""
    whole = {
        runner.job_of(r)[1:]: r
        for name in ("bbob", "fronts", *REAL)
        for r in runner.read(RECORDS / f"{name}.jsonl")
        if r["method"] == "gpsade"
    }
    changes = {}
    for r in runner.read(RECORDS / "ablation.jsonl"):
        on, off = (profiles.median_curve([each])[-1] for each in (whole[runner.job_of(r)[1:]], r))
        changes.setdefault(r["method"].rpartition(":")[2], []).append(
            (profiles.ahead(on, off), profiles.ahead(off, on))
        )
    rows = [[f"`{method}`", len(each), *map(int, np.sum(each, 0))] for method, each in changes.items()]
    return _table(["", "runs", "worse", "better"], rows)


def constrained():
    def cell(runs):
        gaps = np.divide(report.values(runs), runs[0]["optimum"]) - 1
        return f"{(gaps <= 0.01).sum()} of {len(gaps)}; median {max(0, np.median(gaps)):.2%} above"

    rows = [
        [case.problem, case.budget, *(cell(runs[n]) if n in runs else "not run" for n in ("gpsade", "COBYQA"))]
        for case, runs in _groups("constrained").items()
    ]
    return _table(["", "evaluations", "gpsade", "COBYQA"], rows)


def _against_paper(name):
    groups, rows, verdicts = _groups(name), [], []
    cases = SUITES[name].cases + [Case("stepped-beam", 30, 990)] * (name == "s-jade")
    for case in filter(groups.__contains__, cases):
        runs, figure = groups[case][name], published.own_figure(case, name)
        values = report.values(runs)
        verdicts.append(figure.verdict(np.mean(values)))
        rows.append(
            [
                case.problem + " †" * bool(runs[0]["note"]),
                *case[1:],
                len(values),
                _mean_and_deviation(np.mean(values), np.std(values, ddof=1)),
                _mean_and_deviation(figure.mean, figure.std),
                "**worse**" if verdicts[-1] == "worse" else verdicts[-1],
            ]
        )
    counts = ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in ("better", "matched", "worse"))
    missing = ", ".join(f"{case.problem} ({case.dim}-D)" for case in cases if case not in groups)
    summary = f"{len(rows)} of {len(cases)} rows were run: {counts}." + f" Not run: {missing}." * bool(missing)
    return summary + "\n\n" + _table(["problem", "dim", "evaluations", "runs", "ours", "published", ""], rows)


def s_jade():
    return _against_paper("s-jade")


def tasea():
    return _against_paper("tasea")


def tmao():
    return _against_paper("tmao")


def _ei_hdmr_de_groups():
    """Its rivals go by their bare names, as all have its population."""
    return _groups("ei-hdmr-de", label=lambda method: re.sub(r"\(population=\d+\)", "", method))


def ei_hdmr_de():
    """Mean errors at the paper's budget, each rival with its rank-sum mark."""
    cases, groups, rows = SUITES["ei-hdmr-de"].cases, _ei_hdmr_de_groups(), []
    groups = {case: groups[case] for case in cases if case in groups}
    for case, runs in groups.items():
        errors = {name: report.errors(each) for name, each in runs.items()}
        least, cells = min(map(np.mean, errors.values())), []
        for name, each in errors.items():
            cell = _mean_and_deviation(np.mean(each), np.std(each, ddof=1), digits=3)
            mark = "" if name == "ei-hdmr-de" else " " + report.rank_sum_mark(errors["ei-hdmr-de"], each)
            cells.append((f"**{cell}**" if np.mean(each) == least else cell) + mark)
        rows.append([case.problem, min(map(len, errors.values())), *cells])
    rows.append(["mean rank", "", *map(report.mean_ranks(groups).get, errors)])
    missing = ", ".join("F" + case.problem.rpartition("f")[2] for case in cases if case not in groups)
    return _table(["", "runs", *errors], rows) + f"\n\nNot run: {missing}." * bool(missing)


def ei_hdmr_de_early():
    return _medians({case: runs for case, runs in _ei_hdmr_de_groups().items() if case.budget == 5000})


def misses():
    """The runs made to look into missed rows, each beside the paper's method at its defaults."""
    defaults = {name: _groups(name) for name in ("s-jade", "tasea", "tmao", "ei-hdmr-de")}
    rows = []
    for case, variants in _groups("misses").items():
        for variant, runs in variants.items():
            paper = LOOKS_INTO.get(variant, variant.partition("(")[0])
            figure = published.own_figure(case, paper)
            means = (f"{np.mean(report.values(each)):.4g}" for each in (runs, defaults[paper][case][paper]))
            numbers = f"{min(r['run'] for r in runs)}-{max(r['run'] for r in runs)}"
            rows.append(
                [f"{case.problem}, {case.dim}-D", f"`{variant}`", numbers, *means, figure and f"{figure.mean:.4g}"]
            )
    return _table(["", "variant", "runs", "its mean", "our mean above", "published"], rows)


def applications():
    return _medians(_groups("applications"), digits=5)


def _measured(name):
    rows = load(name)
    columns = [column for column in dict.fromkeys(key for row in rows for key in row) if column != "part"]
    return _table(columns, ([row.get(column) for column in columns] for row in rows))


def _from_csv(name):
    columns, *rows = csv.reader((RECORDS / f"{name}.csv").read_text(encoding="utf-8").splitlines())
    used = [i for i in range(len(columns)) if any(row[i] for row in rows) and columns[i] != "device"]
    return _table(
        [columns[i] for i in used],
        ([float(row[i]) if re.fullmatch(r"-?\d+\.\d+(e[+-]\d+)?", row[i]) else row[i] for i in used] for row in rows),
    )


def rendered():
    """Each document with tables, and its text with those up to date."""

    def filled(match):
        name = match[1]
        text = (
            globals()[name]()
            if name in globals()
            else _from_csv(name)
            if name in ("kernels", "hdmr")
            else _measured(name)
        )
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
        {case: runs for case, runs in _groups("off-centre", 30).items() if case.problem in shown},
        ROOT / "docs/convergence.png",
    )
    profiles.plot({title: _groups(name) for name, title in REAL.items()}, ROOT / "docs/profiles.png")
