"""Running a study from the command line."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from gpsade import load
from tests.cli.conftest import edit
from tests.support import eventually, python

FUNCTION = "seed", 'function = "model.py:simulate"\nseed'


def test_the_starter_from_init_to_its_report(gpsade):
    gpsade("init beam")
    assert "there already" in gpsade("init beam", 2)
    edit("budget = 60", "budget = 4", "beam/study.toml")
    assert re.search(r"stress +[\d.]+ +stdout.log: bending stress = ", gpsade("check beam"))
    assert json.loads(gpsade("status beam --json"))["nfev"] == 0
    assert "\x1b" not in gpsade("run beam/study.toml")
    state = json.loads(gpsade("status beam/study.toml --json"))
    assert state["nfev"] == 4 and f"{state['x']['width']:.3f}" in Path(state["folder"], "beam.txt").read_text()
    os.rename("beam", "moved")
    assert Path(json.loads(gpsade("status moved --json"))["folder"]).is_dir() and "4 of 4" in gpsade("run moved")
    os.rename("moved", "beam")
    gpsade("report beam --out all.csv")
    assert len(Path("all.csv").read_text("utf-8").splitlines()) == 5
    assert "write over" in gpsade("report beam --out beam/study.toml", 2)

    edit("2000", "3000", "beam/beam.template")
    assert re.search("beam.txt has changed.*--same-solver.*--restart", gpsade("run beam", 2))
    gpsade("run beam --restart")
    assert load("beam/study.1.jsonl").outputs == state["outputs"] != load("beam/study.jsonl").outputs


def test_a_run_ends_with_what_its_limits_cost(gpsade):
    edit(*FUNCTION)
    edit("budget = 6", "budget = 25")
    edit('salt = { choice = ["NaCl", "-KCl", "none"] }', "")
    eased, gain = re.search(r"binds. Easing it to (\S+) would raise yield by about (\S+)", gpsade("run")).groups()
    assert float(gain) == pytest.approx((float(eased) - 60) / 100, rel=0.01)
    gpsade("report --front --out front.csv")
    assert len(Path("front.csv").read_text("utf-8").splitlines()) == 2 and "--out" in gpsade("report --front", 2)


def test_a_fit_ends_with_its_standard_errors(gpsade):
    Path("study.toml").write_text(
        'budget = 20\nseed = 0\nfunction = "model.py:simulate"\n[variables]\nt = { low = 0, high = 9 }\n'
        '[goals]\ny = { fit = "y.csv", column = "y", sigma = 0.5 }'
    )
    Path("y.csv").write_text("y\n1\n2\n3\n4\n")
    edit("'cost': p['t']", "'y': [p['t']] * 4", "model.py")
    assert re.search(r"best sum of squares = 20\n.* t +2\.[45]\d* +± 0.25\n", gpsade("run"), re.DOTALL)  # 0.5 / √4


def test_check_shows_every_output_and_can_read_a_folder_again(gpsade):
    gpsade("init beam")
    edit('"tip deflection"', '"tip deflexion"', "beam/study.toml")
    said = gpsade("check beam", 1)
    assert "bending stress =" in said and "nothing in it matches 'tip deflexion'" in said
    edit("deflexion", "deflection", "beam/study.toml")
    assert "tip deflection =" in gpsade("check beam --folder beam/study-runs/check")
    assert os.listdir("beam/study-runs") == ["check"]


def test_a_fault_in_the_users_function_names_its_line(gpsade):
    edit(*FUNCTION)
    edit("p['t'] / 100", "p['T']", "model.py")
    for verb in "check", "run":
        assert re.search(r"KeyError: 'T' \(.*model\.py, line 2\)", gpsade(verb, 1))
    edit("p['T']", "p['t']", "model.py")
    assert "6 of 6 evaluations: budget spent" in gpsade("run --retry-failures")


def test_an_outage_is_no_success(gpsade):
    edit(*FUNCTION)
    edit("budget = 6", "budget = 60")
    edit(
        "simulate(p):",
        "simulate(p, calls=[]):\n    calls.append(p)\n    assert len(calls) < 6, 'no licence'",
        "model.py",
    )
    assert re.search("outage.*no licence.*--retry-failures", gpsade("run", 1), re.DOTALL)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_status_during_a_run_and_then_ctrl_c(gpsade):
    edit(*FUNCTION)
    edit("budget = 6", "budget = 60\nworkers = 2")
    Path("model.py").write_text("""if True:
        import os, sys, time
        def simulate(p, calls=[]):
            calls.append(p)
            time.sleep(600 * (len(calls) > 2))
            return {"yield": p["t"], "cost": 1, "torch": "torch" in sys.modules}
    """)
    code = "import signal, gpsade.cli; signal.signal(signal.SIGINT, signal.default_int_handler); gpsade.cli.main()"
    with subprocess.Popen([sys.executable, "-c", code, "run"], stdout=-1, stderr=-1, text=True) as run:
        try:
            eventually(lambda: json.loads(gpsade("status --json"))["nfev"] == 4)
            assert "in use" in gpsade("run --restart", 2)
            status = "import sys, gpsade.cli; gpsade.cli.main(['status'], standalone_mode=False); print('torch' in sys.modules)"
            assert python(status).endswith("False\n")
            run.send_signal(signal.SIGINT)
            out, err = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == 130 and "Traceback" not in err and len(out.splitlines()) <= 5
    assert "best yield" in out and "gpsade run study.toml" in out
    assert load("study.jsonl").history.outputs["torch"].tolist() == [0] * 4
