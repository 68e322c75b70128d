"""A stand-in for a forming solver, run as a program of its own: `python strip_solver.py deck.txt`.

A strip is drawn over a die. The blank holder's friction, raised by the wrap around the die, stretches each element as
it passes, by Swift's law for DP600. Too little force lets the flange wrinkle, and too much cracks the wall.
"""

import sys

import numpy as np

from gpsade.problems import forming

schedule = np.loadtxt(sys.argv[1])
time = np.linspace(0, forming.DURATION, 60)  # an element leaves the flange at each of these
progress = time / forming.DURATION
force = 1e3 * forming.blank_holder_force(schedule, time)
wrap = np.pi / 2 * np.minimum(1, 0.15 + 3 * progress)
stress = (2 * 0.10 * force / 250 + 215 * (1 - 0.6 * progress)) * np.exp(0.10 * wrap)  # MPa, on 250 mm × 1 mm
major = np.maximum((stress / 1088) ** (1 / 0.1854) - 0.0045, 0)
minor = -0.16 * progress * (1 - 0.5 * np.sin(3 * np.pi * progress) ** 2)  # the flange is squeezed as it comes in
print("strip drawing, 60 elements")
print(f"FORMING LIMIT OBJECTIVE = {forming.forming_limit_objective(major, minor):.15E}".replace("E-", "D-"))
