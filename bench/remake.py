"""Bring the records up to date: `python -m bench.remake [FILE ...] [--jobs N] [--dry-run] [--accept]`.

A record of one of our methods names the commit that made it, and is run again if that commit fails `same_points` for the
method. A peer's record is run only if it is missing. Each finished run is saved at once, so the command can be stopped
and repeated.
"""

import argparse
import collections
import functools
import json

from bench import reproduction, rounds, same_points
from bench.tables import RECORDS
from gpsade.bench import real, runner
from gpsade.bench.run import Job, make_method
from gpsade.bench.suites import SUITES
from gpsade.methods import Method


def _jobs(methods, cases, runs=3, problems=None):
    chosen = [case for case in cases if problems is None or case.problem in problems]
    return [Job(method, *case, run) for run in range(1, runs + 1) for case in chosen for method in methods]


def _with(*peers):
    return ["gpsade", *(f"bench.peers:{peer}" for peer in peers)]


def plan():
    """The runs behind each table. A file's other runs are whatever it holds."""
    panel = [case for case in SUITES["off-centre"].cases if case.dim == 30]
    transformed = [f"bench.studies:{name}" for name in ("scaled", "offset", "heavy_tailed", "glitchy")]
    tuning = [case for case in real.BOX if case in real.DAILY]
    opamps = [real.Case(name, 12, 200) for name in ("opamp", "opamp-raw")]
    return {
        "real": _jobs(_with("cobyqa", "lbfgsb", "cma_es"), real.BOX),
        "real-constrained": _jobs(_with("cobyqa", "slsqp", "constrained_cma_es"), real.CONSTRAINED),
        "real-fits": _jobs(_with("dfo_ls", "least_squares"), real.FITS),
        "real-mixed": _jobs(_with("optuna_tpe", "nomad"), real.MIXED),
        "shuffled": _jobs(["bench.studies:shuffled"], [*real.BOX, *real.CONSTRAINED, *real.FITS]),
        "basins": _jobs([*_with("dycors", "direct", "dual_annealing", "any_cma_es"), "s-jade"], real.BASINS),
        "fronts": _jobs([*_with("nsga2", "optuna_tpe"), "bench.studies:pending_8"], real.FRONTS),
        "opamp": _jobs(["gpsade", "bench.studies:pending_4"], opamps, runs=10),
        **{
            name: _jobs(["gpsade"], SUITES[name].cases)
            for name in ("off-centre", "bbob", "small", "scarce", "applications")
        },
        "constrained": _jobs(_with("cobyqa"), SUITES["constrained"].cases),
        "conditions": _jobs(
            ["bench.studies:pending_8", *transformed], panel, problems=("shifted-ackley", "rotated-ellipsoid", "bbob13")
        ),
        "ablation": [
            *_jobs(["gpsade(learn_metric=False)"], tuning, runs=1),
            *_jobs(["gpsade(global_layer=False)"], SUITES["bbob"].cases, runs=1),
            *_jobs(["gpsade(coordinate_moves=False)"], [case for case in real.MIXED if case in real.DAILY]),
            *_jobs(["gpsade(offspring=False)"], real.FRONTS[:9], runs=1),
        ],
        "rounds": rounds.plan(),
        **reproduction.plan(),
    }


@functools.cache
def own_name(method):
    """The name of the method of ours that this runs, or None for a peer. A study says which one it `wraps`."""
    found = make_method(method)
    return found.name if isinstance(found, Method) else getattr(found, "wraps", None)


@functools.cache
def head():
    return same_points.git("rev-parse", "--short", "HEAD").decode().strip()


def uncommitted():
    return bool(same_points.git("status", "--porcelain", *same_points.PACKAGE))


@functools.cache
def _digests(commit, name):
    try:
        return same_points.digests_at(commit, [name])
    except same_points.UnknownCommit:
        return {}


def is_current(record):
    """Whether the working tree would make the same record."""
    name, commit = own_name(record["method"]), record.get("source")
    return name is None or (commit is not None and _digests(commit, name) == _digests(None, name))


def outdated(records, planned):
    """The jobs among those planned or recorded that have no current record."""
    current = {runner.job_of(record) for record in records if is_current(record)}
    return [job for job in dict.fromkeys([*planned, *map(runner.job_of, records)]) if job not in current]


def _write(path, records):
    partial = path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")
    partial.replace(path)


def _stamped(record):
    return record | ({"source": head()} if own_name(record["method"]) else {})


def remake(path, planned, processes=1):
    records = {runner.job_of(record): record for record in runner.read(path)}

    def replace(record):
        records[runner.job_of(record)] = _stamped(record)
        _write(path, records.values())

    runner.run_all(outdated(records.values(), planned), "cpu", None, [], processes, replace)


def main():
    parser = argparse.ArgumentParser("python -m bench.remake", description=__doc__)
    parser.add_argument("files", nargs="*", help="names of records files, such as bbob; by default all")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, with one thread each")
    parser.add_argument("--dry-run", action="store_true", help="only count what is out of date")
    parser.add_argument(
        "--accept", action="store_true", help="run nothing, and name this commit in the current records"
    )
    options, planned = parser.parse_args(), plan()
    known = list(dict.fromkeys([*planned, *sorted(path.stem for path in RECORDS.glob("*.jsonl"))]))
    if unknown := set(options.files) - set(known):
        parser.error(f"There is no records file {unknown.pop()!r}. Choose from: {', '.join(known)}")
    if not options.dry_run and uncommitted():
        parser.error("Commit the changes to the package first: a record names the commit that made it")
    for name in options.files or known:
        path, jobs = RECORDS / f"{name}.jsonl", planned.get(name, [])
        if options.accept and not options.dry_run:
            _write(path, [_stamped(record) if is_current(record) else record for record in runner.read(path)])
        counts = collections.Counter(job.method for job in outdated(runner.read(path), jobs))
        print(f"{name}:", ", ".join(f"{n} of {method}" for method, n in counts.items()) or "up to date", flush=True)
        if not (options.dry_run or options.accept):
            remake(path, jobs, options.jobs)


if __name__ == "__main__":
    main()
