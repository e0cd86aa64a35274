"""Makes a problem smooth at the point: each nonsmooth term near its corner becomes an epigraph variable.

The variable starts at the term's value. The point is then a local minimum of the lifted problem if and only if it is
one of the user's. A descent in the lifted problem gains at least as much in the user's.
"""

from __future__ import annotations

import numpy as np

from ..modeling.view import Epigraph
from ..numerics.arrays import Array, identity_rows
from ..numerics.tolerances import ROUNDING
from .corners import corners_within
from .given_point import GivenPoint
from .restricted_problem import RestrictedProblem
from .sizes import Sizes

_NEAR = 1e-3  # of a size: a corner this near is lifted, so that a step stops on it and need not find it by halving


def _lifted_sizes(lifted: GivenPoint, epigraph: Epigraph, sizes: Sizes) -> Sizes:
    """Returns the sizes of the user's variables, followed by those that epigraph variables take from their pieces."""
    first, count = 1 + lifted.user_model.view.first_piece_row, len(epigraph.variables)
    owners = np.array(epigraph.variable_of_row, dtype=int)
    new, rows = slice(len(sizes.capped), None), slice(first, first + len(owners))
    slopes = abs(lifted.finite_jacobian[rows] + identity_rows(new.start + owners, len(lifted.x)))  # of the pieces
    table = np.zeros((len(lifted.x), 3))
    table[: new.start] = np.column_stack([sizes.typical, sizes.capped, sizes.rounding])
    for _ in range(epigraph.nesting):
        terms = slopes @ table
        greatest, least = np.zeros((count, 3)), np.full(count, np.inf)
        np.maximum.at(greatest, owners, terms + np.outer(lifted.point.errors[rows], [0, 0, 1]))
        np.minimum.at(least, owners, np.where(terms[:, 1] > 0, terms[:, 1], np.inf))
        capped = np.minimum(np.where(least < np.inf, least, sizes.capped.min()), 1.0)
        rounding = np.maximum(greatest[:, 2], ROUNDING * abs(lifted.x[new]))
        table[new] = np.column_stack([np.maximum(greatest[:, 0], capped), capped, rounding])
    typical, capped, rounding = table.T
    natural = np.append(sizes.natural, typical[new])
    return Sizes(natural=natural, typical=typical, capped=capped, rounding=rounding, change=sizes.change)


def lifted_at_corners(problem: RestrictedProblem) -> RestrictedProblem:
    """Returns the problem with an epigraph variable, after the user's, for each nonsmooth term near its corner."""
    given, nonsmooth_terms = problem.given, problem.functions.structure.nonsmooth_terms
    if not nonsmooth_terms:
        return problem
    near = corners_within(problem, _NEAR * given.sizes.capped + given.sizes.coarse).crossable
    if not near:
        return problem
    user_model = given.user_model.lifted(near)
    epigraph = user_model.view.epigraph
    assert epigraph is not None
    value_of = {id(nonsmooth_terms[index]): given.point.locals[index][0] for index in near}
    x = np.append(given.x, [sign * value_of[id(node)] for node, sign in epigraph.sources])
    return RestrictedProblem(GivenPoint(user_model, x, _lifted_sizes(GivenPoint(user_model, x), epigraph, given.sizes)))


def has_idle_epigraph_variable(problem: RestrictedProblem) -> bool:
    """Returns whether an epigraph variable can rise at no first-order cost, which is no move in the user's model."""
    new = np.flatnonzero(~problem.is_written)
    is_pushed_down: Array = (problem.gradient[new] > 0) | ((problem.matrix[:, new] > 0).sum(axis=0) > 0)
    return not is_pushed_down.all()
