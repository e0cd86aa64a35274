"""The natural size of each variable: the move that changes the objective or a constraint by about its magnitude.

The sizes follow any change of units, which is what makes the solver and the certificates independent of units.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, Matrix, finite_or_zero
from .magnitudes import column_counts, column_max, column_terms, row_terms

_LONGEST_CHAIN = 20  # of constraints that pass a size on; each costs a product with the Jacobian


def _by_rows(jacobian: Matrix, row_sizes: Array, cautious: bool) -> Array:
    """Returns per variable the least or the harmonic mean of the moves that change a constraint by its size, or NaN."""
    known = row_sizes > 0
    inverse = np.divide(1.0, row_sizes, out=np.zeros(len(row_sizes)), where=known)
    if cautious:
        rate = column_max(jacobian, inverse)
    else:
        rate = column_terms(jacobian, inverse) / np.maximum(column_counts(jacobian, known), 1.0)
    return np.divide(1.0, rate, out=np.full(len(rate), np.nan), where=rate > 0)


def natural_sizes(by_objective: Array, jacobian: Matrix, row_sizes: Array, largest: Array, cautious: bool) -> Array:
    """Returns sizes of at most `largest` from the objective and the constraints. NaN means no size.

    A cautious size is the least that any function suggests; otherwise the suggestions are averaged.
    """
    by_rows = _by_rows(jacobian, row_sizes, cautious)
    sizes = np.fmin(by_objective, by_rows)
    if not cautious:
        sizes = np.where(np.isnan(by_objective * by_rows), sizes, np.sqrt(by_objective * by_rows))
    # A constraint such as x - z = 0 has no size of its own: it passes the size of x on to z.
    for _ in range(_LONGEST_CHAIN):
        unknown = np.isnan(sizes)
        if not unknown.any():
            break
        sizes = np.where(unknown, _by_rows(jacobian, row_terms(jacobian, finite_or_zero(sizes)), cautious), sizes)
        if np.isnan(sizes[unknown]).all():
            break
    return np.fmin(sizes, np.where(np.isfinite(largest) & (largest > 0), largest, np.nan))


def objective_moves(slope: Array, curvature: Array, change: float) -> Array:
    """Returns the move of each variable that changes a quadratic by about `change`; NaN where it is flat."""
    rate = np.maximum(abs(slope) / change, np.sqrt(abs(curvature) / (2 * change))) if change > 0 else 0 * slope
    return np.divide(1.0, rate, out=np.full(len(rate), np.nan), where=(rate > 0) & np.isfinite(rate))
