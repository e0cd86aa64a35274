"""Finds the nonsmooth terms of the objective and the active constraints that are at or near their corner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.magnitudes import row_terms
from .derivatives import Point
from .restricted_problem import RestrictedProblem

_MAYBE_ACTIVE = 10  # times the slack up to which a constraint may be active in other units
_BEYOND_ERROR = 10  # a jump must exceed the branches' errors by this factor, since those are estimates
_TINY = 1e-300  # keeps a change positive where an argument moves but its slope vanishes


@dataclass(frozen=True)
class Corners:
    crossable: list[int]  # the functions whose corner a small move can cross
    any_fixed: bool  # whether zeros or fixed variables keep some function on its corner


def _polynomial_changes(point: Point, moves: Array) -> Array:
    """Returns for each sum a bound on the change of its linear and quadratic terms within the moves."""
    functions = point.functions
    slopes = abs(functions.constant_slopes) + functions.quadratic_slopes(
        abs(functions.coefficients), abs(point.x) + moves
    )
    changes = slopes @ moves
    for uses, matrix, columns in functions.data:
        moving = np.flatnonzero(moves[columns])
        changes += abs(uses) @ row_terms(matrix, moves[columns][moving], moving)
    return changes


class _ChangeBounds:
    """Bounds the change of each sum within the moves, and lists the arguments that can decide each function."""

    def __init__(self, point: Point, moves: Array) -> None:
        self.point, self.structure = point, point.functions.structure
        self.errors: list[float] = point.sum_errors.tolist()
        self.changes: list[float] = _polynomial_changes(point, moves).tolist()
        self.deciding: dict[int, list[int]] = {}
        self.is_crossable: dict[int, bool] = {}  # for each nonsmooth term at its corner
        of_functions: dict[int, float] = {}
        for index, children in enumerate(self.structure.children):
            for child, factor in children:
                if child not in of_functions:
                    of_functions[child] = self._change_of(child)
                self.changes[index] += abs(factor) * of_functions[child] if factor else 0.0

    def _change_of(self, index: int) -> float:
        arguments, changes = self.structure.functions[index].arguments, self.changes
        if index in self.structure.nonsmooth_terms:
            self.deciding[index] = self._deciding_arguments(index)
            return max(changes[argument] for argument in self.deciding[index])
        self.deciding[index] = arguments
        slopes = np.nan_to_num(np.abs(self.point.locals[index][1]), nan=np.inf).tolist()
        return float(sum(s * changes[a] + _TINY for a, s in zip(arguments, slopes, strict=True) if changes[a]))

    def _radius(self, index: int) -> float:
        return self.changes[index] + self.errors[index]

    def _deciding_arguments(self, index: int) -> list[int]:
        """Returns the arguments that can decide a nonsmooth term, and records whether its corner can be crossed."""
        function, values = self.structure.functions[index], self.point.sums
        arguments, (value, slopes, _) = function.arguments, self.point.locals[index]
        taken = [argument for argument, slope in zip(arguments, slopes, strict=True) if slope]
        if function.kind in ("max", "min"):
            radius = self._radius(taken[0]) if taken else 0.0
            tied = [a for a in arguments if not abs(values[a] - value) > self._radius(a) + radius]
            if len(tied) > 1:
                self.is_crossable[index] = any(self.changes[argument] for argument in tied)
            return tied
        condition = arguments[0]
        if abs(values[condition]) > self._radius(condition):
            return taken
        has_jump = function.kind == "branch" and self._jumps(*arguments[1:])
        self.is_crossable[index] = bool(self.changes[condition]) or has_jump
        return arguments

    def _jumps(self, then: int, otherwise: int) -> bool:
        """Returns whether two branches differ in value, so that leaving a zero could gain more than it costs."""
        jump = abs(self.point.sums[then] - self.point.sums[otherwise])
        return not jump <= _BEYOND_ERROR * (self.errors[then] + self.errors[otherwise])


def _active_outputs(problem: RestrictedProblem) -> Array:
    feasibility = problem.feasibility
    close = abs(feasibility.values - feasibility.nearest_bound) <= _MAYBE_ACTIVE * feasibility.doubtful
    quantities = np.concatenate([[0], problem.quantity, problem.conditions.quantity[close]])
    return quantities[quantities < len(problem.point.values)]


def corners_within(problem: RestrictedProblem, moves: Array) -> Corners:
    """Returns the corners that can be reached when each variable moves by at most its entry of `moves`."""
    structure = problem.functions.structure
    if not structure.nonsmooth_terms:
        return Corners([], False)
    is_fixed = problem.user_model.fixed_variables(problem.fixed_zeros)
    nearby = _ChangeBounds(problem.point, np.where(is_fixed, 0.0, moves))
    relevant, pending = set[int](), problem.functions.roots[_active_outputs(problem)].tolist()
    while pending:
        for child, factor in structure.children[pending.pop()]:
            if factor and child not in relevant:
                relevant.add(child)
                pending += nearby.deciding[child]
    at_corner = sorted(relevant & nearby.is_crossable.keys())
    crossable = [index for index in at_corner if nearby.is_crossable[index]]
    return Corners(crossable, any_fixed=len(crossable) < len(at_corner))
