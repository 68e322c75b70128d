"""Drive an external solver through `gpsade.Command`: a blank holder's force schedule, as in the EI-HDMR-DE paper.

python examples/strip_drawing.py [budget]. It writes strip-runs/ and strip.jsonl here, and resumes if run again.
"""

import sys
from pathlib import Path

import gpsade
from gpsade.problems import forming

names = [f"time{i}" for i in range(1, 7)] + [f"force{i}" for i in range(1, 9)]
solver = gpsade.Command(
    [sys.executable, Path(__file__).with_name("strip_solver.py"), "deck.txt"],
    templates={"deck.txt": "\n".join("{{" + name + "}}" for name in names)},
    value="FORMING LIMIT OBJECTIVE",
    folder="strip-runs",
)
budget = int(sys.argv[1]) if sys.argv[1:] else 100
result = gpsade.minimize(
    solver,
    dict(zip(names, forming.SCHEDULE_BOUNDS)),
    budget=budget,
    seed=0,
    workers=2,
    timeout=60,
    journal="strip.jsonl",
)
print(result)
