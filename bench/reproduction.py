"""The runs and tables of docs/reproduction.md, which sets the papers' methods beside their published figures."""

import re

import numpy as np

from bench.layout import from_csv, grouped, median_table, table
from gpsade.bench import published, report
from gpsade.bench.run import Job
from gpsade.bench.suites import SUITES, Case

RUNS = (1, 2, 3)
LOOKS_INTO = {"gpsade": "tasea", "tasea_on_logs": "tasea", "fixed_crossover": "ei-hdmr-de"}


def plan():
    """The runs behind each table, with every first run before any second. A file's other runs are whatever it holds."""
    return {
        name: [
            Job(method.format(n=5 * case.dim), *case, run)
            for run in RUNS
            for case in SUITES[name].cases
            for method in SUITES[name].methods
        ]
        for name in ("tmao", "ei-hdmr-de", "s-jade", "tasea")
    }


def _mean_and_deviation(mean, deviation, digits=4):
    return f"{mean:.{digits}g}" + ("" if deviation is None else f" ± {deviation:.2g}")


def _against_paper(name):
    groups, rows, verdicts = grouped(name), [], []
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
    return summary + "\n\n" + table(["problem", "dim", "evaluations", "runs", "ours", "published", ""], rows)


def s_jade():
    return _against_paper("s-jade")


def tasea():
    return _against_paper("tasea")


def tmao():
    return _against_paper("tmao")


def _ei_hdmr_de_groups():
    """Its rivals go by their bare names, as all have its population."""
    return grouped("ei-hdmr-de", label=lambda method: re.sub(r"\(population=\d+\)", "", method))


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
    return table(["", "runs", *errors], rows) + f"\n\nNot run: {missing}." * bool(missing)


def ei_hdmr_de_early():
    return median_table({case: runs for case, runs in _ei_hdmr_de_groups().items() if case.budget == 5000})


def misses():
    """The runs made to look into missed rows, each beside the paper's method at its defaults."""
    defaults = {name: grouped(name) for name in ("s-jade", "tasea", "tmao", "ei-hdmr-de")}
    rows = []
    for case, variants in grouped("misses").items():
        for variant, runs in variants.items():
            paper = LOOKS_INTO.get(variant, variant.partition("(")[0])
            figure = published.own_figure(case, paper)
            means = (f"{np.mean(report.values(each)):.4g}" for each in (runs, defaults[paper][case][paper]))
            numbers = f"{min(r['run'] for r in runs)}-{max(r['run'] for r in runs)}"
            rows.append(
                [f"{case.problem}, {case.dim}-D", f"`{variant}`", numbers, *means, figure and f"{figure.mean:.4g}"]
            )
    return table(["", "variant", "runs", "its mean", "our mean above", "published"], rows)


def hdmr():
    return from_csv("hdmr")


TABLES = {each.__name__: each for each in (s_jade, tasea, tmao, hdmr, ei_hdmr_de, ei_hdmr_de_early, misses)}
