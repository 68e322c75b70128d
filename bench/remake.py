"""Bring the records up to date: `python -m bench.remake [FILE ...] [--jobs N] [--dry-run] [--accept]`.

A record of one of our methods has a fingerprint of that method's code, and is run again when it differs. A peer's
record is run only if it is missing. Each finished run is saved at once, so the command can be stopped and repeated.
"""

import argparse
import ast
import collections
import functools
import hashlib
import importlib.util
import json
from pathlib import Path

from bench import reproduction, rounds
from bench.tables import RECORDS
from gpsade.bench import real, runner
from gpsade.bench.run import Job, make_method
from gpsade.bench.suites import SUITES
from gpsade.methods import Method

OWN_CODE = ("gpsade.methods.default", "gpsade.methods.papers", "gpsade.methods.baselines", "gpsade.kernels.")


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
    smooth = real.BOX + real.CONSTRAINED + real.FITS
    return {
        "real": _jobs(_with("cobyqa", "lbfgsb", "cma_es"), real.BOX),
        "real-constrained": _jobs(_with("cobyqa", "slsqp", "constrained_cma_es"), real.CONSTRAINED),
        "real-fits": _jobs(_with("dfo_ls", "least_squares"), real.FITS),
        "real-mixed": _jobs(_with("optuna_tpe", "nomad"), real.MIXED),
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
            *_jobs(["bench.studies:no_neighbours"], [case for case in smooth if case.problem not in real.SET_ASIDE]),
            *_jobs(["gpsade(global_layer=False)"], SUITES["bbob"].cases, runs=1),
            *_jobs(["gpsade(coordinate_moves=False)"], [case for case in real.MIXED if case in real.DAILY]),
            *_jobs(["gpsade(offspring=False)"], real.FRONTS[:9], runs=1),
        ],
        "rounds": rounds.plan(),
        **reproduction.plan(),
    }


def _code(module, found):
    """Add a module's code, and that of the kernels and method files which it imports, without comments or docstrings."""
    spec = importlib.util.find_spec(module)
    tree = ast.parse(Path(spec.origin).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    found[module] = ast.unparse(tree)
    for node in imports:
        source = importlib.util.resolve_name("." * node.level + (node.module or ""), spec.parent)
        for name in (source, *(f"{source}.{alias.name}" for alias in node.names)):
            if name.startswith(OWN_CODE) and name not in found and _is_module(name):
                _code(name, found)
    return found


def _is_module(name):
    try:
        return importlib.util.find_spec(name) is not None
    except ModuleNotFoundError:  # a name within a module
        return False


@functools.cache
def fingerprint(method):
    """Of the code that a method runs, or None for a peer. A study says which method it `wraps`."""
    found = make_method(method)
    if not isinstance(found, Method):
        return fingerprint(found.wraps) if hasattr(found, "wraps") else None
    return hashlib.sha256(json.dumps(_code(type(found).__module__, {}), sort_keys=True).encode()).hexdigest()[:12]


def outdated(records, planned):
    """The jobs among those planned or recorded that have no record by today's code."""
    current = {runner.job_of(r) for r in records if r.get("source") == fingerprint(r["method"])}
    return [job for job in dict.fromkeys([*planned, *map(runner.job_of, records)]) if job not in current]


def _write(path, records):
    partial = path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")
    partial.replace(path)


def _stamped(record):
    return record | ({"source": source} if (source := fingerprint(record["method"])) else {})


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
    parser.add_argument("--accept", action="store_true", help="keep the records, after a change that moves no point")
    options, planned = parser.parse_args(), plan()
    known = list(dict.fromkeys([*planned, *sorted(path.stem for path in RECORDS.glob("*.jsonl"))]))
    if unknown := set(options.files) - set(known):
        parser.error(f"There is no records file {unknown.pop()!r}. Choose from: {', '.join(known)}")
    for name in options.files or known:
        path, jobs = RECORDS / f"{name}.jsonl", planned.get(name, [])
        if options.accept and not options.dry_run:
            _write(path, map(_stamped, runner.read(path)))
        counts = collections.Counter(job.method for job in outdated(runner.read(path), jobs))
        print(f"{name}:", ", ".join(f"{n} of {method}" for method, n in counts.items()) or "up to date", flush=True)
        if not (options.dry_run or options.accept):
            remake(path, jobs, options.jobs)


if __name__ == "__main__":
    main()
