"""What a release offers and stores, for `test_promises.py` to hold later ones to.

`python tests/release/offered.py FOLDER`, with that release's checkout on PYTHONPATH, writes its fixtures.
"""

import dataclasses
import importlib
import inspect
import json
import math
import pickle
import re
import sys
from pathlib import Path

import numpy as np

import gpsade

BOUNDS = {
    "width": (0.5, 4.0),
    "rate": gpsade.Real(1e-4, 1e-1, log=True),
    "ribs": gpsade.Integer(0, 8),
    "alloy": gpsade.Choice(["steel", "aluminium", "titanium"]),
    "gauge": gpsade.Choice([1.2, 0.8, 1.5, 1.0]),
    "pinned": (2.0, 2.0),
}
MIXED = {"bounds": BOUNDS, "n_constraints": 2, "constraints": lambda p: p["width"] + 0.1 * p["ribs"] - 4.2}
CUBE = [(-1, 2)] * 3
MODULES = "gpsade gpsade.methods gpsade.methods.base gpsade.plots gpsade.problems gpsade.problems.forming gpsade.optuna"
MODULES += " gpsade.kernels.de gpsade.kernels.rbf gpsade.kernels.rows gpsade.kernels.memory gpsade.bench.__main__"


def part(p):
    if p["alloy"] == "titanium":
        raise RuntimeError("the mesh collapsed: “σ” is out of range")
    value = p["width"] * p["gauge"] + (math.log10(p["rate"]) + 3) ** 2 + 0.1 * p["ribs"]
    return math.nan if p["ribs"] == 7 else value, [1 - p["width"] * p["gauge"], 2 - p["ribs"]]


def bowl(x):
    return float(((x - 0.3) ** 2).sum())


def optuna_bowl(trial):
    return trial.suggest_float("x", -1, 2) ** 2 + trial.suggest_int("n", 0, 5)


def parameters(function):
    """[name, kind, default] for each."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def interface():
    """From the dotted path of each public name to its parameters, or None if it can't be called."""
    names = {}
    for module in map(importlib.import_module, MODULES.split()):
        own = [name for name, thing in vars(module).items() if getattr(thing, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", None) or [name for name in own if name[0] != "_"]:
            thing, path = getattr(module, name), f"{module.__name__}:{name}"
            names[path] = None
            if inspect.isfunction(thing):
                names[path] = parameters(thing)
            elif inspect.isclass(thing):
                members = {name: member for name, member in vars(thing).items() if name[0] != "_"}
                if dataclasses.is_dataclass(thing) or "__init__" in vars(thing):
                    members["__init__"] = thing.__init__
                names |= {f"{path}.{n}": parameters(m) if inspect.isfunction(m) else None for n, m in members.items()}
    del names["gpsade:Command.prepared"]  # `minimize`'s own hook
    return names | {"gpsade.kernels.memory:BUDGET": None}


def facts(result):
    """A result as JSON can hold it."""

    def rows(history):
        return {"x": history.x.tolist(), "y": history.y.tolist(), "g": history.g.tolist(), "errors": history.errors}

    x = result.x if isinstance(result.x, dict) else result.x.tolist()
    plain = {name: result[name] for name in ("fun", "feasible", "nfev", "failures", "method", "seed")}
    return json.dumps(plain | {"x": x, "history": rows(result.history), "data": rows(result.data)})


def write(folder):
    import optuna

    from gpsade.bench import __main__ as bench

    known = gpsade.minimize(part, **MIXED, budget=4, seed=5).to_dataframe()
    failing = [[1, 0.01, 2, 2, 0, 2], [1, 0.01, 7, 0, 0, 2]]
    gpsade.minimize(part, **MIXED, budget=18, seed=0, x0=failing, data=known, journal=folder / "mixed.jsonl")
    mixed = gpsade.minimize(part, **MIXED, budget=30, seed=1, journal=folder / "mixed.jsonl")
    mixed.to_csv(folder / "mixed.csv")
    with gpsade.Optimizer(CUBE, budget=30, seed=2, journal=folder / "unfinished.jsonl") as optimizer:
        for trial in optimizer.ask(8)[::-2]:
            optimizer.tell(trial, bowl(trial.x))
    gpsade.minimize(bowl, CUBE, budget=20, seed=3, method="jade", noisy=True, journal=folder / "noisy.jsonl")
    study = optuna.create_study(sampler=gpsade.optuna.Sampler(30, seed=0))
    study.optimize(optuna_bowl, n_trials=10)
    command = gpsade.Command(["cat", "out"], templates={"out": "mass = {{a}}\n"}, value="mass", folder="/")
    vars(command).update(_args=["cat", "out"], _folder=Path("runs"))  # so that it names no path of one computer
    others = [gpsade.Trial(3, {"a": 0.5}), command, [gpsade.methods.get(name) for name in gpsade.methods.NAMES]]
    for name, thing in {"result": mixed, "study": study, "others": others}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    root = Path(gpsade.__file__).parents[1]
    pages = {page.name: page.read_text(encoding="utf-8") for page in [root / "README.md", *root.glob("docs/*.md")]}
    examples = {name: "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)) for name, text in pages.items()}
    offered = {
        "interface": interface(),
        "modules": sorted(
            ".".join(path.relative_to(root).with_suffix("").parts)
            for path in [*root.glob("gpsade/[a-z]*.py"), *root.glob("gpsade/methods/[a-z]*.py")]
        ),
        "result fields": list(mixed),
        "methods": gpsade.methods.NAMES,
        "problems": gpsade.problems.NAMES,
        "suites": [*bench.SUITES, *bench.OTHER_SUITES],
        "flags": [flag for action in bench._parser()._actions for flag in action.option_strings],
        "examples": {name: code for name, code in sorted(examples.items()) if code},
        "journals": {path.name: facts(gpsade.load(path)) for path in sorted(folder.glob("*.jsonl"))},
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in offered.items()]
    (folder / "offered.json").write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")
    assert np.isnan(mixed.history.y).any() and len(mixed.data)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
