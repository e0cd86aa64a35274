"""Redispatch on IEEE grids whose loads have risen, and the reactor: the answers, and their time in smooth solves."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0
from shared import recomputed
from shared.casadi_peer import smooth_seconds
from shared.measuring import Table, geometric_mean, parser, timed, values, warm_up

import reactor
import redispatch

INCREASES = {57: 0.03, 118: 0.03, 300: 0.01}
RHO_SHARE = 1e-3  # of the cost before the increase
# By buses and whether there are costs: from an enumeration, and from a backward greedy search.
REFERENCES = {(118, False): 2, (118, True): 101375.43}


def solved(data: Path, buses: int, with_costs: bool, limit: float | None) -> dict[str, Any]:
    m = redispatch.build_model(str(data / f"pglib/pglib_opf_case{buses}_ieee.m"), increase=INCREASES[buses])
    rho, row, before = 1.0, {"model": f"case{buses}", "with_costs": with_costs}, values(m.real)
    if with_costs:
        m.cost.activate()
        rho, row["smooth_seconds"] = round(RHO_SHARE * pyo.value(m.cost), 4), smooth_seconds(m)
    result, seconds = timed(l0.solve, m, rho=rho, time_limit=limit)
    changes, violation = int(np.count_nonzero(values(m.real) != before)), recomputed.violation(m)
    objective = round(recomputed.objective(m) + rho * changes, 2)
    row |= {"status": str(result.status), "objective": f"{objective:.2f}", "changes": changes, "violation": violation}
    if (reference := REFERENCES.get((buses, with_costs))) is not None:
        row |= {"reference": f"{reference:.2f}", "reached": violation <= 1e-6 and objective <= reference}
    return row | {"seconds": seconds}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, help="seconds for each redispatch; by default there is no limit")
    flags = options.parse_args()
    table = Table(flags.out, "redispatch")
    warm_up()
    table.add(**solved(flags.data, 118, False, flags.limit))
    for buses in INCREASES:
        table.add(**solved(flags.data, buses, True, flags.limit))
    print(f"== reference values: {sum(row.get('reached', False) for row in table.rows)}/{len(REFERENCES)} reached")
    ratios = table.column("seconds", with_costs=True) / table.column("smooth_seconds", with_costs=True)
    print(f"== in smooth solves: {np.round(ratios).tolist()}, geometric mean {geometric_mean(ratios):.0f}")
    m = reactor.build_model()
    smooth, (result, seconds) = smooth_seconds(m), timed(l0.solve, m)
    table.add(model="reactor", objective=result.objective, seconds=seconds, smooth_seconds=smooth)


if __name__ == "__main__":
    main()
