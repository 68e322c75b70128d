"""The package as it is installed, its layering, its tables of figures, and its examples."""

import ast
import graphlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest

import run
from bench import pages
from tests.support import python

ROOT = Path(__file__).parents[1]
STARTUP = str(ROOT / "tests" / "startup")
# A folder or top-level module may import only from those before it.
LAYERS = "kernels _version _moved checks units expressions variables fits goals space runs tables journal surrogate"
LAYERS += " plots report result solvers problems methods driver integrations optuna cli __main__ bench"
LAYER = {name: place for place, name in enumerate(LAYERS.split())}


def modules():
    """Each one's syntax tree and package, by its name."""
    paths = [path for folder in ("gpsade", "kernels") for path in (ROOT / folder).rglob("*.py")]
    found = {}
    for path in paths:
        *package, name = [
            "gpsade",
            *(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "gpsade"),
        ]
        found[".".join(package + [name] * (name != "__init__"))] = ast.parse(path.read_text("utf-8")), ".".join(package)
    return found


def imports():
    """The package's modules that each one imports, also in a function or only for its types."""
    known = modules()
    graph = {name: set() for name in known}
    for name, (tree, package) in known.items():
        for node in ast.walk(tree):
            assert not isinstance(node, ast.Import) or not any(alias.name.startswith("gpsade") for alias in node.names)
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                assert name in ("gpsade", "gpsade._moved") or "gpsade" not in ast.unparse(node), name
            if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("gpsade")):
                source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                graph[name] |= {own if (own := f"{source}.{alias.name}") in known else source for alias in node.names}
    return graph


def test_imports_run_one_way_and_make_no_circle():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle
    assert "gpsade.report" in graph["gpsade.result"] and "gpsade.surrogate.costs" in graph["gpsade.result"]
    for name in graph.keys() - {"gpsade"}:
        assert all(LAYER[other.split(".")[1]] <= LAYER[name.split(".")[1]] for other in graph[name]), name


def test_no_class_is_an_nn_module():
    classes = [node for tree, _ in modules().values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert classes and not [node.name for node in classes if "Module" in "".join(map(ast.unparse, node.bases))]


def test_each_folder_states_its_job_and_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for path in (ROOT / "gpsade").rglob("*.py")}
    assert {".".join(folder.relative_to(ROOT).parts) for folder in folders} | {"gpsade.kernels"} == set(listed)
    assert all(ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))) for folder in folders)


def test_heavy_packages_load_only_when_needed():
    code = """
        import sys, gpsade
        print(sorted({"torch", "scipy"} & set(sys.modules)))
        gpsade.minimize(sum, [(0, 1)], budget=9)
        print(sorted({"botorch", "gpytorch", "matplotlib", "pandas", "loky", "optuna", "scipy.stats"} & set(sys.modules)))
    """
    assert python(code) == "[]\n[]\n"


def test_environment_yml_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"- (\S+>=\S+)", (ROOT / "environment.yml").read_text())
    assert listed == [f"python{project['requires-python']}", *project["dependencies"]]


def test_the_wheel_holds_gpsade_alone_and_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    for name in ("gpsade", "kernels"):  # without the symlink, as in a clone that has none
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("kernels", "__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, source], check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {
            "gpsade"
        } and "gpsade/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    code = """
        import gpsade.bench.__main__, gpsade.kernels
        gpsade.bench.__main__.main("--suite tmao --dim 10 --method jade".split())
        print(gpsade.kernels.__file__)
    """
    out = python(code, cwd=tmp_path / "site", env=os.environ | {"PYTHONPATH": STARTUP})
    assert "published, not rerun" in out and str(tmp_path / "site") in out
    assert "gpsade = gpsade.cli:main" in next(tmp_path.glob("site/*/entry_points.txt")).read_text()
    (tmp_path / "empty").mkdir()
    for verb in "init", "run", "report":
        options = {
            "cwd": tmp_path / "empty",
            "env": os.environ | {"PYTHONPATH": f"{tmp_path / 'site'}{os.pathsep}{STARTUP}"},
        }
        subprocess.run([sys.executable, "-m", "gpsade", verb], check=True, **options)
    assert "meets every limit" in (tmp_path / "empty" / "study.html").read_text("utf-8")


def test_a_clone_without_symlinks_runs(tmp_path):
    for name in ("gpsade", "kernels"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("kernels", "__pycache__"))
    (tmp_path / "gpsade" / "kernels").write_text("../kernels")  # as git writes it there
    out = python("import gpsade.bench.__main__, gpsade.kernels.de as de; print(de.__file__)", cwd=tmp_path)
    assert out.strip() == str(tmp_path / "kernels" / "de.py")


def test_the_figures_in_the_documents_are_those_of_the_records():
    for path, text in pages.rendered().items():
        assert path.read_text(encoding="utf-8") == text, f"run `python -m bench.pages` for {path.name}"


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(notebook, tmp_path, monkeypatch):
    monkeypatch.setenv("GPSADE_QUICK", "1")
    executed = nbclient.execute(nbformat.read(notebook, 4), cwd=str(tmp_path), timeout=600)
    assert any(cell.get("outputs") for cell in executed.cells)


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_takes_no_folder_for_the_package(notebook, tmp_path):
    (tmp_path / "gpsade").mkdir()
    setup = next(cell.source for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "code")
    done = subprocess.run([sys.executable, "-ES", "-c", setup], cwd=tmp_path, capture_output=True, text=True)
    assert "RuntimeError: Upload the wheel" in done.stderr


@pytest.mark.parametrize(("card", "cuda"), [(True, False), (True, True), (False, False)])
def test_setting_up_says_when_torch_cannot_use_the_card(monkeypatch, capsys, card, cuda):
    monkeypatch.setattr(run.platform, "system", lambda: "Windows")
    monkeypatch.setattr(run.shutil, "which", lambda _: card)
    monkeypatch.setattr(run, "python", lambda _, *words, quiet: int(run.HAS_CUDA in words and not cuda))
    assert run.install("") == 0 and ("CPU only" in capsys.readouterr().out) == (card and not cuda)


@pytest.mark.parametrize(("script", "count"), [("quickstart.py", 500), ("strip_drawing.py", 6)])
def test_examples_run(script, count, tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / script, str(count)], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{count} (0 failed, 0 fallbacks)" in done.stdout, done.stderr
