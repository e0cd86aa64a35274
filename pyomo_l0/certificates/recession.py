"""Finds a ray that stays feasible and along which the objective falls for ever, so that no minimum is attained.

Far out on such a ray the slope underflows, or is lost in the rounding of larger terms. So the ray is read from the
model's structure and not from its derivatives: each monotone function may move only to its good side, and every other
nonlinear term must stay as it is. These are linear conditions on the direction.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, identity_rows, inverse_or_one, max_abs, scale_columns, scale_rows
from ..numerics.clock import Clock
from ..numerics.factorisation import MOST_FILL
from ..numerics.magnitudes import column_max, row_max
from ..numerics.tolerances import TOLERANCE
from ..results.certificate import Cause, Check, measured
from .derivatives import Point
from .elementary_derivatives import facts_of
from .hessians import hessian_of_parts, objective_hessian
from .linear_programs import LP_ACCURACY, solve_lp
from .newton_step import FLAT
from .restricted_problem import RestrictedProblem

_NOT_ATTAINED = (
    "the objective keeps falling along a feasible ray, so its minimum is not attained, as with separable classes"
)
_MOST_LP_ENTRIES = 1e5  # the linear program then takes about a second


@dataclass(frozen=True)
class _Cone:
    """Holds the directions d within the bounds with rows @ d <= 0 where `no_rise`, and >= 0 where `no_fall`."""

    rows: Matrix
    terms: Matrix  # the magnitudes that were added up to each entry
    no_rise: Array
    no_fall: Array
    in_objective: Array  # 1 or -1 where the objective strictly rises or falls with the row, else 0
    lower: Array  # -1 or 0
    upper: Array  # 1 or 0

    @cached_property
    def _column_scales(self) -> Array:
        """Returns for each column the factor that makes it as large as the largest entry of some row."""
        return inverse_or_one(column_max(self.rows, inverse_or_one(row_max(self.rows))))

    def fall(self, direction: Array) -> float:
        """Returns the steepest relative fall of a term of the objective, or 0 if the direction is outside the cone."""
        rates, rounding = self.rows @ direction, FLAT * (self.terms @ abs(direction))
        if (rates > rounding)[self.no_rise].any() or (rates < -rounding)[self.no_fall].any():
            return 0.0
        # The fall is relative to the whole direction, whose large components' rounding hides a tiny one in every row.
        most = row_max(self.terms, self._column_scales) * max_abs(direction / self._column_scales)
        return float((-self.in_objective * rates * inverse_or_one(most)).max(initial=0.0))

    def steepest(self, clock: Clock) -> Array | None:
        """Returns the direction along which the objective's terms fall most, or None if the program did not finish."""
        rows = scale_columns(self.rows, self._column_scales)
        rows = scale_rows(inverse_or_one(row_max(rows)), rows)
        sides = 1.0 * self.no_rise - self.no_fall
        oriented, bounds = scale_rows(np.where(sides, sides, 1.0), rows), np.column_stack([self.lower, self.upper])
        lp = solve_lp(rows.T @ self.in_objective, oriented, np.zeros(len(sides)), sides != 0, bounds, clock)
        if lp.status != 0:
            return None
        return self._column_scales * np.clip(lp.x * (abs(lp.x) > FLAT), self.lower, self.upper)


def _is_reflected(point: Point, index: int) -> bool:
    """Returns whether a function is read as z + softplus(-z), so that its z cancels that of a loss softplus(z) - z."""
    function = point.functions.structure.functions[index]
    argument = function.arguments[0] if function.kind == "softplus" else None
    return argument is not None and bool(point.functions.affine[argument]) and point.sums[argument] > 0


def _argument_side(point: Point, index: int, side: int) -> int:
    """Returns s such that side * function strictly falls for ever as s * (its last argument) does, or else 0."""
    function = point.functions.structure.functions[index]
    facts = facts_of(function.kind)
    if facts is not None and facts.trend and facts.is_defined_everywhere:
        return side * (-1 if _is_reflected(point, index) else facts.trend)
    if function.kind == "exponential":
        return side * int(np.sign(math.log(function.constant)))
    # The slope of a higher power vanishes at zero, which may be a stationary point within the tolerance.
    is_low_power = function.kind == "quotient" or (function.kind == "constant power" and function.constant < 1)
    if is_low_power or (facts is not None and facts.trend and facts.is_singular_at_zero):
        slope, argument = side * point.locals[index][1][-1], point.sums[function.arguments[-1]]
        if slope * argument < 0:  # it falls away from zero, and so never leaves its domain
            return 1 if slope > 0 else -1
    return 0


def _multiplied_out(problem: RestrictedProblem) -> dict[int, float]:
    """Returns the objective's products and squares of affine sums with their factors, if it has such a product.

    Products can cancel each other along a valley, so it is their common Hessian that must vanish on a ray.
    """
    point, structure = problem.point, problem.functions.structure
    factors: dict[int, float] = {}
    for child, factor in structure.children[problem.functions.roots[0]]:
        function = structure.functions[child]
        if function.kind in ("square", "product") and problem.functions.affine[function.arguments].all():
            factors[child] = factors.get(child, 0.0) + factor
    if all(structure.functions[child].kind == "square" for child in factors):
        return {}
    return factors if objective_hessian(point, problem.columns).entries <= MOST_FILL else {}


def _sides(
    point: Point, required: set[tuple[int, int]], products: dict[int, float], *, with_constant: bool
) -> set[tuple[int, int]]:
    """Takes pairs (sum, side) for which side * sum must not rise, and returns them with all that they imply.

    The arguments that must stay constant contribute no fall, and are included only if `with_constant` is set.
    """
    structure, pairs, pending = point.functions.structure, set(required), list(required)
    while pending:
        index, side = pending.pop()
        for child, factor in structure.children[index]:
            if not factor or (child in products and index == point.functions.roots[0]):
                continue
            arguments = structure.functions[child].arguments
            argument_side = _argument_side(point, child, side if factor > 0 else -side)
            implied = {(arguments[-1], argument_side)} if argument_side else set()
            if with_constant:
                constant = arguments[:-1] if argument_side else arguments
                implied |= {(argument, s) for argument in constant for s in (1, -1)}
            pending += implied - pairs
            pairs |= implied
    return pairs


def _linear_parts(problem: RestrictedProblem, sums: Array, products: dict[int, float]) -> tuple[Matrix, Matrix]:
    """Returns the coefficients of the columns in these sums, and the magnitudes that were added up to each."""
    point, functions = problem.point, problem.functions
    reflected = np.flatnonzero([_is_reflected(point, index) for index in range(len(point.locals))])
    arguments = np.array([functions.structure.functions[index].arguments[0] for index in reflected], dtype=int)
    weights = identity_rows(sums, functions.sums)
    of_reflected = sparse.csr_array(functions.children)[sums][:, reflected]
    weights = weights + of_reflected @ identity_rows(arguments, functions.sums)
    others = problem.moved(-problem.given.x[problem.columns])
    constants, of_products = functions.polynomial_parts(others), np.zeros(functions.sums)
    for child, factor in products.items():
        left, right = (functions.structure.functions[child].arguments[at] for at in (0, -1))
        of_products[left] += factor * constants[right]
        of_products[right] += factor * constants[left]
    weights = weights + sparse.csr_array(1.0 * (sums == functions.roots[0])[:, None]) @ sparse.csr_array([of_products])
    used = np.unique(weights.indices)
    slopes = sparse.csr_array(point.polynomial_slopes_at(others, used, problem.columns))
    rows, terms = weights[:, used] @ slopes, abs(weights[:, used]) @ abs(slopes)
    return sparse.csr_array(rows * (abs(rows) - FLAT * terms > 0)), terms


def _quadratic_parts(problem: RestrictedProblem, sums: Array, products: dict[int, float]) -> Matrix:
    """Returns the rows of these sums' constant Hessians. A quadratic part is constant along their null space."""
    functions, place = problem.functions, np.full(problem.functions.size, -1)
    place[problem.columns] = np.arange(len(problem.columns))
    kept = np.isin(functions.owners, sums) & (functions.owners != functions.roots[0])
    kept &= (place[functions.left] >= 0) & (place[functions.right] >= 0)
    left, right = place[functions.left[kept]], place[functions.right[kept]]
    keys = np.tile(functions.owners[kept], 2) * functions.size + np.append(left, right)
    distinct, rows = np.unique(keys, return_inverse=True)
    entries = np.tile(functions.coefficients[kept], 2), (rows, np.append(right, left))
    on_sums, on_functions = np.eye(1, functions.sums, functions.roots[0])[0], np.zeros(len(problem.point.locals))
    on_functions[list(products)] = list(products.values())
    of_objective = sparse.csr_array(hessian_of_parts(problem.point, on_sums, on_functions, problem.columns))
    of_others = sparse.csr_array(entries, shape=(len(distinct), len(problem.columns)))
    return sparse.vstack([of_objective[np.flatnonzero(np.diff(of_objective.indptr))], of_others], format="csr")


def _cone(problem: RestrictedProblem) -> _Cone | None:
    """Returns the directions that keep every condition and let no term rise, or None if the bounds leave none."""
    conditions, roots, point = problem.conditions, problem.functions.roots, problem.point
    is_bounded = np.zeros((2, len(roots) + problem.functions.size), dtype=bool)
    is_bounded[0, conditions.quantity[np.isfinite(conditions.lower)]] = True
    is_bounded[1, conditions.quantity[np.isfinite(conditions.upper)]] = True
    can_fall, can_rise = ~is_bounded[:, len(roots) + problem.columns]
    if not (can_fall | can_rise).any():
        return None
    objective, products = {(int(roots[0]), 1)}, _multiplied_out(problem)
    sides_and_masks = zip((-1, 1), is_bounded[:, : len(roots)], strict=True)
    of_constraints = {(root, side) for side, mask in sides_and_masks for root in roots[mask].tolist()}
    required = _sides(point, objective | of_constraints, products, with_constant=True)
    falling = _sides(point, objective, products, with_constant=False)
    sums = np.array(sorted({index for index, _ in required}))
    rows, terms = _linear_parts(problem, sums, products)
    quadratic = _quadratic_parts(problem, sums, products)

    def marked(pairs: set[tuple[int, int]], side: int, for_quadratic: bool) -> Array:
        return np.array([(index, side) in pairs for index in sums.tolist()] + [for_quadratic] * quadratic.shape[0])

    return _Cone(
        rows=sparse.vstack([rows, quadratic], format="csr"),
        terms=sparse.vstack([terms, abs(quadratic)], format="csr"),
        no_rise=marked(required, 1, True),
        no_fall=marked(required, -1, True),
        in_objective=1.0 * marked(falling, 1, False) - marked(falling, -1, False),
        lower=-1.0 * can_fall,
        upper=1.0 * can_rise,
    )


def _candidates(problem: RestrictedProblem, cone: _Cone) -> Iterator[Array]:
    """Yields the point itself, which is the ray where it separates two classes, and then a linear program's answer."""
    x = problem.given.x[problem.columns]
    yield np.clip(x / (max_abs(x) or 1.0), cone.lower, cone.upper)
    can_fall = cone.rows[np.flatnonzero(cone.in_objective)].count_nonzero()
    if can_fall and cone.rows.nnz <= _MOST_LP_ENTRIES:
        problem.user_model.clock.check()
        if (direction := cone.steepest(problem.user_model.clock)) is not None:
            yield direction


def check_for_a_ray(problem: RestrictedProblem) -> Check | None:
    """Returns the verdict on S-stationarity that a falling ray from the point implies, or None if none was found."""
    cone = _cone(problem)
    if cone is None:
        return None
    undecided = None
    for direction in _candidates(problem, cone):
        if (fall := cone.fall(direction)) <= LP_ACCURACY:
            continue
        witness = problem.by_variable(direction / max_abs(direction))
        if fall > TOLERANCE:
            return Check(False, _NOT_ATTAINED, witness=dict(witness), cause=Cause.NOT_ATTAINED)
        # A curvature that is lost in the rounding of the coefficients could still turn so slight a fall.
        reason = "the objective falls slightly along the witness, maybe for ever"
        undecided = measured(None, reason, fall, witness=witness)
    return undecided
