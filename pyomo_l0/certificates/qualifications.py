"""The constraint qualifications: SP-LICQ, SP-MFCQ, SP-RCPLD and AS-regularity."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array
from ..results.certificate import TOLERANCE, Check, measured, name_list
from .given_point import finite_part
from .linear_algebra import Rows, minimal_dependency
from .tightened import Tightened

TOO_LARGE = "too large to factorise within the memory limit"
LP_OPTIONS = {"time_limit": 20.0, "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def _named(problem: Tightened, combination: Array) -> dict[str, float]:
    """A vanishing combination of balanced rows in the model's units, with the zeros that complete it."""
    weights = combination * problem.balanced[1]
    weights = weights / abs(weights).max()
    named = {problem.row_name(row): float(weights[row]) for row in np.flatnonzero(weights).tolist()}
    zeros = problem.zero_columns
    rows = problem.derivatives(finite_part(problem.reading.jacobian[:, zeros]), zeros)[1]
    left = rows.T @ weights
    for at in np.flatnonzero(abs(left) > 1e-7 * (abs(rows).T @ abs(weights))):
        named[f"{problem.functions.variables[zeros[at]].name} = 0"] = float(-left[at])
    return named


def _independence(problem: Tightened, chosen: Array, rows: Rows) -> Check:
    if not len(chosen):
        return Check(True, "no constraint is active on the variables that can move")
    weakest = rows.weakest()
    if weakest is None:
        if len(chosen) > len(rows.used):
            return Check(False, f"{len(chosen)} constraints are active on {len(rows.used)} variables", 0.0, TOLERANCE)
        return Check(None, TOO_LARGE)
    if weakest[0] > TOLERANCE:
        return measured(True, "the active gradients are linearly independent", weakest[0])
    if weakest[0] > 1e-10 and not rows.small and problem.affine[chosen].all():
        # A long chain of differences is like this, though its rows are exact and independent.
        return measured(None, "the active gradients are nearly dependent, but not within rounding", weakest[0])
    combination = np.zeros(len(problem.active))
    combination[chosen] = minimal_dependency(problem.balanced[0][chosen], weakest[1], TOLERANCE)
    witness = _named(problem, combination)
    reason = (
        f"dependent: {name_list(list(witness))}"
        if len(witness) > 1
        else f"the gradient of {name_list(list(witness))} vanishes"
    )
    return measured(False, reason, weakest[0], witness=witness)


def check_licq(problem: Tightened, rows: Rows) -> Check:
    return _independence(problem, np.arange(len(problem.active)), rows)


def check_mfcq(problem: Tightened, rows: Rows, licq: Check) -> Check:
    matrix, _, column_factors = problem.balanced
    signed, equalities = np.flatnonzero(problem.signed), np.flatnonzero(~problem.signed)
    if not len(signed):
        return Check(
            licq.holds,
            "as SP-LICQ, since no inequality is active",
            licq.value,
            licq.tolerance,
            licq.near_tie,
            licq.witness,
        )
    if licq.holds is None:
        return Check(None, licq.reason)
    if licq.holds:
        direction = problem.by_variable(rows.direction(-1.0 * problem.signed) * column_factors)
        return measured(
            True,
            "follows from SP-LICQ; the witness is a direction into the feasible set",
            licq.value or 0.0,
            witness=direction,
        )
    rank = _independence(problem, equalities, Rows(matrix[equalities]))
    if not rank.holds:
        return rank
    from scipy.optimize import linprog

    # Maximise t subject to g' d + t <= 0, h' d = 0 and |d| <= 1. The duals are the combination that forbids t > 0.
    width = matrix.shape[1]
    extended = sparse.hstack([matrix, problem.signed[:, None].astype(float)], format="csr")
    found = linprog(
        -np.eye(1, width + 1, width)[0],
        A_ub=extended[signed],
        b_ub=np.zeros(len(signed)),
        A_eq=extended[equalities],
        b_eq=np.zeros(len(equalities)),
        bounds=[(-1, 1)] * width + [(None, None)],
        options=LP_OPTIONS,
    )
    if found.status != 0:
        return Check(None, f"the linear program did not finish: {found.message}")
    if -found.fun > TOLERANCE:
        direction = problem.by_variable(found.x[:-1] * column_factors)
        return measured(True, "the witness is a direction into the feasible set", -found.fun, witness=direction)
    combination = np.zeros(len(problem.active))
    combination[signed], combination[equalities] = -found.ineqlin.marginals, -found.eqlin.marginals
    witness = _named(problem, np.where(abs(combination) > 1e-9, combination, 0.0))
    return measured(False, f"positively dependent: {name_list(list(witness))}", abs(found.fun), witness=witness)


def check_rcpld(problem: Tightened, mfcq: Check) -> tuple[Check, Check]:
    """SP-RCPLD and AS-regularity. Both speak of a neighbourhood, so a point can prove them but not refute them."""
    if problem.affine.all():
        rcpld = Check(True, "every active constraint is affine")
    elif mfcq.holds:
        rcpld = Check(True, "follows from SP-MFCQ", near_tie=mfcq.near_tie)
    else:
        reason = "SP-MFCQ is not proven and an active constraint is nonlinear"
        return Check(None, reason), Check(None, reason)
    return rcpld, Check(True, "follows from SP-RCPLD", near_tie=rcpld.near_tie)
