"""What the report says. test_browser.py has what it does."""

import re
import types

import numpy as np
import pytest

import gpsade
from gpsade.report import facts
from tests.support import SQUARE, s

T = np.arange(5.0)
RUNS = {
    "plain": (lambda x: (s(x), [0.5 - x[0]]), {"n_constraints": 1}, "meets every limit"),
    "one evaluation": (s, {"budget": 1}, "at least three"),
    "all failed": (lambda x: np.nan, {}, "Every evaluation failed"),
    "constant": (lambda x: 0.0, {}, "gained nothing"),
    "infeasible": (lambda x: {"a": x[0]}, {"goals": {"a": ">= 2"}}, "No design meets"),
    "noisy with data": (s, {"noisy": True, "data": ([[0.1, 0.2], [3, 3]], [0.05, 1])}, "2 earlier ones"),
    "front": (lambda x: {"a": x[0], "b": x[0] - x[1], "c": x}, {"goals": {"a": "min", "b": "max", "c": "<= 0.9"}}, "The front"),
    "fit": (lambda x: {"u": x[0] * T + x[1], "time": T}, {"goals": {"u": gpsade.Fit(0.3 * T + 0.5, 0.1)}}, "Correlations"),
}  # fmt: skip


@pytest.mark.parametrize(("fun", "options", "words"), RUNS.values(), ids=RUNS)
def test_any_run_has_a_report(tmp_path, fun, options, words):
    result = gpsade.minimize(fun, SQUARE, **{"budget": 14, "seed": 0} | options)
    page = gpsade.report.write(result, tmp_path / "r.html").read_text("utf-8")
    assert words in page and "://" not in page


def test_tolerances_add_the_share_that_passes_and_what_costs_most(tmp_path):
    def page(budget):
        goals, tolerances = {"f": "min", "<sum>": ">= 1", "b": "<= 5"}, {"a": 0.001, "b": "±10%"}
        given = {"goals": goals, "tolerances": tolerances, "budget": budget, "seed": 0, "journal": tmp_path / "run"}
        gpsade.minimize(fun, {"a": (0, 1), "b": (0, 1)}, **given)
        html = gpsade.report.write(gpsade.load(tmp_path / "run"), tmp_path / "r.html").read_text("utf-8")
        return re.search("<h2>Reliability</h2>(.*?)</section>", html)[1]

    def fun(p):
        return {"f": p["a"] ** 2 + p["b"] ** 2, "<sum>": p["a"] + p["b"], "b": p["b"]}

    assert "be estimated" in page(2)
    section = page(25)
    share, low, high = map(float, re.search(r"([\d.]+)% of those.*from ([\d.]+)% to ([\d.]+)%", section).groups())
    assert low < 50 < high and share == pytest.approx(50, abs=3)  # an optimum sits on its limit
    assert re.search(r"&lt;sum&gt; &gt;= 1.*b &lt;= 5.*100(\.0)?%.*<td>b</td><td>±10%.*<td>a</td>", section)
    gpsade.report.Live(tmp_path / "live.html")(gpsade.load(tmp_path / "run"))
    assert "The final report gives the share" in (tmp_path / "live.html").read_text("utf-8")


def test_constants_are_not_counted_among_the_variables():
    result = gpsade.minimize(s, [(0, 1), (2, 2), (0, 1)], budget=3, seed=0)
    assert facts.advice(result).endswith("too few to judge 2 variables by.")


def test_the_advice_follows_the_recent_gain():
    values = iter(range(40))
    assert facts.advice(gpsade.minimize(lambda x: -next(values), SQUARE, budget=20, method="de")).startswith("Go on")
    creeping = gpsade.minimize(lambda x: 1 - 1e-9 * next(values), SQUARE, budget=20, method="de")
    assert facts.advice(creeping).endswith("the last 5 evaluations gained only 5e-9.")
    assert not facts.advice(gpsade.minimize(lambda x: 1 + s(x), SQUARE, budget=40, seed=0)).startswith("Go on")


def test_evaluations_under_other_goals_are_no_reason_to_stop(tmp_path):
    def advice(limit, budget):
        options = {"goals": {"f": "min", "a": f">= {limit}"}, "seed": 0, "journal": tmp_path / "run"}
        result = gpsade.minimize(lambda x: {"f": 1 + s(x), "a": x[0]}, SQUARE, budget=budget, **options)
        assert facts.advice(gpsade.load(tmp_path / "run")) == facts.advice(result)
        return facts.advice(result)

    assert advice(0.5, 40).startswith("You can stop")
    assert advice(0.4, 40).startswith("Go on: 0 evaluations since the goals")
    assert advice(0.4, 43).startswith("Go on: 3 evaluations since the goals")
    assert advice(0.4, 70).startswith("You can stop")


@pytest.mark.parametrize(("sigma", "poor"), [(0.1, False), (0.01, True), (None, False)])
def test_a_fit_that_is_far_worse_than_its_sigma_says_so(tmp_path, sigma, poor):
    measured = 0.3 * T + 0.5 + 0.1 * np.array([1, -1, 0, -1, 1])  # which leaves a sum of squares of 0.04
    goals = {"u": gpsade.Fit(measured, sigma)}
    result = gpsade.minimize(lambda x: x[0] * T + x[1], SQUARE, budget=30, seed=0, goals=goals)
    page = prose(result, tmp_path)
    for text in repr(result), facts.advice(result), page:
        assert ("chi-square is 400 for 3 degrees" in text) == ("poor" in text) == poor
    assert ("You can stop" in page) != poor


@pytest.mark.parametrize(("reference", "unmet"), [({"b": 0.5}, False), ({"b": 2}, True), ({"a": 0.2, "b": 0.8}, True)])
def test_a_reference_that_no_design_meets_is_mentioned(reference, unmet):
    x = np.linspace(0, 1, 5)[:, None]
    goals, data = {"a": "min", "b": "max"}, (x, {"a": x[:, 0], "b": x[:, 0]})
    result = gpsade.Optimizer([(0, 1)], budget=1, goals=goals, reference=reference, data=data).result()
    assert ("the reference" in repr(result)) == ("the reference" in facts.advice(result)) == unmet


def prose(result, tmp_path):
    """The page's text, with a space for each run of tags."""
    page = gpsade.report.write(result, tmp_path / "r.html").read_text("utf-8")
    return " ".join(re.sub("<[^>]+>", " ", page[page.index("<body>") : page.index("<!--")]).split())


def test_it_opens_with_the_answer_what_limits_it_and_whether_to_go_on(tmp_path):
    def amplifier(p):  # at r = 4.7 kΩ, each 1 MHz of bandwidth takes 10 µA, which is 20 µW
        return {"power": 2 * p["bias"], "bandwidth": 1e11 * p["bias"] * p["r"] / 4700}

    bounds = {
        "bias": gpsade.Real("10 uA", "1 mA"),
        "r": gpsade.Series("E6", "1k", "4k7", "Ω"),
        "c": gpsade.Real("5 pF", "5 pF"),
    }
    goals = {"power": "min", "bandwidth": ">= 30 MHz"}
    text = prose(gpsade.minimize(amplifier, bounds, budget=40, seed=0, goals=goals, units={"power": "W"}), tmp_path)
    answer, limits, advice = re.search("The answer(.*)What limits it(.*)Whether to go on(.*)The design", text).groups()
    assert float(re.search(r"power \(minimised\) ([\d.]+) µW", answer)[1]) == pytest.approx(600, rel=2e-3)
    assert "30 MHz binds. Easing it to 29 MHz would lower power by about 20 µW (3.3%)" in limits
    assert "r is at the highest value in its list, 4.7 kΩ" in limits and " c " not in limits
    assert "evaluations" in advice and "c 5 pF constant" in text and "e+0" not in text


@pytest.mark.parametrize(
    ("choice", "best", "words"),
    [
        (gpsade.Choice([3, 1, 2]), 1, "at the lowest value in its list"),
        (gpsade.Choice([3, 1, 2]), 2, None),
        (gpsade.Choice([*"SML"], ordered=True), "L", "at the last value in its list"),
        (gpsade.Choice([*"SML"]), "L", None),
        (gpsade.Choice([1, 2]), 2, None),
    ],
)
def test_only_the_end_of_an_ordered_list_is_flagged(choice, best, words):
    result = gpsade.minimize(lambda p: float(p["part"] != best), {"part": choice}, budget=3, method="de", seed=0)
    assert facts.at_ends(result).get("part") == words


def test_the_goals_by_conditions_have_the_nominal_and_the_worst_first(tmp_path):
    options = {"goals": {"sag": "min", "heat": "<= 2.5 W"}, "units": {"sag": "m", "load": "N"}, "budget": 4}
    result = gpsade.minimize(
        lambda p: {"sag": p["load"] * 1e-6, "heat": p["load"] % 7},
        {"a": (0, 1)},
        conditions={"load": [1001, 1002, 2002, 1004]},
        **options,
    )
    rows = "1.001 kN 1.001 mm 0 W load = 2.002 kN 2.002 mm 0 W load = 1.004 kN 1.004 mm 3 W load = 1.002 kN"
    text = prose(result, tmp_path)
    assert rows in text and "is missed by 500 mW, worst at load = 1.004 kN" in text
    assert '<span class="badge worst broken">3 W' in (tmp_path / "r.html").read_text("utf-8")


def test_a_live_report_shows_a_whole_round_and_keeps_to_its_share_of_the_time(tmp_path, monkeypatch):
    now, written = [0.0], []

    def page(result, *_):
        now[0] += 1
        written.append(result)
        return b"page"

    monkeypatch.setattr(gpsade.report, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(gpsade.report, "_page", page)
    live = gpsade.report.Live(tmp_path / "r.html")
    now[0] += 200
    assert [live(i) for i in range(8)] == [None] * 8 and written == list(range(8))
    for i in range(2000):
        now[0] += 1
        live(i)
    assert len(written) == pytest.approx(now[0] / 20, abs=1) and [path.name for path in tmp_path.iterdir()] == [
        "r.html"
    ]


def test_a_live_report_that_fails_does_not_stop_the_study(tmp_path):
    with pytest.raises(ValueError, match="no folder"):
        gpsade.report.Live(tmp_path / "nowhere" / "r.html")
    (tmp_path / "r.html").mkdir()
    with pytest.warns(UserWarning, match="wasn't brought up to date"):
        result = gpsade.minimize(s, SQUARE, budget=4, callback=gpsade.report.Live(tmp_path / "r.html"))
    assert result.nfev == 4
