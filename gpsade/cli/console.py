"""What the verbs print, mistakes included. Click leaves colour out where there is no terminal."""

import contextlib
import math
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..report import facts
from ..result import Result
from ..solvers.text import printable

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130  # exit statuses
MOST_VARIABLES, MOST_CAUSES, MOST_GOALS, MOST_CONDITIONS = 20, 3, 8, 30
CORRELATED = 0.95  # two parameters' correlation that is worth a remark
_COLOURS = {"broken": "red", "binds": "yellow", "met": "green"}
# Advice that the library words for Python, as a study file or the command line has it.
_IN_A_STUDY = {
    r"\b(\w+)=True\b": r"\1 = true",
    r"decimal=','": 'decimal = ","',
    r"call again with retry_failures = true": "run again with --retry-failures",
    r"pass same_solver = true": "run with --same-solver",
    r"give a new journal|Give a new path": "start afresh with --restart",
    r"Stop it, or close\(\) its Optimizer; gpsade\.load": "Wait for it or stop it; gpsade status",
    r"`(\w+)=?`": r"\1",
}
# Others' words, which stay as they are: a quotation, a solver's last lines, or an exception of the user's.
_QUOTED = re.compile(
    r"""((?<![\w=])(?<!=',)(?:'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+")"""
    r"|(?:ended with status|\b(?!OutputError|Misspelt)(?:^[A-Z]\w+|\w+Error): ).*?(?=\. Once that is mended|\Z))",
    re.DOTALL,
)
_STYLE = re.compile(r"(\x1b\[(?:3[123]|0)m)")  # the colours that this program gives to words


def plainly(message: object) -> str:
    parts = _QUOTED.split(printable(str(message)))
    for python, study in _IN_A_STUDY.items():
        parts[::2] = [re.sub(python, study, own) for own in parts[::2]]
    return "".join(parts)


def say(text: str = "", **style: Any) -> None:
    text = "".join(part if _STYLE.fullmatch(part) else printable(part) for part in _STYLE.split(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.secho(text.encode(encoding, "backslashreplace").decode(encoding), **style)


def warn(message: object) -> None:
    click.echo(f"{click.style('Warning:', fg='yellow')} {plainly(message)}", err=True)


class Failure(click.ClickException):
    def __init__(self, message: object, status: int = MISTAKE) -> None:
        super().__init__(plainly(message))
        vars(self)["exit_code"] = status


def explained(error: BaseException) -> str:
    """With the last line of the user's own code that it passed, in this process or in a worker."""
    text = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    places = re.findall(r'File "([^"]+)", line (\d+)', "".join(traceback.format_exception(error)))
    own = [(Path(file), line) for file, line in places if "site-packages" not in file]
    own = [
        place for place in own if Path.cwd() in place[0].parents and Path(__file__).parents[1] not in place[0].parents
    ]
    if not own:
        return text or type(error).__name__
    kind = "" if "Error" in text else f"{type(error).__name__}: "
    return f"{kind}{text} ({own[-1][0]}, line {own[-1][1]})"


@contextlib.contextmanager
def for_people(folder: Path) -> Iterator[None]:
    """Work in a folder, with a line for each warning and no traceback for a mistake."""
    with warnings.catch_warnings(), contextlib.chdir(folder):
        warnings.showwarning = lambda message, *_, **__: warn(message)
        try:
            yield
        except KeyboardInterrupt:
            raise click.exceptions.Exit(INTERRUPTED) from None
        except (ValueError, TypeError, OSError, ImportError) as error:
            if os.environ.get("GPSADE_TRACEBACK") or isinstance(error, BrokenPipeError):
                raise
            raise Failure(explained(error)) from None


def rows(lines: Sequence[Sequence[str]]) -> None:
    widths = [max(len(click.unstyle(cell)) for cell in column) for column in zip(*lines)]
    for line in lines:
        padded = (cell + " " * (width - len(click.unstyle(cell))) for cell, width in zip(line, widths))
        say(f"  {'  '.join(padded)}".rstrip())


def counts(result: Result, budget: int, pending: int = 0) -> str:
    notes = [f"{count} {what}" for count, what in ((result.failures, "failed"), (pending, "pending")) if count]
    return ", ".join([facts.spending(result.nfev, result.spent, budget), *notes])


def brief(result: Result) -> str:
    if result.x is None:
        return "no answer yet"
    if len(result.objectives) > 1 and result.feasible:
        return f"{facts.several(len(result.front), 'design')} on the front"
    values = ", ".join(
        f"{'sum of squares' if own.kind == 'fit' else own.name} = {result.objective_text(own.name, result.objectives[own.name])}"
        for own in result.goals.objectives
    )
    return f"best {values}" + ("" if result.feasible else " (breaks a limit)" if result.maxcv else " (not reliable)")


def _errors(result: Result) -> tuple[dict[str, str], list[str]]:
    """A note for each parameter of a fit, and one for each pair that is strongly correlated."""
    try:
        found = result.uncertainty()
    except ValueError:  # there is no fit, or too little is known around it
        return {}, []
    notes = {name: f"± {result.quantity(name, e, 2)}" for name, e in found.standard_errors.items() if math.isfinite(e)}
    pairs = [f"{a} and {b} (correlation {r:.3f})" for (a, b), r in found.correlations.items() if abs(r) > CORRELATED]
    return notes | dict.fromkeys(found.undetermined, "undetermined"), pairs


def _costs(result: Result) -> dict[str, str]:
    """For each limit whose cost is known, the report's sentence on it."""
    known = {cost.limit: cost for cost in result.costs() if not math.isnan(cost.slope)}
    return {own.text: f". {facts.worth(result, own, known[own.text])}" for own in result.limits if own.text in known}


def _marked(text: str, worst: bool, met: bool) -> str:
    return text + "*" * worst if met else click.style(text + "*" * worst, fg=_COLOURS["broken"])


def summary(result: Result, *, modelled: bool = False) -> None:
    """If `modelled`, with the limits' costs and a fit's standard errors, which take torch and a few seconds."""
    say(facts.headline(result), bold=True)
    if result.x is not None:
        lines = [
            (o.name, result.objective_text(o.name, result.objectives[o.name]), facts.aim(result, o))
            for o in result.goals.objectives
        ]
        costs = _costs(result) if modelled else {}
        for limit in result.limits:
            state = click.style(limit.state, fg=_COLOURS[limit.state])
            lines.append(
                (
                    limit.output,
                    result.quantity(limit.output, limit.value),
                    f"{facts.readable(result, limit.text)}: {state}{facts.where(result, limit.text)}"
                    + costs.get(limit.text, ""),
                )
            )
        lines.append(("", "", ""))
        values, (errors, pairs) = facts.variables(result), _errors(result) if modelled else ({}, [])
        bounds = facts.at_ends(result) | dict.fromkeys(result.space.constants, "constant")
        for name in list(values)[:MOST_VARIABLES]:
            lines.append(
                (
                    name,
                    result.quantity(name, values[name], 10),
                    ", ".join(own[name] for own in (errors, bounds) if name in own),
                )
            )
        rows(lines)
        if len(values) > MOST_VARIABLES:
            say(f"  and {len(values) - MOST_VARIABLES} more variables, in the report and in status --json")
        if pairs:
            say(f"The measurements can hardly tell these apart: {'; '.join(pairs[:MOST_CAUSES])}.")
        if (chi := result.chi_square) and not facts.poor_fit(result):
            say(chi.remark)
        if standings := result.standings[:MOST_GOALS]:
            say("At each condition, with a star on the worst:")
            rows(
                [
                    ["", *(facts.readable(result, own.text) for own in standings)],
                    *facts.by_condition(result, standings, _marked, MOST_CONDITIONS),
                ]
            )
        if result.folder:
            say(f"Its files are in {result.folder}")
    if saving := facts.saving(result):
        say(saving)
    for cause in facts.causes(result)[:MOST_CAUSES]:
        say(f"{len(cause.rows)} failed like this: {' '.join(plainly(cause.example).split())[:400]}")
    say(facts.advice(result))


def for_json(thing: Any) -> Any:
    """With null for what isn't finite."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if isinstance(thing, dict):
        return {name: for_json(value) for name, value in thing.items()}
    if isinstance(thing, list):
        return list(map(for_json, thing))
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing
