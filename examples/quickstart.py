"""A first optimisation: 30 variables, 500 evaluations."""

import gpsade

problem = gpsade.problems.get("rotated-ellipsoid", dim=30, instance=1)
result = gpsade.minimize(problem.fun, problem.bounds, budget=500, seed=0)
print(result)
print(f"\nThe first evaluation gave {result.history.y[0]:.4g}. The optimum is {problem.optimum}.")
