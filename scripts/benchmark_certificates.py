"""Certificates of problems whose truth is known by construction: the false verdicts, and the undecided ones."""

from __future__ import annotations

from collections import Counter

import pyomo_l0 as l0
from shared.measuring import Table, on_one_core_each, parser

import constructed


def judged(seed: int) -> tuple[list[tuple[bool, str, str]], str]:
    """Returns whether each check of the problem is true, false or undecided, and a line on any false claims."""
    problem, verdicts = constructed.constructed(seed), []
    certificate = l0.certify(problem.model, **problem.counted)
    for name, truth in problem.truth.items():
        holds = getattr(certificate, name).holds
        verdicts.append((problem.has_offsets, name, "undecided" if holds is None else str(holds == truth).lower()))
    claims = problem.false_claims(certificate)
    return verdicts, f"seed {seed} ({problem.description}): {', '.join(claims)}" if claims else ""


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=10_000, help="problems")
    options.add_argument("--first", type=int, default=100_000, help="the first seed")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    flags = options.parse_args()
    tally, with_false_claims = Counter[tuple[bool, str, str]](), 0
    for verdicts, false_claims in on_one_core_each(judged, range(flags.first, flags.first + flags.count), flags.jobs):
        tally.update(verdicts)
        if false_claims:
            with_false_claims += 1
            print(false_claims, flush=True)
    table = Table(flags.out, "certificates")
    for offsets in (False, True):
        for name in constructed.CHECKS:
            counts = {kind: tally[offsets, name, kind] for kind in ("true", "false", "undecided")}
            share = counts["undecided"] / max(sum(counts.values()), 1)
            table.add(offsets=offsets, check=name, **counts, undecided_share=share)
    print(f"== {with_false_claims} of {flags.count} certificates make a false claim")


if __name__ == "__main__":
    main()
