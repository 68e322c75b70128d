"""The benchmark command."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest

import gpsade
from bench import peers, remake, same_points, seeded_runs
from gpsade.bench import hdmr_accuracy, profiles, published, report, runner
from gpsade.bench.__main__ import main
from gpsade.bench.run import Job, method_seed, run
from gpsade.bench.suites import S_JADE, SUITES, TMAO, Case


def own_problem(dim, instance):
    return gpsade.problems.Problem("own", lambda x: float(x @ x), [(-1, 2)] * dim, 0.0)


def test_a_run_is_recorded_reported_and_resumed(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    flags = "--device cuda --method gpsade de(population=5) bench.peers:cobyqa"
    flags += " --problem tests.bench.test_bench:own_problem --dim 3 --budget 25 --out"
    assert main([*flags.split(), str(tmp_path), "--runs", "2"]) == 0
    with (tmp_path / "records.jsonl").open("a") as file:
        file.write('{"method": "gps')
    capsys.readouterr()
    main([*flags.split(), str(tmp_path), "--runs", "3"])
    out, progress = capsys.readouterr()
    records = runner.read(tmp_path / "records.jsonl")
    assert len(records) == 9 and len(progress.splitlines()) == 3 and "runs on the CPU" in out and "Mean rank" in out
    assert {(r["device"], r["nfev"]) for r in records} == {("cpu", 25)} and "torch" in records[0]["versions"]
    rows = list(csv.DictReader((tmp_path / "records.csv").read_text(encoding="utf-8").splitlines()))
    assert float(rows[1]["mean"]) == pytest.approx(
        np.mean([r["best"] for r in records if r["method"].startswith("de")])
    )
    assert (
        rows[1]["vs first"] == "+" and (tmp_path / "records.png").stat().st_size and (tmp_path / "records.md").exists()
    )


def test_reports_cover_the_whole_file_and_can_be_made_without_running(tmp_path, capsys):
    path = tmp_path / "a.jsonl"
    for dim in ("2", "3"):
        main(["--method", "de", "--problem", "shifted-ackley", "--budget", "20", "--dim", dim, "--out", str(path)])

    def reported():
        rows = csv.DictReader(path.with_suffix(".csv").read_text(encoding="utf-8").splitlines())
        return [(row["dim"], row["method"], row["runs"]) for row in rows]

    assert reported() == [("2", "de", "1"), ("3", "de", "1")]
    first = runner.read(path)[0] | {"device": "cpu"}
    others = [first | {"dim": 3}, first, first, first | {"device": "cuda:1"}]
    path.write_text("".join(json.dumps(record) + "\n" for record in others))
    stored, _ = path.read_bytes(), capsys.readouterr()
    assert main(["--report", str(path)]) == 0 and "de on cuda" in capsys.readouterr().out
    assert reported() == [("3", "de on cpu", "1"), ("2", "de on cpu", "1"), ("2", "de on cuda", "1")]
    assert path.read_bytes() == stored


@pytest.mark.own_seed
def test_jobs_give_the_same_records():
    jobs = [Job("jade", "shifted-ackley", 3, 40, number) for number in (1, 2)]
    assert [r["best"] for r in runner.run_all(jobs, "cpu", None, [], processes=2)] == [run(job)["best"] for job in jobs]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method sjdae", "s-jade"),
        ("--problem akley", "ackley"),
        ("--runs 0", "--runs"),
        ("--suite hdmr --dim 0", "--dim"),
        ("--report no-such.jsonl", "no benchmark records"),
        ("--report no-such.jsonl --dim 3", "go with --dim"),
        ("--cold", "--suite kernels"),
        ("--method de(size=3)", "population"),
        ("--method no.such:x", "import"),
    ],
)
def test_mistakes_are_refused_before_any_run(flags, message, capsys):
    with pytest.raises(SystemExit):
        main(flags.split())
    assert message in capsys.readouterr().err


def test_another_file_is_not_taken_for_records(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(SystemExit):
        main(["--out", str(tmp_path / "notes.txt")])
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"dim": 2', '"dim": "2"', "'dim'"), ('"device"', '"where"', "'device'"), ('""}', '""},', "one JSON object")],
)
def test_a_damaged_record_is_refused_with_its_line_and_cause(tmp_path, old, new, cause):
    line = json.dumps(run(Job("de", "shifted-ackley", 2, 10, 1)))
    (tmp_path / "a.jsonl").write_text(f"{line}\n{line[:-9]}\n{line.replace(old, new)}\n")
    with pytest.raises(ValueError, match=f"Line 3 .*{cause}"):
        runner.read(tmp_path / "a.jsonl")


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ioh", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[suites\]"'):
        gpsade.problems.get("bbob1")


def test_the_suites_have_their_papers_rows_and_figures(capsys):
    assert [len(SUITES[name].cases) for name in ("s-jade", "tasea", "ei-hdmr-de", "tmao")] == [54, 32, 25, 16]
    assert all(published.own_figure(case, name) for name in ("s-jade", "tasea", "tmao") for case in SUITES[name].cases)
    figure = published.own_figure(S_JADE[1], "s-jade")
    assert (figure.mean, figure.std) == (2.77, 1.36) and published.own_figure(TMAO[6], "tmao").mean == 0.15
    assert [figure.verdict(mean) for mean in (0.01, 5, 6)] == ["better", "matched", "worse"]
    assert [figure._replace(std=None).verdict(mean) for mean in (2.7, 2.8)] == ["better", "worse"]
    main(["--suite", "s-jade", "--problem", "ellipsoid", "--dim", "30", "--method", "jade"])
    assert "published, not rerun" in capsys.readouterr().out
    assert main(["--list"]) == 0 and "off-centre" in capsys.readouterr().out


def test_peers_search_a_log_variable_on_its_log_scale():
    problem = gpsade.problems.Problem("p", lambda x: x, [gpsade.Real(1, 100, log=True), (-4, 0), gpsade.Integer(0, 9)])
    assert peers._Cube(problem).fun(np.array([0.5, 0.5, 0.35])) == pytest.approx([10, -2, 3])


def test_marks_and_ranks():
    assert [report.rank_sum_mark([1, 2, 3], other) for other in ([4, 5, 6], [0, 2, 4], [-3, -2, -1])] == ["+", "≈", "−"]
    groups = {
        Case(name, 2, 9): {method: [{"best": best, "optimum": 0.0}] for method, best in zip("ab", bests)}
        for name, bests in {"p": (1e-7, 1e-12), "q": (None, 3.0)}.items()
    }
    assert report.mean_ranks(groups) == {"b": 1.25, "a": 1.75}


def test_a_methods_seed_is_not_its_instances():
    assert abs(np.corrcoef(*(np.random.default_rng(seed).random(500) for seed in (1, method_seed(1))))[0, 1]) < 0.2


def test_the_hdmr_table(capsys):
    main(["--suite", "hdmr", "--dim", "4"])
    assert len([line for line in capsys.readouterr().out.splitlines() if "eicam" in line or "golden" in line]) == 8


def test_the_exact_first_order_model_is_exact_on_the_axes_only():
    cut, x = np.array([1.0, -2, 0]), np.array([[1.0, -2, 0], [1, 3, 0], [3, 3, 0]])
    # Eq. 16's sum is 237 at the cut; x1 = 3 leaves it so, and x2 = 3 makes it 117.
    assert hdmr_accuracy.exact_first_order(cut, x).tolist() == [237**3, 117**3, 117**3]
    assert hdmr_accuracy.exact_first_order(cut, np.array([[2.0, 3, 0]])) == 236**3 + 117**3 - 237**3


def test_level_and_data_profiles_by_hand():
    def runs(*curves):
        return [{"curve": curve} for curve in curves]

    early = {"ours": runs([5, 100.05, 100.05], [9, 3, 3], [None, None, 200]), "peer": runs([8, 100, 0])}
    never = {"ours": runs([None] * 3), "peer": runs([None, None, 1])}
    assert [profiles.level(early, "ours", share) for share in (1 / 3, 2 / 3, 1)] == [False, True, False]
    assert not profiles.level(never, "ours", 1 / 3) and profiles.level(never, "peer", 1)
    solved = profiles.data_profiles({"a": early, "b": never})
    assert not solved["ours"].any() and solved["peer"].tolist() == [0] * (len(solved["peer"]) - 1) + [1]


def test_remake_runs_only_what_is_missing_or_made_by_a_commit_with_other_points(tmp_path, monkeypatch):
    path, moved = tmp_path / "a.jsonl", set()
    monkeypatch.setattr(remake, "head", lambda: "abc1234")
    monkeypatch.setattr(remake, "_digests", lambda commit, name: commit is None and name in moved)
    methods = "gpsade", "bench.studies:pending_8", "de", "bench.peers:cobyqa"
    jobs = [Job(method, "shifted-ackley", 2, 12, 1) for method in methods]
    remake.remake(path, jobs)
    assert [record.get("source") for record in runner.read(path)] == ["abc1234"] * 3 + [None]
    assert not remake.outdated(runner.read(path), jobs)
    moved.add("gpsade")
    assert remake.outdated(runner.read(path), jobs) == jobs[:2]


@pytest.mark.own_seed
def test_the_check_of_points_passes_a_rename_and_fails_a_change_outside_the_method(tmp_path):
    def edited(name, old, new):
        for folder in same_points.PACKAGE:
            shutil.copytree(same_points.ROOT / folder, tmp_path / name / folder, symlinks=True)
        path = tmp_path / name / "gpsade" / "methods" / "archive.py"
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        return same_points.digests_in(tmp_path / name, ["de"])

    here = seeded_runs.digests(["de"])
    assert same_points.differing(here, edited("renamed", "_merit", "_rank")) == {"de": []}
    changed = same_points.differing(here, edited("changed", "violation.log1p()", "1 / violation"))
    assert "a limit, serial" in changed["de"] and "one objective, serial" not in changed["de"]
    assert {method for method, *_ in seeded_runs.runs()} == set(gpsade.methods.NAMES)
