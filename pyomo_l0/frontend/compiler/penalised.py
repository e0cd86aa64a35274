"""Compiles the transformation's block and joins it to the compiled model."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint
from scipy import sparse

from ...modeling.counted import Counted
from ...modeling.penalties import Penalty
from ...modeling.reformulation import add_y_and_products, minimisers
from ...modeling.variables import bounds_of
from ...modeling.view import row_of
from ...numerics.arrays import Array
from ...numerics.magnitudes import row_max
from ...numerics.nlp import Nlp
from ...solver.penalty.penalised import Lifted, Penalised
from .expression_reader import Reader
from .graph import assemble
from .model import CompiledModel


def relative_sizes(compiled: CompiledModel) -> Array:
    """Returns the scale of each counted entry, divided by the scale that most entries share."""
    return compiled.scales.variables[: compiled.problem.entries] / compiled.scales.common


def compile_penalised(compiled: CompiledModel, penalty: Penalty, lift: bool) -> Penalised:
    """Returns the penalised problem. `lift` compiles the y variables too, which first-order engines eliminate."""
    sparsity, scales = compiled.view.counted.sparsity, compiled.scales
    s = minimisers(sparsity, penalty)
    response = penalty.response(sparsity.typical_cost) if sparsity.typical_cost else (np.arange(2.0), np.eye(2)[0])
    lifted = _lift(compiled, penalty, s) if lift else None
    return Penalised(compiled.problem, s * scales.common / scales.objective, response, lifted)


def _lift(compiled: CompiledModel, penalty: Penalty, s: Array) -> Lifted:
    counted, base = compiled.view.counted, compiled.problem.nlp
    entries = [v if compiled.is_stand_in(v) else e for e, v in zip(counted.entries, compiled.variables, strict=False)]
    block = ConcreteModel()
    lifted_entries = Counted(entries, counted.sparsity)
    add_y_and_products(block, lifted_entries, penalty, relative_sizes(compiled), compiled.view.bounds_of)
    added = [*block.y.values(), *block.plus.values(), *block.minus.values()]
    rows = [row_of(constraint) for constraint in block.component_data_objects(Constraint)]

    reader = Reader(compiled.variables + added, piecewise=True)
    forms = [reader.form(block.p - block.p_minimum, f"penalty {penalty.name}")]
    forms += [reader.form(row.body, row.constraint) for row in rows]
    forms.append(reader.form(block.complementarity, block.complementarity))
    sizes = compiled.scales.variables[list(block.plus)]
    scale = np.concatenate([s[list(block.y)], sizes, sizes])
    tape = assemble(reader.graph, [reader.row(form) for form in forms])
    tape = tape.rescaled(np.append(compiled.origin, 0 * scale), np.append(compiled.scale, scale))

    divisors = row_max(tape.at(np.zeros(tape.size)).jacobian())
    divisors[[0, -1]] = compiled.scales.objective
    # Outputs of the stack: f, the model's constraints, p, the block's constraints, the products. p is added to f.
    targets = np.concatenate([np.arange(base.rows + 1), [0], base.rows + 1 + np.arange(len(rows) + 1)])
    weights = np.append(np.ones(base.rows + 1), 1 / divisors)
    tape = base.tape.stacked(tape).combined(sparse.csr_array((weights, (targets, np.arange(len(targets))))))
    lower, upper = np.array([bounds_of(variable) for variable in added], dtype=float).reshape(-1, 2).T / scale
    nlp = Nlp(
        tape,
        np.append(base.lower, lower),
        np.append(base.upper, upper),
        np.append(base.row_lower, np.array([*(row.lower for row in rows), -np.inf]) / divisors[1:]),
        np.append(base.row_upper, np.array([*(row.upper for row in rows), np.inf]) / divisors[1:]),
    )

    def columns(variables: Any, count: int) -> Array:
        column_of = np.full(count, -1)
        column_of[list(variables)] = [reader.column[id(variable)] for variable in variables.values()]
        return column_of

    return Lifted(nlp, columns(block.y, len(s)), columns(block.plus, len(entries)), columns(block.minus, len(entries)))
