"""The runs and tables of docs/reproduction.md, which sets the papers' methods beside their published figures."""

import numpy as np

from bench.layout import from_csv, grouped, median_table, table
from bench.tables import load
from gpsade.bench import published, report
from gpsade.bench.run import Job
from gpsade.bench.suites import SUITES, Case, grid

RUNS = (1, 2, 3)
LOCAL_OPTIMUM_AT_CENTRE = ("cec2005-f18", "cec2005-f19", "cec2005-f20")
EARLY = grid(
    ("shifted-ellipsoid", "rotated-ellipsoid", "shifted-rosenbrock", "shifted-ackley", "shifted-rastrigin"), (20,), 5000
)
LOOKS_INTO = {"gpsade": "tasea", "tasea_on_logs": "tasea"}


def plan():
    """The runs behind each table, with every first run before any second. A file's other runs are whatever it holds."""
    return {
        name: [
            Job(method.format(n=5 * case.dim), *case, run)
            for run in RUNS
            for case in SUITES[name].cases + EARLY * (name == "ei-hdmr-de")
            for method in SUITES[name].methods
        ]
        for name in ("tmao", "ei-hdmr-de", "s-jade", "tasea")
    }


def _mean_and_deviation(mean, deviation, digits=4):
    return f"{mean:.{digits}g}" + ("" if deviation is None else f" ± {deviation:.2g}")


def _spread(values, digits=4):
    return _mean_and_deviation(np.mean(values), np.std(values, ddof=1) if len(values) > 1 else None, digits)


def _against_paper(name):
    """A paper's rows, with a column and a verdict for each of its suite's settings."""
    groups, methods, rows = grouped(name), SUITES[name].methods, []
    cases = SUITES[name].cases + [Case("stepped-beam", 30, 990)] * (name == "s-jade")
    verdicts = {method: [] for method in methods}
    done = [case for case in cases if set(methods) <= set(groups.get(case, ()))]
    for case in done:
        runs, figure, cells = groups[case], published.own_figure(case, name), []
        for method in methods:
            values = report.values(runs[method])
            verdicts[method].append(verdict := figure.verdict(np.mean(values)))
            cells += [_spread(values), "**worse**" if verdict == "worse" else verdict]
        title, count = case.problem + " †" * bool(runs[name][0]["note"]), min(map(len, runs.values()))
        rows.append([title, *case[1:], count, _mean_and_deviation(figure.mean, figure.std), *cells])
    summary = [f"{len(done)} of {len(cases)} rows were run."]
    for method, each in verdicts.items():
        summary.append(
            f"`{method}`: " + ", ".join(f"{each.count(v)} {v}" for v in ("better", "matched", "worse")) + "."
        )
    if missing := ", ".join(f"{case.problem} ({case.dim}-D)" for case in cases if case not in done):
        summary.append(f"Not run: {missing}.")
    ours = [title for method in methods for title in (f"`{method}`", "")]
    return " ".join(summary) + "\n\n" + table(["problem", "dim", "evaluations", "runs", "published", *ours], rows)


def s_jade():
    return _against_paper("s-jade")


def tasea():
    return _against_paper("tasea")


def tmao():
    return _against_paper("tmao")


def departures():
    """Each run of TMAO with one of our departures undone."""
    groups, cells = grouped("departures"), {}
    for runs in groups.values():
        for variant, each in runs.items():
            cells.setdefault(variant, []).append(", ".join(f"{value:.3g}" for value in report.values(each)))
    return table(["", *(case.problem for case in groups)], ([f"`{name}`", *row] for name, row in cells.items()))


def inner_searches():
    shares = {}
    for row in load("inner_searches"):
        shares.setdefault(row["search"], {})[row["problem"]] = row["median share"]
    return table(["", *next(iter(shares.values()))], ([name, *each.values()] for name, each in shares.items()))


def _ei_hdmr_de_groups():
    """Its rivals go by their bare names, as all have its population."""
    return grouped("ei-hdmr-de", label=lambda method: method.partition("(")[0])


def ei_hdmr_de():
    """Mean errors at the paper's budget, each rival with its rank-sum mark."""
    suite, groups, rows = SUITES["ei-hdmr-de"], _ei_hdmr_de_groups(), []
    names = [method.partition("(")[0] for method in suite.methods]
    groups = {case: groups[case] for case in suite.cases if set(names) <= set(groups.get(case, ()))}
    for case, runs in groups.items():
        errors = [report.errors(runs[name]) for name in names]
        least = min(map(np.mean, errors))
        cells = [f"**{_spread(each, 3)}**" if np.mean(each) == least else _spread(each, 3) for each in errors]
        marks = ["", *(" " + report.rank_sum_mark(errors[0], each) for each in errors[1:])]
        rows.append([case.problem, min(map(len, errors)), *map(str.__add__, cells, marks)])
    off_centre = {case: runs for case, runs in groups.items() if case.problem not in LOCAL_OPTIMUM_AT_CENTRE}
    for title, ranked in ("mean rank", groups), ("without F18 to F20", off_centre):
        rows.append([title, "", *map(report.mean_ranks(ranked).get, names)])
    missing = ", ".join("F" + case.problem.rpartition("f")[2] for case in suite.cases if case not in groups)
    return table(["", "runs", *names], rows) + f"\n\nNot run: {missing}." * bool(missing)


def ei_hdmr_de_early():
    return median_table({case: runs for case, runs in _ei_hdmr_de_groups().items() if case in EARLY})


def misses():
    """The runs made to look into missed rows, each beside the paper's method at its defaults."""
    defaults = {name: grouped(name) for name in ("s-jade", "tasea", "tmao")}
    rows = []
    for case, variants in grouped("misses").items():
        for variant, runs in variants.items():
            paper = LOOKS_INTO.get(variant, variant.partition("(")[0])
            figure = published.own_figure(case, paper)
            means = (f"{np.mean(report.values(each)):.4g}" for each in (runs, defaults[paper][case][paper]))
            numbers = f"{min(r['run'] for r in runs)}-{max(r['run'] for r in runs)}"
            rows.append([f"{case.problem}, {case.dim}-D", f"`{variant}`", numbers, *means, f"{figure.mean:.4g}"])
    return table(["", "variant", "runs", "its mean", "our mean above", "published"], rows)


def hdmr():
    return from_csv("hdmr")


TABLES = {
    each.__name__: each
    for each in (s_jade, tasea, inner_searches, tmao, departures, hdmr, ei_hdmr_de, ei_hdmr_de_early, misses)
}
