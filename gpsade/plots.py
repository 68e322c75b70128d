"""Pictures of a run. Each takes a Result and returns its matplotlib axes; none spends an evaluation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .analysis.insight import Insight, search_map
from .checks.arrays import Array
from .checks.extras import require
from .result import Result
from .variables import Choice

__all__ = ["convergence", "importance", "interactions", "leave_one_out", "sammon_map", "slices"]


def _axes(ax: Any, size: tuple[float, float] = (6, 4)) -> Any:
    return require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def _text(name: Any) -> str:
    return str(name).replace("$", r"\$")  # a pair of dollars would be read as mathematics


def _log_if_wide(values: Array) -> str:
    values = values[np.isfinite(values)]
    return "log" if len(values) and values.min() > 0 and values.max() > 30 * values.min() else "linear"


def draw_band(ax: Any, evaluations: Array, curves: Array, label: str, color: str | None = None) -> None:
    """The median of curves (runs, n), in a band between their quartiles. NaN means nothing feasible yet."""
    ordered = np.sort(curves, axis=0)  # NaN goes last, as the worst

    def quantile(q: float) -> Array:
        place = q * (len(ordered) - 1)
        return np.asarray(ordered[int(np.floor(place))] / 2 + ordered[int(np.ceil(place))] / 2)

    (line,) = ax.plot(evaluations, quantile(0.5), label=_text(label), color=color)
    if len(curves) > 1:
        ax.fill_between(evaluations, quantile(0.25), quantile(0.75), color=line.get_color(), alpha=0.2, linewidth=0)


def convergence(results: Result | Sequence[Result] | Mapping[str, Any], *, optimum: float = 0.0, ax: Any = None) -> Any:
    """The best value so far. Several runs are drawn as a median and band: one for each method, or each key of a dict."""
    groups: dict[str, list[Result]] = {}
    if isinstance(results, Mapping) and not isinstance(results, Result):
        groups = {label: [runs] if isinstance(runs, Result) else list(runs) for label, runs in results.items()}
    else:
        for result in [results] if isinstance(results, Result) else results:
            groups.setdefault(result.method, []).append(result)
    if not groups or not all(runs and all(run.nfev for run in runs) for runs in groups.values()):
        raise ValueError("convergence needs runs with at least one evaluation each")
    ax, drawn = _axes(ax), []
    for label, runs in groups.items():
        n = max(run.nfev for run in runs)
        curves = np.array([np.pad(run.history.best_so_far(), (0, n - run.nfev), "edge") for run in runs]) - optimum
        draw_band(ax, np.arange(1.0, n + 1), curves, label)
        drawn.append(curves[curves != 0])
    ax.set(
        xlabel="evaluations", ylabel="error" if optimum else "best value", yscale=_log_if_wide(np.concatenate(drawn))
    )
    ax.legend()
    return ax


def _leading(shares: Array, top: int) -> list[int]:
    return [int(i) for i in np.argsort(-shares, kind="stable")[:top]]


def importance(result: Result, *, top: int = 20, ax: Any = None) -> Any:
    """The variables that matter most, by the share of the surrogate's variance over the box that involves each."""
    shares = Insight(result).importance()
    shown = _leading(shares, top)[::-1]
    ax = _axes(ax, (6, 1.2 + 0.22 * len(shown)))
    ax.barh(range(len(shown)), shares[shown], tick_label=[_text(result.space.names[i]) for i in shown])
    ax.set(
        xlabel="share of variance (total Sobol index)", title=f"Importance: top {len(shown)} of {len(shares)} variables"
    )
    return ax


def interactions(result: Result, *, top: int = 12, ax: Any = None) -> Any:
    """Which pairs of the most important variables interact, by the share of variance that involves both."""
    insight = Insight(result)
    shown = sorted(_leading(insight.importance(), top))
    shares, names = insight.interactions(shown), [_text(result.space.names[i]) for i in shown]
    ax = _axes(ax, (5.6, 4.6))
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=max(shares.max(), 0.02))  # faint pairs stay faint
    ax.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(names)), names)
    ax.set_title("Interactions")
    ax.figure.colorbar(image, ax=ax, label="share of variance")
    return ax


def slices(result: Result, *, variables: Sequence[str | int] | None = None, top: int = 6) -> Any:
    """The surrogate, ± 2 deviations, along each variable through the best point. Returns an array of axes."""
    insight, space = Insight(result), result.space
    if unknown := [v for v in variables or () if v not in space.names and v not in range(len(space.names))]:
        raise ValueError(f"There is no variable {unknown[0]!r}. The variables are {space.names}")
    shown = [
        space.names.index(v) if isinstance(v, str) else v for v in variables or _leading(insight.importance(), top)
    ]
    columns = min(3, len(shown))
    rows = -(-len(shown) // columns)
    _, grid = require("matplotlib.pyplot", "plot").subplots(
        rows, columns, figsize=(3 * columns, 2.4 * rows), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, index in zip(grid.flat, shown):
        variable, (levels, mean, deviation) = space.variables[index], insight.slice(index)
        if isinstance(variable, Choice):
            ax.errorbar(levels, mean, 2 * deviation, fmt="o")
            ax.set_xticks(levels, [_text(value) for value in variable.values])
        else:
            ax.plot(levels, mean)
            ax.fill_between(levels, mean - 2 * deviation, mean + 2 * deviation, alpha=0.2, linewidth=0)
            ax.set_xscale("log" if getattr(variable, "log", False) else "linear")
        ax.axvline(insight.best[index], color="black", linestyle=":", linewidth=1)
        ax.set_xlabel(_text(space.names[index]))
    for ax in grid[:, 0]:
        ax.set_ylabel("predicted value")
    for ax in grid.flat[len(shown) :]:
        ax.remove()
    return grid.ravel()[: len(shown)]


def leave_one_out(result: Result, *, ax: Any = None) -> Any:
    """Each value against its prediction from the others: how far to trust the surrogate behind these pictures."""
    actual, predicted = Insight(result).leave_one_out()
    ax = _axes(ax, (4.6, 4.4))
    ax.scatter(actual, predicted, s=12, alpha=0.6)
    ax.axline((actual.min(), actual.min()), slope=1, color="black", linewidth=1)
    r_squared = 1 - np.mean((actual - predicted) ** 2) / (actual.var() or 1)
    ax.set(xlabel="actual", ylabel="predicted without it", title=f"Leave-one-out, R² = {r_squared:.3f}")
    return ax


def sammon_map(result: Result, *, ax: Any = None) -> Any:
    """The search laid flat with its distances kept, coloured from first to last, with a star on the lowest value."""
    images, order, best = search_map(result)
    ax = _axes(ax, (5.6, 4.4))
    ax.figure.colorbar(ax.scatter(*images.T, c=order, s=12), ax=ax, label="evaluation")
    ax.scatter(*images[best], marker="*", s=160, color="red", edgecolor="white")
    ax.set(title="Sammon map of the search", aspect="equal", adjustable="datalim")
    return ax
