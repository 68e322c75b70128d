"""Users' numbers as float64 arrays, whatever they came in."""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def describe(thing: Any) -> str:
    """A short account of an unexpected object, for a message."""
    shape = getattr(thing, "shape", None)
    if shape:
        return f"{type(thing).__name__} of shape {tuple(shape)}"
    return "None" if thing is None else f"{type(thing).__name__} {reprlib.repr(thing)}"


def _plain(thing: Any) -> Any:
    if hasattr(thing, "detach"):  # a tensor, perhaps with a graph or on a device
        return thing.detach().cpu().tolist()
    if isinstance(thing, np.ma.MaskedArray) and thing.dtype.kind in "fiubO":  # what lies under a mask is no value
        return np.where(np.ma.getmaskarray(thing), math.nan, thing.data)
    if isinstance(thing, list | tuple):
        return [item if type(item) is float else _plain(item) for item in thing]
    return thing


def to_array(thing: Any, what: str) -> Array:
    """A new array of `thing`'s real numbers, NaN where masked. Text and None are refused, although NumPy would convert them."""
    try:
        array = np.asarray(_plain(thing))
        if array.dtype.kind in "fiub" or (
            array.dtype.kind == "O" and not any(item is None or isinstance(item, str | bytes) for item in array.flat)
        ):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{what} must be real numbers of one shape, not {describe(thing)}")


def to_json(numbers: Array | float) -> Any:
    """Numbers as strict JSON can hold them: NaN as null, and infinities as "inf" and "-inf"."""
    if type(numbers) is float and math.isfinite(numbers):
        return numbers
    array = np.asarray(numbers)
    if not np.isfinite(array).all():
        stored = array.astype(object)
        stored[np.isnan(array)], stored[array == math.inf], stored[array == -math.inf] = None, "inf", "-inf"
        return stored.tolist()
    return array.tolist()


def from_json(stored: Any) -> Array:
    return np.array(stored, dtype=np.float64)
