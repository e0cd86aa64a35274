"""The constraint qualifications: SP-LICQ, SP-MFCQ, SP-RCPLD and AS-regularity."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..modeling.names import name_list
from ..numerics.arrays import Array, count_entries, stored_numbers
from ..numerics.least_squares import NormalisedRows, minimal_dependency
from ..numerics.tolerances import TOLERANCE
from ..results.certificate import Cause, Check, measured
from .linear_programs import LP_ACCURACY, solve_lp
from .restricted_problem import RestrictedProblem

TOO_LARGE = "too large to factorise within the memory limit"
_AT_CORNER = "it depends on a nonsmooth term at its corner, where the model has no gradient"
DEPENDENT = 1e-12  # a singular value of rows of length 1 that rounding alone can leave
_MOST_UNCERTAINTY = 1e-3  # gradients that are less certain than this prove no dependency
_CANCELLED = 1e-7  # of its terms: a sum that is zero as far as the combination is known


def _verdict(problem: RestrictedProblem, figure: float, rounding: float, uncertainty: float) -> bool | None:
    """Returns whether a figure that is zero for dependent rows is clear of zero, or None if that is uncertain."""
    if figure > TOLERANCE + uncertainty:
        return True
    no_entry_was_dropped = count_entries(problem.matrix) == np.count_nonzero(stored_numbers(problem.exact_rows))
    if uncertainty <= _MOST_UNCERTAINTY:
        dependent = figure <= rounding + uncertainty
    else:
        dependent = figure <= rounding and no_entry_was_dropped
    return False if dependent else None


def _named(problem: RestrictedProblem, combination: Array) -> dict[str, float]:
    """Returns a vanishing combination of balanced rows by name and unscaled, with the zeros that complete it."""
    weights = combination * problem.balanced[1]
    weights = weights / abs(weights).max()
    named = {problem.row_name(row): float(weights[row]) for row in np.flatnonzero(weights).tolist()}
    zeros = problem.zero_columns
    rows = problem.derivatives(problem.given.finite_jacobian, zeros)[1]
    remainder = rows.T @ weights
    for at in np.flatnonzero(abs(remainder) > _CANCELLED * (abs(rows).T @ abs(weights))):
        named[f"{problem.functions.names[zeros[at]]} = 0"] = float(-remainder[at])
    return named


def _independence(problem: RestrictedProblem, chosen: Array, rows: NormalisedRows) -> Check:
    if not len(chosen):
        return Check(True, "no constraint is active on the variables that can move")
    pair = rows.least_singular_pair
    if pair is None:
        if len(chosen) > len(rows.used) and not problem.of_nonsmooth_terms[chosen].any():
            return Check(False, f"{len(chosen)} constraints are active on {len(rows.used)} variables", 0.0, TOLERANCE)
        return Check(None, TOO_LARGE, cause=Cause.TOO_LARGE)
    figure, combination = pair[0], np.zeros(len(problem.active))
    combination[chosen] = pair[1]
    uncertainty = problem.balanced_uncertainty(combination)
    independent = len(chosen) <= len(rows.used) and _verdict(problem, figure, DEPENDENT, uncertainty)
    if independent:
        return measured(True, "the active gradients are linearly independent", figure, TOLERANCE + uncertainty)
    if independent is None:
        reason = "the active gradients are nearly dependent, but not proven to be"
        return measured(None, reason, figure, TOLERANCE + uncertainty)
    combination[chosen] = minimal_dependency(
        problem.balanced[0][chosen], pair[1], DEPENDENT + uncertainty, problem.user_model.clock
    )
    if combination[problem.of_nonsmooth_terms].any():
        return Check(None, _AT_CORNER)
    witness = _named(problem, combination)
    names = name_list(list(witness))
    reason = f"dependent: {names}" if len(witness) > 1 else f"the gradient of {names} vanishes"
    return measured(False, reason, figure, witness=witness)


def check_licq(problem: RestrictedProblem) -> Check:
    return _independence(problem, np.arange(len(problem.active)), problem.rows)


def check_mfcq(problem: RestrictedProblem, licq: Check) -> Check:
    matrix, _, column_factors = problem.balanced
    inequalities, equalities = np.flatnonzero(problem.is_inequality), np.flatnonzero(~problem.is_inequality)
    if not len(inequalities):
        return replace(licq, reason="as SP-LICQ, since no inequality is active")
    if licq.cause is Cause.TOO_LARGE:
        return licq
    if licq.holds:
        direction = problem.by_variable(problem.rows.direction(-1.0 * problem.is_inequality) * column_factors)
        reason = "follows from SP-LICQ; the witness is a direction into the feasible set"
        return measured(True, reason, licq.value or 0.0, witness=direction)
    rank = _independence(problem, equalities, problem.equality_rows)
    if not rank.holds:
        return rank
    # Maximise t subject to g' d + t <= 0, h' d = 0 and |d| <= 1. The duals are the combination that forbids t > 0.
    width = matrix.shape[1]
    extended = sparse.hstack([sparse.csr_array(matrix), problem.is_inequality[:, None].astype(float)], format="csr")
    cost, bounds = -np.eye(1, width + 1, width)[0], [(-1, 1)] * width + [(None, None)]
    right_side = np.zeros(len(problem.active))
    lp = solve_lp(cost, extended, right_side, problem.is_inequality, bounds, problem.user_model.clock)
    if lp.status != 0:
        return Check(None, f"the linear program did not finish: {lp.message}")
    combination = np.zeros(len(problem.active))
    combination[inequalities], combination[equalities] = -lp.ineqlin.marginals, -lp.eqlin.marginals
    margin, uncertainty = abs(lp.fun), problem.balanced_uncertainty(combination)
    holds, tolerance = _verdict(problem, margin, LP_ACCURACY, uncertainty), TOLERANCE + uncertainty
    if holds:
        direction = problem.by_variable(lp.x[:-1] * column_factors)
        return measured(True, "the witness is a direction into the feasible set", margin, tolerance, direction)
    combination = np.where(abs(combination) > LP_ACCURACY, combination, 0.0)
    if combination[problem.of_nonsmooth_terms].any():
        return Check(None, _AT_CORNER)
    witness = _named(problem, combination)
    finding = "nearly positively dependent" if holds is None else "positively dependent"
    return measured(holds, f"{finding}: {name_list(list(witness))}", margin, tolerance, witness)


def with_doubtful_constraints(problem: RestrictedProblem, licq: Check, mfcq: Check) -> tuple[Check, Check]:
    """Returns SP-LICQ and SP-MFCQ, each undecided if it holds only without the doubtful constraints.

    A doubtful constraint is inactive here, but would be active in other units.
    """
    if not problem.maybe_active.any() or not (licq.holds or mfcq.holds):
        return licq, mfcq
    wider = RestrictedProblem(problem.given, also_active=problem.maybe_active)
    names = name_list([problem.feasibility.name(at) for at in np.flatnonzero(problem.maybe_active).tolist()])
    doubt = Check(None, f"it holds without {names}, and what is active there depends on the units")
    if not wider.differentiable:
        return (doubt if licq.holds else licq), (doubt if mfcq.holds else mfcq)
    wider_licq = check_licq(wider)
    return (
        doubt if licq.holds and not wider_licq.holds else licq,
        doubt if mfcq.holds and not check_mfcq(wider, wider_licq).holds else mfcq,
    )


def check_rcpld(problem: RestrictedProblem, mfcq: Check) -> tuple[Check, Check]:
    """Returns SP-RCPLD and AS-regularity. Both concern a neighbourhood, so one point cannot refute them."""
    if problem.affine.all():
        rcpld = Check(True, "every active constraint is affine")
    elif mfcq.holds:
        rcpld = Check(True, "follows from SP-MFCQ", near_tie=mfcq.near_tie)
    else:
        reason = "SP-MFCQ is not proven and an active constraint is nonlinear"
        return Check(None, reason), Check(None, reason)
    return rcpld, Check(True, "follows from SP-RCPLD", near_tie=rcpld.near_tie)
