"""Certificates of problems whose truth is known by construction: the false verdicts, and the undecided ones."""

from __future__ import annotations

from collections import Counter
from functools import partial
from itertools import product

import pyomo_l0 as l0
from shared.measuring import Table, on_one_core_each, parser

import constructed

REFUTED = ("infeasible", "not stationary")
POINTS = {
    "exact, with refine=False": (None, False),
    "exact": (None, True),
    f"moved {constructed.BY_IPOPT}": (constructed.BY_IPOPT, True),
    f"moved {constructed.FAR}": (constructed.FAR, True),
}


def judged(points: str, seed: int) -> tuple[list[tuple[bool, str, str]], str]:
    """Returns whether each check of the problem is true, false or undecided, and a line on any false claims."""
    moved, refine = POINTS[points]
    problem, verdicts = constructed.constructed(seed, moved), []
    certificate = l0.certify(problem.model, **problem.counted, refine=refine)
    for name, truth in problem.truth_for(certificate).items():
        holds = getattr(certificate, name).holds
        verdicts.append((problem.has_offsets, name, "undecided" if holds is None else str(holds == truth).lower()))
    if problem.truth.get("s_stationary") and not problem.truth_for(certificate):
        verdicts = [
            (problem.has_offsets, "s_stationary", "refuted" if certificate.conclusion in REFUTED else "undecided")
        ]
    claims = ", ".join(problem.false_claims(certificate))
    return (
        verdicts,
        claims and f"seed {seed} ({problem.description}), corrected by {certificate.correction:.1g}: {claims}",
    )


def run(table: Table, points: str, seeds: range, jobs: int) -> None:
    tally, with_false_claims = Counter[tuple[bool, str, str]](), 0
    for verdicts, false_claims in on_one_core_each(partial(judged, points), seeds, jobs):
        tally.update(verdicts)
        if false_claims:
            with_false_claims += 1
            print(false_claims, flush=True)
    for offsets, name in product((False, True), constructed.CHECKS):
        counts = {kind: tally[offsets, name, kind] for kind in ("true", "false", "undecided", "refuted")}
        if total := sum(counts.values()):
            table.add(points=points, offsets=offsets, check=name, **counts, undecided_share=counts["undecided"] / total)
    print(f"== {points}: {with_false_claims} of {len(seeds)} certificates contradict the construction")


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=2500, help="problems of each kind")
    options.add_argument("--first", type=int, default=100_000, help="the first seed")
    options.add_argument("--only", default="", help="run the kinds of points whose name contains this")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    table = Table(flags.out, "certificates")
    for points in POINTS:
        if flags.only in points:
            run(table, points, range(flags.first, flags.first + flags.count), flags.jobs)


if __name__ == "__main__":
    main()
