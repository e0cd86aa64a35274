"""The fewest rows to relax in Netlib's infeasible programs, beside the l1 repair and HiGHS with a big M."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

import pyomo_l0 as l0
from shared.measuring import Table, parser, timed, warm_up
from shared.replanning_cases import Program, optimum, pyomo_model, read_program

BIG_M = 1e6
VIOLATED = 1e-6


def is_violated(program: Program, x: np.ndarray) -> np.ndarray:
    """Returns a mask of the rows that x misses by more than the tolerance and the rounding of their terms."""
    activity, rounding = program.rows @ x, np.finfo(float).eps * (abs(program.rows) @ abs(x))
    return np.abs(activity - np.clip(activity, *program.row_bounds.T)) > VIOLATED + rounding


def violated_rows(program: Program, x: np.ndarray | None) -> float:
    """Recounts the rows that x violates. The count is infinite without a point, or if x breaks a bound."""
    if x is None or (np.abs(x - np.clip(x, *program.bounds.T)) > VIOLATED).any():
        return np.inf
    return int(np.count_nonzero(is_violated(program, x)))


def elastic(program: Program) -> Program:
    """Returns the program with a slack on either side of each row, and their sum as its cost."""
    count, each = program.rows.shape[0], sparse.eye_array(program.rows.shape[0])
    return replace(
        program,
        sense=1,
        cost=np.append(0 * program.cost, np.ones(2 * count)),
        rows=sparse.hstack([program.rows, each, -each], format="csr"),
        bounds=np.vstack([program.bounds, np.tile([0, np.inf], (2 * count, 1))]),
        is_integer=np.append(program.is_integer, np.zeros(2 * count, dtype=bool)),
    )


def with_binaries(program: Program) -> Program:
    (count, size), relaxed, each = program.rows.shape, elastic(program), sparse.eye_array(program.rows.shape[0])
    slacks = sparse.hstack([sparse.csr_array((count, size)), each, each])
    return replace(
        relaxed,
        cost=np.append(0 * relaxed.cost, np.ones(count)),
        rows=sparse.block_array([[relaxed.rows, None], [slacks, -BIG_M * each]], format="csr"),
        row_bounds=np.vstack([relaxed.row_bounds, np.tile([-np.inf, 0], (count, 1))]),
        bounds=np.vstack([relaxed.bounds, np.tile([0, 1], (count, 1))]),
        is_integer=np.append(relaxed.is_integer, np.ones(count, dtype=bool)),
    )


def compared(program: Program, limit: float) -> dict[str, Any]:
    m, size = pyomo_model(program.without_cost()), len(program.cost)
    diagnosis, seconds_to_diagnose = timed(l0.solve, m, m.x, 0)
    result, seconds = timed(l0.solve, m, m.rows, 1, time_limit=limit)
    x = np.clip([variable.value or 0.0 for variable in m.x.values()], *program.bounds.T)
    row = {"ours": result.nonzeros, "recounted": violated_rows(program, x), "bound": result.bound, "seconds": seconds}
    in_model = (np.diff(program.rows.indptr) > 0) & np.isfinite(program.row_bounds).any(axis=1)
    listed = [constraint.index() - 1 for constraint in result.support]
    row["unlisted"] = len(np.setdiff1d(np.flatnonzero(is_violated(program, x)[in_model]), listed))
    row |= {"conflict": len(diagnosis.conflict or ()), "conflict_seconds": seconds_to_diagnose}
    for name, peer in (("l1", elastic(program)), ("highs", with_binaries(program))):
        found, took = timed(optimum, peer, limit, takes_any_point=True)
        row |= {name: violated_rows(program, None if found is None else found[:size]), f"{name}_seconds": took}
    return row


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--limit", type=float, default=30, help="seconds for each solver")
    options.add_argument("--only", default="", help="run the programs whose name begins with this")
    flags = options.parse_args()
    table = Table(flags.out, "repairs")
    warm_up()
    for file in sorted((flags.data / "infeasible").glob(f"{flags.only}*.mps.gz")):
        program = read_program(file)
        table.add(case=file.name.partition(".")[0], rows=program.rows.shape[0], **compared(program, flags.limit))
    ours, peers = table.column("recounted"), np.minimum(table.column("l1"), table.column("highs"))
    proven = sum(row["bound"] is not None and row["bound"] > row["ours"] - 1e-6 for row in table.rows)
    print(f"== no more rows than either peer on {sum(ours <= peers)} of {len(ours)}; proven on {proven}")


if __name__ == "__main__":
    main()
