"""Integer models with decimal constants, huge M, odd units or nested logic, against their optima by enumeration."""

from __future__ import annotations

from collections import Counter
from itertools import product
from typing import Any

import pyomo_l0 as l0
from shared.isolation import isolated
from shared.measuring import Table, parser, use_one_thread

import awkward_integers

SECONDS = 60


def judged(family: str, seed: int) -> dict[str, Any]:
    problem = awkward_integers.Awkward(family, seed)
    m = problem.model()
    result = l0.solve(m)
    is_proven = bool(result.is_proven) or (result.gap is not None and result.gap <= 1e-6)
    fault = ", ".join(problem.faults(m, result))
    return {"status": str(result.status), "proven": is_proven, "fault": fault, "seconds": result.seconds}


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--count", type=int, default=300, help="models of each family")
    options.add_argument("--first", type=int, default=10_000, help="the first seed")
    options.add_argument("--only", default="", help="run the families whose name contains this")
    options.add_argument("--jobs", type=int, default=1, help="models to run at once")
    flags = options.parse_args()
    families = [family for family in awkward_integers.FAMILIES if flags.only in family]
    use_one_thread()
    table = Table(flags.out, "awkward_integers")
    table.add_runs(
        lambda case: {"family": case[0], "seed": case[1], "proven": False} | isolated(SECONDS, judged, *case),
        product(families, range(flags.first, flags.first + flags.count)),
        flags.jobs,
    )
    for family in families:
        faults = Counter(filter(None, table.column("fault", family=family).tolist()))
        proven = table.column("proven", family=family).sum()
        print(f"== {family}: {proven} of {flags.count} proven; faults: {dict(faults)}")


if __name__ == "__main__":
    main()
