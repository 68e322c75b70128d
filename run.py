"""Set up .venv on first use, then: `python run.py example`, `python run.py test` or `python run.py lint`."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH = "2.13.0"  # the simulated device in the tests uses torch's private interfaces, and is checked on this release
CPU_WHEELS = "https://download.pytorch.org/whl/cpu"
# task: (the extra that it needs, its commands)
TASKS = {
    "example": ("", [["examples/quickstart.py"]]),
    "test": ("[test]", [["-m", "pytest", "-q", "-n", "2"]]),
    "lint": ("[test]", [["-m", "ruff", "check", "."], ["-m", "ruff", "format", "--check", "."], ["-m", "mypy"]]),
}


def python(*arguments, quiet=False):
    return subprocess.run([PYTHON, *arguments], cwd=ROOT, capture_output=quiet).returncode


def install_torch():
    """On Linux the default build brings gigabytes of CUDA libraries, so with no GPU the CPU build is tried first."""
    if platform.system() == "Linux" and not shutil.which("nvidia-smi"):
        for requirement in ([f"torch=={TORCH}+cpu"], ["torch", "--index-url", CPU_WHEELS]):
            if not python("-m", "pip", "install", *requirement, quiet=True):
                return
        print("No CPU build of torch was to be had, so the default build is installed.", flush=True)


def set_up(extra):
    stamp = VENV / f"installed{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv, which takes a few minutes the first time.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    if python("-m", "pip", "show", "torch", quiet=True):
        install_torch()
    if python("-m", "pip", "install", "--quiet", "--editable", f".{extra}"):
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(wanted)


def main():
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gpsade needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extra, commands = TASKS[sys.argv[1]]
    set_up(extra)
    for command in commands:
        if status := python(*command, *sys.argv[2:]):
            sys.exit(status)


if __name__ == "__main__":
    main()
