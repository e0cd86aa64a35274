"""The constraints, bounds and minimum sizes at a point: by how much each is violated, and how much is allowed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..modeling.counted import label
from ..modeling.names import name_list
from ..numerics.arrays import Array, Matrix, finite_or_zero, identity_rows, is_dense, rows_of_stack
from ..numerics.magnitudes import row_terms
from ..numerics.tolerances import TOLERANCE, allowed_violation
from ..results.certificate import Check, measured
from .derivatives import Point
from .given_point import GivenPoint
from .sizes import SOLVER_ERROR, SPANS

CONSTRAINT, BOUND, MIN_SIZE, ZERO = range(4)
MOST_WITNESSES = 20


@dataclass(frozen=True)
class Conditions:
    """The constraints, bounds, minimum sizes and zeros of expressions, each as lower <= quantity <= upper.

    The quantities are the model's outputs, followed by the variables.
    """

    quantity: Array
    lower: Array
    upper: Array
    kind: Array
    index: Array  # of the constraint, variable or entry

    def values(self, point: Point) -> Array:
        return np.concatenate([point.values, point.x])[self.quantity]

    def slopes(self, jacobian: Matrix, chosen: Array) -> Matrix:
        """Returns the gradients of the chosen conditions, from the Jacobian of all outputs by all variables."""
        of_variables = identity_rows(np.arange(jacobian.shape[1]), jacobian.shape[1], is_dense(jacobian))
        return rows_of_stack(jacobian, of_variables, self.quantity[chosen])

    def rounding(self, given: GivenPoint) -> Array:
        return np.concatenate([given.rounding, given.sizes.rounding])[self.quantity]

    def excess(self, point: Point) -> Array:
        """Returns each condition's violation, which is negative below the lower bound."""
        values = self.values(point)
        return values - np.minimum(np.maximum(values, self.lower), self.upper)


def _conditions(given: GivenPoint, zero: Array, fixed_zeros: Array) -> Conditions:
    user_model, functions = given.user_model, given.user_model.functions
    outputs, min_size = len(given.point.values), user_model.sparsity.min_size
    of_entry = np.where(functions.entry_column >= 0, outputs + functions.entry_column, functions.entry_output)
    constraints = np.arange(len(user_model.row_lower))
    bounded = np.flatnonzero(np.isfinite(user_model.lower) | np.isfinite(user_model.upper))
    sized, zeros = np.flatnonzero((min_size > 0) & ~zero), np.flatnonzero(fixed_zeros & (functions.entry_column < 0))
    is_positive, at_zero = given.entry_values[sized] > 0, np.zeros(len(zeros))
    least_value = np.where(is_positive, min_size[sized], -np.inf)
    greatest_value = np.where(is_positive, np.inf, -min_size[sized])
    return Conditions(
        quantity=np.concatenate([constraints + 1, outputs + bounded, of_entry[sized], of_entry[zeros]]),
        lower=np.concatenate([user_model.row_lower, user_model.lower[bounded], least_value, at_zero]),
        upper=np.concatenate([user_model.row_upper, user_model.upper[bounded], greatest_value, at_zero]),
        kind=np.repeat([CONSTRAINT, BOUND, MIN_SIZE, ZERO], [len(constraints), len(bounded), len(sized), len(zeros)]),
        index=np.concatenate([constraints, bounded, sized, zeros]),
    )


class FeasibilityCheck:
    """Measures the violations at a point. Entries in `zero` have no min_size, and `fixed_zeros` must be zero."""

    def __init__(self, given: GivenPoint, *, zero: Array, fixed_zeros: Array) -> None:
        self.given, self.zero, self.fixed_zeros = given, zero, fixed_zeros
        self.conditions = conditions = _conditions(given, zero, fixed_zeros)
        self.values, self.excess = conditions.values(given.point), conditions.excess(given.point)
        nearer_lower = abs(self.values - conditions.lower) < abs(self.values - conditions.upper)
        self.nearest_bound = np.where(nearer_lower, conditions.lower, conditions.upper)
        self.rounding = conditions.rounding(given)

    def rates(self, move: Array) -> Array:
        """Returns the directional derivative of each condition along a move of all variables."""
        return np.append(self.given.finite_jacobian @ move, move)[self.conditions.quantity]

    def _effects(self, sizes: Array) -> Array:
        return np.append(row_terms(self.given.finite_jacobian, sizes), sizes)[self.conditions.quantity]

    def _terms(self, sizes: Array) -> Array:
        """Returns how much moves of these sizes change each condition.

        A variable on a bound or its reference value is exact. Its big M adds nothing while other variables can move.
        """
        given, user_model = self.given, self.given.user_model
        is_fixed = user_model.fixed_variables(self.zero)
        exact = is_fixed | (given.x == user_model.lower) | (given.x == user_model.upper)
        movable = self._effects(np.where(exact, 0.0, sizes))
        exact_sizes = np.minimum(sizes, np.where(is_fixed, 1.0 * (given.x != 0), abs(given.x)))
        if_all_exact = np.where(self.conditions.kind == BOUND, self._effects(sizes), self._effects(exact_sizes))
        width = self.conditions.upper - self.conditions.lower
        width = np.where(self.conditions.kind == MIN_SIZE, abs(self.nearest_bound), np.where(width > 0, width, np.inf))
        return np.minimum(np.where(movable > 0, movable, if_all_exact), SPANS * width)

    @cached_property
    def _capped_terms(self) -> Array:
        return self._terms(self.given.sizes.capped)

    @cached_property
    def allowed(self) -> Array:
        """Returns the violation up to which each condition holds."""
        return allowed_violation(self._capped_terms, 1.0) + self.rounding

    @cached_property
    def active_slack(self) -> Array:
        """Returns the slack up to which each condition is active: what a move within the tolerance can change."""
        return TOLERANCE * self._capped_terms + self.rounding

    @cached_property
    def doubtful(self) -> Array:
        """Returns the violation or slack that may be either a solver's error or a real one beside an offset."""
        by_error = SOLVER_ERROR * self._terms(self.given.sizes.typical)
        return np.maximum(self.active_slack, np.minimum(by_error, self._right_hand_sides() / SPANS))

    def _right_hand_sides(self) -> Array:
        """Returns the magnitude of each condition's right-hand side, or infinity if that is zero.

        Pyomo keeps `a >= b + 80` as `b + 80 - a <= 0`, so the constants of the body belong to the right-hand side.
        """
        written, of_variables = finite_or_zero(self.nearest_bound), np.zeros(len(self.given.x))
        constants, rounding = (
            np.append(part, of_variables)[self.conditions.quantity]
            for part in self.given.user_model.functions.net_constants
        )
        net = abs(written - constants)
        return np.minimum(np.where(written != 0, abs(written), np.inf), np.where(net > rounding, net, np.inf))

    def name(self, at: int) -> str:
        kind, index, user_model = self.conditions.kind[at], self.conditions.index[at], self.given.user_model
        if kind == CONSTRAINT:
            return user_model.constraint_names[index]
        if kind == BOUND:
            return f"bound of {user_model.functions.names[index]}"
        entry = label(user_model.view.counted.entries[index])
        return f"min_size of {entry}" if kind == MIN_SIZE else f"{entry} = 0"

    def check(self) -> Check:
        if (failure := _exact_violation(self.given)) is not None:
            return failure
        violations = abs(self.excess)
        if not violations.any():
            return measured(True, "all constraints and bounds hold", 0.0)
        ratios = np.where(violations > 0, violations / self.allowed, 0.0)
        if (ratios <= 1).all():
            worst = int(np.argmax(ratios))
            return measured(True, "all constraints and bounds hold", violations[worst], self.allowed[worst])
        certain = violations > self.doubtful
        shown = np.flatnonzero(certain if certain.any() else ratios > 1)
        shown = shown[np.argsort(-violations[shown], kind="stable")[:MOST_WITNESSES]]
        witness = {self.name(at): float(violations[at]) for at in shown.tolist()}
        reason = "violated: " + name_list([f"{name} by {size:.3g}" for name, size in witness.items()], 3)
        if not certain.any():
            reason += "; whether that matters depends on the units"
        holds = False if certain.any() else None
        return measured(holds, reason, violations[shown[0]], self.allowed[shown[0]], witness)


def _exact_violation(given: GivenPoint) -> Check | None:
    """Returns a failed check if the point is infeasible for a reason that needs no tolerance."""
    user_model, view = given.user_model, given.user_model.view
    if user_model.misplaced:
        reason = f"fixed outside its bounds: {name_list(list(user_model.misplaced))}"
        return Check(False, reason, witness={f"bound of {name}": size for name, size in user_model.misplaced.items()})
    if broken := [user_model.functions.variables[at].name for at in np.flatnonzero(~np.isfinite(given.x))]:
        return Check(False, f"no finite value for {name_list(broken)}", witness=dict.fromkeys(broken[:MOST_WITNESSES]))
    distances = abs(given.x - np.round(given.x))[user_model.integers]
    if len(fractional := user_model.integers[distances > TOLERANCE]):
        names = [user_model.functions.names[column] for column in fractional[:MOST_WITNESSES].tolist()]
        witness = dict(zip(names, distances[distances > TOLERANCE].tolist(), strict=False))
        return Check(False, f"not a whole number: {name_list(names)}", witness=witness)
    if not given.is_defined:
        owners = [view.objective, *(row.constraint for row in view.rows)]
        undefined = np.flatnonzero(~np.isfinite(given.point.values))
        broken = [getattr(owners[at], "name", "") if at < len(owners) else "a counted expression" for at in undefined]
        reason = f"undefined at this point: {name_list(broken)}"
        return Check(False, reason, witness=dict.fromkeys(broken[:MOST_WITNESSES]))
    for at_most in user_model.sparsity.max_nonzeros:
        if (count := int(np.count_nonzero(given.on[at_most.members]))) > at_most.most:
            reason = f"{count} nonzeros, but max_nonzeros is {at_most.most}"
            return Check(False, reason, witness={"max_nonzeros": float(count - at_most.most)})
    for at_least in user_model.sparsity.min_nonzeros:
        if (count := int(np.count_nonzero(given.on[at_least.members]))) < at_least.least:
            reason = f"{count} nonzeros, but min_nonzeros is {at_least.least}"
            return Check(False, reason, witness={"min_nonzeros": float(at_least.least - count)})
    return None
