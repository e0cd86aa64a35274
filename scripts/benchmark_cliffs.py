"""The time of a solve at sizes 20% apart, on both sides of each size at which the solver changes its method."""

from __future__ import annotations

from itertools import pairwise

import pyomo_l0 as l0
from shared.measuring import Table, parser, timed, warm_up
from shared.sized_families import THRESHOLDS

STEP = 1.2


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--only", default="", help="run the families and thresholds whose name contains this")
    options.add_argument("--sizes", type=int, default=2, help="on each side of a threshold")
    options.add_argument("--limit", type=float, help="seconds for each solve; by default there is no limit")
    flags = options.parse_args()
    table = Table(flags.out, "cliffs")
    warm_up()
    for threshold, family, middle in THRESHOLDS:
        if flags.only not in f"{family.__name__} {threshold}":
            continue
        named = {"family": family.__name__, "threshold": threshold}
        for steps in range(-flags.sizes, flags.sizes):
            size = round(middle * STEP ** (steps + 0.5))
            result, seconds = timed(l0.solve, family(size), time_limit=flags.limit)
            found = {"status": str(result.status), "engine": result.engine, "objective": result.objective}
            table.add(**named, size=size, seconds=seconds, **found)
        jump = max(max(pair) / min(pair) for pair in pairwise(table.column("seconds", **named)))
        print(f"== {family.__name__}, {threshold}: a factor of at most {jump:.1f} between neighbours")


if __name__ == "__main__":
    main()
