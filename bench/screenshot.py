"""Remake the README's picture of a report, from a run of examples/amplifier. It needs ngspice and chromium."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from gpsade import cli

ROOT = Path(__file__).parents[1]
WIDTH, HEIGHT = 860, 1800  # the window, which is taller than what is shown
SHOWN = "<style>section:nth-of-type(n + 3) { display: none }</style>"  # the answer, and whether to go on
MARGIN, COLOURS = 24, 64
FLAGS = "--headless --disable-gpu --hide-scrollbars --no-first-run --disable-background-networking --disable-sync"


def photograph(page):
    """The top of a report, with its paths relative to the study."""
    text = page.read_text("utf-8").replace(f">{page.parent}{os.sep}", ">")
    page.write_text(text.replace("</head>", f"{SHOWN}</head>"), "utf-8")
    shot = page.with_suffix(".png")
    flags = [*FLAGS.split(), "--disable-component-update", f"--user-data-dir={page.parent / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # or it refuses root
    flags += [f"--window-size={WIDTH},{HEIGHT}", f"--screenshot={shot}"]
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)
    with Image.open(shot) as window:
        image = window.convert("RGB")
    *_, bottom = image.point(lambda level: 255 - level).getbbox()
    return image.crop((0, 0, WIDTH, min(bottom + MARGIN, image.height)))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch).resolve() / "amplifier"
        shutil.copytree(ROOT / "examples/amplifier", study, ignore=shutil.ignore_patterns("runs", "*.jsonl"))
        for verb in "run", "report":
            cli.main([verb, str(study)], standalone_mode=False)
        image = photograph(study / "study.html")
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(ROOT / "docs/report.png", optimize=True)


if __name__ == "__main__":
    main()
