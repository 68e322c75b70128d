"""Run what the records lack, and print their table. Each finished run is saved at once, so this can be stopped."""

import argparse
import importlib.metadata
import itertools
import math
import sys
import time
from pathlib import Path

import gpsade
from bench import remake, same_points
from bench.settings import aside, records, tuning, ways
from gpsade.bench import runner
from gpsade.bench.run import method_seed

SETS = {"tuning": tuning.PROBLEMS, "aside": aside.PROBLEMS}
PEER_SECONDS = 40


def record(way, name, run, **stops):
    case, seed = records.PROBLEMS[name](), method_seed(run)
    wall, cpu = time.perf_counter(), time.process_time()
    rows = getattr(ways, way)(case, seed, **stops)
    wall, cpu, curve = time.perf_counter() - wall, time.process_time() - cpu, records.curve(rows)
    best = curve[-1][1] if curve else None
    spent = round(float(rows[-1][0]), 6) if rows else 0
    late = way == "peer" and spent + 1 <= stops["cost"] and (best is None or best > stops["target"])
    packages = ("smt-optim", "smt") if way == "peer" else ("torch",)
    return {
        "method": way,
        "problem": name,
        "dim": len(case.bounds),
        "budget": case.budget,
        "run": run,
        "seed": seed,
        "best": best,
        "optimum": None,
        "spent": spent,
        "curve": curve,
        "seconds": round(wall, 3),  # both times include the simulator's, in this process
        "cpu_seconds": round(cpu, 3),
        "device": "cpu",
        "versions": {"gpsade": gpsade.__version__} | {each: importlib.metadata.version(each) for each in packages},
        "note": "out of time" if late else "",
    }


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m bench.settings", description=__doc__)
    parser.add_argument("--ways", nargs="*", choices=records.WAYS, default=records.WAYS, help="none: only the table")
    parser.add_argument("--problems", nargs="+", choices=[*SETS, *records.PROBLEMS], default=["tuning"])
    parser.add_argument("--seeds", type=int, default=3, help="runs of each")
    parser.add_argument("--first", type=int, default=1, help="the first run's number; tune on others than 1 to 3")
    parser.add_argument("--out", type=Path, default=records.FOLDER, help="a folder for the records")
    parser.add_argument("--again", action="store_true", help="repeat runs that are recorded")
    parser.add_argument("--peer-seconds", type=float, default=PEER_SECONDS, help="CPU time for each of the peer's runs")
    parser.add_argument("--peer-cost", type=float, default=math.inf, help="what each of the peer's runs may spend")
    options = parser.parse_args(arguments)
    if min(options.seeds, options.first, options.peer_seconds, options.peer_cost) <= 0:
        parser.error("--seeds, --first, --peer-seconds and --peer-cost must be positive")
    names = list(dict.fromkeys(name for each in options.problems for name in SETS.get(each, [each])))
    runs = range(options.first, options.first + options.seeds)
    source = same_points.git("log", "-1", "--format=%h", "--", *same_points.PACKAGE).decode().strip()
    source += "+" * remake.uncommitted()
    options.out.mkdir(parents=True, exist_ok=True)
    for way, name, run in itertools.product(sorted(options.ways, key=records.WAYS.index), names, runs):
        if not options.again and any(each["run"] == run for each in records.read(way, name, options.out)):
            continue
        case, stops = records.PROBLEMS[name](), {}
        if way == "peer" and case.conditions:
            continue
        if way != "plain":
            if not (found := records.baseline(name, options.out)):
                parser.error(f"{name} needs a target, from a plain way that ends feasible: --ways plain")
            stops = {"target": found[0]}
            if way == "peer":
                stops |= {"cost": min(found[1], case.budget, options.peer_cost), "seconds": options.peer_seconds}
        made = record(way, name, run, **stops) | ({} if way == "peer" else {"source": source})
        runner._append(options.out / f"{way}.jsonl", made)
        print(f"{way}, {name}, run {run}: {made['best']} for {made['spent']:g}", made["note"], file=sys.stderr)
    print(records.costs(names, options.out))


if __name__ == "__main__":
    main()
