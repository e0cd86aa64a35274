"""Which outputs of a tape are convex, by the rules for sums and compositions. What they miss counts as not convex."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Array
from .nlp import Nlp
from .operations import Power, Product, Unary
from .tape import Affine, Layer, Tape


class Shapes(NamedTuple):
    """Masks of the convex and the concave functions. An affine function is in both."""

    convex: Array
    concave: Array


def _of_sums(affine: Affine, of_layers: list[Shapes]) -> Shapes:
    convex, concave = np.ones((2, len(affine.offset)), dtype=bool)
    for source, matrix in affine.parts.items():
        if source:
            nodes, added, subtracted = of_layers[source - 1], matrix > 0, matrix < 0
            convex &= added @ (1.0 - nodes.convex) + subtracted @ (1.0 - nodes.concave) == 0
            concave &= added @ (1.0 - nodes.concave) + subtracted @ (1.0 - nodes.convex) == 0
    return Shapes(convex, concave)


def _of_products(left: Affine, right: Affine) -> Shapes:
    """A product is convex or concave if both factors hold one and the same variable, as `c * x * x` does."""
    if set(left.parts) != {0} or set(right.parts) != {0}:
        return Shapes(*np.zeros((2, len(left.offset)), dtype=bool))
    first, second = left.parts[0], right.parts[0]
    is_single = ((first != 0).sum(axis=1) == 1) & ((second != 0).sum(axis=1) == 1)
    rows = np.flatnonzero(is_single)
    curvature = np.zeros(len(is_single))
    curvature[rows] = (sparse.csr_array(first[rows]) * sparse.csr_array(second[rows])).sum(axis=1)
    return Shapes(curvature > 0, curvature < 0)


def _of_nodes(layer: Layer, argument: Shapes) -> Shapes:
    operation, neither = layer.operation, np.zeros(layer.size, dtype=bool)
    name, is_affine = operation.name if isinstance(operation, Unary) else "", argument.convex & argument.concave
    if name in ("square", "cosh"):
        return Shapes(is_affine, neither)
    if name in ("exp", "softplus"):
        return Shapes(argument.convex, neither)
    if name in ("log", "log10", "sqrt"):
        return Shapes(neither, argument.concave)
    if isinstance(operation, Product):
        return _of_products(*layer.arguments)
    if isinstance(operation, Power):
        exponent = layer.arguments[1].offset
        return Shapes(
            is_affine & (exponent > 0) & (exponent % 2 == 0), argument.concave & (exponent > 0) & (exponent < 1)
        )
    return Shapes(neither, neither)


def shapes_of_outputs(tape: Tape) -> Shapes:
    of_layers: list[Shapes] = []
    for layer in tape.layers:
        of_layers.append(_of_nodes(layer, _of_sums(layer.arguments[0], of_layers)))
    return _of_sums(tape.outputs, of_layers)


def is_convex(nlp: Nlp) -> bool:
    convex, concave = shapes_of_outputs(nlp.tape)
    rows = (convex[1:] | (nlp.row_upper == np.inf)) & (concave[1:] | (nlp.row_lower == -np.inf))
    return bool(convex[0] and rows.all())
