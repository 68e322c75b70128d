"""The report's sections. What is text is written here, and the scripts fill in what is interactive."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._version import __version__
from ..checks.arrays import Array
from ..checks.limits import MAX_SETTINGS
from ..fits import INTERPOLATED
from ..runs import series
from ..runs.answer import Answer, percent
from ..surrogate.costs import costs
from ..surrogate.insight import Insight
from ..surrogate.reliability import Reliability, reliability
from ..surrogate.uncertainty import Uncertainty, uncertainty
from ..variables import Choice
from . import facts, fits, listing, packing, sliders
from .markup import Markup, joined, note, table, tag

MODELLED = 4  # outputs for which the variables are ranked
RANKED = 10  # variables that are shown for each
TRUSTED = 0.5  # a model that explains less of the variance than this ranks by little more than chance
SPANNED = 0.8  # of a variable's range, below which the report says that the model extrapolates
MOST_LISTED = 60  # outputs, causes of failure, or one cause's evaluations
MOST_REASONS = 6  # limits, and variables, in the opening
MOST_BYTES, BYTES_A_NUMBER = 14_500_000, 10  # the model gets what the rest of the page leaves
# The page may load nothing, whatever a name or a solver's message holds.
POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def _bar(share: float, kind: str) -> Markup:
    return tag("span", tag("i", style=f"--at:{100 * min(max(share, 0), 1):.1f}%"), class_=kind)


def _what_limits_it(result: Answer, undetermined: list[str], built: Reliability | str) -> Iterator[Markup]:
    if isinstance(built, Reliability) and built.estimate < 1:
        text, share = next(iter(built.limits.items()))
        yield tag(
            "li",
            tag("b", facts.readable(result, text)),
            f" is missed most often by those built: {percent(share)} meet it.",
        )
    worth = {cost.limit: cost for cost in costs(result)}
    holding = sorted((own for own in result.limits if own.state != "met"), key=lambda own: own.met)
    for limit in holding[:MOST_REASONS]:
        state = "binds" if limit.met else f"is missed by {result.quantity(limit.output, -limit.margin, 3)}"
        price = f" {facts.worth(result, limit, worth[limit.text])}" if limit.text in worth else ""
        yield tag(
            "li", tag("b", facts.readable(result, limit.text)), f" {state}{facts.where(result, limit.text)}.{price}"
        )
    if len(holding) > MOST_REASONS:
        yield tag("li", f"{len(holding) - MOST_REASONS} more limits bind or are missed. They are listed below.")
    ends, values = facts.at_ends(result), facts.variables(result)
    for name in list(ends)[:MOST_REASONS]:
        value = result.quantity(name, values[name])
        yield tag("li", tag("b", name), f" is {ends[name]}, {value}.")
    if len(ends) > MOST_REASONS:
        yield tag(
            "li", f"{len(ends) - MOST_REASONS} more variables are at an end of their range. They are marked below."
        )
    if undetermined:
        yield tag("li", f"The measurements don't determine {', '.join(undetermined[:MOST_LISTED])}.")


def _opening(result: Answer, found: Uncertainty | None, built: Reliability | str) -> Iterator[Markup]:
    """The answer, what limits it, and whether to go on."""
    answer = [tag("p", facts.headline(result), class_=None if result.success else "bad")]
    answer += [tag("p", remark, class_="bad") for remark in facts.remarks(result)]
    parts = {"The answer": answer}
    if result.x is not None:
        for own in result.goals.objectives:
            text = result.objective_text(own.name, result.objectives[own.name])
            answer.append(
                tag("div", tag("small", f"{own.name} ({facts.aim(result, own)})"), tag("b", text), class_="card")
            )
        if chi := result.chi_square:
            answer.append(tag("div", tag("small", "reduced chi-square"), tag("b", f"{chi.reduced:.3g}"), class_="card"))
        if isinstance(built, Reliability):
            share = percent(built.estimate) if built.enough else f"{percent(built.estimate)}, unsure"
            answer.append(tag("div", tag("small", "pass when built, by the model"), tag("b", share), class_="card"))
        reasons = joined(_what_limits_it(result, found.undetermined if found else [], built))
        free = "No limit binds, and no variable is at an end of its range."
        parts["What limits it"] = [tag("ul", reasons) if reasons else tag("p", free)]
        if facts.at_ends(result):
            parts["What limits it"].append(note("Where a variable is at an end, a wider range might do better."))
    parts["Whether to go on"] = [tag("p", facts.whether_to_go_on(result))]
    if result.failures and result.x is not None:
        parts["Whether to go on"].append(note(f"{result.failures} of {result.nfev} evaluations failed."))
    yield from (tag("section", tag("h2", name), *own) for name, own in parts.items())


def _variables(result: Answer, found: Uncertainty | None) -> Markup:
    errors, undetermined = (found.standard_errors, found.undetermined) if found else ({}, [])
    rows, ends = [], facts.at_ends(result)
    for (name, value), variable in zip(facts.variables(result).items(), result.space.variables):
        text, remark = result.quantity(name, value, 10), ends.get(name, "")
        if name in undetermined:
            remark = "undetermined by the data, or lost in the solver's noise"
        elif np.isfinite(errors.get(name, np.nan)):
            text = f"{result.quantity(name, value)} ± {result.quantity(name, errors[name], 2)}"
        scale: tuple[str, ...] = "", "", ""
        if isinstance(variable, Choice):
            if order := facts.ranked(variable):
                first, last = (result.quantity(name, variable.values[order[end]]) for end in (0, -1))
                scale = first, _bar(order.index(variable.position(value)) / variable.high, "range"), last
        elif variable.low < variable.high:
            low, at, high = (np.log if variable.log else np.asarray)([variable.low, value, variable.high])
            place = _bar((at - low) / (high - low), "range")
            scale = result.quantity(name, variable.low), place, result.quantity(name, variable.high)
        badge = remark and tag("span", remark, class_="badge binds")
        rows.append((name, text, *scale, "constant" if name in result.space.constants else badge))
    return table(["Variable", "Value", "Low", "", "High", ""], rows)


def _design(result: Answer, found: Uncertainty | None, why_not: str) -> Iterator[Markup]:
    if result.x is None:
        return
    limits = [
        (
            facts.readable(result, own.text),
            result.quantity(own.output, own.value),
            tag("span", own.state, class_=f"badge {own.state}"),
        )
        for own in result.limits
    ]
    others = [(n, result.quantity(n, value)) for n, value in result.outputs.items() if n not in result.goals.outputs]
    outputs = tag(
        "div", table(["Limit", "Value", "State"], limits), table(["Other output", "Value"], others[:MOST_LISTED])
    )
    yield tag("div", _variables(result, found), outputs, class_="columns")
    if why_not:
        yield note(f"Standard errors can't be estimated: {why_not}")
    if result.folder:
        yield tag("p", "Its files are in ", tag("a", result.folder, href=listing.address(result.folder)))


def _conditions(result: Answer) -> Iterator[Markup]:
    def mark(text: str, worst: bool, met: bool) -> str:
        kind = "badge" + " worst" * worst + " broken" * (not met)
        return tag("span", text, class_=kind) if worst or not met else text

    if goals := [own for own in result.standings if own.output not in fits.priors(result)][:MOST_LISTED]:
        yield note("The answer was run at each. The nominal one comes first, and then those that are worst for a goal.")
        nominal, *others = facts.by_condition(result, goals, mark, MAX_SETTINGS)
        others.sort(key=lambda row: not any(isinstance(cell, Markup) for cell in row))
        head = [facts.readable(result, own.text).replace(f"{INTERPOLATED}, ", ", ") for own in goals]
        yield table(["Condition", *head], [nominal, *others])
    if saving := facts.saving(result):
        yield tag("p", saving)


def _when_built(result: Answer, live: bool) -> Reliability | str:
    """The answer's reliability; or why it isn't known, which is nothing for a study without tolerances."""
    if result._problem.tolerances is None or result.x is None:
        return ""
    if live:  # it takes a fit and many draws, for which the study would wait
        return "The final report gives the share that passes by limit, and what each tolerance costs."
    try:
        return reliability(result, None, None, None, 0)
    except ValueError as error:
        return f"The share that passes can't be estimated. {error}."


def _reliability(result: Answer, built: Reliability | str) -> Iterator[Markup]:
    if isinstance(built, str):
        yield from [tag("p", built)] if built else []
        return
    asked = f" The study asks for {100 * result.required:g}%." if result.required else ""
    yield tag("p", built.summary + asked)
    yield from (tag("p", remark, class_="bad") for remark in built.remarks)
    limits = [
        (facts.readable(result, text), _bar(share, "share"), percent(share)) for text, share in built.limits.items()
    ]
    given = result._problem.tolerances.stored
    costs = [(name, _tolerance(result, name, given[name]), f"{cost:.1%}") for name, cost in built.tolerances.items()]
    yield tag(
        "div",
        table(["Limit", "Share that meets it", ""], limits[:MOST_LISTED]),
        table(["Variable", "Tolerance", "Share that fails because of it"], costs[:MOST_LISTED]),
        class_="columns",
    )
    yield note(
        f"These figures come from {built.draws:,} draws on a model of the evaluations. The interval includes its doubt."
    )


def _tolerance(result: Answer, name: str, stored: Any) -> str:
    if isinstance(stored, float):
        return result.quantity(name, stored)
    return stored if isinstance(stored, str) else "a distribution"


def _chart(name: str, how: str) -> Iterator[Markup]:
    """A place for one of charts.js, beside the card of the run that is pointed at."""
    yield note(how)
    yield tag("div", tag("div", id=name), tag("aside", class_="run"), class_="beside")


def _importance(result: Answer) -> dict[str, tuple[Array, Insight]]:
    """For the objectives and the first limited outputs: each variable's share, and the model that says so."""
    found = {}
    wanted = result.history.outputs if result.goals.absent else (*result.objectives, *result.goals.outputs)
    judged = [name for name in series.scalars(result.by_design()) if name in wanted]
    for name in judged[:MODELLED]:
        try:
            insight = Insight(result, name)
        except ValueError:  # too few successes
            continue
        found[name] = insight.importance(), insight
    return found


def _what_matters(result: Answer, importance: dict[str, tuple[Array, Insight]]) -> Iterator[Markup]:
    if not importance:
        yield tag("p", "This needs at least three successful evaluations.")
        return
    yield note(
        "How much of each output's variation within the bounds involves each variable, by a model of the evaluations."
    )
    blocks = []
    for name, (shares, insight) in importance.items():
        leading = np.argsort(-shares, kind="stable")[: np.clip((shares >= 0.005).sum(), 1, RANKED)]
        rows = [(result.space.names[i], _bar(shares[i], "share"), f"{min(shares[i], 1):.0%}") for i in leading]
        trust, least = insight.trust(), leading[insight.spanned[leading].argmin()]
        doubt = "" if trust >= TRUSTED else " That is too little to rely on."
        if (share := insight.spanned[least]) < SPANNED:
            doubt += f" The evaluations span only {share:.0%} of the range of {result.space.names[least]}."
            doubt += " Beyond them the model extrapolates, and the shares may be further off than that suggests."
        remark = note(f"The model predicts {max(trust, 0):.0%} of the variation within the bounds.{doubt}")
        blocks.append(tag("div", table([name, "", ""], rows), remark, class_=trust < TRUSTED and "faint"))
    yield tag("div", *blocks, class_="columns shares")


def _failures(result: Answer) -> Iterator[Markup]:
    ids, causes, rows = result.history.ids, facts.causes(result), []
    for example, own in causes[:MOST_LISTED]:
        listed = ", ".join(str(ids[row]) for row in own[:MOST_LISTED]) + ", …" * (len(own) > MOST_LISTED)
        rows.append((len(own), tag("pre", example), tag("div", listed, class_="ids")))
    yield tag("p", f"{result.failures} of {result.nfev} evaluations failed." if causes else "No evaluation failed.")
    yield table(["Count", "Cause, as the first one gave it", "Evaluations"], rows)


def _header(result: Answer, title: str, reload: float | None) -> Iterator[Markup]:
    seconds = float(np.nansum(result.history.seconds))
    about = [f"{result.nfev} evaluations", *([f"{len(result.data)} earlier ones"] if len(result.data) else [])]
    about += [f"{facts.duration(seconds)} of solver time"] if seconds else []
    about += [f"method {result.method}", f"seed {result.seed}", f"gpsade {__version__}"]
    yield from (tag("h1", title), note(" · ".join(about)))
    if reload:
        box = Markup(f'<input type="checkbox" id="reload" data-seconds="{reload:g}" autocomplete="off" checked>')
        written = f"Written on {time.strftime('%d %B at %H:%M:%S')}, while the study was running. "
        yield tag("p", written, tag("label", box, f" Reload every {reload:g} s"), class_="note live")
    yield tag("noscript", note("The charts, the sliders and the table of evaluations need JavaScript."))


def page(result: Answer, title: str, reload: float | None = None) -> str:
    """`reload` is the seconds after which a browser loads the page again."""
    importance, built, found, why_not = _importance(result), _when_built(result, reload is not None), None, ""
    try:
        found = uncertainty(result) if result.goals.fits and result.x is not None else None
    except ValueError as error:
        why_not = str(error)
    weights = np.max([np.zeros(len(result.space.names)), *(shares for shares, _ in importance.values())], axis=0)
    runs = listing.runs(result, np.argsort(-weights, kind="stable").tolist())
    blocks = [packing.plotly(), packing.packed("data", {"runs": runs, "fits": fits.curves(result)})]
    try:
        model = sliders.model(result, (MOST_BYTES - sum(map(len, blocks))) // BYTES_A_NUMBER)
        blocks.append(packing.packed("model", model))
        what_if = [
            note("Move a slider to see what the surrogate predicts. These are predictions, not runs."),
            tag("div", id="sliders"),
        ]
    except ValueError as error:
        what_if = [tag("p", f"{error}.")]
    plotted = bool(np.isfinite(result.designs.y).any())
    pointing = "Point at a run to see its design, and click it to pick it."
    sections: dict[str, Any] = {
        "The design": _design(result, found, why_not),
        "Conditions" if result.goals.conditions else "Fidelities": _conditions(result),
        "Reliability": _reliability(result, built),
        "The front": _chart("front", pointing) if len(result.objectives) > 1 and result.feasible else (),
        "The fit": fits.section(result, found),
        "Progress": _chart("progress", pointing) if runs["progress"] else (),
        "What if": what_if,
        "What matters": _what_matters(result, importance),
        "Failures": _failures(result),
        "Evaluations": [
            *(_chart("parallel", "Each line is a design. Drag along an axis to keep only those in a range.") if plotted else ()),
            tag("div", id="listing"),
        ],
    }  # fmt: skip
    body = [*_header(result, title, reload), tag("div", *_opening(result, found, built), class_="opening")]
    body += [tag("section", tag("h2", name), own) for name, parts in sections.items() if (own := joined(parts))]
    body += [*blocks, tag("script", Markup('"use strict";\n'), *map(packing.asset, packing.SCRIPTS))]
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}"><link rel="icon" href="data:,">'
    )
    whole = tag("head", head, tag("title", title), tag("style", packing.asset("page.css"))), tag("body", *body)
    return f"<!DOCTYPE html>\n{tag('html', *whole, lang='en')}\n"
