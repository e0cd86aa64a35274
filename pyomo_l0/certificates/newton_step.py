"""The step to the stationary point of the Lagrangian's quadratic model.

The mask `working` is the working set: the active constraints that the step treats as equalities.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Matrix, dense, finite_or_zero, inverse_or_one, max_abs, scale_columns, scale_rows
from ..numerics.factorisation import MOST_FILL, factorise, saddle_times
from ..numerics.magnitudes import column_terms, row_lengths, row_max
from ..numerics.natural_sizes import natural_sizes
from ..numerics.saddle_iterations import solve_by_iterations
from ..numerics.tolerances import ROUNDING
from .curvature import short_rows
from .hessians import Hessian, objective_hessian
from .qualifications import DEPENDENT
from .restricted_problem import RestrictedProblem

FLAT = 1e-14  # a scaled curvature that rounding alone can leave
_DENSE_VARIABLES, _DENSE_ENTRIES = 1000, 4e6  # an eigendecomposition then takes under a second
_CLEAR_CURVATURE = 1e3 * FLAT
_EQUILIBRATIONS = 6
_LEFT_BY_ITERATIONS = 1e-11  # of the residual that they start from, which is itself within the tolerance
_SHIFT = 1e-8  # lets the sparse system be factorised without pivoting; the iterations remove its effect
_MOST_SPREAD = _SHIFT**-0.25  # of the scales in a row; its square then leaves half the digits above the shift
_ITERATIONS = 12
_STABLE = 1e-2  # of the right side: the error of the last solve, from which the iterations follow the factors' noise
_SECONDS_PER_ENTRY = 5e-7  # of a Hessian that is formed and factorised
_NOT_FALLING = 0.5  # corrections that shrink by less are along a flat direction


@dataclass(frozen=True)
class NewtonStep:
    """Holds a Newton step and its error estimates, in the user's units."""

    newton: Array
    downhill: Array  # the Newton step with each curvature taken as positive
    ray: Array  # a direction with a slope and no curvature, or zeros
    axes: Array  # columns: the principal directions in the working set's null space; none for a large problem
    curvatures: Array  # along each axis
    slope_errors: Array  # along each axis
    ignored: Array  # the step that the slopes within their errors would cause, along axes of clear curvature
    multipliers: Array  # per active constraint, at the end of the step
    multiplier_errors: Array  # from rounding
    multiplier_changes: Array  # within the tolerance of the point


@dataclass(frozen=True)
class _SparseSolution:
    """Holds the solution of a sparse Newton system, in scaled units."""

    total: Array  # the step, and then the changes of the multipliers
    drift: Array  # what each iteration has added along a direction of little or no curvature, or zeros
    unsolved: float = 0.0  # what may be left of each equation


def _proximal_solution(hessian: Matrix, rows: Matrix, right: Array) -> _SparseSolution | None:
    """Returns the solution of a sparse Newton system, or None if its factors are too large or too inaccurate.

    Without pivoting, a variable without curvature has the shift for a pivot, which can cost all digits. Adding the
    squares of its rows to the Hessian gives it a real pivot and leaves the solution as it is, but causes more fill.
    """
    size = hessian.shape[0]
    for squared in (np.zeros(0, dtype=int), short_rows(rows)):
        added = rows[squared]
        augmented = hessian + added.T @ added + _SHIFT * sparse.eye_array(size)
        if (factors := factorise(augmented, rows, _SHIFT)) is None:
            return None
        total, last = np.zeros(len(right)), np.zeros(size)
        for _ in range(_ITERATIONS):
            residual = right - saddle_times(hessian, rows, 0.0, total)
            residual[:size] += added.T @ residual[size:][squared]
            correction = factors.solve(residual)
            total, last, before = total + correction, correction[:size], last
        if max_abs(saddle_times(augmented, rows, _SHIFT, correction) - residual) <= _STABLE * max_abs(right):
            is_drifting = np.linalg.norm(last) > _NOT_FALLING * np.linalg.norm(before)
            return _SparseSolution(total, last if is_drifting else np.zeros(size))
    return None


class QuadraticModel:
    """Models the Lagrangian. The scaled matrices are in the variables d / scale, where the Hessian is about 1."""

    def __init__(self, problem: RestrictedProblem, multipliers: Array) -> None:
        self.problem, self.multipliers = problem, multipliers
        self.hessian = Hessian(problem.point, problem.output_weights(multipliers), problem.columns)
        self.residual = problem.gradient + problem.exact_rows.T @ multipliers
        columns = len(problem.columns)
        self.is_small = columns <= _DENSE_VARIABLES and columns * len(problem.active) <= _DENSE_ENTRIES
        self.is_within_memory = self.is_small or self.hessian.entries <= MOST_FILL
        self._spaces: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def scale(self) -> Array:
        """Returns each variable's scale, from the curvatures where there are any, so that offsets have no effect."""
        problem, diagonal = self.problem, self.hessian.terms_diagonal()
        sizes = problem.given.sizes.capped[problem.columns]
        default = sizes / np.sqrt(max_abs(diagonal * problem.sizes**2) or max_abs(problem.gradient * sizes) or 1.0)
        scale = np.where(diagonal > 0, np.sqrt(inverse_or_one(diagonal)), default)
        for _ in range(_EQUILIBRATIONS):
            sums = scale * self.hessian.terms_times(scale)
            scale = scale * np.sqrt(inverse_or_one(sums))
        if not self.is_small and not problem.affine.all():
            # A curvature from the constraints alone is as small as their multipliers, which can fall by many digits
            # along a chain. That variable's scale would dominate its rows, until the shift outweighs the other entries.
            of_objective = objective_hessian(problem.point, problem.columns).terms_diagonal()
            scale = np.where(of_objective > 0, scale, np.minimum(scale, _MOST_SPREAD * default))
        # A variable without curvature takes its scale from the other variables in its constraints.
        known, zeros = np.where(sums > 0, scale, np.nan), np.zeros(len(scale))
        if len(problem.active):
            known = natural_sizes(known, problem.matrix, np.zeros(len(problem.active)), zeros, cautious=True)
        return np.where(np.isnan(known), default, known)

    @cached_property
    def scaled_hessian(self) -> Matrix:
        return scale_rows(self.scale, scale_columns(self.hessian.matrix, self.scale))

    @cached_property
    def _row_factors(self) -> Array:
        return inverse_or_one(row_lengths(scale_columns(self.problem.matrix, self.scale)))

    @cached_property
    def scaled_rows(self) -> Matrix:
        rows = scale_rows(self._row_factors, scale_columns(self.problem.matrix, self.scale))
        return rows if self.is_small else sparse.csr_array(rows)

    def spaces(self, working: Array) -> tuple[Array, Array]:
        """Returns an orthonormal basis of the working set's scaled null space, and its unscaled pseudo-inverse."""
        if working.tobytes() not in self._spaces:
            self._spaces[working.tobytes()] = self._null_space_and_inverse(working)
        return self._spaces[working.tobytes()]

    def _null_space_and_inverse(self, working: Array) -> tuple[Array, Array]:
        problem = self.problem
        _, row_factors, column_factors = problem.balanced
        rows, size = problem.working_rows(working), len(problem.columns)
        used, inverse = rows.used, np.zeros((size, rows.count))
        if not len(used):
            return np.eye(size), inverse
        left, values, right = rows.decomposition
        rank = np.count_nonzero(values > DEPENDENT)
        combination = np.zeros(len(working))
        while rank:
            combination[working] = left[:, rank - 1]
            if values[rank - 1] > problem.balanced_uncertainty(combination):
                break
            rank -= 1
        inverse[used] = (right[:rank].T / values[:rank]) @ left[:, :rank].T
        within = np.zeros((size, len(used) - rank))
        within[used] = np.linalg.qr(right[rank:].T * (column_factors / self.scale)[used, None])[0]
        basis = np.hstack([within, np.delete(np.eye(size), used, axis=1)])
        return basis, column_factors[:, None] * inverse * row_factors[working]

    def step(self, working: Array) -> NewtonStep | None:
        """Returns the step on this working set, or None if the memory limit or the accuracy does not allow one."""
        if not self.is_within_memory:
            return None
        if self.is_small:
            return self._dense_step(working)
        self.problem.user_model.clock.check(_SECONDS_PER_ENTRY * self.hessian.entries)
        return self._sparse_step(working)

    def _dense_step(self, working: Array) -> NewtonStep:
        problem, hessian, scale = self.problem, self.hessian, self.scale
        basis, inverse = self.spaces(working)
        rows = problem.exact_rows[np.flatnonzero(working)]
        multipliers = np.where(working, self.multipliers, 0.0)
        residual = problem.gradient + rows.T @ multipliers[working]
        onto_rows = -inverse @ problem.gaps[working]
        gradient_change = hessian.times(onto_rows)
        for _ in range(2):  # the part that multipliers can cancel must not leak into the null space
            correction = -inverse.T @ (residual + gradient_change)
            multipliers[working] += correction
            residual = residual + rows.T @ correction

        curvatures, vectors = np.linalg.eigh(basis.T @ dense(self.scaled_hessian) @ basis)
        directions = scale[:, None] * (basis @ vectors)
        slopes = directions.T @ (residual + gradient_change)
        errors = self._slope_error_along(directions, multipliers) + self._error_of_axes(directions, residual)
        is_noise = abs(slopes) <= errors
        ignored = is_noise & (abs(curvatures) > _CLEAR_CURVATURE)
        ignored_step = -directions[:, ignored] @ (slopes[ignored] / curvatures[ignored])
        slopes[is_noise] = 0.0
        flat = abs(curvatures) <= FLAT
        lengths = np.where(flat, 0.0, -slopes / np.where(flat, 1.0, curvatures))
        newton = onto_rows + directions @ lengths
        multipliers[working] -= inverse.T @ (residual + hessian.times(newton))

        # A multiplier is the slope along the direction that moves its row alone, and stays stationary along the axes.
        across = self.spaces(np.ones_like(working))[1].copy()
        across[:, working] = inverse
        with_curvature = directions[:, ~flat]
        across -= with_curvature @ (with_curvature.T @ hessian.times(across) / curvatures[~flat, None])
        sensitivity = abs(hessian.times(across)).T
        rounded_x = sensitivity @ problem.given.sizes.rounding[problem.columns]
        multiplier_errors = self._slope_error_along(across, multipliers) + rounded_x + self._shared_error(multipliers)
        return NewtonStep(
            newton=newton,
            downhill=onto_rows + directions @ (lengths * np.sign(curvatures)),
            ray=-directions[:, flat] @ slopes[flat],
            axes=directions,
            curvatures=curvatures,
            slope_errors=errors,
            ignored=ignored_step,
            multipliers=multipliers,
            multiplier_errors=multiplier_errors,
            multiplier_changes=sensitivity @ problem.fine,
        )

    def _rounding_of_rows(self, multipliers: Array) -> Array:
        """Returns the rounding error of adding the weighted rows to the gradient."""
        return ROUNDING * column_terms(self.problem.exact_rows, abs(multipliers))

    def _slope_error_along(self, directions: Array, multipliers: Array) -> Array:
        return self.hessian.slope_error_along(directions) + self._rounding_of_rows(multipliers) @ abs(directions)

    def _error_of_axes(self, axes: Array, residual: Array) -> Array:
        """Returns the error of the slope along each axis that comes from the rounding of the axis and of the point.

        A flow that should be zero is often 1e-16 of its size, which gives a slope to the composition that it carries.
        """
        problem, balance = self.problem, self.problem.balanced[2]
        of_axes = np.linalg.norm(axes / balance[:, None], axis=0) * np.linalg.norm(residual * balance)
        return FLAT * of_axes + ROUNDING * problem.given.sizes.capped[problem.columns] @ abs(self.hessian.times(axes))

    def _shared_error(self, multipliers: Array) -> Array:
        """Returns the rounding that each multiplier gets from being solved for together with the others."""
        row_factors = self.problem.balanced[1]
        return ROUNDING * max_abs((multipliers - self.multipliers) / row_factors) * row_factors

    def _multiplier_changes(self, slope_changes: Array) -> Array:
        """Returns how far each multiplier can change with the gradient, judged by its most sensitive variable."""
        tiny = np.finfo(float).tiny ** 0.5
        return 1 / row_max(self.problem.matrix, 1 / np.maximum(slope_changes, tiny))

    def _slope_errors(self, multipliers: Array) -> Array:
        return self.hessian.slope_errors() + self._rounding_of_rows(multipliers)

    def _sparse_solution(self, working: Array, residual: Array, multipliers: Array) -> _SparseSolution | None:
        """Returns the Newton system's solution, by proximal iterations on a factorisation, or else by MINRES."""
        problem, scale, size, factors = self.problem, self.scale, len(self.scale), self._row_factors[working]
        total, no_drift = np.zeros(size + len(factors)), np.zeros(size)
        at_rounding = (abs(residual) <= self.hessian.slope_rounding + self._rounding_of_rows(multipliers)).all()
        if at_rounding and not problem.gaps[working].any():
            return _SparseSolution(total, no_drift)
        hessian = sparse.csr_array(self.scaled_hessian)
        rows = self.scaled_rows if working.all() else self.scaled_rows[np.flatnonzero(working)]
        right = -np.append(scale * residual, factors * problem.gaps[working])
        if not problem.rows.needs_iterations and (solution := _proximal_solution(hessian, rows, right)) is not None:
            return solution
        # Without a factorisation nothing is known of flat directions, so the step must leave only rounding.
        of_rows = factors * problem.feasibility.rounding[problem.active[working]]
        unsolved = _LEFT_BY_ITERATIONS * float(np.linalg.norm(right))
        allowed = np.append(scale * self._slope_errors(multipliers), of_rows) + unsolved
        iterated = solve_by_iterations(hessian, rows, right, allowed, problem.user_model.clock)
        return None if iterated is None else _SparseSolution(iterated, no_drift, unsolved)

    def _sparse_step(self, working: Array) -> NewtonStep | None:
        problem, scale, size = self.problem, self.scale, len(self.scale)
        multipliers = np.where(working, self.multipliers, 0.0)
        residual = problem.gradient + problem.exact_rows.T @ multipliers
        solution = self._sparse_solution(working, residual, multipliers)
        if solution is None or not np.isfinite(solution.total).all():
            return None
        drift, changes = scale * solution.drift, self._row_factors[working] * solution.total[size:]
        newton, ray = scale * solution.total[:size] - _ITERATIONS * drift, np.zeros(size)
        multipliers[working] += changes
        if drift.any():
            length, gradient_change = np.linalg.norm(solution.drift), self.hessian.times(drift)
            slope = residual @ drift + newton @ gradient_change + (problem.exact_rows @ drift)[working] @ changes
            error = self._slope_error_along(drift, multipliers)
            if abs(slope) > error:
                if abs(drift @ gradient_change) > FLAT * length**2:
                    newton = newton - slope / (drift @ gradient_change) * drift
                else:
                    ray = -np.sign(slope) * drift
        rounded_x = self.hessian.terms_times(problem.given.sizes.rounding[problem.columns])
        slope_errors = self._slope_errors(multipliers) + rounded_x + solution.unsolved / scale
        return NewtonStep(
            newton=newton,
            downhill=newton if residual @ newton <= 0 else -newton,
            ray=ray,
            axes=np.zeros((size, 0)),
            curvatures=np.zeros(0),
            slope_errors=np.zeros(0),
            ignored=np.zeros(size),
            multipliers=multipliers,
            multiplier_errors=finite_or_zero(self._multiplier_changes(slope_errors)) + self._shared_error(multipliers),
            multiplier_changes=self._multiplier_changes(self.hessian.terms_times(problem.fine)),
        )
