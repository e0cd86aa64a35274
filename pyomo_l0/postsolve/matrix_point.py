"""A point of a large MatrixConstraint in the user's terms. What needs an object for each row is deferred."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..frontend.compiler.matrix_model import MatrixModel
from ..modeling.matrix_constraint import MatrixConstraint
from ..modeling.names import name_list, name_of, names_of
from ..modeling.variables import ValueOf
from ..numerics.arrays import Array
from ..numerics.matrix_problem import MatrixRows
from ..results.certificate import Check, unchecked_certificate
from ..results.deferred import Deferred
from ..results.terms import Entry, TermAnswer
from ..results.violated_rows import ViolatedRows
from .judging import JudgedPoint


@dataclass(frozen=True)
class _Violations:
    """The violated rows of one MatrixConstraint. An excess is negative below the lower bound."""

    name: str
    rows: Array
    excesses: Array

    def by_name(self, most: int | None = None) -> dict[str, float]:
        pairs = zip(self.rows[:most].tolist(), self.excesses[:most].tolist(), strict=True)
        return {f"{self.name}[{row}]": excess for row, excess in pairs}

    def amounts_by_name(self) -> dict[str, float]:
        return {name: abs(excess) for name, excess in self.by_name().items()}

    def entries(self, most: int | None = None) -> list[Entry]:
        pairs = zip(self.rows[:most].tolist(), self.by_name(most).items(), strict=True)
        return [Entry(name, row, abs(excess), name, is_violated=True) for row, (name, excess) in pairs]


@dataclass(frozen=True)
class _Support:
    constraint: MatrixConstraint
    rows: Array

    def __call__(self) -> list[Any]:
        return self.constraint.objects_of(self.rows.tolist())


def matrix_point(model: MatrixModel, x: Array, found_by: str) -> JudgedPoint:
    """Returns x with its violated rows and objective, and a certificate whose other checks are undecided."""
    problem, constraint = model.problem, model.constraint
    with MatrixRows.of(problem.matrix, problem.shared) as matrix:
        bodies = matrix.times(x)
    rows, amounts = problem.violations(bodies)
    excesses = np.where(bodies[rows] < problem.row_lower[rows], -1, 1) * amounts
    violations = _Violations(name_of(constraint), rows, excesses)
    smooth = problem.smooth(x)
    entries = Deferred(violations.entries)
    certificate = unchecked_certificate(
        Check(True, "every row that is not counted as violated holds"),
        f"not checked on the {len(constraint):,} rows of a MatrixConstraint",
        objective=model.user_objective(smooth + float(problem.cost[rows].sum())),
        smooth_objective=model.user_objective(smooth),
        nonzeros=len(rows),
        support=Deferred(violations.by_name),
        terms=[TermAnswer(model.term_name, len(rows), len(constraint), None, entries)],  # type: ignore[arg-type]
        about_bound="no method gives one for so many rows",
    )
    return JudgedPoint(
        certificate=certificate,
        found_by=found_by,
        model=constraint.model(),
        components=model.variables,
        variables=dict(zip(names_of(model.variables), x.tolist(), strict=True)),
        support=Deferred(_Support(constraint, rows)),
        violated=Deferred(violations.amounts_by_name),
        violated_rows={constraint.name: ViolatedRows(rows, amounts)},
    )


def matrix_point_at(model: MatrixModel, value_of: ValueOf) -> JudgedPoint:
    """Returns the point that the user has given."""
    values = [variable.value if variable.fixed else value_of(variable) for variable in model.variables]
    if missing := [v.name for v, number in zip(model.variables, values, strict=True) if number is None]:
        raise ModelError(f"the point has no value for {name_list(missing)}")
    x = np.array(values, dtype=float)
    if not np.isfinite(x).all():
        at = np.flatnonzero(~np.isfinite(x))[0]
        raise ModelError(f"the point has the value {x[at]} for {model.variables[at].name}")
    return matrix_point(model, x, "start")
