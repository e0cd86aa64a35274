"""Fill-reducing orderings of a symmetric matrix, and the size of its factors, found before any factor is stored."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix

_DENSE_ROW = (4, 30)  # a row with this many times the median number of entries is tried as a border of the band


def bordered_band_order(pattern: Matrix) -> tuple[Array, float]:
    """Returns the reverse Cuthill-McKee ordering with the dense rows last, and its envelope, which bounds the fill."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    best = np.arange(size), size * size / 2
    for cut in {size, *(factor * int(np.median(degrees)) for factor in _DENSE_ROW)}:
        band, border = np.flatnonzero(degrees <= cut), np.flatnonzero(degrees > cut)
        core = pattern[band][:, band] if len(border) else pattern
        order = reverse_cuthill_mckee(sparse.csr_matrix(core), symmetric_mode=True)
        positions = np.argsort(order).astype(np.int32)
        widths = positions - np.minimum.reduceat(positions[core.indices], core.indptr[:-1])
        fill = float(widths.sum(dtype=np.int64)) + len(border) * size
        if fill < best[1]:
            best = np.concatenate([band[order], border]), fill
    return best


def minimum_degree_order(pattern: Matrix) -> tuple[Array, Array]:
    """Returns the approximate minimum degree ordering, and the exact number of entries in each column of the factor.

    The pattern must be symmetric and have its whole diagonal.
    """
    from casadi import Sparsity

    def for_casadi(matrix: Matrix) -> Sparsity:
        matrix = matrix.sorted_indices()
        return Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())

    order = np.array(for_casadi(pattern).amd())
    permuted = pattern[order][:, order]
    return order, _column_counts(permuted, for_casadi(permuted).etree())


def _column_counts(pattern: Matrix, parents: list[int]) -> Array:
    """Returns the entries below the diagonal in each column of a Cholesky factor, from its elimination tree.

    Row i of the factor is the union of the tree's paths from the entries of row i of the matrix up to i. So a path
    starts at each entry, and ends where it meets the path of the entry that follows it in preorder.
    """
    size = len(parents)
    descendants, depth, next_position = [1] * (size + 1), [0] * (size + 1), [0] * (size + 1)
    position = [0] * size
    for node, parent in enumerate(parents):  # the parent of a root is -1, which is the lists' extra element
        descendants[parent] += descendants[node]
    for node, parent in reversed(list(enumerate(parents))):
        depth[node] = depth[parent] + 1
        position[node] = next_position[parent]
        next_position[node] = next_position[parent] + 1
        next_position[parent] += descendants[node]
    positions, preorder = np.array(position), np.argsort(position)
    lower = sparse.tril(pattern, format="csr")[:, preorder].sorted_indices()
    has_next = np.ones(lower.nnz, dtype=bool)
    has_next[lower.indptr[1:] - 1] = False
    left, right = lower.indices[has_next], lower.indices[np.roll(has_next, 1)]

    # Two paths meet at the parent of the shallowest node between their starts, found by doubling a window.
    shallowest = np.array(depth)[preorder] * size + preorder
    meetings = np.zeros(len(left), dtype=int)
    for width in 2 ** np.arange(size.bit_length()):
        chosen = (right - left) // width == 1
        meetings[chosen] = np.minimum(shallowest[left[chosen] + 1], shallowest[right[chosen] + 1 - width]) % size
        shallowest = np.minimum(shallowest[:-width], shallowest[width:])
    ends = np.bincount(positions[np.array(parents)[meetings]], minlength=size)
    open_paths = np.append(0, np.cumsum(np.bincount(lower.indices, minlength=size) - ends - 1))
    return open_paths[positions + descendants[:size]] - open_paths[positions]
