"""Expressions as linear combinations of atoms, so that equal ones can be recognised and bounded.

An atom is a variable, a row of a data matrix, or a nonlinear function of such combinations.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.relational_expr import InequalityExpression

from ..numerics.tolerances import ROUNDING
from . import intervals
from .exact_zeros import is_number
from .expression_graph import Heights, SharedSums
from .expression_walk import Unreadable, Walk, constant, walk
from .expressions import MatrixRow, Softplus, has_free_variable
from .intervals import ANYTHING, Interval
from .variables import bounds_of

_EQUALITY_TOLERANCE = 4 * ROUNDING  # 3 * 0.1 is not 0.3


@dataclass(frozen=True, eq=False)
class Atom:
    interval: Interval
    nesting: int = 0  # the depth to which nonsmooth terms are nested in the atom


@dataclass(frozen=True)
class Combination:
    """offset + sum(factor * atom). Equal combinations have the same `key`."""

    factors: dict[Atom, float]
    offset: float = 0.0

    @cached_property
    def key(self) -> Hashable:
        return frozenset(self.factors.items()), self.offset

    @cached_property
    def interval(self) -> Interval:
        return intervals.of_sum(self.offset, ((factor, atom.interval) for atom, factor in self.factors.items()))

    def times(self, number: float) -> Combination:
        return _combined([(self, number)])

    def minus(self, other: Combination) -> Combination:
        return _combined([(self, 1.0), (other, -1.0)])


@dataclass(frozen=True)
class NonsmoothTerm:
    """sign * max(sign * piece for piece in pieces), without the pieces that are known to be dominated."""

    sign: int
    pieces: list[Any]
    forms: list[Combination]  # of sign * piece
    atom: Atom | None  # of the max, if more than one piece is left

    @property
    def is_magnitude(self) -> bool:
        """Whether the term is max(t, -t) for some t."""
        return len(self.forms) == 2 and self.forms[0].key == self.forms[1].times(-1.0).key


def _combined(terms: Iterable[tuple[Combination, float]]) -> Combination:
    factors, offset = dict[Atom, float](), 0.0
    for form, number in terms:
        offset += number * form.offset
        for atom, factor in form.factors.items():
            factors[atom] = factors.get(atom, 0.0) + number * factor
    if not math.isfinite(offset + sum(factors.values())):
        raise Unreadable("contains a number that is NaN or infinite")
    return Combination({atom: factor for atom, factor in factors.items() if factor}, offset)


def _orientation(smaller: Combination, greater: Combination, then: Combination, otherwise: Combination) -> int:
    """Returns 1 if an Expr_if is a max, -1 if it is a min, and otherwise 0.

    The Expr_if is a max or a min if `then - otherwise` is a multiple of `greater - smaller`.
    """
    margin, jump = greater.minus(smaller), then.minus(otherwise)
    pivot = max(margin.factors, key=lambda atom: abs(margin.factors[atom]))
    ratio = jump.factors.get(pivot, 0.0) / margin.factors[pivot]
    terms = [(then, 1.0), (otherwise, -1.0), (greater, -ratio), (smaller, ratio)]
    residual = _combined(terms)
    if abs(residual.offset) > _EQUALITY_TOLERANCE * sum(abs(number * form.offset) for form, number in terms):
        return 0
    for atom, factor in residual.factors.items():
        if abs(factor) > _EQUALITY_TOLERANCE * sum(abs(number * form.factors.get(atom, 0.0)) for form, number in terms):
            return 0
    return 1 if ratio >= 0 else -1


def _without_factor(form: Combination) -> tuple[Combination, float]:
    """Returns (f, c) with form = c * f, so that (2 * x) * y and 2 * (x * y) have one atom."""
    if form.offset or len(form.factors) != 1:
        return form, 1.0
    ((atom, factor),) = form.factors.items()
    return Combination({atom: 1.0}), factor


def unwrapped(node: Any) -> Any:
    """Returns what a named Expression, or an Expr_if with a constant condition, stands for."""
    while not is_number(node) and not isinstance(node, MatrixRow):
        if node.is_named_expression_type():
            if node.args[0] is None:
                raise Unreadable(f"contains {node.name}, which has no expression")
            node = node.args[0]
        elif isinstance(node, ex.Expr_ifExpression) and not has_free_variable(node.args[0]):
            node = node.args[1 if constant(node.args[0]) else 2]
        else:
            break
    return node


def is_piecewise(node: Any) -> bool:
    """Tells whether the node is an abs, max, min or Expr_if."""
    if isinstance(node, ex.UnaryFunctionExpression):
        return bool(node.getname() == "abs")
    return isinstance(node, ex.MaxExpression | ex.MinExpression | ex.Expr_ifExpression)


class NormalForms:
    """Finds normal forms at the current values of Params and fixed variables, within the free variables' bounds."""

    def __init__(self) -> None:
        self._atoms: dict[Hashable, Atom] = {}
        self._known: dict[int, tuple[Any, Combination]] = {}  # keeps each node alive, so that its id is not reused
        self._heights = Heights()
        self._nonsmooth_terms: dict[int, NonsmoothTerm] = {}
        self._data_bounds: dict[int, Any] = {}

    def of(self, expression: Any) -> Combination:
        return walk(self._collect, expression)

    def nonsmooth_term(self, node: Any) -> NonsmoothTerm | None:
        """Returns the term of a piecewise node, or None for an Expr_if that is no max or min of its branches."""
        self.of(node)
        return self._nonsmooth_terms.get(id(node))

    def _atom(
        self, key: Hashable, interval: Interval, arguments: Iterable[Combination] = (), nonsmooth_terms: int = 0
    ) -> Atom:
        if key not in self._atoms:
            nesting = max((atom.nesting for form in arguments for atom in form.factors), default=0)
            self._atoms[key] = Atom(interval, nesting + nonsmooth_terms)
        return self._atoms[key]

    def _collect(self, expression: Any) -> Walk[Combination]:
        if id(expression) in self._known:
            return self._known[id(expression)][1]
        terms, offset, pending = [], 0.0, [(expression, 1.0)]
        shared = SharedSums(self._heights)
        while pending or shared.releases(pending):
            node, factor = pending.pop()
            if id(node) in self._known:
                terms.append((self._known[id(node)][1], factor))
            elif is_number(node):
                offset += factor * constant(node)
            elif isinstance(node, ex.SumExpression):
                if shared.opens(node, factor):
                    pending += [(term, factor) for term in node.args]
            elif isinstance(node, ex.NegationExpression):
                pending.append((node.args[0], -factor))
            elif node.__class__ is ex.MonomialTermExpression:
                pending.append((node.args[1], factor * constant(node.args[0])))
            else:
                self._known[id(node)] = node, (yield from self._form_of_node(node))
                terms.append((self._known[id(node)][1], factor))
        self._known[id(expression)] = expression, _combined([*terms, (Combination({}, offset), 1.0)])
        return self._known[id(expression)][1]

    def _form_of_node(self, node: Any) -> Walk[Combination]:
        if node.is_variable_type():
            return Combination({Atom(Interval(*bounds_of(node))): 1.0})
        if isinstance(node, MatrixRow):
            return self._data_row(node)
        if (inner := unwrapped(node)) is not node:
            return (yield inner)
        if isinstance(node, ex.Expr_ifExpression):
            return (yield from self._branch(node))
        if not node.is_numeric_type() or isinstance(node, ex.ExternalFunctionExpression):
            return self._opaque(node)
        arguments = []
        for child in [node.argument] if isinstance(node, Softplus) else node.args:
            arguments.append((yield child))
        if not any(argument.factors for argument in arguments) and not has_free_variable(node):
            return Combination({}, constant(node))
        if isinstance(node, ex.MaxExpression | ex.MinExpression):
            return self._max_or_min(node, 1 if isinstance(node, ex.MaxExpression) else -1, list(node.args), arguments)
        if is_piecewise(node):
            pieces = [node.args[0], ex.NegationExpression(node.args)]
            return self._max_or_min(node, 1, pieces, [arguments[0], arguments[0].times(-1.0)])
        return self._smooth(node, arguments)

    def _opaque(self, node: Any) -> Combination:
        """Returns the form of a node that is not analysed: a new, unbounded atom, or its value if it is constant."""
        return Combination({Atom(ANYTHING): 1.0}) if has_free_variable(node) else Combination({}, constant(node))

    def _data_row(self, node: MatrixRow) -> Combination:
        data = node.data
        if id(data) not in self._data_bounds:
            self._data_bounds[id(data)] = np.array([bounds_of(variable) for variable in data.variables], dtype=float)
        columns, factors = data.entries(node.row)
        ends = np.sort(self._data_bounds[id(data)][columns[factors != 0]] * factors[factors != 0, None], axis=1)
        interval = Interval(*ends.sum(axis=0).tolist())
        if not has_free_variable(node):
            return Combination({}, interval.low)
        return Combination({self._atom((id(data), node.row), interval): 1.0})

    def _smooth(self, node: Any, arguments: list[Combination]) -> Combination:
        first, last = arguments[0], arguments[-1]
        name = "softplus" if isinstance(node, Softplus) else node.getname()
        interval = ANYTHING
        if len(arguments) == 1:
            interval = intervals.of_function(name, first.interval)
        elif isinstance(node, ex.ProductExpression):
            return self._product(first, last)
        elif isinstance(node, ex.DivisionExpression) and not last.factors and last.offset:
            return first.times(1 / last.offset)
        elif isinstance(node, ex.PowExpression) and not last.factors:
            return first if last.offset == 1 else self._power(first, last.offset)
        return Combination({self._atom((name, *(form.key for form in arguments)), interval, arguments): 1.0})

    def _power(self, base: Combination, exponent: float) -> Combination:
        atom = self._atom(("power", base.key, exponent), intervals.of_power(base.interval, exponent), [base])
        return Combination({atom: 1.0})

    def _product(self, left: Combination, right: Combination) -> Combination:
        if not left.factors or not right.factors:
            return left.times(right.offset) if left.factors else right.times(left.offset)
        (left, a), (right, b) = _without_factor(left), _without_factor(right)
        if left.key == right.key:
            return self._power(left, 2.0).times(a * b)
        interval = intervals.of_product(left.interval, right.interval)
        return Combination({self._atom(("product", frozenset([left.key, right.key])), interval, [left, right]): a * b})

    def _branch(self, node: Any) -> Walk[Combination]:
        condition, *branches = node.args
        if not isinstance(condition, InequalityExpression):
            return self._opaque(node)
        smaller, greater = (yield condition.args[0]), (yield condition.args[1])
        margin = greater.minus(smaller)
        if not margin.factors:
            taken = branches[0 if margin.offset > 0 or (margin.offset == 0 and not condition.strict) else 1]
            return self._max_or_min(node, 1, [taken], [(yield taken)])
        forms = [(yield branches[0]), (yield branches[1])]
        sign = _orientation(smaller, greater, *forms)
        return self._max_or_min(node, sign, branches, forms) if sign else self._opaque(node)

    def _max_or_min(self, node: Any, sign: int, pieces: list[Any], forms: list[Combination]) -> Combination:
        forms = [form.times(sign) for form in forms]
        kept = list({form.key: at for at, form in enumerate(forms)}.values())
        if not any(form.factors for form in forms):
            kept = [max(kept, key=lambda at: forms[at].offset)]
        elif len(kept) == 2:
            difference = forms[kept[0]].minus(forms[kept[1]]).interval
            if difference.low >= 0:
                kept = kept[:1]
            elif difference.high <= 0:
                kept = kept[1:]
        pieces, forms = [pieces[at] for at in kept], [forms[at] for at in kept]
        term = NonsmoothTerm(sign, pieces, forms, None)
        if len(kept) > 1:
            low = max(*(form.interval.low for form in forms), 0.0 if term.is_magnitude else -math.inf)
            interval = Interval(low, max(form.interval.high for form in forms))
            atom = self._atom(("max", frozenset(form.key for form in forms)), interval, forms, nonsmooth_terms=1)
            term = NonsmoothTerm(sign, pieces, forms, atom)
        self._nonsmooth_terms[id(node)] = term
        return forms[0].times(sign) if term.atom is None else Combination({term.atom: float(sign)})
