"""What release d4579b5 added to `offered.py`: journals of format 2, studies, workbooks, and pickles with goals.

`python -m tests.release.goals_and_studies FOLDER`, with that release's package first on the path, writes its fixtures.
"""

import contextlib
import json
import pickle
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import gpsade
from gpsade.cli import study
from gpsade.cli.verbs import group
from tests.release import offered
from tests.release.offered import BOUNDS, CUBE, bowl

TIMES = np.linspace(0, 3, 12)
# 2 exp(-1.3 t) + 0.02 sin(40 t), written out: a processor that rounded them otherwise would resume with a changed goal.
MEASURED = np.array([
    2.0, 1.383059208854164, 0.9876248117172496, 0.709727141555873, 0.4775262926592221, np.nan, 0.24824218527398148,
    0.1836278836719995, 0.10451749917722078, 0.0680274640358258, 0.07293075556535054, 0.05209604657585505,
])  # fmt: skip
PLATE = {"a": (0.5, 3), "b": gpsade.Real(0.5, 3, log=True)}
NARROWED = BOUNDS | {"width": (0.5, 2.5), "alloy": gpsade.Choice(["aluminium", "steel"])}
LAB = """budget = 8
seed = 0
constraints = ["t <= 75"]
[variables]
t = { low = 20, high = 80 }
salt = { choice = ["NaCl", "-KCl", "none"] }
[goals]
yield = "max"
cost = "<= 60"
"""


def bracket(p):
    if p["alloy"] == "titanium":
        raise RuntimeError("the mesh collapsed: “σ” is out of range")
    stress = np.array([1, 2, np.inf if p["ribs"] == 7 else 3]) / (p["width"] * p["gauge"])
    mass = p["width"] * p["gauge"] + 0.1 * p["ribs"] + p["rate"]
    return {"mass": mass, "stress": stress, "note": f"={p['alloy']}", "residuals": np.ones(1 + p["ribs"]), "gap": None}


def plate(p):
    a, b = p["a"], p["b"]
    return {"mass": a + 2 * b, "area": a * b, "curve": a * np.exp(-b * TIMES)}


# Each journal's function, and the arguments of its last call.
RUNS = {
    "changed.jsonl": (bracket, {"bounds": NARROWED, "goals": {"mass": "min", "stress": (0.1, [3, 3, 2])}}),
    "corrected.jsonl": (plate, {"bounds": PLATE, "goals": {"mass": "min", "area": ">= 4"}}),
    "limited.jsonl": (plate, {"bounds": PLATE, "goals": {"mass": "min", "area": ">= 4"}}),
    "fit.jsonl": (plate, {"bounds": PLATE, "goals": {"curve": gpsade.Fit(MEASURED, sigma=0.02)}}),
    "front.jsonl": (plate, {"bounds": PLATE, "goals": {"mass": "min", "area": "max"}, "reference": {"mass": 8}}),
}


def facts(result):
    """All that a result holds of its evaluations, as JSON text."""

    def rows(history):
        names = "x y g errors ids seconds folders feasible outputs objectives"
        return {name: getattr(history, name) for name in names.split()}

    names = "x fun g outputs objectives feasible nfev failures method seed converged folder limits at_bounds"
    found = {name: getattr(result, name) for name in names.split()}
    found |= {name: rows(result[name]) for name in ("history", "data", "front")}
    return json.dumps(found, default=np.ndarray.tolist, sort_keys=True)


def typed(line):
    done = CliRunner().invoke(group, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def study_keys():
    return {name: sorted(getattr(study, name)) for name in ("_TOP", "_VARIABLE", "_GOAL", "_COMMAND", "_OUTPUT")}


def verbs():
    return {name: [word for own in verb.params for word in own.opts] for name, verb in group.commands.items()}


def write_journals():
    """Returns the results that were returned."""
    earlier = gpsade.minimize(bracket, BOUNDS, goals={"mass": "min"}, budget=3, seed=5)
    failing = [[1, 0.01, 2, 2, 0, 2], [1, 0.01, 7, 0, 0, 2]]
    first = {"goals": {"mass": "max"}, "x0": failing, "data": earlier}
    gpsade.minimize(bracket, BOUNDS, **first, budget=14, seed=0, journal="changed.jsonl")
    with gpsade.Optimizer(**RUNS["corrected.jsonl"][1], budget=30, seed=1, journal="corrected.jsonl") as optimizer:
        trials = optimizer.ask(7)
        for trial in trials[2::-1]:
            optimizer.tell(trial, plate(trial.x), seconds=1.5, folder=f"runs/{trial.id}")
        optimizer.tell(trials[1], plate(trials[1].x) | {"mass": 7.0}, replace=True)
        optimizer.abandon(trials[3])
        optimizer.abandon(trials[4])
        optimizer.tell(trials[4].id, plate(trials[4].x))
        optimizer.tell(trials[5].id, plate({"a": 4, "b": 1}), x={"a": 4, "b": 1})
        optimizer.tell(own := optimizer.adopt({"a": 2.5, "b": 1.7}), plate(own.x))
        with contextlib.suppress(ValueError):
            optimizer.tell(optimizer.ask()[0], {"mas": 1.0})
        results = {"corrected.jsonl": optimizer.result()}
    for name, (fun, options) in RUNS.items():
        results[name] = results.get(name) or gpsade.minimize(fun, **options, budget=24, seed=0, journal=name)
    return results


def write_studies():
    import openpyxl

    typed("init beam")
    path = Path("beam/study.toml")
    path.write_text(path.read_text().replace("budget = 60", "budget = 6"))
    typed("run beam")
    journal = path.with_suffix(".jsonl")
    journal.write_text(journal.read_text().replace(str(Path.cwd()), "/studies"))  # as if it had been moved since
    Path("lab").mkdir()
    Path("lab/study.toml").write_text(LAB)
    typed("ask lab -n 4 --out lab/next.xlsx")
    book = openpyxl.load_workbook("lab/next.xlsx")
    for line, row in enumerate(book.active.iter_rows(min_row=2)):
        row[3].value, row[4].value = row[1].value / 100, row[1].value
        if line == 1:
            book.save("lab/half.xlsx")
    book.save("lab/done.xlsx")
    typed("tell lab lab/half.xlsx")
    return {name: json.loads(typed(f"status {name} --json").replace(str(Path.cwd()), ".")) for name in ("beam", "lab")}


def write_pickles(results):
    outputs = {"mass": "mass", "curve": gpsade.Column("out", 1), "last": {"file": "out", "pattern": r"1 (\d+)"}}
    command = gpsade.Command(["cat", "out"], templates={"out": "mass = {{a:.2f}}\n0 5\n1 7\n"}, outputs=outputs)
    command.folder = Path("runs")  # so that it names no path of one computer
    vars(command._programs)["_elsewhere"] = {}
    others = {
        "command": command,
        "fit": gpsade.Fit(MEASURED, 0.02),
        "costs": results["limited.jsonl"].costs(),
        "limits": results["limited.jsonl"].limits,
        "uncertainty": results["fit.jsonl"].uncertainty(),
        "history": results["changed.jsonl"].history,
        "decomposition": gpsade.decompose(bowl, CUBE, budget=40, seed=0),
        "methods": [gpsade.methods.get(name) for name in gpsade.methods.NAMES],
    }
    for name, thing in {"results": results, "others": others}.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))


def write(folder):
    from gpsade.bench import __main__ as bench

    root = Path(gpsade.__file__).parents[1]
    pages = {page.name: page.read_text("utf-8") for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]}
    manual = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", "".join(pages.values()).replace("```", "`")))))
    members = {"__init__", *manual} - {"run", "read", "end", "at"}  # there, these words don't name members
    interface = offered.interface() | {"gpsade.report:write": offered.parameters(gpsade.report.write)}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), warnings.catch_warnings(action="ignore"):
        write_pickles(results := write_journals())
        results["changed.jsonl"].to_csv("changed.xlsx")
        stored = {
            "interface": {
                path: own
                for path, own in interface.items()
                if "." not in path.partition(":")[2] or path.rpartition(".")[2] in members
            },
            "result fields": [name for name in results["fit.jsonl"] if name[0] != "_"],
            "methods": gpsade.methods.NAMES,
            "problems": gpsade.problems.NAMES,
            "suites": [*bench.SUITES, *bench.OTHER_SUITES],
            "flags": [flag for action in bench._parser()._actions for flag in action.option_strings],
            "study keys": study_keys(),
            "verbs": verbs(),
            "examples": {
                name: code
                for name, text in pages.items()
                if (code := "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)))
            },
            "journals": {name: facts(gpsade.load(name)) for name in RUNS},
            "statuses": write_studies(),
        }
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items()]
        Path("offered.json").write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")
        shutil.copytree(scratch, folder, dirs_exist_ok=True)


if __name__ == "__main__":
    write(Path(sys.argv[1]).absolute())
