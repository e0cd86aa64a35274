"""Results for the terminal."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

from ..numerics.statistics import BOUND, HEURISTIC, SMOOTH_SOLVER, MethodStatistics
from .explanations import harmless_failures
from .optimality import distance, optimality
from .terms import Entry, TermAnswer

if TYPE_CHECKING:
    from .certificate import Certificate
    from .frontier import Frontier, PathPoint
    from .result import Iteration, Result

WIDTH = 110
_ENTRIES_SHOWN = 20  # of each term
_RESIDUALS = (
    ("kkt", "KKT: the largest of these three"),
    ("violation", "violation of constraints and bounds"),
    ("stationarity", "AS: gradient of the Lagrangian"),
    ("complementarity", "AS: |min(-g, multiplier)|"),
)


def number(value: float | None, digits: int = 10) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def table(rows: list[list[str]]) -> str:
    """Returns the rows in left-aligned columns, of which the last one wraps."""
    widths = [max(len(row[at]) for row in rows) for at in range(len(rows[0]) - 1)]
    lines = []
    for row in rows:
        lead = "".join(cell.ljust(width + 2) for cell, width in zip(row, widths, strict=False))
        wrapped = textwrap.wrap(row[-1], max(WIDTH - len(lead), 40), break_long_words=False, break_on_hyphens=False)
        lines.append((lead + ("\n" + " " * len(lead)).join(wrapped)).rstrip())
    return "\n".join(lines)


def progress(step: Iteration) -> str:
    header = "iter       alpha       objective  nonzeros  scaled sum(x*y)  inner\n" if step.iteration == 1 else ""
    return (
        f"{header}{step.iteration:4d}  {step.alpha:10.4g}  {number(step.objective, 8):>14}  {step.nonzeros:8d}"
        f"  {step.complementarity:15.2g}  {step.inner_iterations:5d}"
    )


def sign_of_life(seconds: float, phase: str, best: float | None) -> str:
    return f"[{seconds:.0f} s] {phase}" + ("" if best is None else f"; best so far {number(best, 8)}")


def proof_progress(seconds: float, nodes: int, objective: float, bound: float, is_first: bool) -> str:
    header = "\nseconds      nodes       objective           bound       gap\n" if is_first else ""
    gap = abs(objective - bound) / abs(objective) if objective and math.isfinite(objective - bound) else None
    return (
        f"{header}{seconds:7.1f}  {nodes:9d}  {number(objective, 8):>14}  {number(bound, 8):>14}  {number(gap, 2):>8}"
    )


def quality(certificate: Certificate, found: Result | None = None) -> str:
    headline, detail = optimality(certificate, found)
    return f"{headline}: {detail}" if detail else headline


def conclusion(certificate: Certificate) -> str:
    is_held = certificate.integers_held and certificate.checks["Feasible"].holds
    return certificate.conclusion + (", with the integers held" if is_held else "")


def bound_row(found: Certificate | Result) -> list[str]:
    return ["proven bound", f"{number(found.bound)} (relative gap {number(found.gap, 3)})"]


def objective_row(found: Certificate | Result) -> list[str]:
    has_prices = found.objective != found.smooth_objective
    without = f" ({number(found.smooth_objective)} without the prices of the nonzeros)" * has_prices
    return ["objective", number(found.objective) + without]


def facts(found: Result) -> list[list[str]]:
    """Returns the headline figures of a result, as rows of a name and a value."""
    rows = [["status", f"{found.status}: {found.message}"]]
    if found.certificate is not None:
        rows.insert(0, ["answer", quality(found.certificate, found)])
        rows.append(objective_row(found))
        if not found.certificate.terms:
            rows.append(["nonzeros", str(found.nonzeros)])
        if found.switches:
            rows.append(["switches", f"{found.switches} recognised"])
        if found.bound is not None:
            rows.append(bound_row(found))
        rows.append(["certificate", conclusion(found.certificate)])
    if found.found_by:
        rows.append(["found by", found.found_by])
    if found.loop_solver:
        settings = f"alpha0 = {number(found.alpha0, 4)} and beta = {number(found.beta, 4)}"
        rows.append(["penalty loop", f"{settings}, on {found.loop_solver}"])
    rows.append(["time", f"{found.seconds:.2f} s"])
    return rows


def has_outer_iterations(found: Result) -> bool:
    """A stored result of version 0.1 can have one row without a tolerance, for a loop that never ran."""
    return any(step.tolerance for step in found.history)


def terms_of(found: Certificate) -> list[TermAnswer]:
    """A certificate of an earlier release, or of an unchecked point, has no terms, and gets one for its support."""
    if found.terms:
        return found.terms
    entries = [Entry(name, None, value, name) for name, value in found.support.items()]
    return [TermAnswer("", len(entries), len(entries), None, entries)] if entries else []


def terms(found: Certificate | None, most: int = _ENTRIES_SHOWN) -> str:
    """Returns each term with its first entries, and an empty line after it."""
    lines = []
    for term in () if found is None else terms_of(found):
        lines += [term.headline, *(f"  {entry.described()}" for entry in term.first_entries(most))]
        if (hidden := max(term.count_entries(), term.count) - min(term.count_entries(), most)) > 0:
            lines.append(f"  and {hidden:,} more")
        lines.append("")
    return "".join(line + "\n" for line in lines)


def result(found: Result, most: int = _ENTRIES_SHOWN) -> str:
    return terms(found.certificate, most) + table(facts(found))


def zero_reading(found: Certificate) -> str:
    count = len(found.read_as_zero)
    entries = "1 small entry was" if count == 1 else f"{count} small entries were"
    return f"{found.zero_tolerance:g} of each entry's size; {entries} read as zero after a trial"


def correction(found: Certificate) -> str:
    return f"the verdicts are for a point within {number(found.correction, 2)} of the given values"


def residual_rows(found: Certificate) -> list[list[str]]:
    """Returns a header and a row for each residual. The given point has a column if it is not the judged one."""
    points = {"judged point" if found.correction else "value": found.residuals}
    if found.correction:
        points["given point"] = found.given_residuals
    rows = [[title, *(number(getattr(one, name, None), 3) for one in points.values())] for name, title in _RESIDUALS]
    return [["residual", *points], *rows] if found.residuals else []


def gradient_rows(found: Certificate) -> list[list[str]]:
    """Returns a header, and a row for the gradients that each constraint qualification wants independent."""
    sets = {"SP-LICQ: all active": found.licq_gradients, "SP-MFCQ: equalities and zeros": found.mfcq_gradients}
    rows = [
        [title, str(one.count), number(one.rank), number(one.least_singular_value, 3)]
        for title, one in sets.items()
        if one is not None
    ]
    return [["gradients", "number", "rank", "least singular value"], *rows] if rows else []


def names_at(point: PathPoint) -> list[str]:
    """Returns the names of the nonzeros, with that of the variable for a change."""
    terms = point.result.certificate and point.result.certificate.terms
    return [entry.name for term in terms for entry in term.entries if entry.value is not None] if terms else point.names


def frontier_rows(found: Frontier) -> list[list[str]]:
    """Returns a header and a row for each point, which ends with how its support differs from the one before."""
    rows, before = [["nonzeros", "objective", "rho from", "rho to", "change of support"]], list[str]()
    for point in found.points:
        names = names_at(point)
        changes = [f"+{name}" for name in names if name not in before] + [f"-{n}" for n in before if n not in names]
        shown = " ".join(changes[:6]) + (f" and {len(changes) - 6} more" if len(changes) > 6 else "")
        rows.append(
            [str(point.nonzeros), number(point.objective), number(point.rho_min, 4), number(point.rho_max, 4), shown]
        )
        before = names
    if any(point.result.bound is not None for point in found.points):
        for row, cell in zip(rows, ["answer", *(_distance_of(point.result) for point in found.points)], strict=True):
            row.insert(2, cell)
    return rows


def _distance_of(found: Result) -> str:
    if found.objective is None or found.bound is None or found.gap is None:
        return "no bound"
    return distance(found.objective, found.bound, found.gap, of_what="")


def frontier(found: Frontier) -> str:
    head = f"{found.status} in {found.seconds:.2f} s: {found.message}"
    return f"{head}\n\n{table(frontier_rows(found))}" if found.points else head


def certificate(found: Certificate) -> str:
    checks = [["check", "verdict", "figure", "tolerance", "reason"]]
    checks += [
        [title, c.verdict, number(c.value, 3), number(c.tolerance, 2), c.reason] for title, c in found.checks.items()
    ]
    figures = [
        ["objective", number(found.objective)],
        ["nonzeros", str(found.nonzeros)],
        ["zero tolerance", zero_reading(found)],
    ]
    if found.correction:
        figures.append(["correction", correction(found)])
    if found.alpha_star is not None:
        figures.append(["alpha*", number(found.alpha_star, 4)])
    head = textwrap.fill(f"Conclusion: {conclusion(found)}. {found.explanation}", WIDTH)
    if found.bound is not None:
        figures.insert(1, bound_row(found))
    if found.checks["Feasible"].holds:
        head = textwrap.fill(f"Answer: {quality(found)}.", WIDTH) + "\n" + head
    notes = "".join(f"\n{textwrap.fill(note, WIDTH)}" for note in harmless_failures(found).values())
    numbers = "".join(f"{table(rows)}\n\n" for rows in (residual_rows(found), gradient_rows(found)) if rows)
    return f"{terms(found)}{head}\n\n{table(checks)}{notes}\n\n{numbers}{table(figures)}"


def statistics(methods: list[MethodStatistics]) -> str:
    """Returns a table of the methods that ran. A smooth solver's seconds are also part of its caller's."""
    lines = []
    for kind in (HEURISTIC, BOUND, SMOOTH_SOLVER):
        chosen = [method for method in methods if method.kind == kind]
        if chosen:
            lines.append(f"\n{kind:24}{'calls':>8}{'seconds':>9}{'improved':>10}{'failed':>8}")
        for method in chosen:
            improved = "-" if kind == SMOOTH_SOLVER else method.improvements
            lines.append(f"  {method.name:22}{method.calls:8d}{method.seconds:9.3f}{improved:>10}{method.failures:8d}")
    return "\n".join(lines) + "\n"
