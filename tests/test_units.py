"""Prefixes, units, E-series, constants and equalities, from Python."""

import pickle

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpsade
from gpsade import Choice, Integer, Real, Series, units
from gpsade.goals import Goals


@pytest.mark.parametrize(
    ("text", "declared", "value", "unit"),
    [
        ("4.7k", "", 4700, ""),
        ("4k7", "", 4700, ""),
        ("4R7", "Ω", 4.7, "Ω"),
        ("4.7n", "", 4.7e-9, ""),
        ("1meg", "", 1e6, ""),
        ("1MEG", "", 1e6, ""),
        ("1m", "", 1e-3, ""),
        ("−2.5e3", "", -2500, ""),
        ("10 nF", "", 1e-8, "F"),
        ("10nF", "F", 1e-8, "F"),
        ("2.2 µH", "", 2.2e-6, "H"),
        ("2.2 uH", "", 2.2e-6, "H"),
        ("1 MHz", "", 1e6, "Hz"),
        ("1 mHz", "", 1e-3, "Hz"),
        ("1 MΩ", "ohm", 1e6, "ohm"),
        ("4k7 Ohm", "", 4700, "Ω"),
        ("3 mm", "m", 0.003, "m"),
        ("3 mm", "mm", 3, "mm"),
        ("3 m", "m", 3, "m"),
        ("250 MPa", "MPa", 250, "MPa"),
        ("250 MPa", "Pa", 2.5e8, "Pa"),
        ("1 F", "", 1, "F"),
        ("1f", "", 1e-15, ""),
        ("300 K", "", 300, "K"),
        ("85 dB", "", 85, "dB"),
        ("60°", "", 60, "°"),
        ("5%", "", 5, "%"),
    ],
)
def test_a_quantity_is_read_exactly(text, declared, value, unit):
    assert units.read(text, declared) == (value, unit)


@pytest.mark.parametrize(
    ("text", "declared", "message"),
    [
        ("1M", "", "ambiguous"),
        ("1M", "Ω", "ambiguous"),
        ("1M5", "", "ambiguous"),
        ("1F", "", "ambiguous"),
        ("10 nF", "Ω", "isn't in Ω"),
        ("3 cm", "mm", "isn't in mm"),
        ("2k", "kΩ", "so has its unit"),
        ("250 MPa", "", "Declare the unit"),
        ("3 mm", "", "Declare the unit"),
        ("1,5k", "", "isn't a number"),
        ("10²", "", "isn't a number"),
        ("1e999k", "", "too large"),
    ],
)
def test_what_could_be_misread_is_refused(text, declared, message):
    with pytest.raises(ValueError, match=message):
        units.read(text, declared)


def test_an_si_unit_is_shown_with_an_engineering_prefix():
    cases = {(4700.0, "Ω"): "4.7 kΩ", (999999.99, "Hz"): "1 MHz", (-2.2e-6, "A"): "-2.2 µA", (0.0, "V"): "0 V"}
    cases |= {(1500.0, "mm"): "1500 mm", (0.5, "dB"): "0.5 dB", (60.0, "°"): "60°", (4700.0, ""): "4700"}
    assert {case: units.shown(case[0], 6, case[1]) for case in cases} == cases


def test_a_number_with_no_si_unit_is_shown_as_one_would_write_it():
    cases = {(3e7, 6, ""): "30meg", (-2.5e9, 6, ""): "-2.5G", (33821.0, 4, ""): "33820", (999999.99, 6, ""): "1meg"}
    cases |= {(1.5e-5, 6, ""): "15e-6", (2e-4, 6, ""): "0.0002", (3e7, 6, "mm"): "30e6 mm", (2e16, 6, ""): "20e15"}
    assert {case: units.shown(*case) for case in cases} == cases


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.floats(-20, 20), st.sampled_from([-1, 1]), st.sampled_from(["", "Ω", "F", "m", "g", "T", "Pa", "mm", "K", "%"])
)
def test_what_is_shown_reads_back(exponent, sign, unit):
    value = sign * 10**exponent
    assert units.read(units.shown(value, 8, unit), unit).value == pytest.approx(value, rel=1e-7, abs=0)


def test_the_series_have_the_values_of_the_standard():
    assert Series("E6", "1k", "10k").values == (1000, 1500, 2200, 3300, 4700, 6800, 10000)
    assert Series("e12", "2.5 nF", "9 nF").values == (2.7e-9, 3.3e-9, 3.9e-9, 4.7e-9, 5.6e-9, 6.8e-9, 8.2e-9)
    assert Series("E96", 470, 515).values == (475, 487, 499, 511)
    assert Series("E192", 9, 9.4).values == (9.09, 9.2, 9.31)
    for count in 3, 6, 12, 24, 48, 96, 192:
        assert len(Series(f"E{count}", "100", "1meg").values) == 4 * count + 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Series("E25", 1, 10), "one of E3"),
        (lambda: Series("E24", 0, 10), "positive"),
        (lambda: Series("E3", 5, 9), "no value"),
        (lambda: Real("1 nF", "1 uH"), "isn't in F"),
        (lambda: Real("1 nF", "2 nF", unit="Ω"), "isn't in Ω"),
        (lambda: gpsade.Optimizer({"c": ("1 nF", "2 nF")}, budget=3, units={"c": "H"}), "is in F"),
        (lambda: gpsade.explore(sum, [(0, 1)], budget=3, conditions={"t": "5 ms"}, units={"t": "V"}), "isn't in V"),
        (lambda: Goals({"f": ">= 1 kV"}, units={"f": "Hz"}), "isn't in Hz"),
        (lambda: Goals({"f": [">= 1 kHz", "<= 2 kV"]}), "isn't in Hz"),
        (lambda: Goals({"f": "== 60"}), "needs a tolerance"),
        (lambda: Goals({"f": "== 60 ± 0"}), "no room"),
        (lambda: Goals({"f": "== 60 ± -1"}), "no room"),
    ],
)
def test_a_contradiction_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("goal", "bounds"),
    [
        (">= 1meg", [1e6]),
        ("≤ 2.2 mW", [2.2e-3]),
        ("== 60 ± 0.5", [59.5, 60.5]),
        ("= 60 +- 0.5", [59.5, 60.5]),
        ("== -3.3 V +/- 10 mV", [-3.31, -3.29]),
        ("== -200 ± 2%", [-204, -196]),
        ("== 50% ± 2%", [48, 52]),
        (("1k", "2k2"), [1000, 2200]),
    ],
)
def test_limits_in_text(goal, bounds):
    assert [limit.bound for limit in Goals({"y": goal}).limits] == bounds


def corner(p):
    return {"corner": 1 / (2 * np.pi * p["r"] * p["c"]), "current": p["supply"] / p["r"]}


PARTS = {"r": Series("E12", "1k", "100k", "Ω"), "c": Series("E6", "1 nF", "100 nF"), "supply": "5 V"}
GOALS = {"current": "min", "corner": "== 2 kHz ± 5%"}


def test_standard_parts_meet_an_equality_and_keep_their_units(tmp_path):
    options = {"goals": GOALS, "units": {"current": "A"}, "journal": tmp_path / "run.jsonl", "seed": 0}
    result = gpsade.minimize(corner, PARTS, budget=50, x0={"r": "4k7", "c": "15 nF"}, **options)
    pairs = [(r, c) for r in PARTS["r"].values for c in PARTS["c"].values if abs(1 / (2 * np.pi * r * c) - 2e3) <= 100]
    assert (result.x["r"], result.x["c"]) == max(pairs) and result.x["supply"] == 5
    assert result.history.outputs["current"][0] == 5 / 4700
    for own in result, gpsade.load(options["journal"]), pickle.loads(pickle.dumps(result)):
        assert own.units == {"r": "Ω", "c": "F", "supply": "V", "corner": "Hz", "current": "A"}
        assert all(text in str(own) for text in ("82 kΩ", "1 nF", "corner >= 1.9 kHz", "60.9756 µA"))
    result.to_csv(tmp_path / "runs.xlsx")
    header, first, *_ = openpyxl.load_workbook(tmp_path / "runs.xlsx").active.rows
    cell = first[[own.value for own in header].index("r")]
    assert cell.value == 4700 and "Ω" in cell.number_format


def test_settings_may_be_quantities_and_names_stay_text():
    conditions = {"load": ["5 pF", 1e-9], "gap": "3 mm", "case": "2d", "code": "01"}
    options = {"conditions": conditions, "fidelities": [({"cells": "10k"}, 0.5), ({"cells": "1meg"}, 1)], "budget": 4}
    result = gpsade.Optimizer({"x": (0, 1)}, units={"gap": "mm"}, **options).result()
    assert result.settings.all[0] == {"load": 5e-12, "gap": 3, "case": "2d", "code": "01", "cells": 1_000_000}
    assert type(result.settings.all[-1]["cells"]) is int and result.units == {"gap": "mm", "load": "F"}
    with pytest.raises(ValueError, match=r"'gap' can't be read: .*Declare the unit"):
        gpsade.Optimizer({"x": (0, 1)}, **options)


def test_exploring_reads_a_condition_in_its_declared_unit():
    result = gpsade.explore(lambda x, t: t, [(0, 1)], budget=3, conditions={"t": "5 ms"}, units={"t": "ms"})
    assert result.settings.all == [{"t": 5}] and result.units == {"t": "ms"}


def test_a_target_may_be_a_quantity():
    options = {"goals": {"current": "min"}, "units": {"current": "A"}, "budget": 50, "seed": 0}
    result = gpsade.minimize(corner, PARTS, target="1 mA", **options)
    assert result.message.startswith("target reached") and result.fun <= 1e-3


def test_constants_keep_their_kind_and_need_no_column_in_data():
    seen = []
    bounds = {
        "x": Integer("1k", "2k"),
        "cells": 8,
        "mesh": "fine",
        "exact": True,
        "gap": Choice(["1 mm", "2 mm"], unit="m"),
    }
    data = {"x": [1500], "gap": [0.002], "y": [3.0]}
    result = gpsade.minimize(lambda p: seen.append(p) or 5.0, bounds, budget=3, data=data, seed=0)
    assert result.x == {"x": 1500, "cells": 8, "mesh": "fine", "exact": True, "gap": 0.002}
    assert {tuple(map(type, p.values())) for p in seen} == {(int, int, str, bool, float)}


def test_runs_with_another_value_of_a_constant_are_not_the_answer(tmp_path):
    def run(load, budget):
        bounds, journal = {"x": (0, 1)} | load, tmp_path / "run.jsonl"
        return gpsade.minimize(lambda p: p.get("load", 1) + p["x"], bounds, budget=budget, journal=journal, seed=0)

    run({}, 4)
    with pytest.warns(UserWarning, match="new constants: load = 1"):
        assert run({"load": 1.0}, 5).history.x[:, 1].tolist() == [1] * 5
    with pytest.warns(UserWarning):
        result = run({"load": 10.0}, 12)
    assert result.nfev == 12 and result.x["load"] == 10 and result.fun == pytest.approx(10, abs=0.2)
