"""The IEEE 118-bus grid with all loads up 3%: the fewest changed generators, and the least cost with priced changes."""

from __future__ import annotations

import numpy as np
import recomputed
from measuring import Table, parser, timed, values, warm_up

# isort: split
import redispatch

import pyomo_l0 as l0

# The price is 0.1% of the base cost. The references are from an enumeration and from a backward greedy search.
QUESTIONS = [("fewest changes", None, 2), ("cost and changes", 97.2136, 101375.43)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, help="seconds for each solve; by default there is no limit")
    flags = options.parse_args()
    table = Table(flags.out, "redispatch")
    warm_up()
    for question, rho, reference in QUESTIONS:
        m = redispatch.build_model(str(flags.data / "pglib/pglib_opf_case118_ieee.m"), increase=0.03, rho=rho)
        before = values(m.real)
        result, seconds = timed(l0.solve, m, time_limit=flags.limit)
        changes, violation = int(np.count_nonzero(values(m.real) != before)), recomputed.violation(m)
        objective = recomputed.objective(m) + (rho or 1) * changes
        table.add(
            question=question,
            status=str(result.status),
            objective=f"{objective:.2f}",
            reference=f"{reference:.2f}",
            reached=violation <= 1e-6 and round(objective, 2) <= reference,
            changes=changes,
            violation=violation,
            seconds=seconds,
        )
    print(f"== reference values: {sum(table.column('reached'))}/{len(QUESTIONS)} reached")


if __name__ == "__main__":
    main()
