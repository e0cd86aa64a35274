"""Sparse portfolios on the OR-Library and Frangioni-Gentile instances, and under risk limits."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import pyomo_l0 as l0
from parts.portfolio_methods import REFERENCE, methods
from parts.risk_limits import risk
from shared import portfolio_peers
from shared.measuring import geometric_mean, timed, values
from shared.portfolio_cases import Case, buy_in_cases, cases
from shared.runner import DATA, Argument, main, part, run
from shared.tables import Row, Table

TIE = 1e-5
REL_GAP = 1e-4
LIMIT = Argument("--limit", "seconds for a proof", type=float, default=30)


def solved(case: Case, has_buy_in: bool = False, **options: Any) -> Row:
    """Solves the case and returns its row, with the objective and the gap recomputed from the variables."""
    m = case.model(has_buy_in)
    result, seconds = timed(l0.solve, m, **options)
    objective, violation = case.recomputed(values(m.x), has_buy_in)
    bound = -np.inf if result.bound is None else result.bound
    row = {"family": case.family, "rho": case.rho, "max_nonzeros": case.max_nonzeros, "objective": objective}
    row |= {"gap": 1 - bound / objective, "violation": violation, "seconds": seconds}
    if case.best is not None:
        row |= {"above_best": objective / case.best - 1, "bound_above_best": bound / case.best - 1}
    return row


def proven(case: Case, limit: float, has_buy_in: bool = False) -> Row:
    return solved(case, has_buy_in, prove=True, rel_gap=REL_GAP, time_limit=limit)


def proven_by_both(case: Case, limit: float) -> Row:
    """Returns our row, with Gurobi's figures unless the model is too large for its licence."""
    row, answer = proven(case, limit), portfolio_peers.gurobi(case, limit, REL_GAP)
    if answer is None:
        return row
    weights, figures = answer
    above_best = case.recomputed(weights)[0] / (case.best or np.nan) - 1
    return row | {"peer_proven": figures["proven"], "peer_seconds": figures["seconds"], "peer_above_best": above_best}


def summarise_gaps(table: Table, title: str) -> None:
    for family in table.distinct("family"):
        gaps, seconds = (table.column(name, family=family) for name in ("gap", "seconds"))
        print(
            f"== {title}, {family}: a bound on {np.isfinite(gaps).sum()}/{len(gaps)}, within {REL_GAP:g} on "
            f"{sum(gaps <= REL_GAP)}; median gap {np.median(gaps):.3%}, worst {gaps.max():.3%}; "
            f"{geometric_mean(seconds):.2f} s, longest {seconds.max():.1f} s"
        )
    compared = [row for row in table.rows if "above_best" in row]
    if compared:
        print(f"== best known value on {sum(row['above_best'] <= TIE for row in compared)}/{len(compared)}")
        print(f"== the highest bound is {max(row['bound_above_best'] for row in compared):+.1e} of that value")
    print(f"== largest violation {table.column('violation').max():.1e}")


def summarise_objectives(table: Table, tolerance: float) -> None:
    excess = np.array([row.get("above_best", np.nan) for row in table.rows])
    print(
        f"== within {tolerance:g} on {sum(excess <= tolerance)}/{len(excess)}, worst {excess.max():.4%}, "
        f"{geometric_mean(table.column('seconds')):.2f} s, violation {table.column('violation').max():.0e}"
    )


def summarise_gurobi(table: Table) -> None:
    """Prints the proofs and times of both solvers. A run that reaches the time limit counts with that time."""
    for kind, has_cardinality in (("rho", False), ("max_nonzeros", True)):
        rows = [row for row in table.rows if "peer_seconds" in row and bool(row["max_nonzeros"]) == has_cardinality]
        if rows:
            ours, theirs = (geometric_mean(row[name] for row in rows) for name in ("seconds", "peer_seconds"))
            print(
                f"== {kind}, {len(rows)} cases: we prove {sum(row['gap'] <= REL_GAP for row in rows)} in {ours:.2f} s, "
                f"Gurobi {sum(row['peer_proven'] for row in rows)} in {theirs:.2f} s; "
                f"it is faster on {sum(row['peer_seconds'] < row['seconds'] and row['peer_proven'] for row in rows)}"
            )


@part(DATA, REFERENCE)
def default(flags: Namespace) -> None:
    """Objectives and gaps with the default options."""
    tasks = {case.name: partial(solved, case) for case in cases(flags.data, flags.reference)}
    summarise_gaps(run(flags, "bounds_default", tasks), "default")


@part(DATA, REFERENCE)
def max_nonzeros(flags: Namespace) -> None:
    """Objectives of the cases with a cardinality constraint."""
    tasks = {case.name: partial(solved, case) for case in cases(flags.data, flags.reference) if case.max_nonzeros}
    summarise_objectives(run(flags, "max_nonzeros", tasks), TIE)


@part(DATA)
def buy_in(flags: Namespace) -> None:
    """Objectives under a minimum buy-in, against the published optima."""
    tasks = {case.name: partial(solved, case, has_buy_in=True) for case in buy_in_cases(flags.data)}
    summarise_objectives(run(flags, "buy_in", tasks), 1e-4)


@part(DATA, REFERENCE, LIMIT)
def prove(flags: Namespace) -> None:
    """Proofs on the Frangioni-Gentile instances."""
    every = cases(flags.data, flags.reference)
    tasks = {case.name: partial(proven, case, flags.limit) for case in every if case.family != "OR-Library"}
    summarise_gaps(run(flags, "bounds_prove", tasks), "prove")


@part(DATA, LIMIT)
def prove_buy_in(flags: Namespace) -> None:
    """Proofs on the Frangioni-Gentile instances under a minimum buy-in."""
    tasks = {case.name: partial(proven, case, flags.limit, has_buy_in=True) for case in buy_in_cases(flags.data)}
    summarise_gaps(run(flags, "bounds_buy-in", tasks), "buy-in")


@part(DATA, REFERENCE, LIMIT)
def gurobi(flags: Namespace) -> None:
    """Proofs on the OR-Library instances, beside Gurobi on the big-M model."""
    every = cases(flags.data, flags.reference)
    tasks = {case.name: partial(proven_by_both, case, flags.limit) for case in every if case.family == "OR-Library"}
    table = run(flags, "bounds_gurobi", tasks)
    summarise_gaps(table, "gurobi")
    summarise_gurobi(table)


if __name__ == "__main__":
    main(__doc__, default, max_nonzeros, buy_in, prove, prove_buy_in, gurobi, methods, risk)
