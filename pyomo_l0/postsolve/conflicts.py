"""Explains an infeasible result: the constraints and bounds that conflict, and what to ask for next."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.expressions import SolverRefusal
from ..backends.libraries import solve_mixed_integer
from ..backends.mixed_integer import TreeSettings
from ..errors import NUMERICAL_FAILURES
from ..frontend.compiler.model import CompiledModel
from ..modeling.names import name_list, name_of, names_of
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..numerics.problem import Problem
from ..solver.bounds.integer_program import IntegerProgram
from ..solver.diagnosis.conflicts import Conflict, filtered, linear_conflict
from ..solver.diagnosis.feasibility import ModelFeasibility
from ..solver.diagnosis.infeasibility import ask_for_support
from ..solver.subproblems.refit import Refitter

_SECONDS = 5.0  # the verdict stands in any case, and the user should not wait long for its reason
_NODES = 2000
_ADVICE = "For the fewest rows to relax, solve with sparse=[the constraints that may give] and rho=1."


def _with_only(compiled: CompiledModel, rows: Array) -> Problem:
    """Returns the problem in which the user's other constraints have no bounds."""
    nlp = compiled.problem.nlp
    is_kept = np.isin(np.arange(nlp.rows), rows) | (np.arange(nlp.rows) >= compiled.view.first_piece_row)
    lower, upper = np.where(is_kept, nlp.row_lower, -np.inf), np.where(is_kept, nlp.row_upper, np.inf)
    return replace(compiled.problem, nlp=replace(nlp, row_lower=lower, row_upper=upper))


def _seem_infeasible(compiled: CompiledModel, clock: Clock, rows: Array) -> bool:
    """Returns whether a local solver finds no point that satisfies these constraints."""
    relaxation = ModelFeasibility(Refitter.of(_with_only(compiled, rows), clock)).relaxation
    return not relaxation.is_feasible and not clock.expired


def _are_infeasible(compiled: CompiledModel, clock: Clock, rows: Array) -> bool:
    """Returns whether these constraints are proven infeasible, given the cardinality constraints and integrality."""
    problem = _with_only(compiled, rows)
    if problem.integers is None:
        return ask_for_support(problem, clock).none_exists
    program = IntegerProgram(problem, problem.nlp.lower, problem.nlp.upper).program().without_objective()
    settings = TreeSettings(clock=clock, gap=0.0, most_nodes=_NODES)
    return solve_mixed_integer(program, settings).outcome is Outcome.INFEASIBLE


def _conflict(compiled: CompiledModel, clock: Clock) -> tuple[Conflict | None, str]:
    """Returns a conflict, and the words that introduce it."""
    problem, nlp = compiled.problem, compiled.problem.nlp
    rows = np.arange(compiled.view.first_piece_row)
    if (nlp.lower > nlp.upper).any() or (nlp.row_lower > nlp.row_upper).any():
        return None, ""  # the verdict already names the crossed bounds
    if (conflict := linear_conflict(nlp, clock)) is not None:
        return conflict, "These conflict"
    if (conflict := filtered(rows, partial(_are_infeasible, compiled, clock), clock)) is not None:
        others = "the bounds and the counts" if problem.integers is None else "the bounds, the counts and the integers"
        return conflict, f"These conflict with {others}"
    conflict = filtered(rows, partial(_seem_infeasible, compiled, clock), clock) if problem.integers is None else None
    return conflict, "A local solver finds no point within the bounds even for these alone"


def _names(compiled: CompiledModel, conflict: Conflict) -> list[str]:
    rows, user_columns = compiled.view.rows, set(compiled.user_columns.tolist())
    names = names_of(rows[row].constraint for row in conflict.rows.tolist() if row < len(rows))
    for columns, sides in ((conflict.lower_bounds, ("lower", "upper")), (conflict.upper_bounds, ("upper", "lower"))):
        for column in columns.tolist():
            if column in user_columns and not isinstance(variable := compiled.variables[column], Violation):
                names.append(f"{sides[int(compiled.scale[column] < 0)]} bound of {name_of(variable)}")
    return list(dict.fromkeys(names))


def explain_infeasibility(compiled: CompiledModel, clock: Clock) -> tuple[list[str] | None, list[str]]:
    """Returns the names in a conflict and the sentences about it, if one is found in the time that is left."""
    names, introduction = list[str](), ""
    with suppress(SolverRefusal, *NUMERICAL_FAILURES):
        conflict, introduction = _conflict(compiled, Clock(min(_SECONDS, clock.overtime().remaining)))
        names = [] if conflict is None else _names(compiled, conflict)
    return (names, [f"{introduction}: {name_list(names)}.", _ADVICE]) if names else (None, [])
