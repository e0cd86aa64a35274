"""Certificates of problems whose truth is known by construction: the false verdicts, and the undecided ones."""

from __future__ import annotations

from collections import Counter

import pyomo_l0 as l0
from shared.measuring import Table, parser

import constructed


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=10_000, help="problems")
    options.add_argument("--first", type=int, default=100_000, help="the first seed")
    flags = options.parse_args()
    tally, with_false_claims = Counter[tuple[bool, str, str]](), 0
    for seed in range(flags.first, flags.first + flags.count):
        problem = constructed.constructed(seed)
        certificate = l0.certify(problem.model, **problem.counted)
        if claims := problem.false_claims(certificate):
            with_false_claims += 1
            print(f"seed {seed} ({problem.description}): {', '.join(claims)}", flush=True)
        for name, truth in problem.truth.items():
            holds = getattr(certificate, name).holds
            tally[
                problem.has_offsets, name, "undecided" if holds is None else "true" if holds == truth else "false"
            ] += 1
    table = Table(flags.out, "certificates")
    for offsets in (False, True):
        for name in constructed.CHECKS:
            counts = {kind: tally[offsets, name, kind] for kind in ("true", "false", "undecided")}
            share = counts["undecided"] / max(sum(counts.values()), 1)
            table.add(offsets=offsets, check=name, **counts, undecided_share=share)
    print(f"== {with_false_claims} of {flags.count} certificates make a false claim")


if __name__ == "__main__":
    main()
