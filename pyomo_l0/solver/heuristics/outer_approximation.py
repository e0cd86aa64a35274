"""Outer approximation: a mixed-integer program on the tangents proposes integers, and a refit holds them.

On a convex problem the tangents cut off no solution. On any other this is a local method.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ...backends.ipopt import solve_ipopt
from ...backends.mixed_integer import MixedIntegerProgram, Settings, solve_by_highs
from ...backends.scip import solve_by_scip
from ...numerics.arrays import Array, scale_rows
from ...numerics.convexity import shapes_of_outputs
from ...numerics.magnitudes import row_max
from ...numerics.nlp import Outcome
from ...numerics.problem import Solution
from ..bounds.integer_program import IntegerProgram
from ..incumbent import Incumbent
from ..smooth.presolve import cold_start, solve_reduced
from ..subproblems.refit import Refitter

_PATIENCE, _MOST_ROUNDS = 4, 30  # rounds without a gain once there is a solution, and in all
_NODES, _GAP = 200, 1e-5  # of one program
_RELAXED_TOLERANCE = 1e-6
_STEEPEST = 1e12  # a tangent beyond this slope belongs to a singularity


class OuterApproximation:
    def __init__(self, refitter: Refitter, program: IntegerProgram, incumbent: Incumbent) -> None:
        self._refitter, self._program, self._incumbent = refitter, program, incumbent
        nlp = program.nlp
        self._outputs = np.flatnonzero(nlp.tape.nonlinear_outputs)
        self._lower, self._upper = (
            np.append(-np.inf, nlp.row_lower)[self._outputs],
            np.append(0.0, nlp.row_upper)[self._outputs],
        )
        self._shapes = [shape[self._outputs] for shape in shapes_of_outputs(nlp.tape, nlp.lower, nlp.upper)]
        self._master = _with_epigraph_variable(program.program(), bool(nlp.tape.nonlinear_outputs[0]))
        self._gives_a_bound = refitter.structure.is_convex and program.is_within_tolerances()
        self.was_hard = False  # whether the last program ran into its limit on the nodes

    def solutions(self) -> Iterator[Solution | None]:
        """Yields the refit of each proposal, until one repeats or they stop gaining."""
        refitter, incumbent, nlp = self._refitter, self._incumbent, self._refitter.nlp
        # Dense SQP can take minutes on a relaxation, which is large and degenerate.
        ipopt = partial(solve_ipopt, tolerance=_RELAXED_TOLERANCE, clock=refitter.clock, extra={})
        relaxed = solve_reduced(ipopt, nlp, cold_start(nlp, refitter.problem.start))
        self._add_tangents(relaxed.x, relaxed.multipliers)
        if incumbent.best is not None:
            self._add_tangents(incumbent.best.x, incumbent.best.multipliers)
        tried, idle = set[bytes](), 0
        while len(tried) < _MOST_ROUNDS and idle < _PATIENCE and (x := self._proposal()) is not None:
            assert refitter.problem.integers is not None
            if (key := refitter.problem.integers.rounded(x).tobytes()) in tried:
                return
            tried.add(key)
            before, solution = incumbent.best, self._refitted(x, relaxed.x)
            yield solution
            idle = 0 if before is None or (solution is not None and solution.clearly_beats(before)) else idle + 1

    def _refitted(self, x: Array, relaxed: Array) -> Solution | None:
        """Solves the problem with the integers of x, and adds the tangents there, or at the least violation."""
        refitter, problem, nlp = self._refitter, self._refitter.problem, self._refitter.nlp
        lower, upper = problem.held(nlp.lower, nlp.upper, x)
        x = np.clip(x, lower, upper)
        if not nlp.tape.at(x).defined:
            x = np.clip(relaxed, lower, upper)
        solution = refitter.accurate(problem.widest_state_at(x), x, np.zeros(nlp.rows))
        if solution is not None:
            self._add_tangents(solution.x, solution.multipliers)
        elif nlp.tape.at(x).defined:
            nearest = refitter.solve_smooth(nlp.within(lower, upper).violation_problem(x), x, accurate=True).x
            self._add_tangents(nearest, nlp.excess(nlp.tape.at(nearest).values))
        return solution

    def _add_tangents(self, x: Array, multipliers: Array) -> None:
        """Adds one for each nonlinear output. Of two sides it takes the convex one, or else the one that binds."""
        w = self._program.to_program(x, is_whole=False)
        point, outputs, (convex, concave) = self._program.nlp.tape.at(w), self._outputs, self._shapes
        pressure = np.append(1.0, multipliers)[outputs]
        is_upper = np.isinf(self._lower) | (np.isfinite(self._upper) & (convex | (~concave & (pressure > 0))))
        is_lower = ~is_upper & (np.isinf(self._upper) | concave | (pressure < 0))
        slopes = sparse.csr_array(point.jacobian()[outputs])
        shift, sizes = slopes @ w - point.values[outputs], row_max(slopes)
        shift[outputs == 0] += self._program.nlp.tape.outputs.offset[0]
        slopes = sparse.hstack([slopes, -1.0 * (outputs == 0)[:, None]], format="csr")
        kept = np.flatnonzero((is_upper | is_lower) & np.isfinite(shift) & (sizes < _STEEPEST))
        factors, linear = 1 / np.maximum(sizes[kept], 1.0), self._master.linear
        linear = replace(
            linear,
            matrix=sparse.vstack([linear.matrix, scale_rows(factors, slopes[kept])], format="csr"),
            row_lower=np.append(linear.row_lower, factors * np.where(is_lower, self._lower + shift, -np.inf)[kept]),
            row_upper=np.append(linear.row_upper, factors * np.where(is_upper, self._upper + shift, np.inf)[kept]),
        )
        self._master = replace(self._master, linear=linear)

    def _proposal(self) -> Array | None:
        """Returns the best point on the tangents, or None if it promises nothing."""
        refitter, program, incumbent = self._refitter, self._program, self._incumbent
        start = None
        if incumbent.best is not None:
            w, tape = program.to_program(incumbent.best.x), program.nlp.tape
            start = np.append(w, (tape.at(w).values[0] - tape.outputs.offset[0]) * self._master.linear.cost[-1])
        settings = Settings(
            clock=refitter.clock,
            gap=0.0,
            relative_gap=_GAP,
            most_nodes=_NODES,
            start=start,
            report=lambda *_: None,
            shows_log=False,
            always_presolves=True,
        )
        found = (solve_by_highs if self._master.suits_highs else solve_by_scip)(self._master, settings)
        bound, self.was_hard = program.objective_of(found.bound), found.outcome is not Outcome.CONVERGED
        if self._gives_a_bound and found.outcome in (Outcome.CONVERGED, Outcome.STALLED, Outcome.STOPPED):
            incumbent.offer_bound(bound)
        return None if found.x is None or bound >= incumbent.cutoff else program.to_problem(found.x[:-1])


def _with_epigraph_variable(program: MixedIntegerProgram, is_objective: bool) -> MixedIntegerProgram:
    """Returns the linear part with one more variable, which stands for the objective if that is nonlinear."""
    linear, reach = program.linear, np.inf if is_objective else 0.0
    assert linear.integer is not None
    linear = replace(
        linear,
        cost=np.append(linear.cost * (not is_objective), 1.0 * is_objective),
        matrix=sparse.hstack([linear.matrix, sparse.csr_array((len(linear.row_lower), 1))], format="csr"),
        lower=np.append(linear.lower, -reach),
        upper=np.append(linear.upper, reach),
        integer=np.append(linear.integer, False),
    )
    return MixedIntegerProgram(linear=linear, implications=program.implications, constant=program.constant)
