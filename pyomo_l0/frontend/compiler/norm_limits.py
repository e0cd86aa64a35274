"""Gives a bound on a variance one form, whether it is written on the variance or on its root, as a range or not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...numerics.arrays import in_fastest_storage
from ...numerics.convexity import is_root, norms_in
from ...numerics.magnitudes import row_terms
from ...numerics.nlp import Nlp
from ...numerics.quadratics import products_of, quadratic_rows
from ...numerics.tape import Affine


def with_quadratic_norm_bounds(nlp: Nlp) -> Nlp:
    """Returns the problem with the bounds on norms that it recognises as one-sided quadratic constraints."""
    for source in range(len(nlp.tape.layers), 0, -1):
        if source in nlp.tape.outputs.parts and is_root(nlp.tape.layers[source - 1]).any():
            nlp = _without_roots(nlp, source)
    return _without_redundant_sides(nlp)


def _without_roots(nlp: Nlp, source: int) -> Nlp:
    """Rewrites each constraint sqrt(q) <= c as q / (2 c) + c / 2 <= c, with the same value and slope where active."""
    tape, outputs, layer = nlp.tape, nlp.tape.outputs, nlp.tape.layers[source - 1]
    terms = sum(row_terms(1.0 * (part != 0), np.ones(part.shape[1])) for part in outputs.parts.values())
    entries = sparse.coo_array(outputs.parts[source])
    lower, upper = np.append(-np.inf, nlp.row_lower), np.append(np.inf, nlp.row_upper)
    rows, nodes, weights = entries.row, entries.col, entries.data
    least, most = np.sort((np.array([lower[rows], upper[rows]]) - outputs.offset[rows]) / weights, axis=0)
    is_norm_bound = (np.asarray(terms)[rows] == 1) & (least <= 0) & (most > 0) & (most < np.inf)
    if not is_norm_bound.any() or not (is_norm_bound := is_norm_bound & norms_in(tape, layer)[nodes]).any():
        return nlp
    rows, nodes, weights, most = rows[is_norm_bound], nodes[is_norm_bound], weights[is_norm_bound], most[is_norm_bound]
    is_kept = ~np.isin(np.arange(len(lower)), rows)
    of_argument = sparse.csr_array((weights / (2 * most), (rows, nodes)), shape=(len(lower), layer.size))
    parts = {**outputs.parts, source: sparse.diags_array(1.0 * is_kept) @ outputs.parts[source]}
    for inner, part in layer.arguments[0].parts.items():
        parts[inner] = of_argument @ part + parts[inner] if inner in parts else of_argument @ part
    offset = outputs.offset + of_argument @ layer.arguments[0].offset
    offset[rows] += weights * most / 2
    lower[rows[weights > 0]], upper[rows[weights < 0]] = -np.inf, np.inf
    tape = replace(tape, outputs=Affine({k: in_fastest_storage(part) for k, part in parts.items()}, offset))
    return replace(nlp, tape=tape.pruned(), row_lower=lower[1:], row_upper=upper[1:])


def _without_redundant_sides(nlp: Nlp) -> Nlp:
    """Drops the side of a quadratic range that always holds, since the constraint would otherwise not look convex."""
    tape, lower, upper = nlp.tape, nlp.row_lower.copy(), nlp.row_upper.copy()
    is_range = nlp.nonlinear_rows & np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    if not is_range.any():
        return nlp
    for row in np.flatnonzero(is_range & quadratic_rows(tape, tape.outputs)[1:]).tolist():
        offset = tape.outputs.offset[row + 1]
        if products_of(tape, tape.outputs, row + 1, constant=offset - lower[row]).is_nonnegative():
            lower[row] = -np.inf
        elif products_of(tape, tape.outputs, row + 1, sign=-1.0, constant=offset - upper[row]).is_nonnegative():
            upper[row] = np.inf
        else:
            break  # the model is not convex anyway
    return replace(nlp, row_lower=lower, row_upper=upper)
