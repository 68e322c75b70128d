"""The verbs that make and ask the surrogate. Importing this adds them to the others."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..checks import limits
from ..report.facts import readable, several, shown
from ..result import Result
from ..runs.answer import percent
from ..space import Space
from ..tables.columns import heading, variable_columns
from ..tables.sheets import write_table
from ..tables.sources import read_table
from . import console, state
from .console import FAILED, INTERRUPTED, Failure, say
from .overwriting import writing
from .study import Study
from .verbs import _PATH, DEFAULT, _opened, _study, _typed, group

__all__ = ["group"]
MOST_SHOWN, LEADING = 12, 3  # outputs, and the variables that matter most to each
_again = click.option("--retry-failures", is_flag=True, help="Run the failed evaluations again, at no charge.")
_same = click.option("--same-solver", is_flag=True, help="The command has changed, but the results so far hold.")


@contextlib.contextmanager
def _running(study: Study, flags: dict[str, bool]) -> Iterator[dict[str, Any]]:
    """Gives the arguments of `minimize` that say how to evaluate."""
    if (objective := study.objective()) is None:
        raise Failure("The study has no [command] or function to run. Use gpsade ask and gpsade tell")
    options = {"fun": objective, "executor": state.executor(study, wait=True)} | flags
    try:
        yield options | study.given("workers", "timeout", "max_time")
    except KeyboardInterrupt:
        say("\nInterrupted. No finished evaluation is lost: the same command goes on.")
        raise click.exceptions.Exit(INTERRUPTED) from None
    except Exception as error:
        if not hasattr(error, "result"):
            raise
        raise Failure(f"{console.explained(error)}\nOnce that is mended, add --retry-failures", FAILED) from None


def _evaluations(study: Study) -> Result:
    """Those of the journal, or before there is one, those of `data`."""
    from ..driver.optimizer import Optimizer

    return state.so_far(study)[0] if study.journal.exists() else Optimizer(**study.arguments()).result()


def _describe(model: Any, units: dict[str, str]) -> None:
    say(f"The model of {several(len(model.x), 'evaluation')}, by how well it predicts each from the others:")
    lines = [("output", "error", "R²", "share of its variance")]
    for name, accuracy in list(model.accuracy.items())[:MOST_SHOWN]:
        shares = []
        with contextlib.suppress(ValueError):  # a curve, or runs that don't cover the box
            shares = sorted(model.sobol(name).total.items(), key=lambda own: -own[1].estimate)[:LEADING]
        leading = ", ".join(f"{variable} {own.low:.0%} to {own.high:.0%}" for variable, own in shares if own.low > 0)
        lines.append((name, shown(accuracy.rmse, 3, units.get(name, "")), shown(round(accuracy.r2, 4)), leading))
    console.rows(lines)


@group.command()
@_study
@click.option("-n", "count", type=click.IntRange(1), help="Stop at this many evaluations in all, short of the budget.")
@_again
@_same
def explore(study: Path, count: int | None, **flags: bool) -> None:
    """Run the solver where that makes the model best. It needs no goals, and run goes on from its evaluations."""
    with _opened(study) as opened:
        from ..driver.minimize import minimize
        from ..driver.outage import OUTAGE

        if count and count > opened.budget:
            raise Failure(f"-n is {count}, but the study's budget is {opened.budget}")
        arguments: dict[str, Any] = opened.arguments() | {"method": "explore", "budget": count or opened.budget}
        with _running(opened, flags) as options:
            result = minimize(journal=opened.journal, **arguments, **options)
        say(f"{console.counts(result, opened.budget)}: {result.message.split('; ')[0]}.")
        if result.message.startswith(OUTAGE) or result.failures == result.nfev:
            console.summary(result)
            raise Failure("Once the cause is mended, add --retry-failures", FAILED)
        try:
            _describe(result.surrogate(), result.units)
        except ValueError as error:
            say(f"{error}.")
        say(f"To ask the model: {_typed('predict', study)} table.csv")


@group.command()
@click.argument("paths", type=_PATH, nargs=-1, required=True, metavar="[STUDY] TABLE")
@click.option("--out", type=_PATH, help="The table to write, .csv or .xlsx. By default, TABLE's name with -predicted.")
def predict(paths: tuple[Path, ...], out: Path | None) -> None:
    """Predict the outputs for each row of a CSV or xlsx TABLE of designs. It spends no evaluation."""
    if len(paths) > 2 or paths[-1].suffix == ".toml":
        raise click.UsageError("Give one table of designs, such as designs.csv, after the study")
    source = paths[-1].absolute()
    out = out.absolute() if out else source.with_stem(f"{source.stem}-predicted")
    with _opened(paths[0] if paths[1:] else Path(DEFAULT)) as opened:
        result = _evaluations(opened)
        variables = dict(zip(result.space.names, result.space.variables))
        words = [str(value) for variable in variables.values() for value in getattr(variable, "values", ())]
        table = read_table(source, [name for name, own in variables.items() if own.low < own.high], words)
        if not len(table):
            raise Failure(f"{source} has no rows below its header")
        given = Space({name: own for name, own in variables.items() if table.has(name)})
        x, model = table.points(given), result.surrogate()
        designs = variable_columns(given, x, as_text=False)
        (means, deviations), beyond = model.predict(designs), model.extrapolates(designs)
        columns: dict[str, Any] = variable_columns(given, x, as_text=True)
        for place in table.others(given.names):
            columns[heading(table.header[place], columns)] = [table.row(i)[place] for i in range(len(table))]
        for name, mean in means.items():
            for at in np.ndindex(mean.shape[1:]):
                entry = name + (f"[{','.join(map(str, at))}]" if at else "")
                columns[heading(f"predicted {entry}", columns)] = mean[:, *at]
                columns[heading(f"deviation of {entry}", columns)] = deviations[name][:, *at]
        columns[heading("extrapolates", columns)] = beyond.tolist()
        with writing(opened, out):
            write_table(out, list(columns), zip(*columns.values()))
        _describe(model, result.units)
        say(f"Wrote {several(len(table), 'row')} to {out}")
        if beyond.any():
            say(f"The model extrapolates in {beyond.sum()} of them, where no evaluation has been. Trust those less.")


def _verdict(interval: tuple[float, float], wanted: float | None) -> None:
    if wanted is not None:
        verdict = "is met" if interval[0] >= wanted else "is not met" if interval[1] < wanted else "is in doubt"
        say(f"The reliability of {100 * wanted:g}% {verdict}.", bold=True)


@group.command()
@_study
@click.option(
    "--runs", type=click.IntRange(1, limits.MAX_BUDGET), help="Check it by evaluating this many built designs."
)
@click.option("--beyond-bounds", is_flag=True, help="Let those leave the variables' bounds, as what is built would.")
@_again
@_same
def reliability(study: Path, runs: int | None, beyond_bounds: bool, **flags: bool) -> None:
    """Estimate how many of those built to the answer meet every limit, under the study's tolerances.

    The evaluations of --runs are outside the budget, in a journal of their own. A larger number goes on from them.
    """
    with _opened(study) as opened:
        from ..driver.outage import OUTAGE
        from ..driver.sampling import Sample
        from ..surrogate.reliability import binomial, design_of

        if (tolerances := opened.problem.tolerances) is None:
            raise Failure('The study has no [tolerances]. Give one for each variable that scatters, such as r = "±5%"')
        result = _evaluations(opened)
        design = design_of(result)
        try:
            found = result.reliability(opened.tolerances)
            say(f"By the model:\n{readable(result, str(found))}")
            _verdict(found.interval if found.enough else (0, 1), None if runs else opened.reliability)
        except ValueError as error:
            if not runs:
                raise Failure(f"{error}. To measure it with real evaluations, add --runs 100") from None
            say(f"The model has no estimate: {error}.")
        if not runs:
            return say(f"To check it with real evaluations: {_typed('reliability', study)} --runs 100")
        sample = Sample(result.space, tolerances, design, runs)
        if sample.outside and not beyond_bounds:
            raise Failure(
                f"The tolerances take {', '.join(sample.outside)} beyond the bounds, so nothing was run. "
                "If the solver may run there, add --beyond-bounds"
            )
        with _running(opened, flags) as options:
            real = sample.run(study=opened.problem, journal=sample.journal(opened.journal), **options)
        if real.message.startswith(OUTAGE) or real.failures == real.nfev:
            console.summary(real)
            raise Failure("Once the cause is mended, add --retry-failures", FAILED)
        real = real.by_design()
        passed = int((~np.isnan(real.history.y) & (real.history.g <= 0).all(1)).sum())
        low, high = binomial(passed, real.nfev)
        say(
            f"By the solver:\n{passed} of {real.nfev} meet every limit: {percent(passed / real.nfev)} "
            f"(from {percent(low)} to {percent(high)})."
            + f" {real.failures} failed, and count against it."
            * bool(real.failures)
        )
        _verdict((low, high), opened.reliability)
        if (wanted := opened.reliability) and real.nfev < (least := math.ceil(math.log(0.025) / math.log(wanted))):
            say(f"To show that takes --runs {least} at least.")
        return None
