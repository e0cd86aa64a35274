"""A model at one point, and which counted entries are zero there. Nothing is rounded."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, Matrix, finite_part
from ..numerics.magnitudes import row_terms
from .sizes import Sizes, sizes_at
from .user_model import UserModel

_WORTH_RELEASING = 5e6  # entries of a Jacobian


class GivenPoint:
    def __init__(self, user_model: UserModel, x: Array, sizes: Sizes | None = None) -> None:
        """Evaluates the model at x. `sizes`, if given, are taken over from a point nearby."""
        self.user_model, self.x, self._sizes = user_model, x, sizes
        self.point = user_model.functions.at(x)
        self._jacobian: Matrix | None = None

    def moved_to(self, x: Array) -> GivenPoint:
        return GivenPoint(self.user_model, x, self.sizes)

    @property
    def jacobian(self) -> Matrix:
        """Returns the Jacobian of all outputs by all variables."""
        if self._jacobian is None:
            self._jacobian = self.point.jacobian()
        return self._jacobian

    @property
    def finite_jacobian(self) -> Matrix:
        return finite_part(self.jacobian)

    def release_large_jacobian(self) -> None:
        """Frees a Jacobian that is as large as the data, since most checks need only its active rows."""
        if self.jacobian.size > _WORTH_RELEASING:
            self._jacobian = None

    @cached_property
    def sizes(self) -> Sizes:
        return self._sizes or sizes_at(self.user_model, self.point, self.finite_jacobian)

    @cached_property
    def rounding(self) -> Array:
        """Returns for each output the error of computing it, plus the effect of rounding x to floating point.

        A variable on a bound or on its reference value was not rounded, however large its factor is.
        """
        user_model, x = self.user_model, self.x
        exact = (x == user_model.lower) | (x == user_model.upper)
        columns = user_model.column[user_model.has_reference]
        exact[columns[x[columns] == user_model.reference[user_model.has_reference]]] = True
        return self.point.errors + row_terms(self.finite_jacobian, np.where(exact, 0.0, self.sizes.rounding))

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.x).all() and np.isfinite(self.point.values).all())

    @cached_property
    def entry_values(self) -> Array:
        functions = self.user_model.functions
        values, plain = self.point.values[functions.entry_output], functions.entry_column >= 0
        values[plain] = self.x[functions.entry_column[plain]]
        return values

    @cached_property
    def zero(self) -> Array:
        """Returns which entries are zero: x at 0.0, x - c at x == c, and other expressions within their rounding."""
        user_model, zero = self.user_model, np.zeros(len(self.user_model.column), dtype=bool)
        exact, rounded = np.flatnonzero(user_model.column >= 0), np.flatnonzero(user_model.column < 0)
        other_columns = user_model.other_column[exact]
        targets = np.where(other_columns >= 0, self.x[other_columns], user_model.reference[exact])
        zero[exact] = self.x[user_model.column[exact]] == targets
        if len(rounded):
            zero[rounded] = abs(self.entry_values[rounded]) <= self.rounding[user_model.functions.entry_output[rounded]]
        return zero

    @property
    def on(self) -> Array:
        """Returns for each indicator whether one of its entries is nonzero, or the user's own binary is 1."""
        nonzero = self.user_model.sparsity.per_indicator(~self.zero) > 0
        fixed_on = self.user_model.view.counted.fixed_on
        return nonzero if fixed_on is None else nonzero | fixed_on
