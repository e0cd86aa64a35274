"""Newton's method for a convex quadratic plus a convex, piecewise quadratic function of each linear constraint.

Only the constraints on a quadratic piece enter a step. In a support vector machine those are the few on the margin.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, Matrix, dense, max_abs
from ...numerics.clock import Clock
from ...numerics.convexity import is_convex
from ...numerics.factorisation import schur_factors
from ...numerics.magnitudes import column_squares
from ...numerics.nlp import DIVERGED, Nlp, Outcome
from ...numerics.products import products_with
from .newton_steps import newton_direction, step_length
from .spg import Descent

RowDerivatives = Callable[[Array], tuple[Array, Array]]
"""Maps the constraints' values to the first and the second derivative of each constraint's function."""

_MOST_STEPS = 50
_DIRECT = 300  # up to this many variables, a Cholesky factor is cheaper than iterations
_DAMPING = 1e-6  # of the metric; gives a step in a variable that has no curvature from any function
_FORCING, _MOST_ITERATIONS = 0.2, 300  # of conjugate gradients: the pieces change, so a rough step will do
_ROWS_IN_PRECONDITIONER = 0.01  # their whole diagonal would scatter the eigenvalues that the quadratic alone has
_STEP_ERROR = 1e-4  # relative, in the line search


def suits_newton(nlp: Nlp) -> bool:
    """Returns whether the problem is a convex QP without bounds, whose Hessian costs no more than its constraints."""
    tape = nlp.tape
    is_free = tape.size and np.isinf(nlp.lower).all() and np.isinf(nlp.upper).all()
    if not is_free or not nlp.is_qp or nlp.is_linear or 0 not in tape.outputs.parts or not is_convex(nlp):
        return False
    return tape.at(np.zeros(tape.size)).hessian_entries() <= tape.work


@dataclass(frozen=True)
class QuadraticWithRows:
    """A quadratic objective and linear constraint functions, as matrices."""

    slope: Array
    hessian: Matrix
    outputs: Matrix  # the objective's row, then those of the constraints; a slice would copy them
    offsets: Array

    @classmethod
    def of(cls, nlp: Nlp) -> QuadraticWithRows:
        point, objective = nlp.tape.at(np.zeros(nlp.tape.size)), nlp.objective_only
        return cls(point.gradient(objective), point.hessian(objective), nlp.tape.outputs.parts[0], point.values[1:])


def _direction(problem: QuadraticWithRows, second: Array, gradient: Array, metric: Array) -> tuple[Array, int]:
    """Returns the Newton direction for these second derivatives of the constraints, and the products that it took."""
    active = np.flatnonzero(second)
    rows, second, damping = problem.outputs[active + 1], second[active], _DAMPING * metric
    if len(gradient) <= _DIRECT:
        rows = dense(rows)
        system = dense(problem.hessian) + np.diag(damping) + rows.T @ (second[:, None] * rows)
        return -np.linalg.solve(system, gradient), 1

    if (factors := schur_factors(problem.hessian + sparse.diags_array(damping), rows, 1 / second)) is not None:
        return -factors.solve(np.append(gradient, np.zeros(len(active))))[: len(gradient)], 1
    diagonal = problem.hessian.diagonal() + damping + _ROWS_IN_PRECONDITIONER * column_squares(rows, second)
    with products_with(rows) as products:

        def hessian(move: Array) -> Array:
            return problem.hessian @ move + damping * move + products.gram_times(second, move)

        return newton_direction(hessian, lambda rest: rest / diagonal, gradient, _FORCING, _MOST_ITERATIONS)


def _slope_at(
    length: float, derivatives_at: RowDerivatives, body: Array, change: Array, at_x: float, growth: float
) -> float:
    """Returns the slope along a step. The quadratic alone has the slope `at_x` and the curvature `growth`."""
    return float(at_x + length * growth + derivatives_at(body + length * change)[0] @ change)


def descend_by_newton(
    problem: QuadraticWithRows,
    derivatives_at: RowDerivatives,
    metric: Array,
    x: Array,
    *,
    tolerance: float,
    clock: Clock,
) -> Descent:
    """Minimises by Newton's method from x, with the stopping test of the spectral gradient method."""
    with products_with(problem.outputs) as outputs:
        body, products = problem.offsets + outputs.times(x)[1:], 0
        for _ in range(_MOST_STEPS):
            first, second = derivatives_at(body)
            gradient = problem.slope + problem.hessian @ x + outputs.transposed_times(np.append(0.0, first))
            if max_abs(gradient / np.sqrt(metric)) <= tolerance:
                return Descent(Outcome.CONVERGED, x, gradient, products)
            if clock.expired or max_abs(x) > DIVERGED:
                return Descent(Outcome.STOPPED if clock.expired else Outcome.UNBOUNDED, x, gradient, products)
            move, count = _direction(problem, second, gradient, metric)
            change = outputs.times(move)[1:]
            products += count
            line = derivatives_at, body, change, gradient @ move - first @ change, move @ (problem.hessian @ move)
            length = step_length(_slope_at, line, _STEP_ERROR, may_exceed_one=True)
            if not length > 0:
                break
            x, body = x + length * move, body + length * change
    return Descent(Outcome.STALLED, x, gradient, products)
