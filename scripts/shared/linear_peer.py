"""A linear model with one L0Penalty as arrays, and HiGHS on its big-M form. Nothing here uses our solver."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_l0.modeling.term import term_of

ROUNDING = 1e-12  # what a simplex solve leaves of a zero; trace metals flow at 1e-7


@dataclass
class LinearModel:
    """Minimise cost'x + offset + penalties'(x[counted] != origin). `sense` is -1 if the user maximises the negative."""

    variables: list[Any]
    sense: int
    cost: np.ndarray
    offset: float
    matrix: sparse.csr_array
    sides: np.ndarray
    bounds: np.ndarray
    counted: np.ndarray
    origin: np.ndarray
    penalties: np.ndarray
    max_nonzeros: float
    min_size: float

    def point(self) -> np.ndarray:
        return np.array([variable.value for variable in self.variables], dtype=float)

    def support(self, x: np.ndarray) -> np.ndarray:
        return x[self.counted] != self.origin

    def objective(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.offset + self.penalties @ self.support(x))

    def violation(self, x: np.ndarray) -> float:
        activity, support = self.matrix @ x, self.support(x)
        violations = [
            self.sides[:, 0] - activity,
            activity - self.sides[:, 1],
            self.bounds[:, 0] - x,
            x - self.bounds[:, 1],
            self.min_size - np.abs(x[self.counted] - self.origin)[support],
            [support.sum() - self.max_nonzeros, 0],
        ]
        return float(np.concatenate(violations).max())


def _limits(items: list[Any]) -> np.ndarray:
    return np.array([(-np.inf if i.lb is None else i.lb, np.inf if i.ub is None else i.ub) for i in items], dtype=float)


def linear_model(m: pyo.ConcreteModel) -> LinearModel:
    """Returns the model as arrays. `m.sparsity` must count one indexed component of variables less constants."""
    variables = list(m.component_data_objects(pyo.Var))
    constraints = list(m.component_data_objects(pyo.Constraint, active=True, descend_into=False))
    position = {id(variable): j for j, variable in enumerate(variables)}

    def affine(expressions: list[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        forms = [generate_standard_repn(expression, quadratic=False) for expression in expressions]
        if not all(form.is_linear() for form in forms):
            raise ValueError(f"{m.name} is not linear")
        factors = np.array([factor for form in forms for factor in form.linear_coefs], dtype=float)
        columns = np.array([position[id(variable)] for form in forms for variable in form.linear_vars], dtype=int)
        starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
        matrix = sparse.csr_array((factors, columns, starts), shape=(len(forms), len(variables)))
        return matrix, np.array([form.constant for form in forms], dtype=float)

    objective, term = next(m.component_data_objects(pyo.Objective, active=True), None), term_of(m.sparsity)
    sense = 1 if objective is None else int(objective.sense)
    cost, offset = affine([0 if objective is None else sense * objective.expr])
    matrix, constants = affine([constraint.body for constraint in constraints])
    entries, shifts = affine(list(term.sparse.values()))
    weights = np.array([1 if term.weights is None else term.weights[index] for index in term.sparse])
    return LinearModel(
        variables=variables,
        sense=sense,
        cost=cost.toarray()[0],
        offset=float(offset[0]),
        matrix=matrix,
        sides=_limits(constraints) - constants[:, None],
        bounds=_limits(variables),
        counted=entries.indices,
        origin=-shifts,
        penalties=pyo.value(term.rho or 0) * weights,
        max_nonzeros=np.inf if term.max_nonzeros is None else term.max_nonzeros,
        min_size=term.min_size or 0,
    )


def _run(cost: np.ndarray, matrix: Any, sides: np.ndarray, bounds: np.ndarray, binaries: int, **options: Any) -> Any:
    """Solves the program, whose last `binaries` columns are integer, and returns the HiGHS object."""
    program, by_columns = highspy.HighsLp(), sparse.csc_array(matrix)
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, bounds[:, 0], bounds[:, 1]
    program.row_lower_, program.row_upper_ = sides[:, 0], sides[:, 1]
    entries = program.a_matrix_
    entries.start_, entries.index_, entries.value_ = by_columns.indptr, by_columns.indices, by_columns.data
    if binaries:
        kinds = highspy.HighsVarType
        program.integrality_ = [kinds.kContinuous] * (len(cost) - binaries) + [kinds.kInteger] * binaries
    highs = highspy.Highs()
    for name, setting in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, setting)
    highs.passModel(program)
    if highs.run() == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS stopped with the status {highs.modelStatusToString(highs.getModelStatus())}")
    return highs


def _big_m(model: LinearModel, seconds: float) -> Any:
    """Solves the big-M form and returns the HiGHS object. Each M is the entry's own bound, so it is valid."""
    count, (lowest, highest) = len(model.counted), (model.bounds[model.counted] - model.origin[:, None]).T
    if not np.isfinite([lowest, highest]).all() or (model.min_size and lowest.min() < 0):
        raise ValueError("a counted entry needs both bounds, and with min_size it must be nonnegative")
    picked, far = sparse.eye_array(len(model.cost), format="csr")[model.counted], np.full(count, np.inf)
    matrix = sparse.block_array(
        [
            [model.matrix, None],
            [picked, sparse.diags_array(-highest)],
            [picked, sparse.diags_array(-np.maximum(lowest, model.min_size or -np.inf))],
            [None, np.ones((1, count))],
        ]
    )
    return _run(
        np.r_[model.cost, model.penalties],
        matrix,
        np.r_[model.sides, np.c_[-far, model.origin], np.c_[model.origin, far], [[0, model.max_nonzeros]]],
        np.r_[model.bounds, np.tile([0.0, 1.0], (count, 1))],
        count,
        time_limit=seconds,
        mip_rel_gap=1e-6,
        mip_abs_gap=1e-9,
        mip_feasibility_tolerance=1e-9,  # the default lets a flux of 1e-3 through a closed reaction
    )


def solve_on_support(model: LinearModel, support: np.ndarray) -> np.ndarray | None:
    """Returns the best point whose entries outside the support are exactly zero, or None if there is none."""
    bounds, off, on = model.bounds.copy(), model.counted[~support], model.counted[support]
    if model.min_size:
        bounds[on, 0] = np.maximum(bounds[on, 0], model.origin[support] + model.min_size)
    bounds[off] = model.origin[~support, None]
    highs = _run(model.cost, model.matrix, model.sides, bounds, 0, primal_feasibility_tolerance=1e-10)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    x = np.array(highs.getSolution().col_value)
    entries = x[model.counted]
    x[model.counted] = np.where(np.abs(entries - model.origin) <= ROUNDING, model.origin, entries)
    return x if model.violation(x) <= 1e-8 else None


def solve_with_highs(model: LinearModel, seconds: float) -> dict[str, Any]:
    """Returns the value, bound and seconds of HiGHS.

    The value is re-solved on its support before it counts as proven.
    """
    began = time.perf_counter()
    highs, value = _big_m(model, seconds), np.inf
    solution, bound = highs.getSolution(), highs.getInfo().mip_dual_bound + model.offset
    if solution.value_valid:
        x, binaries = np.split(np.array(solution.col_value), [len(model.cost)])
        chosen, leaking = binaries > 0.5, np.abs(x[model.counted] - model.origin) > ROUNDING
        points = (solve_on_support(model, support) for support in (chosen, chosen | leaking))
        value = min((model.objective(point) for point in points if point is not None), default=np.inf)
    proven = bool(np.isfinite(value) and value - bound <= 2e-6 * abs(value) + 2e-9)
    return {"value": value, "bound": bound, "proven": proven, "seconds": time.perf_counter() - began}
