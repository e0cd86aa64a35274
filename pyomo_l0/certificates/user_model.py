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

    Where `column` is not -1, an entry is zero if and only if x[column] equals x[partner], or else `anchor`.
    """

    def __init__(self, view: ModelView, first_variables: Sequence[VarData] = ()) -> None:
        self.clock = Clock()  # for the checks beyond feasibility
        self.functions = functions = ModelFunctions(view, first_variables)
        self._released: tuple[Array, Array, Array] | None = None  # the arguments of `without_rows`
        self._last_lifted: dict[tuple[int, ...], UserModel] = {}
        self._take_bounds(view)
        self.misplaced = fixed_outside_bounds(view)

        self.column, self.partner = functions.entry_column.copy(), np.full(len(functions.entry_column), -1)
        self.anchor = np.zeros(len(self.column))
        places = {id(variable): column for column, variable in enumerate(functions.variables)}
        for at in np.flatnonzero(self.column < 0).tolist():
            equality = equality_of(view.counted.entries[at])
            if equality is not None and equality.variable is not equality.partner:
                self.column[at], self.anchor[at] = places[id(equality.variable)], equality.anchor
                self.partner[at] = places.get(id(equality.partner), -1)

    def _take_bounds(self, view: ModelView) -> None:
        self.view, self.sparsity, variables = view, view.counted.sparsity, self.functions.variables
        self.lower, self.upper = view.bounds_of_all(variables)
        self.row_lower, self.row_upper = np.array([(r.lower, r.upper) for r in view.rows], dtype=float).reshape(-1, 2).T
        self.integers = np.flatnonzero([id(v) in view.bounds and v.is_integer() for v in variables])

    def has_the_expressions_of(self, view: ModelView) -> bool:
        own = self.view
        has_the_rows = len(own.rows) == len(view.rows) and all(map(operator.is_, own.rows, view.rows))
        return has_the_rows and own.counted.entries is view.counted.entries

    def with_view(self, view: ModelView) -> UserModel:
        """Returns the model with the bounds and the counts of a view that has the same expressions."""
        other = copy(self)
        other.view, other.sparsity = view, view.counted.sparsity
        if view.bounds is not self.view.bounds:
            other._take_bounds(view)
            other._last_lifted = {}
        return other

    @cached_property
    def row_names(self) -> list[str]:
        return names_of(row.constraint for row in self.view.rows)

    @cached_property
    def counted_rows(self) -> tuple[Array, Array]:
        """The entries that stand for a counted row, and the number of each one's row."""
        if not (by_entry := self.view.counted_rows):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        number, entries = {id(row): at for at, row in enumerate(self.view.rows)}, enumerate(self.view.counted.entries)
        pairs = [(at, number[id(by_entry[id(entry)])]) for at, entry in entries if id(entry) in by_entry]
        entries_with_rows, rows = np.array(pairs, dtype=int).reshape(-1, 2).T
        return entries_with_rows, rows

    def without_rows(self, rows: Array, columns: Array, x: Array) -> UserModel:
        """Returns the model in which these rows have no bounds, and these variables are held at x."""
        other = copy(self)
        other.row_lower, other.row_upper = self.row_lower.copy(), self.row_upper.copy()
        other.row_lower[rows], other.row_upper[rows] = -np.inf, np.inf
        other.lower, other.upper = self.lower.copy(), self.upper.copy()
        other.lower[columns] = other.upper[columns] = x[columns]
        other._released = rows, columns, x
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
        """Returns the model with an epigraph variable for each of these kinks. The last one is cached for polishing."""
        key = tuple(nonsmooth_terms)
        if key not in self._last_lifted:
            view = without_these_nonsmooth_terms(
                self.view, [self.functions.structure.nonsmooth_terms[index] for index in nonsmooth_terms]
            )
            added = [] if view.epigraph is None else view.epigraph.variables
            self._last_lifted.clear()
            self._last_lifted[key] = UserModel(view, [*self.functions.variables, *added])
        lifted = self._last_lifted[key].recounted(self.sparsity).within(self.clock)
        return lifted if self._released is None else lifted.without_rows(*self._released)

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

    def pinned(self, zero: Array) -> Array:
        """Returns a mask of the variables that are fixed, or that the entries `zero` hold at an anchor."""
        pinned = self.lower == self.upper
        pinned[self.column[zero & (self.column >= 0) & (self.partner < 0)]] = True
        chain = self._chains(zero)
        return np.isin(chain, chain[pinned])

    def _chains(self, zero: Array) -> Array:
        """Returns a label for each variable, which is the same for those that the entries `zero` make equal."""
        ties = np.flatnonzero(zero & (self.partner >= 0))
        if not len(ties):
            return np.arange(len(self.lower))
        from scipy.sparse.csgraph import connected_components

        links = sparse.coo_array((np.ones(len(ties)), (self.column[ties], self.partner[ties])), (len(self.lower),) * 2)
        return connected_components(links, directed=False)[1]

    def with_exact_zeros(self, x: Array, zero: Array) -> Array:
        """Returns x with the entries `zero` exactly zero. Among equal variables, an anchor or a bound decides."""
        x, anchored = x.copy(), np.flatnonzero(zero & (self.column >= 0) & (self.partner < 0))
        x[self.column[anchored]] = self.anchor[anchored]
        chain = self._chains(zero)
        rank = ((x == self.lower) | (x == self.upper)).astype(int)
        rank[self.column[anchored]] = 2
        by_rank = np.lexsort((-rank, chain))
        leaders = by_rank[np.unique(chain[by_rank], return_index=True)[1]]
        return np.where(self.lower == self.upper, x, x[leaders[chain]])
