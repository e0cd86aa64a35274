"""Mixed-integer programs whose optimal plan has become infeasible, and HiGHS through Pyomo on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

from . import recomputed
from .cute_models import move_to, point
from .integer_runs import PEER_FEASIBLE, sense, violation
from .measuring import timed

BIG_M = 1e4  # The peer allows a change of this size in a direction without a bound.
MOVED_SIDES = 3
DRAWS = 200
ROUNDING = 1e-9


@dataclass
class Program:
    """Optimise cost'x + offset, with matrix @ x between the left and right `sides`. `sense` is -1 for a maximum."""

    sense: int
    cost: np.ndarray
    offset: float
    matrix: sparse.csr_array
    sides: np.ndarray
    bounds: np.ndarray
    is_integer: np.ndarray

    def fixing(self, is_fixed: np.ndarray, x: np.ndarray) -> Program:
        """Returns the program with the entries that `is_fixed` marks fixed at their values in x."""
        return replace(self, bounds=np.where(is_fixed[:, None], x[:, None], self.bounds))

    def without_cost(self) -> Program:
        return replace(self, cost=np.zeros(len(self.cost)), offset=0.0)


def _highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, setting in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, setting)
    return highs


def program_files(folder: Path) -> dict[str, Path]:
    return {file.name.partition(".")[0]: file for file in sorted(folder.glob("*.mps*"))}


def read_program(file: Path) -> Program:
    highs = _highs()
    if highs.readModel(str(file)) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {file}")
    lp = highs.getLp()
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    is_integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    return Program(
        sense=-1 if lp.sense_ == highspy.ObjSense.kMaximize else 1,
        cost=np.array(lp.col_cost_),
        offset=lp.offset_,
        matrix=sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr(),
        sides=np.c_[lp.row_lower_, lp.row_upper_],
        bounds=np.c_[lp.col_lower_, lp.col_upper_],
        is_integer=np.array(is_integer or [False] * lp.num_col_),
    )


def optimum(program: Program, seconds: float, takes_any_point: bool = False) -> np.ndarray | None:
    """Returns an optimal point, or None if HiGHS proves none within the seconds. It may take its best one instead."""
    highs, matrix = _highs(time_limit=float(seconds), mip_rel_gap=1e-6), program.matrix
    columns, integers = np.arange(len(program.cost)), np.flatnonzero(program.is_integer)
    highs.addVars(len(columns), *program.bounds.T.copy())
    highs.changeColsCost(len(columns), columns, program.sense * program.cost)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    highs.addRows(matrix.shape[0], *program.sides.T.copy(), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    has_point = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if is_solved or (has_point and takes_any_point) else None


def optimal_plan(program: Program) -> np.ndarray:
    """Returns an optimal point whose integers are whole, with the other entries solved again for them."""
    x = optimum(program, 600)
    x = None if x is None else optimum(program.fixing(program.is_integer, x.round()), 600)
    if x is None:
        raise RuntimeError("HiGHS found no optimal plan")
    return np.where(program.is_integer | (np.abs(x - x.round()) <= ROUNDING), x.round(), x) + 0.0


def moved_sides(program: Program, plan: np.ndarray, seed: int) -> np.ndarray:
    """Returns the constraints' sides after three have moved, so that the plan is infeasible and the model is not.

    A side moves past the plan's activity by a tenth of that, rounded, and by at least 1. An inequality tightens, and an
    equation moves either way. The constraints are drawn from those that bind at a side other than zero, as the others
    mostly link variables. If that fails, they are drawn from all that bind, and at last from all, as p0033 needs.
    """
    random, activity = np.random.default_rng(seed), program.matrix @ plan
    slack = np.abs(program.sides - activity[:, None])
    least = slack.min(axis=1)
    is_nearest, is_binding = slack == least[:, None], least <= 1e-7
    for is_candidate in (is_binding & (np.abs(activity) > 1e-7), is_binding, np.isfinite(least)):
        for _ in range(DRAWS if is_candidate.sum() >= MOVED_SIDES else 0):
            moved = program.sides.copy()
            for i in random.choice(np.flatnonzero(is_candidate), MOVED_SIDES, replace=False):
                start = moved[i, is_nearest[i]] if is_binding[i] else activity[i]
                direction = random.choice(np.array([1, -1])[is_nearest[i]])
                moved[i, is_nearest[i]] = start + direction * max(1, round(abs(activity[i]) / 10))
            if optimum(replace(program.without_cost(), sides=moved), 60) is not None:
                return moved
    raise RuntimeError(f"no move of {MOVED_SIDES} sides was found that leaves the model feasible")


def pyomo_model(program: Program) -> pyo.ConcreteModel:
    """Returns the program with the variables `x`, and with no objective if it has no cost."""

    def finite(limits: np.ndarray) -> list[float | None]:
        return [limit if math.isfinite(limit) else None for limit in limits.tolist()]

    m = pyo.ConcreteModel()
    m.x, m.constraints = pyo.Var(range(len(program.cost))), pyo.ConstraintList()
    for variable, limits, is_integer in zip(m.x.values(), program.bounds, program.is_integer, strict=True):
        if is_integer:
            variable.domain = pyo.Binary if limits.tolist() == [0, 1] else pyo.Integers
        variable.bounds = finite(limits)
    starts, columns, factors = (
        part.tolist() for part in (program.matrix.indptr, program.matrix.indices, program.matrix.data)
    )
    for i, (lower, upper) in enumerate(map(finite, program.sides)):
        if starts[i] < starts[i + 1] and (lower, upper) != (None, None):
            body = sum(factors[k] * m.x[columns[k]] for k in range(starts[i], starts[i + 1]))
            m.constraints.add(body == lower if lower == upper else (lower, body, upper))
    if program.cost.any():
        cost = sum(factor * m.x[j] for j, factor in enumerate(program.cost.tolist()) if factor)
        m.cost = pyo.Objective(expr=cost + program.offset, sense=program.sense)
    return m


def big_m_model(program: Program, plan: np.ndarray) -> pyo.ConcreteModel:
    """Returns the model of the fewest changes. A binary's change is counted directly, and any other has a switch."""
    m = pyomo_model(program.without_cost())
    m.switch = pyo.Var([j for j in m.x if not m.x[j].is_binary()], domain=pyo.Binary)
    m.links = pyo.ConstraintList()
    old = plan.tolist()
    for j, switch in m.switch.items():
        x = m.x[j]
        m.links.add(x - old[j] <= (BIG_M if x.ub is None else x.ub - old[j]) * switch)
        if x.lb != old[j]:
            m.links.add(old[j] - x <= (BIG_M if x.lb is None else old[j] - x.lb) * switch)
    m.changed = pyo.Expression(list(m.x), rule=lambda m, j: m.switch[j] if j in m.switch else _flip(m.x[j], old[j]))
    m.changes = pyo.Objective(expr=sum(m.changed.values()))
    return m


def _flip(binary: Any, old: float) -> Any:
    return 1 - binary if old else binary


def highs_answer(m: pyo.ConcreteModel, limit: float, **options: Any) -> dict[str, Any]:
    """Solves the model with HiGHS through Pyomo, and returns a row with the recomputed value and the call's seconds."""

    def solve() -> Any:
        found = SolverFactory("highs").solve(
            m, threads=1, time_limit=limit, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
        )
        if found.incumbent_objective is not None:
            found.solution_loader.load_vars()
        return found

    found, seconds = timed(solve)
    row = {"seconds": seconds, "value": math.inf, "bound": -math.inf, "violation": math.nan}
    if found.objective_bound is not None:
        row["bound"] = sense(m) * found.objective_bound
    if found.incumbent_objective is not None:
        row["violation"] = violation(m)
        row["value"] = recomputed.objective(m) if row["violation"] <= PEER_FEASIBLE else math.inf
    return row


def fewest_changes_by_highs(program: Program, plan: np.ndarray, limit: float) -> dict[str, Any]:
    """Returns the row of HiGHS on the big-M model, with the changes that it `claimed` and their recounted `value`.

    A switch that is almost 0 lets a change through. So the entries that HiGHS calls unchanged are fixed, and the others
    are solved again, outside its time. Where that is infeasible, every change in its own point counts.
    """
    m = big_m_model(program, plan)
    row = highs_answer(m, limit)
    row["claimed"] = row["value"]
    if math.isinf(row["value"]):
        return row
    is_unchanged = np.array([pyo.value(changed) < 0.5 for changed in m.changed.values()])
    x = optimum(program.without_cost().fixing(is_unchanged, plan), 60)
    x = point(list(m.x.values())) if x is None else x
    x = np.where(program.is_integer, x.round(), np.where(np.abs(x - plan) <= ROUNDING, plan, x))
    original = pyomo_model(program)
    move_to(list(original.x.values()), x)
    row["violation"] = violation(original)
    return row | {"value": np.sum(x != plan) if row["violation"] <= PEER_FEASIBLE else math.inf}
