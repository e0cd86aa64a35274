"""Scales for the variables, the objective and the rows, all taken from the problem at its start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, finite_or_zero, max_abs, row_max, scale_columns
from ..numerics.natural_sizes import natural_sizes, objective_moves
from ..numerics.nlp import Nlp
from ..numerics.problem import Counting

# Variables whose sizes lie within this factor of the median share one scale, as in the paper's method.
ALIKE = 30.0
_DWARFING, _MOST_SHRINKING = 1e3, 1e-8  # a term this far above the rest of its row is a big M
_LEAST_EFFECT = 1e-6  # of rho; a smaller effect of the objective says nothing about sizes
_UNIT_PER_EFFECT = 0.01  # without a rho, the objective's unit: a typical price is this share of a variable's effect
_CURVED_ROW = 1e-3  # of its distance from its bounds: the least scale of a row whose slope may vanish at the start


@dataclass
class Scales:
    variables: Array
    common: float  # the scale that most counted entries share
    objective: float
    rows: Array


def _power_of_two(sizes: Array) -> Array:
    """Scaling by these loses no digits."""
    return 2.0 ** np.round(np.log2(sizes) + 0.123)  # the shift keeps round inputs away from ties


def _with_common_scale(sizes: Array) -> tuple[Array, float]:
    known = np.sort(sizes[np.isfinite(sizes)])
    common = float(known[len(known) // 2]) if len(known) else 1.0
    apart = (sizes > ALIKE * common) | (sizes < common / ALIKE)
    return _power_of_two(np.where(apart, sizes, common)), float(_power_of_two(np.array(common)))


def _capped_by_links(sizes: Array, rows: Matrix) -> Array:
    """In a row without a constant, such as x <= 1e6 * z, a term that dwarfs the rest matters at the rest's size."""
    terms = sparse.coo_array(scale_columns(abs(sparse.csr_array(rows)), finite_or_zero(sizes)))
    rest = np.bincount(terms.row, terms.data, rows.shape[0])[terms.row] - terms.data
    dwarfing = (rest > 0) & (terms.data > _DWARFING * rest)
    factors = np.ones(len(sizes))
    np.minimum.at(factors, terms.col[dwarfing], np.maximum(ALIKE * rest / terms.data, _MOST_SHRINKING)[dwarfing])
    return sizes * factors


def choose_scales(nlp: Nlp, counting: Counting, x: Array) -> Scales:
    point = nlp.tape.at(x)
    objective = nlp.objective_only
    slope, curvature = point.gradient(objective), abs(point.hessian_diagonal(objective))
    jacobian = point.jacobian()[1:]
    # The most that one variable changes the objective on its way to zero or to its own minimum.
    effect = max_abs(finite_or_zero(slope**2 / curvature + curvature * x**2) / 2)
    effect = max(effect, _LEAST_EFFECT * counting.typical_cost) if effect else counting.typical_cost
    body = point.values[1:]
    to_bounds = np.maximum(*(abs(finite_or_zero(bound - body)) for bound in (nlp.row_lower, nlp.row_upper)))
    row_sizes = to_bounds + abs(jacobian) @ abs(x)
    by_objective = objective_moves(np.where(curvature > 0, 0.0, slope), curvature, effect)
    reach = np.maximum(abs(nlp.lower), abs(nlp.upper))
    sizes = natural_sizes(by_objective, jacobian, row_sizes, reach, cautious=False)

    sizes = _capped_by_links(sizes, jacobian[np.flatnonzero(row_sizes == 0)])

    entries = len(counting.unit_of)
    sizes[:entries] = np.where(sizes[:entries] < counting.min_size, counting.min_size, sizes[:entries])
    counted, common = _with_common_scale(sizes[:entries])
    variables = np.concatenate([counted, _with_common_scale(sizes[entries:])[0]])
    effects = np.maximum(curvature * variables**2, abs(slope) * variables)
    effects = effects[:entries] if effects[:entries].any() else effects
    unit = counting.typical_cost or (
        _UNIT_PER_EFFECT * float(np.median(effects[effects > 0])) if effects.any() else 1.0
    )
    least = np.where(nlp.nonlinear_rows, _CURVED_ROW * row_sizes, 0.0)
    rows = np.maximum(row_max(scale_columns(jacobian, variables)), least)
    return Scales(variables, common, unit, _power_of_two(np.where((rows > 0) & np.isfinite(rows), rows, 1.0)))
