"""Which outputs of a tape are convex: by the rules for sums and compositions, and by the matrices of quadratic terms.

What they miss counts as not convex. A function need only be convex within the bounds, and where it is defined.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Array
from .functions import CONCAVE, CONVEX, ElementaryFunction
from .nlp import Nlp
from .operations import Power, Product, Unary
from .quadratics import products_of, quadratic_rows, quadratic_sources
from .tape import Affine, Layer, Tape


class Curvatures(NamedTuple):
    """Masks of the convex and the concave functions. An affine function is in both."""

    convex: Array
    concave: Array


def _of_sums(affine: Affine, of_layers: list[Curvatures]) -> Curvatures:
    convex, concave = np.ones((2, len(affine.offset)), dtype=bool)
    for source, matrix in affine.parts.items():
        if source:
            nodes, added, subtracted = of_layers[source - 1], matrix > 0, matrix < 0
            convex &= added @ (1.0 - nodes.convex) + subtracted @ (1.0 - nodes.concave) == 0
            concave &= added @ (1.0 - nodes.concave) + subtracted @ (1.0 - nodes.convex) == 0
    return Curvatures(convex, concave)


def _of_products(left: Affine, right: Affine) -> Curvatures:
    """A product is convex or concave if both factors hold one and the same variable, as `c * x * x` does."""
    if set(left.parts) != {0} or set(right.parts) != {0}:
        return Curvatures(*np.zeros((2, len(left.offset)), dtype=bool))
    first, second = left.parts[0], right.parts[0]
    is_single = ((first != 0).sum(axis=1) == 1) & ((second != 0).sum(axis=1) == 1)
    rows = np.flatnonzero(is_single)
    curvature = np.zeros(len(is_single))
    curvature[rows] = (sparse.csr_array(first[rows]) * sparse.csr_array(second[rows])).sum(axis=1)
    return Curvatures(curvature > 0, curvature < 0)


def _name_of(layer: Layer) -> str:
    return layer.operation.name if isinstance(layer.operation, Unary) else ""


def is_root(layer: Layer) -> Array:
    """Returns a mask of the nodes that take a square root."""
    if isinstance(layer.operation, Power):
        return layer.arguments[1].offset == 0.5
    return np.full(layer.size, _name_of(layer) == "sqrt")


def norms_in(tape: Tape, layer: Layer) -> Array:
    """Returns a mask of the nodes that are the root of a nonnegative quadratic, and so a norm of an affine map."""
    found, argument = is_root(layer), layer.arguments[0]
    if not found.any() or not any(argument.parts):
        return np.zeros(layer.size, dtype=bool)
    found &= quadratic_rows(tape, argument)
    for node in np.flatnonzero(found).tolist():
        found[node] = products_of(tape, argument, node, constant=argument.offset[node]).is_nonnegative()
    return found


def _is_nonnegative(argument: Affine, lower: Array, upper: Array) -> Array:
    """Returns a mask of the rows that are affine, and nonnegative within the bounds."""
    if set(argument.parts) != {0}:
        return np.zeros(len(argument.offset), dtype=bool)
    entries = sparse.coo_array(argument.parts[0])
    entries.eliminate_zeros()
    least = entries.data * np.where(entries.data > 0, lower[entries.col], upper[entries.col])
    return argument.offset + np.bincount(entries.row, least, len(argument.offset)) >= 0


def _of_powers(exponent: Array, argument: Curvatures, is_nonnegative: Array) -> Curvatures:
    """A fractional power is defined for a nonnegative base only, so it needs no bounds to know that."""
    is_affine, is_nonnegative = argument.convex & argument.concave, is_nonnegative | (exponent % 1 != 0)
    rises = is_affine & (exponent > 1) & (is_nonnegative | (exponent % 2 == 0))
    falls = argument.concave & (exponent < 0) & is_nonnegative
    return Curvatures(rises | falls, argument.concave & (exponent > 0) & (exponent < 1))


def _of_compositions(function: ElementaryFunction, argument: Curvatures) -> Curvatures:
    """A monotone function passes on the curvature of its argument. Any other needs an affine one."""
    keeps_it = {1: argument.convex, -1: argument.concave, 0: argument.convex & argument.concave}
    holds = keeps_it[function.trend * function.curvature]
    return Curvatures(holds & (function.curvature == CONVEX), holds & (function.curvature == CONCAVE))


def _of_nodes(layer: Layer, argument: Curvatures, lower: Array, upper: Array) -> Curvatures:
    operation, neither = layer.operation, np.zeros(layer.size, dtype=bool)
    if isinstance(operation, Unary):
        function, shapes = operation.function, _of_compositions(operation.function, argument)
        if not function.has_other_branches:
            return shapes
        is_within = _is_nonnegative(layer.arguments[0], lower, upper) if function.is_singular_at_zero else neither
        return Curvatures(shapes.convex & is_within, shapes.concave & is_within)
    if isinstance(operation, Product):
        return _of_products(*layer.arguments)
    if isinstance(operation, Power):
        return _of_powers(layer.arguments[1].offset, argument, _is_nonnegative(layer.arguments[0], lower, upper))
    return Curvatures(neither, neither)


def _log_sum_exps_in(tape: Tape, layer: Layer, argument: Curvatures) -> Array:
    """Returns a mask of the nodes that take the logarithm of a sum of exponentials, each of a convex function."""
    found = argument.convex & (layer.arguments[0].offset >= 0) & (_name_of(layer) in ("log", "log10"))
    for source, matrix in layer.arguments[0].parts.items() if found.any() else ():
        is_exp = source > 0 and _name_of(tape.layers[source - 1]) == "exp"
        found &= (matrix < 0 if is_exp else matrix != 0) @ np.ones(matrix.shape[1]) == 0
    return found


def curvatures_of_layers(tape: Tape, lower: Array, upper: Array) -> list[Curvatures]:
    of_layers: list[Curvatures] = []
    for layer in tape.layers:
        argument = _of_sums(layer.arguments[0], of_layers)
        convex, concave = _of_nodes(layer, argument, lower, upper)
        of_layers.append(Curvatures(convex | norms_in(tape, layer) | _log_sum_exps_in(tape, layer, argument), concave))
    return of_layers


def curvatures_of_outputs(tape: Tape, lower: Array, upper: Array) -> Curvatures:
    """Returns what the rules alone say of each output, within these bounds on the variables."""
    return _of_sums(tape.outputs, curvatures_of_layers(tape, lower, upper))


def limited_sides(nlp: Nlp) -> Curvatures:
    """Returns the outputs that must be convex for the problem to be, and those that must be concave."""
    return Curvatures(np.append(True, nlp.row_upper < np.inf), np.append(False, nlp.row_lower > -np.inf))


def is_convex_by_rules(nlp: Nlp) -> bool:
    """Returns whether that shows without a look at the matrix of any quadratic."""
    return not (np.array(limited_sides(nlp)) & ~np.array(curvatures_of_outputs(nlp.tape, nlp.lower, nlp.upper))).any()


def is_convex(nlp: Nlp) -> bool:
    tape, needed = nlp.tape, np.array(limited_sides(nlp))
    of_layers = curvatures_of_layers(tape, nlp.lower, nlp.upper)
    is_open = needed & ~np.array(_of_sums(tape.outputs, of_layers))
    for source in quadratic_sources(tape):
        of_layers[source - 1] = Curvatures(*np.ones((2, tape.layers[source - 1].size), dtype=bool))
    if (is_open & (needed.all(axis=0) | ~np.array(_of_sums(tape.outputs, of_layers)))).any():
        return False
    sides, outputs = np.nonzero(is_open)
    return all(
        products_of(tape, tape.outputs, output, sign=1 - 2 * side).is_convex()
        for side, output in zip(sides.tolist(), outputs.tolist(), strict=True)
    )
