"""The surrogate as plain arrays, from which surrogate.js predicts what `result.surrogate()` does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ..checks.arrays import Array
from ..fits import INTERPOLATED
from ..kernels import emulator, linalg
from ..runs.answer import Answer
from ..surrogate import blocks, prediction
from ..surrogate.inputs import values_of
from ..surrogate.prediction import Surrogate, runs_of
from ..variables import Choice
from . import fits
from .listing import order
from .packing import labelled

MOST_OUTPUTS, MOST_GROUPS = 12, 48  # each group of entries costs a fit
_CONSTANTS = {
    "deviations": prediction.DEVIATIONS,
    "margin": prediction.MARGIN,
    "leverage": prediction.LEVERAGE,
    "ridge": emulator._RIDGE,
    "mostLeverage": emulator._MOST_LEVERAGE,
    "unseen": emulator._UNSEEN,
    "jitters": linalg.JITTERS,
}


def _chosen(result: Answer, room: int) -> tuple[Array, dict[str, Array], list[str]]:
    """The points, the outputs that the page has room for, with goals first, and the names of the others."""
    x, found = runs_of(result)
    runs, groups, kept = min(len(x), blocks.MOST_RUNS), MOST_GROUPS, dict[str, Array]()
    room -= runs * result.space.dim
    names = [name for name in result.goals.outputs if name in found]
    names += [name for name, y in found.items() if name not in result.goals.outputs and (y.size == len(y) or not names)]
    for name in names:
        entries = found[name][0].size
        if len(kept) < MOST_OUTPUTS and entries * (runs + 10) <= room and min(entries, blocks.GROUPS) <= groups:
            kept[name] = found[name]
            room, groups = room - entries * (runs + 10), groups - min(entries, blocks.GROUPS)
    if names and not kept:
        raise ValueError("The model is too large for this page. In Python, result.surrogate() has it")
    return x, kept, [name for name in names if name not in kept]


def _unit(model: Surrogate, x: Array) -> Array:
    return model.inputs.unit(values_of(model.space, torch.from_numpy(x))).numpy()


def _variables(result: Answer, model: Surrogate, start: Array) -> Iterator[dict[str, Any]]:
    """Each free one's unit coordinates: at each value of a Choice, or else at both ends."""
    space = result.space
    for i in np.flatnonzero(space.low < space.high).tolist():
        name, variable = space.names[i], space.variables[i]
        own = labelled(result, name) | {"index": i}
        if isinstance(variable, Choice):
            levels: list[Any] = order(variable)
            labels = [result.quantity(name, variable.values[at], 10) for at in levels]
            own |= {"labels": labels, "bounds": [0, variable.high], "step": 1, "start": levels.index(start[i])}
        else:
            levels = [space.low[i], space.high[i]]
            own |= {"bounds": levels, "log": variable.log, "step": variable.step, "start": start[i]}
        x = np.tile(start, (len(levels), 1))
        x[:, i] = levels
        unit = _unit(model, x)
        axes = np.flatnonzero(np.ptp(unit, axis=0))
        yield own | {"axes": axes, "coordinates": unit[:, axes]}


def _views(result: Answer, name: str, size: int) -> Iterator[dict[str, Any]]:
    """What is shown of an output: for each goal, the entries that it judges; or else the whole curve."""
    goals, judged = result.goals, False
    if result.x is not None and np.size(result.outputs.get(name)) == size:
        layout = result.layout
        for own in [own for own in goals.objectives if own.name == name and own.kind in ("min", "max")]:
            view = {"text": name, "sign": own.sign, "entries": np.flatnonzero(~np.isnan(result.outputs[name]))}
            if name in goals.means:
                weights = np.ones(size) if (given := goals.means[name]) is None else given
                view |= {"text": f"mean {name}", "weights": weights / weights.sum()}
            yield view
            judged = True
        for limit, at in zip(goals.limits, layout.limits):
            if judged_here := limit.output == name:
                entries, text = layout.g.places[at] - layout.starts[name], limit.text()
                yield {"text": text, "sign": limit.sign, "entries": entries, "bounds": layout.g.origin[at]}
            judged |= judged_here
        if name in goals.fits and size > 1:
            yield {"text": name.removesuffix(INTERPOLATED), "curve": fits.curve(result, name)}
            return
    if not judged:
        yield {"text": name} | ({"curve": {"x": np.arange(size)}} if size > 1 else {"sign": 1, "entries": [0]})


def _block(block: blocks.Block, used: Any, size: Array) -> dict[str, Any]:
    gp = block.gp
    arrays = {name: getattr(gp, name).numpy() for name in ("parameters", "ends", "level", "alpha", "scale", "extent")}
    warp = {name: field.numpy() for name, field in gp.warp._asdict().items()}
    rows = np.searchsorted(used, block.rows)
    return arrays | {"warp": warp, "entries": block.entries, "size": size[block.entries], "rows": rows}


def model(result: Answer, room: int) -> dict[str, Any]:
    """In about `room` numbers at most. Raises ValueError, with a sentence for the reader, if there is no model."""
    x, outputs, left_out = _chosen(result, room)
    found = Surrogate(result.space, x, outputs)
    used = np.unique([0, *(row for own in found.models.values() for block in own.blocks for row in block.rows)])
    if len(used) * found.inputs.dim > room:  # outputs with gaps may each rest on other runs
        raise ValueError("The model is too large for this page. In Python, result.surrogate() has it")
    start = result.space.from_unit(np.full((1, result.space.dim), 0.5))[0] if result.x is None else result.point
    accuracy = found.accuracy
    return _CONSTANTS | {
        "points": _unit(found, found.x[used]),
        "spans": found.inputs.spans,
        "start": _unit(found, start[None]),
        "variables": list(_variables(result, found, start)),
        "leftOut": left_out,
        "outputs": [
            labelled(result, name, name.removesuffix(INTERPOLATED))
            | {
                "constants": own.constants,
                "blocks": [_block(block, used, own.size) for block in own.blocks],
                "views": list(_views(result, name, len(own.size))),
                "error": result.quantity(name, accuracy[name].rmse, 2),
            }
            for name, own in found.models.items()
        ],
    }
