"""Proofs of unboundedness: a feasible point and a ray from it, on a support that the cardinality constraints allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...backends.highs import Highs, LinearProgram
from ...numerics.arrays import Array, Matrix, block, dense, inverse_or_one, max_abs, scale_rows
from ...numerics.clock import Clock
from ...numerics.definiteness import is_safely_convex
from ...numerics.magnitudes import row_max
from ...numerics.nlp import Nlp
from ...numerics.operations import Product, is_quadratic
from ...numerics.problem import Problem
from ...numerics.tape import Affine, Tape
from ...numerics.tolerances import ROUNDING
from ..subproblems.refit import Refitter
from ..subproblems.rounding import within_limits
from ..subproblems.support_program import implied_bounds, without_huge

_CANCELLED = 2 * ROUNDING  # of its terms: a sum of a basic solution that is zero but for rounding
_MOST_HESSIAN_ENTRIES = 2e6
_LEAST_MARGIN = 1e-6  # of a sparse ray's slope, and of its point's weight; far above a binary's tolerance
_SPARSE_RAY_OPTIONS = {"mip_max_nodes": 1000, "mip_max_improving_sols": 1, "mip_feasibility_tolerance": 1e-9}


def _split_quadratic(tape: Tape) -> tuple[Tape, Tape]:
    """Returns the objective's quadratic terms, and the tape without them."""
    quadratic, rest = {}, dict(tape.outputs.parts)
    for source, layer in enumerate(tape.layers, start=1):
        if source in rest and is_quadratic(layer.operation) and all(set(a.parts) == {0} for a in layer.arguments):
            quadratic[source] = dense(rest[source][[0]])
            rest[source] = scale_rows(1.0 * (np.arange(rest[source].shape[0]) > 0), rest[source])
    return (
        replace(tape, outputs=Affine(quadratic, np.zeros(1))).pruned(),
        replace(tape, outputs=Affine(rest, tape.outputs.offset)).pruned(),
    )


def _slope_and_constant_maps(nlp: Nlp) -> tuple[Array, list[Matrix], Matrix | None]:
    """Returns the objective's slope along a ray, and the matrices that must map the ray to zero.

    Those are the linear maps into the nonlinear terms, and perhaps the Hessian of the objective's quadratic terms. The
    Hessian replaces the maps of those terms, since the terms of an expanded square all change where it is constant.
    """
    tape, slope, hessian = nlp.tape, nlp.linear_objective(), None
    has_free_variables = np.isinf(nlp.upper - nlp.lower)[tape.nonlinear_variables].any()
    if has_free_variables and any(isinstance(layer.operation, Product) for layer in tape.layers):
        quadratic, rest = _split_quadratic(tape)
        point = quadratic.at(np.zeros(tape.size))
        if quadratic.layers and point.hessian_entries() <= _MOST_HESSIAN_ENTRIES:
            tape, slope, hessian = rest, slope + point.gradient(np.ones(1)), point.hessian(np.ones(1))
    maps = [argument.parts[0] for layer in tape.layers for argument in layer.arguments if 0 in argument.parts]
    return slope, maps, hessian


def ray_program(nlp: Nlp) -> LinearProgram | None:
    """Returns the program whose points of negative cost are rays, or None if there obviously are none."""
    slope, maps, hessian = _slope_and_constant_maps(nlp)

    def can_fall(lower: Array, upper: Array) -> bool:
        return bool(np.isinf(np.where(slope > 0, lower, upper))[slope != 0].any())

    if not can_fall(nlp.lower, nlp.upper):
        return None
    lower, upper = implied_bounds(*nlp.linear_rows(), nlp.lower, nlp.upper)
    if not can_fall(lower, upper):
        return None
    if hessian is not None:
        free = np.flatnonzero(np.isinf(upper - lower))
        if len(free) ** 2 <= _MOST_HESSIAN_ENTRIES and is_safely_convex(block(hessian, free, free)):
            return None
        maps.append(scale_rows(inverse_or_one(row_max(hessian)), hessian))
    linear = sparse.csr_array(nlp.tape.outputs.parts.get(0, (nlp.rows + 1, nlp.tape.size)))
    matrix = sparse.vstack([linear[1:], *map(sparse.csr_array, maps)], format="csr")
    constant = np.zeros(matrix.shape[0] - nlp.rows)
    return LinearProgram(
        cost=slope / max_abs(slope),
        matrix=matrix,
        row_lower=np.append(np.where(np.isfinite(nlp.row_lower), 0.0, -np.inf), constant),
        row_upper=np.append(np.where(np.isfinite(nlp.row_upper), 0.0, np.inf), constant),
        lower=np.where(np.isfinite(nlp.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(nlp.upper), 0.0, 1.0),
    )


def _is_ray(program: LinearProgram, direction: Array) -> bool:
    """Checks each row relative to its own terms. HiGHS's absolute tolerance would accept a chain of small factors."""
    rates, rounding = program.matrix @ direction, _CANCELLED * (abs(program.matrix) @ abs(direction))
    holds = (rates >= program.row_lower - rounding) & (rates <= program.row_upper + rounding)
    return bool(holds.all() and program.cost @ direction < -(_LEAST_MARGIN**2) * (abs(program.cost) @ abs(direction)))


def _refined(program: LinearProgram, direction: Array) -> Array:
    """Returns the direction without the error that the simplex method has left in the active rows."""
    columns = np.flatnonzero(abs(direction) > _LEAST_MARGIN**2)
    rates, terms = program.matrix @ direction, abs(program.matrix) @ abs(direction)
    active = np.flatnonzero((terms > 0) & (abs(rates) <= _LEAST_MARGIN * terms))
    refined = np.zeros(len(direction))
    refined[columns] = direction[columns]
    if 0 < len(active) * len(columns) <= _MOST_HESSIAN_ENTRIES:
        rows = block(program.matrix, active, columns) / terms[active, None]
        refined[columns] -= np.linalg.lstsq(rows, rows @ refined[columns], rcond=_LEAST_MARGIN**2)[0]
    return np.where(refined > 0, refined * program.upper, -refined * program.lower)


def _solves_to_a_ray(program: LinearProgram, clock: Clock) -> bool:
    solution = Highs(program, clock).solve().x
    if solution is None:
        return False
    direction = np.clip(solution, program.lower, program.upper)
    return _is_ray(program, direction) or _is_ray(program, _refined(program, direction))


def has_ray(nlp: Nlp, clock: Clock) -> bool:
    """Returns whether the objective falls along a feasible ray on which the nonlinear terms are constant."""
    program = ray_program(nlp)
    return program is not None and _solves_to_a_ray(program, clock)


def _sparse_far_point(problem: Problem, rays: LinearProgram, clock: Clock) -> Array | None:
    """Returns a point far along a ray that satisfies the linear constraints and every max_nonzeros, or None.

    The variables are the ray d, a point w * x, its weight w, and the binaries. The factor w makes the point fit into
    the unit box, as the ray does, so that M = 1 is exact.
    """
    nlp, sparsity, size = problem.nlp, problem.sparsity, problem.nlp.tape.size
    matrix, row_lower, row_upper = nlp.linear_rows()
    rows = sparse.vstack([matrix, sparse.eye_array(size)], format="csr")
    lower, upper = without_huge(np.append(row_lower, nlp.lower), np.append(row_upper, nlp.upper))
    sides = np.append(upper, -lower)
    finite = np.flatnonzero(np.isfinite(sides))
    magnitudes = sparse.vstack([sparse.eye_array(problem.entries, size), -sparse.eye_array(problem.entries, size)])
    binaries = -sparse.eye_array(sparsity.indicators, format="csr")[np.tile(sparsity.indicator_of, 2)]
    cardinality = sparse.csr_array(np.array([at_most.members for at_most in sparsity.max_nonzeros], dtype=float))
    blocks = [
        [rays.matrix, None, None, None],
        [rays.cost[None], None, np.ones((1, 1)), None],
        [None, sparse.vstack([rows, -rows], format="csr")[finite], -sides[finite, None], None],
        [magnitudes, None, None, binaries],
        [None, magnitudes, None, binaries],
        [None, None, None, cardinality],
    ]
    stacked = sparse.block_array(blocks, format="csr")
    most = [at_most.most for at_most in sparsity.max_nonzeros]
    others = stacked.shape[0] - len(rays.row_lower)
    program = LinearProgram(
        cost=-np.eye(1, stacked.shape[1], 2 * size)[0],
        matrix=stacked,
        row_lower=np.append(rays.row_lower, np.full(others, -np.inf)),
        row_upper=np.concatenate([rays.row_upper, np.zeros(others - len(most)), most]),
        lower=np.concatenate([rays.lower, -np.ones(size), [_LEAST_MARGIN], np.zeros(sparsity.indicators)]),
        upper=np.concatenate([rays.upper, np.ones(size + 1 + sparsity.indicators)]),
        integer=np.arange(stacked.shape[1]) > 2 * size,
    )
    solution = Highs(program, clock, _SPARSE_RAY_OPTIONS).solve().x
    if solution is None:
        return None
    far = solution[size : 2 * size] + solution[:size] / _LEAST_MARGIN
    far[: problem.entries] *= solution[2 * size + 1 :][sparsity.indicator_of] > 0.5
    return far


def has_ray_from(refitter: Refitter, x: Array) -> bool:
    """Returns whether a ray starts at the feasible point x.

    The zeros of x stay fixed where a cardinality constraint, a side constraint or a switch may need them. Other integer
    variables may move, since a ray with rational data passes through infinitely many integer points.
    """
    problem, sparsity, nlp = refitter.problem, refitter.sparsity, refitter.nlp
    lower, upper = problem.with_integers_fixed(nlp.lower.copy(), nlp.upper.copy(), x)
    if problem.integers is not None:
        free = np.setdiff1d(problem.integers.columns, problem.integers.links.columns)
        lower[free], upper[free] = nlp.lower[free], nlp.upper[free]
    zeros = np.flatnonzero((sparsity.limited & (problem.magnitudes(x) == 0))[sparsity.indicator_of])
    lower[zeros] = upper[zeros] = 0.0
    return has_ray(nlp.within(lower, upper), refitter.clock)


def is_unbounded(refitter: Refitter) -> bool:
    """Returns whether the problem is proven to be unbounded. False proves nothing."""
    problem, nlp, sparsity, clock = refitter.problem, refitter.nlp, refitter.sparsity, refitter.clock
    rays = ray_program(nlp) if problem.integers is None else None  # the relaxation says nothing of integers
    if rays is None or not _solves_to_a_ray(rays, clock):
        return False
    far = _sparse_far_point(problem, rays, clock) if sparsity.max_nonzeros else problem.start
    if far is None:
        return False
    magnitudes = problem.magnitudes(far)
    on = within_limits(problem, (magnitudes > 0) | ~(sparsity.limited | sparsity.sized), magnitudes)
    support = refitter.problem.state_of(on, far)
    without_objective = nlp.tape.combined(sparse.diags_array(np.append(0.0, np.ones(nlp.rows)), format="csr")).pruned()
    feasibility = refitter.for_problem(replace(problem, nlp=replace(nlp, tape=without_objective)))
    point = feasibility.accurate(support, problem.start, np.zeros(nlp.rows))
    if point is None or refitter.problem.checked(point.x, point.multipliers) is None:
        return False
    return has_ray_from(refitter, np.where(far != 0, far, point.x) if sparsity.max_nonzeros else point.x)
