"""Proves that the restricted problem is convex near the point, which makes a stationary point a local minimum."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..numerics.arrays import Matrix, count_entries, dense, inverse_or_one, scale_columns, scale_rows
from ..numerics.factorisation import MOST_FILL
from ..numerics.functions import CONVEX
from ..numerics.tolerances import ROUNDING
from .curvature import curvature_exceeds
from .elementary_derivatives import facts_of
from .hessians import Hessian, hessian_of_parts
from .uncertainty import Uncertainty

_MOST_DEPTH = 20  # of compositions; convexity is rarely proven for deeper ones
_DENSE_VARIABLES = 1000  # eigenvalues then take under a second
_SPARSE_ROUNDING = 1e-12  # the shift at which a singular matrix still has positive pivots


def _is_semidefinite(hessian: Matrix) -> bool:
    hessian = sparse.csr_array(hessian)
    used = np.flatnonzero(abs(hessian).sum(axis=1))
    hessian = hessian[used][:, used]
    if (hessian.diagonal() <= 0).any():
        return False
    scale = inverse_or_one(np.sqrt(hessian.diagonal()))
    hessian = scale_rows(scale, scale_columns(hessian, scale))
    if len(used) <= _DENSE_VARIABLES:
        return bool(np.linalg.eigvalsh(dense(hessian)).min(initial=0.0) >= -ROUNDING * len(used))
    return bool(curvature_exceeds(hessian, sparse.csr_array((0, len(used))), -_SPARSE_ROUNDING))


def _is_convex(uncertainty: Uncertainty, index: int, sign: float, depth: int = 0) -> bool:
    """Returns whether `sign` times one sum is convex near the point, by the rules for sums and compositions."""
    problem = uncertainty.problem
    functions, point = problem.functions, problem.point
    if point.affine[index]:
        return True
    if depth > _MOST_DEPTH:
        return False
    quadratic = np.zeros(len(point.locals))  # the weights of the functions that join the constant Hessian
    for child, factor in functions.structure.children[index]:
        function, weight = functions.structure.functions[child], sign * factor
        first = point.locals[child][1]
        if child in functions.structure.nonsmooth_terms:
            taken = [(argument, s) for argument, s in zip(function.arguments, first, strict=True) if weight * s]
            if all(_is_convex(uncertainty, argument, np.sign(weight * s), depth + 1) for argument, s in taken):
                continue
            return False
        affine = point.affine[function.arguments].all()
        if affine and function.kind in ("square", "product"):
            quadratic[child] += weight
            continue
        if len(first) == 1:
            power = function.constant if function.kind == "constant power" else 1
            facts = facts_of(function.kind)
            is_convex_function = facts is not None and facts.curvature == CONVEX and facts.is_defined_everywhere
            is_convex_everywhere = is_convex_function or (power > 0 and power % 2 == 0)
            is_convex_here = (is_convex_everywhere and weight > 0) or all(
                weight * p.locals[child][2][0][0] > 0 for p in (point, *uncertainty.probes)
            )
            slope = weight * first[0]
            if is_convex_here and (
                affine or (slope and _is_convex(uncertainty, function.arguments[0], np.sign(slope), depth + 1))
            ):
                continue
        if not affine or count_entries(point.slopes_of(function.arguments, problem.columns)):
            return False
    is_square = np.array([function.kind == "square" for function in functions.structure.functions], dtype=bool)
    on_sums = sign * np.eye(1, functions.sums, index)[0]
    # Leaving out the positive squares is enough for most models, and spares forming their Hessian.
    without_squares = np.where(is_square & (quadratic > 0), 0.0, quadratic)
    if _is_semidefinite(hessian_of_parts(point, on_sums, without_squares, problem.columns)):
        return True
    if (without_squares == quadratic).all():
        return False
    if Hessian(point, np.ones(len(point.values)), problem.columns).entries > MOST_FILL:
        return False
    return _is_semidefinite(hessian_of_parts(point, on_sums, quadratic, problem.columns))


def is_locally_convex(uncertainty: Uncertainty) -> bool:
    """Returns whether the objective and the active inequalities are convex, and the equalities affine, near here."""
    problem = uncertainty.problem
    roots, nonlinear = problem.functions.roots, np.flatnonzero(~problem.affine)
    return (
        bool(problem.is_inequality[nonlinear].all())
        and _is_convex(uncertainty, roots[0], 1.0)
        and all(_is_convex(uncertainty, roots[problem.quantity[row]], problem.sides[row]) for row in nonlinear)
    )
