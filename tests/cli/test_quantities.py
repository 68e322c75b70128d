"""A study file's units, series, constants, formulas and fits, and its schema."""

import json
import re
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from gpsade import Fit, Prior, Real, Series, load, load_study
from gpsade.space.problem import Problem
from tests.cli.conftest import edit
from tests.test_manual import PAGES, ROOT, blocks

FILTER = """budget = 4
seed = 0
function = "model.py:simulate"
constraints = ["r * c <= 2m"]

[variables]
r = { low = "100", high = "1meg", series = "E24", unit = "Ω" }
c = { low = "1 nF", high = "1 µF", log = true }
supply = "5 V"

[start]
r = "4k7"
c = "10 nF"

[derived]
contrast = "pass - stop"

[units]
corner = "Hz"

[goals]
contrast = "max"
corner = "== 3.4k ± 100"
"""
MODEL = """
def simulate(p):
    corner = 0.1591549 / (p["r"] * p["c"])
    return {"corner": corner, "pass": p["supply"] / (1 + 100 / corner), "stop": p["supply"] / (1 + 1e5 / corner)}
"""
FIT = """budget = 4
[variables]
k = { low = 1, high = 9, unit = "V" }
[units]
z = "V"
t = "s"
[goals]
z = { fit = "z.csv", imaginary = "im", along = "t", sigma = "50 mV", loss = "huber", f_scale = 2 }
k = { prior = "3 V", sigma = "200 mV" }
"""


@pytest.fixture
def study(gpsade):
    Path("study.toml").write_text(FILTER, "utf-8")
    Path("model.py").write_text(MODEL)
    Path("fit.toml").write_text(FIT)
    Path("z.csv").write_text("t (s),z （V）,im\n0.5,1,-1\n2,,\n3,4,-2\n", "utf-8")


def test_a_study_means_what_its_python_twin_does(study):
    bounds = {"r": Series("E24", 100, 1e6, "Ω"), "c": Real(1e-9, 1e-6, log=True, unit="F"), "supply": "5 V"}
    goals = {"contrast": "max", "corner": (3300, 3500)}
    twin = Problem.of(bounds, goals, derived={"contrast": "pass - stop"}, units={"corner": "Hz"})
    assert load_study("study.toml").arguments["bounds"].to_json() == twin.to_json()
    fit = Fit([1 - 1j, np.nan, 4 - 2j], 0.05, at=[0.5, 2, 3], along="t", loss="huber", f_scale=2)
    twin = Problem.of({"k": Real(1, 9, unit="V")}, {"z": fit, "k": Prior(3, 0.2)}, units={"z": "V", "t": "s"})
    assert load_study("fit.toml").arguments["bounds"].to_json() == twin.to_json()


def test_units_follow_the_numbers_through_the_verbs(gpsade, study):
    assert re.search(r"r +4.7 kΩ.*corner +3.386\d* kHz.*contrast +4.69\d* +pass - stop", gpsade("check"), re.DOTALL)
    assert re.search(r"corner >= 3.3 kHz: met.*c +10 nF.*supply +5 V +constant", gpsade("run"), re.DOTALL)
    status = json.loads(gpsade("status --json"))
    assert status["x"] == {"r": 4700, "c": 1e-8, "supply": 5} and status["units"]["corner"] == "Hz"
    assert (load("study.jsonl").history.outputs["corner"] >= 0.159 / 2e-3).all()


def test_a_laboratory_is_asked_only_for_what_the_formulas_need(gpsade, study):
    edit('function = "model.py:simulate"', "")
    assert "r in Ω" in gpsade("ask")
    header, row = Path("next.csv").read_text("utf-8-sig").splitlines()
    assert header == "id,r,c,supply,corner,pass,stop"
    Path("done.csv").write_text(f"{header}\n{row[:-2]}3400,5,0.25\n")
    assert "contrast = 4.75" in gpsade("tell done.csv")


def test_conditions_may_have_units_and_a_file_of_measurements_each(study):
    Path("hot.csv").write_text("t,z,im\n1,7,0\n")
    edit('"z.csv"', '["z.csv", "hot.csv"]', "fit.toml")
    edit("[goals]", '[conditions]\nload = ["5 pF", "1n"]\n[goals]', "fit.toml")
    problem = load_study("fit.toml").arguments["bounds"]
    assert problem.settings.conditions == [{"load": 5e-12}, {"load": 1e-9}] and problem.units["load"] == "F"
    fit, nan = problem.goals.fits["z.real.interpolated"], np.nan
    np.testing.assert_equal([fit.measured, fit.at], [[[1, nan, 4], [7, nan, nan]], [[0.5, nan, 3], [1, nan, nan]]])


def test_fidelities_and_a_table_of_conditions_may_have_prefixes(study):
    Path("corners.csv").write_text("name;load;heat\n1k;4,7k;27,5 °C\n2k;470;-40 °C\n", "utf-8")
    edit(
        "seed = 0",
        'conditions = "corners.csv"\nfidelities = [{ step = "1 µs", cost = 0.5 }, { step = "10n", cost = 1 }]',
    )
    problem = load_study("study.toml").arguments["bounds"]
    assert problem.settings.all[0] == {"name": "1k", "load": 4700, "heat": 27.5, "step": 1e-8}
    assert (problem.units["heat"], problem.units["step"]) == ("°C", "s")


def test_numbers_with_no_unit_are_told_and_shown_with_prefixes(gpsade):
    edit('"<= 60"', '"<= 30meg"')
    gpsade("ask")
    Path("done.csv").write_text("id,t,salt,yield,cost\n0,50,NaCl,1,4.7meg\n")
    gpsade("tell done.csv")
    gpsade("report")
    assert re.search(r"cost +4.7meg +cost <= 30meg: met", gpsade("status"))
    assert "cost &lt;= 30meg</td><td>4.7meg" in Path("study.html").read_text("utf-8")
    assert load("study.jsonl").limits[0].text == "cost <= 3e+07"  # by which programs look it up


COMMAND = '\n[command]\nargs = ["python", "model.py"]\noutputs = { corner = "corner", pass = "pass", stop = "stop" }\n'


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", '"1meg"', '"1M"', r"variables\.r: '1M' is ambiguous"),
        ("study.toml", '"1meg"', '"1 nF"', r"variables\.r: .*isn't in Ω"),
        ("study.toml", '"E24"', '"E25"', r"variables\.r: .*one of E3"),
        ("study.toml", '"E24"', '"E24", step = 1', r"variables\.r\.step does not go with series"),
        ("study.toml", '"4k7"', '"4k8"', "start.*4800"),
        ("study.toml", '"10 nF"', '"10 nH"', "start.*isn't in F"),
        ("study.toml", "3.4k ± 100", "3.4k", r"goals\.corner: .*needs a tolerance"),
        ("study.toml", "3.4k ± 100", "3.4 kV ± 100", r"goals\.corner: .*isn't in Hz"),
        ("study.toml", "pass - stop", "pass - contrast", "derived: .*itself"),
        ("study.toml", '"pass - stop"', '"pass - stpo"' + COMMAND, "Did you mean 'stop'"),
        ("study.toml", 'corner = "Hz"', 'corner = "Hz"\npas = "V"' + COMMAND, r"units\.pas .*Did you mean 'pass'"),
        ("study.toml", 'supply = "5 V"', "workers = 2", "move it to the top"),
        ("fit.toml", 't = "s"', 't = "ms"', r"goals\.z: .*'t \(s\)', but the solver's is in ms"),
        ("fit.toml", ', sigma = "200 mV"', "", r"goals\.k\.sigma is missing"),
        ("fit.toml", "k = { prior", "kk = { prior", "prior for 'kk'"),
    ],
)
def test_a_mistake_is_named(gpsade, study, file, old, new, message):
    edit(old, new, file)
    edit('function = "model.py:simulate"', "")
    assert re.search(message, gpsade(f"check {file}", 2))


def test_the_schema_takes_every_study_that_is_shown_and_no_misspelt_key(gpsade):
    schema = json.loads(gpsade("schema"))
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    shown = [block.text for page in PAGES for block in blocks(page) if block.file.endswith(".toml")]
    for text in FILTER, FIT, *shown, *(path.read_text("utf-8") for path in ROOT.glob("examples/*/study.toml")):
        validator.validate(tomllib.loads(text))
    for old, new in ("seed", "sede"), ("series", "serie"), ("E24", "E25"), ("log = true", "log = 1"):
        assert not validator.is_valid(tomllib.loads(FILTER.replace(old, new)))
    gpsade("init new")
    named = re.match(r"#:schema (\S+)", Path("new/study.toml").read_text("utf-8"))[1]
    assert json.loads(Path("new", named).read_text("utf-8")) == schema
