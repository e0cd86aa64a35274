"""The report as one self-contained page, and its short form for notebooks."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

from . import plots, text
from .optimality import BETTER_EXISTS, NOT_BEST, OPTIMAL, optimality
from .protocols import CertificateLike, FrontierLike, ResultLike
from .text import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_SHOWN = 15
_STYLE = """
.l0 {font: 15px/1.45 system-ui, sans-serif; max-width: 60rem; text-align: left; overflow-wrap: anywhere}
.l0 h1 {font-size: 1rem; font-weight: 600; opacity: .7} .l0 h2 {font-size: 1.15rem; margin: 1.6em 0 .4em}
.l0 table {border-collapse: collapse} .l0 img {max-width: 100%}
.l0 th, .l0 td {padding: .25em 1.2em .25em 0; text-align: left; vertical-align: top; border-bottom: 1px solid #8884}
.l0 th, .l0 .short {white-space: nowrap} .l0 td {font-variant-numeric: tabular-nums}
.l0 .lead {border-left: 6px solid; padding: .6em 1em; margin: .6em 0; background: #8881}
.l0 .lead strong {display: block; font-size: 1.5rem} .l0 .lead p {margin: .2em 0 0}
.l0 .lead.second strong {font-size: 1.1rem}
.l0 .holds {color: #1a7f37} .l0 .fails {color: #cf222e} .l0 .undecided {color: #9a6700}
.l0 .lead.holds, .l0 .lead.fails, .l0 .lead.undecided {color: inherit}
.l0 .lead.holds {border-color: #1a7f37} .l0 .lead.fails {border-color: #cf222e}
.l0 .lead.undecided {border-color: #9a6700}
.l0 summary {cursor: pointer; margin: .4em 0} .l0 .scroll {max-height: 26em; overflow: auto}
"""
_ADVICE = {
    "Feasible": "Check the named constraints and the data behind them, or solve again from this point.",
    "S-stationary": "Solve again from this point with l0.solve, or tighten the tolerance of the solver that gave it. "
    "If that solver left small entries that are meant to be zeros, raise zero_tolerance. "
    "If SP-MFCQ fails too, multipliers may not exist: rewrite the constraints that it names.",
    "AS-stationary": "A local minimum always has this property, so solve again from this point.",
    "SP-LICQ": "The multipliers may not be unique, so do not read them as prices. Remove one of the named constraints "
    "if the others imply it. The point itself can still be a minimum.",
    "SP-MFCQ": "The multipliers are unbounded or do not exist. Remove repeated equalities, merge opposite inequalities "
    "into one equality, and write g(x) = 0 in place of g(x)**2 = 0.",
    "SP-SONC": "Move a little along the witness direction and solve again, or use starts=N.",
    "SP-SOSC": "The point may not be the only one with its value. If that matters, add a small quadratic term, or "
    "remove variables that duplicate others.",
}
_IF_UNDECIDED = (
    "The reasons above give the figures in your own units, so judge whether they matter. Units in which the values "
    "are near 1, and variables measured from a nearby origin, usually decide it."
)


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    head = "<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in header) + "</tr>" if header else ""
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{body}</table>"


def _numbers(header: list[str], values: Mapping[str, float | None]) -> str:
    """Returns a table of the largest entries. A long list continues in a folded, scrolling table."""
    if not values:
        return "<p>None.</p>"
    items = list(values.items())
    if len(items) > _SHOWN:
        items.sort(key=lambda item: -abs(item[1] or 0.0))
    rows = [[name, number(value, 8)] for name, value in items]
    if len(rows) <= _SHOWN:
        return _table(header, rows)
    rest = f'<div class="scroll">{_table(header, rows[_SHOWN:])}</div>'
    return f"{_table(header, rows[:_SHOWN])}<details><summary>The other {len(rows) - _SHOWN}</summary>{rest}</details>"


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def picture(figure: Figure, description: str) -> str:
    encoded = base64.b64encode(plots.image(figure, "png")).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _lead(certificate: CertificateLike | None, result: ResultLike | None) -> str:
    if certificate is None:
        assert result is not None
        return _banner("fails", f"No solution: {result.status}", result.message)
    is_open = certificate.certified or certificate.conclusion == "undecided"
    tone = "holds" if "minimum" in certificate.conclusion else "undecided" if is_open else "fails"
    rows = [["objective", number(certificate.objective)], ["nonzeros", str(certificate.nonzeros)]]
    if certificate.bound is not None:
        rows.append(text.bound_row(certificate))
    if result is not None:
        rows = [row for row in text.facts(result) if row[0] not in ("answer", "certificate")]
    facts = "".join(f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in rows)
    if certificate.checks["Feasible"].holds is False:
        return _banner(tone, certificate.conclusion, certificate.explanation) + f"<table>{facts}</table>"
    headline, detail = optimality(certificate, result)
    own_tone = {OPTIMAL: "holds", BETTER_EXISTS: "fails"}.get(headline, "undecided")
    detail = (
        "No support is better by more than a millionth." if headline == OPTIMAL else detail and f"{_as_title(detail)}."
    )
    explanation = certificate.explanation.removesuffix(NOT_BEST) if headline == OPTIMAL else certificate.explanation
    banners = _banner(own_tone, headline, detail) + _banner(f"{tone} second", certificate.conclusion, explanation)
    return f"{banners}<table>{facts}</table>"


def _as_title(words: str) -> str:
    return words if words.startswith("prove=") else words[:1].upper() + words[1:]


def _banner(tone: str, title: str, detail: str) -> str:
    return f'<div class="lead {tone}"><strong>{escape(_as_title(title))}</strong><p>{escape(detail)}</p></div>'


def _support(certificate: CertificateLike) -> str:
    parts = ["<h2>The support</h2>"]
    if certificate.support:
        parts.append(
            picture(plots.solution(certificate.support, certificate.worth or {}), "The nonzeros, and their worth")
        )
    if certificate.worth:
        least_first = sorted(certificate.worth.items(), key=lambda item: math.inf if item[1] is None else item[1])
        rows = [[name, "needed" if loss is None else number(loss, 4)] for name, loss in least_first]
        parts += [
            "<p>A nonzero's worth is what the objective loses, without the l0 term, when it is dropped and the others "
            "are solved for again. It is needed if no feasible point was found without it.</p>",
            f'<div class="scroll">{_table(["Nonzero", "Worth"], rows)}</div>',
        ]
    if certificate.left_out:
        rows = [[name, number(gain, 4)] for name, gain in certificate.left_out.items()]
        parts += ["<p>The best entries that were left out, and what each would gain before its price:</p>"]
        parts += [_table(["Entry", "Gain"], rows)]
    if certificate.better_support is not None:
        parts.append(_folded("The better support", _numbers(["Name", "Value"], certificate.better_support)))
    return "".join(parts) if len(parts) > 1 else ""


def _checks(certificate: CertificateLike) -> str:
    rows = "".join(
        f'<tr><th>{title}</th><td class="short {check.verdict}">{check.verdict}</td>'
        f'<td class="short">{number(check.value, 3)}</td>'
        f'<td class="short">{number(check.tolerance, 2)}</td><td>{escape(check.reason)}</td></tr>'
        for title, check in certificate.checks.items()
    )
    head = "".join(f"<th>{title}</th>" for title in ("Check", "Verdict", "Figure", "Tolerance", "Reason"))
    notes = f"Zero tolerance: {text.zero_reading(certificate)}."
    if certificate.alpha_star is not None:
        notes += (
            f" The point is stationary for the penalised problem from alpha* = {number(certificate.alpha_star, 4)} on."
        )
    return f"<h2>Checks</h2><table><tr>{head}</tr>{rows}</table><p>{escape(notes)}</p>"


def _details(certificate: CertificateLike) -> str:
    parts = ["<h2>Nonzeros</h2>", _numbers(["Name", "Value"], certificate.support)]
    if certificate.read_as_zero:
        parts.append(_folded("Entries read as zero", _numbers(["Name", "Value"], certificate.read_as_zero)))
    if certificate.checks["S-stationary"].holds:
        parts += ["<h2>Multipliers</h2><p>Each is the slope of the objective in the constraint's bound.</p>"]
        parts += [_numbers(["Constraint", "Multiplier"], certificate.multipliers)]
        parts += [_folded("Bounds and zeros", _numbers(["Bound", "Multiplier"], certificate.bound_multipliers))]
    if certificate.sequence:
        rows = [
            [number(term[key], 3) for key in ("distance", "residual", "multiplier_norm")]
            for term in certificate.sequence
        ]
        parts.append(
            _folded("The sequence for AS-stationarity", _table(["Distance", "Residual", "Largest multiplier"], rows))
        )
    return "".join(parts)


def _advice(certificate: CertificateLike) -> str:
    parts = []
    for title, check in certificate.checks.items():
        if check.holds is False and (certificate.checks["Feasible"].holds or title == "Feasible"):
            parts.append(f"<p><b>{title} fails:</b> {escape(check.reason)}. {escape(_ADVICE.get(title, ''))}</p>")
            if check.witness:
                parts.append(_folded("Witness", _numbers(["Name", "Value"], check.witness)))
    if certificate.conclusion == "undecided":
        parts.append(f"<p><b>The conclusion is undecided.</b> {escape(_IF_UNDECIDED)}</p>")
    return "<h2>What to do</h2>" + ("".join(parts) or "<p>No check failed.</p>")


def styled(body: str) -> str:
    return f'<style>{_STYLE}</style><div class="l0">{body}</div>'


def fragment(certificate: CertificateLike | None, result: ResultLike | None) -> str:
    """Returns the short form of the report, for Jupyter."""
    if certificate is None:
        return styled(_lead(None, result))
    largest = dict(sorted(certificate.support.items(), key=lambda item: -abs(item[1] or 0.0))[:200])
    nonzeros = _folded("Largest nonzeros", _numbers(["Name", "Value"], largest))
    checks = _checks(certificate) if result is None else _folded("Checks", _checks(certificate))
    return styled(_lead(certificate, result) + checks + nonzeros)


def frontier(found: FrontierLike) -> str:
    header, *rows = text.frontier_rows(found)
    plot = picture(plots.frontier(found.points), "The objective for each number of nonzeros") if rows else ""
    return f"<p>{escape(f'{found.status}: {found.message}')}</p>{plot}{_table(header, rows)}"


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{title}</title></head>'
        f'<body style="max-width: 60rem; margin: 1.5rem auto; padding: 0 1rem">'
        f"{styled(f'<h1>{title}</h1>{body}')}</body></html>"
    )


def page(certificate: CertificateLike | None, result: ResultLike | None) -> str:
    """Returns the whole report. Either argument may be None."""
    parts, settings = [_lead(certificate, result)], dict[str, object]()
    if certificate is not None:
        parts += [_checks(certificate), _support(certificate), _details(certificate)]
        settings |= certificate.versions
    if result is not None:
        settings |= {name: setting for name, setting in result.options.items() if setting not in (None, {})}
        if any(step.inner_iterations for step in result.history):
            description = "Objective, nonzeros and complementarity in each outer iteration"
            parts += ["<h2>Outer iterations</h2>", picture(plots.history(result.history), description)]
    if certificate is not None:
        parts.append(_advice(certificate))
    parts += ["<h2>Versions and options</h2>", _table([], [[name, str(setting)] for name, setting in settings.items()])]
    parts.append("<p>The method and its optimality conditions are due to Kanzow and Weiss.</p>")
    return document("pyomo_l0 certification report", "".join(parts))
