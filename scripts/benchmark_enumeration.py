"""Random small problems against their exact optimum, from an enumeration of supports, signs or faces."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0
from shared import recomputed
from shared.measuring import Table, on_one_core_each, parser, timed
from shared.small_families import Instance, families
from shared.stored_rows import StoredRows, fingerprint

TIE = 1e-6
FEASIBLE = 1e-6


def value_of_answer(instance: Instance) -> float:
    """Returns the objective at the model's values, or infinity if they violate a constraint or a limit of the term."""
    term, entries = instance.term, np.array([pyo.value(entry) for entry in instance.counted])
    sizes = np.abs(entries[entries != 0])
    is_feasible = (
        recomputed.violation(instance.model) <= FEASIBLE
        and term.get("min_nonzeros", 0) <= len(sizes) <= term.get("max_nonzeros", np.inf)
        and (sizes >= term.get("min_size", 0) - FEASIBLE).all()
    )
    return recomputed.objective(instance.model) + term["rho"] * len(sizes) if is_feasible else np.inf


def compare(case: tuple[str, int], stored: StoredRows) -> dict[str, Any]:
    family, seed = case
    instance = families()[family](seed)
    key = fingerprint(*instance.numbers, *instance.term.values())
    optimum = stored.get(key, lambda: {"optimum": instance.optimum()})["optimum"]
    row = {"family": family, "seed": seed, "size": len(instance.counted), "optimum": optimum}
    try:
        result, seconds = timed(l0.solve, instance.model, sparse=instance.counted, **instance.term)
    except l0.ModelError as error:
        return row | {"status": "refused", "gap": np.inf, "seconds": 0.0, "message": str(error)}
    value = np.inf if result.objective is None else value_of_answer(instance)
    return row | {"status": str(result.status), "gap": (value - optimum) / abs(optimum), "seconds": seconds}


def main() -> None:
    options, known = parser(__doc__, data=False), families()
    options.add_argument("--count", type=int, default=28, help="problems of each family")
    options.add_argument("--only", default="", help=f"run the families whose name contains this: {', '.join(known)}")
    options.add_argument("--jobs", type=int, default=1, help="problems to run at once")
    flags = options.parse_args()
    chosen = [family for family in known if flags.only in family]
    if not chosen:
        options.error(f"no family has {flags.only!r} in its name")
    table, stored = Table(flags.out, "enumeration"), StoredRows(flags.out / "enumeration_optima.csv")
    cases = [(family, seed) for family in chosen for seed in range(1000, 1000 + flags.count)]
    for row in on_one_core_each(partial(compare, stored=stored), cases, flags.jobs):
        table.add(**row)
    for family in chosen:
        gaps, seconds = (table.column(name, family=family) for name in ("gap", "seconds"))
        print(
            f"== {family}: optimal on {sum(gaps <= TIE)}/{len(gaps)}, gaps from {gaps.min():.1e} to {gaps.max():.1e}, "
            f"median {np.median(seconds):.2f} s"
        )


if __name__ == "__main__":
    main()
