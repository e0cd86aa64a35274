"""What the checks need of a model at any point: its functions, its bounds, and what is counted."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from pyomo.core.base.var import VarData
from scipy import sparse

from ..errors import ModelError
from ..modeling.exact_zeros import equality_of
from ..modeling.names import name_list, names_of
from ..modeling.nonsmooth import without_these_nonsmooth_terms
from ..modeling.variables import ValueOf, fixed_value
from ..modeling.view import ModelView, fixed_outside_bounds
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.problem import SparsityStructure
from .derivatives import ModelFunctions


class UserModel:
    """Holds the user's model as the checks read it.

    An entry whose `column` is not -1 is zero if and only if x[column] equals x[other_column]. Where `has_reference`,
    there is no other column, and x[column] must equal the number `reference`.
    """

    def __init__(self, view: ModelView, first_variables: Sequence[VarData] = ()) -> None:
        self.clock = Clock()  # for the checks beyond feasibility
        self.functions = functions = ModelFunctions(view, first_variables)
        self._released: tuple[Array, Array, Array] | None = None  # the arguments of `without_constraints`
        self._last_lifted: dict[tuple[int, ...], UserModel] = {}
        self._take_bounds(view)
        self.misplaced = fixed_outside_bounds(view)

        self.column, self.other_column = functions.entry_column.copy(), np.full(len(functions.entry_column), -1)
        self.reference = np.zeros(len(self.column))
        places = {id(variable): column for column, variable in enumerate(functions.variables)}
        for at in np.flatnonzero(self.column < 0).tolist():
            equality = equality_of(view.counted.entries[at])
            if equality is not None and equality.variable is not equality.partner:
                self.column[at], self.reference[at] = places[id(equality.variable)], equality.anchor
                self.other_column[at] = places.get(id(equality.partner), -1)
        self.has_reference = (self.column >= 0) & (self.other_column < 0)

    def _take_bounds(self, view: ModelView) -> None:
        self.view, self.sparsity, variables = view, view.counted.sparsity, self.functions.variables
        self.lower, self.upper = view.bounds_of_all(variables)
        self.row_lower, self.row_upper = np.array([(r.lower, r.upper) for r in view.rows], dtype=float).reshape(-1, 2).T
        self.integers = np.flatnonzero([id(v) in view.bounds and v.is_integer() for v in variables])

    def has_the_expressions_of(self, view: ModelView) -> bool:
        same_constraints = len(self.view.rows) == len(view.rows) and all(map(operator.is_, self.view.rows, view.rows))
        return same_constraints and self.view.counted.entries is view.counted.entries

    def with_view(self, view: ModelView) -> UserModel:
        """Returns the model with the bounds and the sparsity structure of a view that has the same expressions."""
        other = copy(self)
        other.view, other.sparsity = view, view.counted.sparsity
        if view.bounds is not self.view.bounds:
            other._take_bounds(view)
            other._last_lifted = {}
        return other

    @cached_property
    def constraint_names(self) -> list[str]:
        return names_of(row.constraint for row in self.view.rows)

    @cached_property
    def counted_constraints(self) -> tuple[Array, Array]:
        """Returns the entries that stand for a counted constraint, and the number of each entry's constraint."""
        if not (by_entry := self.view.counted_rows):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        number = {id(row): at for at, row in enumerate(self.view.rows)}
        entries = enumerate(self.view.counted.entries)
        pairs = [(at, number[id(by_entry[id(entry)])]) for at, entry in entries if id(entry) in by_entry]
        places, constraints = np.array(pairs, dtype=int).reshape(-1, 2).T
        return places, constraints

    def without_constraints(self, constraints: Array, columns: Array, x: Array) -> UserModel:
        """Returns the model in which these constraints have no bounds, and these variables are fixed at x."""
        other = copy(self)
        other.row_lower, other.row_upper = self.row_lower.copy(), self.row_upper.copy()
        other.row_lower[constraints], other.row_upper[constraints] = -np.inf, np.inf
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other.lower[columns] = other.upper[columns] = x[columns]
        other._released = constraints, columns, x
        return other

    def recounted(self, sparsity: SparsityStructure) -> UserModel:
        other = copy(self)
        other.view, other.sparsity = self.view.recounted(sparsity), sparsity
        return other

    def within(self, clock: Clock) -> UserModel:
        other = copy(self)
        other.clock = clock
        return other

    def lifted(self, nonsmooth_terms: list[int]) -> UserModel:
        """Returns the model with an epigraph variable for each of these terms. The polish reuses the last model."""
        key = tuple(nonsmooth_terms)
        if key not in self._last_lifted:
            view = without_these_nonsmooth_terms(
                self.view, [self.functions.structure.nonsmooth_terms[index] for index in nonsmooth_terms]
            )
            added = [] if view.epigraph is None else view.epigraph.variables
            self._last_lifted.clear()
            self._last_lifted[key] = UserModel(view, [*self.functions.variables, *added])
        lifted = self._last_lifted[key].recounted(self.sparsity).within(self.clock)
        return lifted if self._released is None else lifted.without_constraints(*self._released)

    @property
    def written_variables(self) -> int:
        """Returns how many of the variables are the user's."""
        return len(self.lower) - (0 if self.view.epigraph is None else len(self.view.epigraph.variables))

    def vector(self, value_of: ValueOf) -> Array:
        variables = self.functions.variables
        values = [fixed_value(v) if v.fixed else 0.0 if isinstance(v, Violation) else value_of(v) for v in variables]
        if missing := [v.name for v, number in zip(variables, values, strict=True) if number is None]:
            raise ModelError(f"the point has no value for {name_list(missing)}")
        return np.array(values, dtype=float)

    def fixed_variables(self, zero: Array) -> Array:
        """Returns a mask of the variables that are fixed, by their bounds or by the entries `zero` being zero."""
        fixed = self.lower == self.upper
        fixed[self.column[zero & self.has_reference]] = True
        chain = self._chains(zero)
        return np.isin(chain, chain[fixed])

    def _chains(self, zero: Array) -> Array:
        """Returns a label for each variable, which is the same for those that the entries `zero` make equal."""
        ties = np.flatnonzero(zero & (self.other_column >= 0))
        if not len(ties):
            return np.arange(len(self.lower))
        from scipy.sparse.csgraph import connected_components

        ends = self.column[ties], self.other_column[ties]
        links = sparse.coo_array((np.ones(len(ties)), ends), (len(self.lower),) * 2)
        return connected_components(links, directed=False)[1]

    def with_exact_zeros(self, x: Array, zero: Array) -> Array:
        """Returns x with the entries `zero` exactly zero. Tied variables take a reference value, or else a bound."""
        x, changes = x.copy(), np.flatnonzero(zero & self.has_reference)
        x[self.column[changes]] = self.reference[changes]
        chain = self._chains(zero)
        rank = ((x == self.lower) | (x == self.upper)).astype(int)
        rank[self.column[changes]] = 2
        by_rank = np.lexsort((-rank, chain))
        leaders = by_rank[np.unique(chain[by_rank], return_index=True)[1]]
        return np.where(self.lower == self.upper, x, x[leaders[chain]])
