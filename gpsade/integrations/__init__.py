"""gpsade inside SciPy and BoTorch. The Optuna sampler is `gpsade.optuna`."""

from .botorch import to_botorch
from .scipy import scipy_method

__all__ = ["scipy_method", "to_botorch"]
