"""Whether a dense symmetric matrix is definite or semidefinite, and its square root."""

from __future__ import annotations

import numpy as np

from .arrays import Array

_LEAST_PIVOT = 1e-10  # of its diagonal entry; a smaller one leaves the solution fewer than six digits
_SEMIDEFINITE_SHIFT = 1e-14  # of the diagonal, times the order: it covers the rounding of a singular matrix


def is_definite(matrix: Array) -> bool:
    from scipy.linalg.lapack import dpotrf

    return not dpotrf(matrix, lower=True, clean=False)[1]


def is_safely_convex(hessian: Array) -> bool:
    """Returns whether the matrix is positive definite, with no Cholesky pivot so small that a solve loses accuracy."""
    from scipy.linalg.lapack import dpotrf

    factor, failed = dpotrf(hessian)
    return not failed and bool((factor.diagonal() ** 2 > _LEAST_PIVOT * hessian.diagonal()).all())


def is_semidefinite(hessian: Array) -> bool:
    """Returns whether the matrix is positive semidefinite, up to rounding."""
    diagonal = hessian.diagonal()
    if (diagonal < 0).any() or hessian[diagonal == 0].any():
        return False
    return is_definite(hessian + np.diag(np.where(diagonal > 0, _SEMIDEFINITE_SHIFT * len(diagonal) * diagonal, 1.0)))


def square_root(matrix: Array) -> Array:
    """Returns the fewest rows A with A' A = matrix, for a positive semidefinite matrix."""
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > _SEMIDEFINITE_SHIFT * len(values)
    return np.sqrt(values[kept, None]) * vectors[:, kept].T * scale
