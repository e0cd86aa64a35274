"""Finds the variables that stay far from zero and move little, such as timestamps, so that they can be shifted."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, Matrix, finite_or_zero, inverse_or_one, row_range, scale_columns
from ...numerics.magnitudes import column_max, column_squares, row_max, row_terms
from ...numerics.nlp import Nlp
from ...numerics.operations import is_quadratic
from ...numerics.problem import SparsityStructure
from .scaling import sizes_by_objective

_OFFSET = 100.0  # a centre this many times its variable's size is an offset
_RESOLVED = 1e13  # beyond this many times, the size is only the rounding of the centre
_ITERATIONS, _REFINEMENTS = 50, 2  # of LSQR: an offset dominates the right side, and is found first
_LONGEST_CHAIN = 20  # of equalities that pass an offset on


def _linear_equalities(nlp: Nlp) -> tuple[Matrix, Array]:
    """Returns (A, b), such that the linear equalities are A @ x + b = 0."""
    rows, outputs = nlp.equalities[~nlp.nonlinear_rows[nlp.equalities]], nlp.tape.outputs
    matrix = outputs.parts[0][rows + 1] if 0 in outputs.parts else (len(rows), nlp.tape.size)
    return sparse.csr_array(matrix), outputs.offset[rows + 1] - nlp.row_lower[rows]


def _centred_maps(nlp: Nlp) -> list[tuple[Matrix, Array]]:
    """Returns the affine maps that tend to be near zero: the factors of squares and products, and the equalities."""
    maps = [
        (argument.parts[0], argument.offset)
        for layer in nlp.tape.layers
        for argument in layer.arguments
        if is_quadratic(layer.operation) and set(argument.parts) == {0}
    ]
    return [*maps, _linear_equalities(nlp)]


def _least_squares_point(maps: list[tuple[Matrix, Array]], x: Array, columns: Array) -> Array:
    """Returns x with these columns moved so that the maps are as small as they can be."""
    from scipy.sparse.linalg import lsqr

    matrix = sparse.vstack([sparse.csr_array(whole[:, columns]) for whole, _ in maps], format="csr")
    x = x.copy()
    factors = inverse_or_one(column_squares(matrix, np.ones(matrix.shape[0]))) ** 0.5
    matrix = scale_columns(matrix, factors)
    if not matrix.nnz:
        return x
    for _ in range(_REFINEMENTS):
        values = np.concatenate([whole @ x + offset for whole, offset in maps])
        x[columns] -= factors * lsqr(matrix, values, atol=0.0, btol=0.0, iter_lim=_ITERATIONS)[0]
    return x


def _centre(nlp: Nlp, entries: int, start: Array) -> Array:
    """Returns a guess of the solution: counted entries at zero, and the others by least squares."""
    centre = nlp.clip(np.where(np.arange(len(start)) < entries, 0.0, start))
    others = nlp.movable[nlp.movable >= entries]
    if not nlp.tape.nonlinear_variables[others].any():
        return centre
    return nlp.clip(_least_squares_point(_centred_maps(nlp), centre, others))


def _propagated(nlp: Nlp, values: Array, is_offset: Array, can_follow: Array) -> Array:
    """Extends the mask to the variables that an equality ties to an offset, since they must cancel it."""
    terms = sparse.coo_array(scale_columns(abs(_linear_equalities(nlp)[0]), values))
    for _ in range(_LONGEST_CHAIN):
        offset_terms = row_terms(terms, 1.0 * is_offset)[terms.row]
        is_tied = (offset_terms > 0) & (_OFFSET * terms.data > offset_terms)
        added = can_follow & ~is_offset & (np.bincount(terms.col, is_tied, len(values)) > 0)
        if not added.any():
            break
        is_offset = is_offset | added
    return is_offset


def find_offsets(nlp: Nlp, sparsity: SparsityStructure, start: Array, reference: Array) -> tuple[Array, Array]:
    """Returns a mask of the variables that have an offset, and a point that contains the offsets.

    The counted entries of `nlp` are measured from the values in `reference`, which are given in the same units.
    """
    entries = len(sparsity.indicator_of)
    centre = _centre(nlp, entries, start)
    values = abs(centre + reference)
    point = nlp.tape.at(centre)
    if not values.any():
        return np.zeros(len(start), dtype=bool), centre
    sizes = nlp.upper - nlp.lower
    if point.defined:
        by_objective = sizes_by_objective(nlp, sparsity, centre)
        # A variable may have to move as far as it takes to satisfy a constraint that the centre violates.
        slopes = row_range(point.jacobian(), 1)
        excess = finite_or_zero(abs(nlp.excess(point.values)) / row_max(slopes) ** 2)
        sizes = np.fmin(sizes, np.maximum(by_objective, column_max(slopes, excess)))
    is_offset = (values > _OFFSET * sizes) & (values < _RESOLVED * sizes)
    if is_offset.any():
        is_offset = _propagated(nlp, values, is_offset, np.arange(len(start)) >= entries)
    # A round offset loses fewer digits in the products that take it out.
    steps = 2.0 ** np.floor(np.log2(np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)))
    return is_offset, nlp.clip(np.round(centre / steps) * steps)
