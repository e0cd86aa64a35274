"""Linear and mixed-integer programs by HiGHS, with each of its statuses mapped to an Outcome."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import NumericalFailure
from ..numerics.arrays import Array, Matrix
from ..numerics.clock import Clock
from ..numerics.magnitudes import row_max
from ..numerics.nlp import Outcome

SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller entries, and accepts no lower threshold
_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # so that a seed gives one answer
    "simplex_strategy": 0,  # primal after a change of costs, and dual after one of bounds
    "small_matrix_value": SMALLEST_ENTRY,
    "primal_feasibility_tolerance": 1e-10,  # the tightest that HiGHS accepts; a flow of 1e-7 can be real
    "dual_feasibility_tolerance": 1e-9,
}
_WORTH_POLLING = 1e4  # entries. A smaller program ends within a second, and a call at each pivot would slow it down
_FEASIBLE = 2  # HiGHS's code for a primal solution
# Any other status, such as that of a rejected model, says nothing about the problem.
_OUTCOMES = {
    "kOptimal": Outcome.CONVERGED,
    "kInfeasible": Outcome.INFEASIBLE,
    "kUnbounded": Outcome.UNBOUNDED,
    "kTimeLimit": Outcome.STOPPED,
    "kInterrupt": Outcome.STOPPED,
    "kSolutionLimit": Outcome.STALLED,
    "kIterationLimit": Outcome.STALLED,
}


@dataclass(frozen=True, kw_only=True)
class LinearProgram:
    """The problem of minimising cost @ x within the bounds on x and on matrix @ x."""

    cost: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array | None = None  # a mask


@dataclass(frozen=True)
class LinearSolution:
    """A solver's answer. Multipliers are positive at upper bounds, and `x` is None without a feasible point."""

    outcome: Outcome
    x: Array | None
    multipliers: Array
    iterations: int
    bound: float = -np.inf


def _stop_if_expired(clock: Clock, event: Any) -> None:
    """Interrupts HiGHS when the time is up. Being called also lets Python see a Ctrl-C."""
    if clock.expired:
        event.interrupt()


class Highs:
    """Solves a program by HiGHS, and keeps the basis from one solve to the next.

    A bound beyond `huge` usually means no bound, and would cost the rows their accuracy. Such a bound is left out until
    a solution shows that it is needed.
    """

    def __init__(
        self, program: LinearProgram, clock: Clock, options: dict[str, Any] | None = None, huge: float = np.inf
    ) -> None:
        import highspy

        self._clock = clock
        self._rows = len(program.row_lower)
        self._highs = highspy.Highs()
        self._original, self._huge = program, huge
        self._program = program = self._without_huge(program)
        self.set_options(_OPTIONS | (options or {}))
        matrix, size = sparse.csc_array(program.matrix, dtype=float), len(program.cost)
        model = highspy.HighsLp()
        model.num_col_, model.num_row_, model.col_cost_ = size, self._rows, program.cost
        model.col_lower_, model.col_upper_ = program.lower, program.upper
        model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        self._is_mixed_integer = program.integer is not None and bool(program.integer.any())
        if program.integer is not None and self._is_mixed_integer:
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in program.integer]
            if (np.isinf(program.lower) & np.isinf(program.upper)).any() and "presolve" not in (options or {}):
                self.set_options({"presolve": "off"})  # with free columns it can run for minutes past its time limit
            self._highs.cbMipInterrupt.subscribe(partial(_stop_if_expired, clock))
        elif matrix.nnz >= _WORTH_POLLING:
            self._highs.cbSimplexInterrupt.subscribe(partial(_stop_if_expired, clock))
            self._highs.cbIpmInterrupt.subscribe(partial(_stop_if_expired, clock))
        self._accepted = self._highs.passModel(model) != highspy.HighsStatus.kError

    def _without_huge(self, program: LinearProgram) -> LinearProgram:
        if self._huge == np.inf:
            return program
        huge = self._huge
        of_rows = huge * np.clip(row_max(program.matrix), 1.0, huge)  # relative to each row's coefficients
        return replace(
            program,
            lower=np.where(program.lower > -huge, program.lower, -np.inf),
            upper=np.where(program.upper < huge, program.upper, np.inf),
            row_lower=np.where(program.row_lower > -of_rows, program.row_lower, -np.inf),
            row_upper=np.where(program.row_upper < of_rows, program.row_upper, np.inf),
        )

    def _needs_huge_bounds(self, result: LinearSolution) -> bool:
        if result.outcome in (Outcome.INFEASIBLE, Outcome.STOPPED) or self._huge == np.inf:
            return False
        original = self._original
        bounds = abs(np.concatenate([original.lower, original.upper, original.row_lower, original.row_upper]))
        if not np.isfinite(bounds[bounds >= self._huge]).any():
            return False
        if result.x is None or not result.outcome.usable:
            return True
        values = np.append(result.x, original.matrix @ result.x)
        lower, upper = np.append(original.lower, original.row_lower), np.append(original.upper, original.row_upper)
        is_beyond = (values < lower) | (values > upper)
        return bool((is_beyond & (abs(values) > self._huge)).any())

    def _restore_huge_bounds(self) -> None:
        self._huge = np.inf
        original, relaxed = self._original, self._program
        self.set_options({"infinite_bound": np.inf})
        self.forget_basis()
        self.change(original.cost, original.lower, original.upper)
        for row in np.flatnonzero(
            (original.row_lower != relaxed.row_lower) | (original.row_upper != relaxed.row_upper)
        ):
            self._highs.changeRowBounds(int(row), original.row_lower[row], original.row_upper[row])

    def set_options(self, options: dict[str, Any]) -> list[str]:
        """Sets the options, and returns the names of those that HiGHS rejects."""
        return [name for name, setting in options.items() if not self._set_option(name, setting)]

    def _set_option(self, name: str, setting: Any) -> bool:
        try:
            return bool(self._highs.setOptionValue(name, setting).name == "kOk")
        except TypeError:
            return False

    def change(self, cost: Array, lower: Array, upper: Array) -> None:
        """Sets new costs and bounds of the variables, and keeps the basis."""
        program = self._program
        self._original = replace(self._original, cost=cost, lower=lower, upper=upper)
        lower, upper = np.where(lower > -self._huge, lower, -np.inf), np.where(upper < self._huge, upper, np.inf)
        if len(changed := np.flatnonzero(cost != program.cost).astype(np.int32)):
            self._highs.changeColsCost(len(changed), changed, cost[changed])
        if len(moved := np.flatnonzero((lower != program.lower) | (upper != program.upper)).astype(np.int32)):
            self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._program = replace(program, cost=cost, lower=lower, upper=upper)

    def add_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> None:
        """Adds rows and keeps the basis. The program must have been given without `huge`."""
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data)
        if status.name == "kError":
            raise NumericalFailure("HiGHS has rejected a row")
        self._rows += len(lower)

    def delete_rows(self, rows: Array) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self._rows -= len(rows)

    def dual_ray(self) -> Array:
        """Returns the multipliers that prove the last solve infeasible, or zeros."""
        _, exists, ray = self._highs.getDualRay()
        return -np.array(ray) if exists else np.zeros(self._rows)

    def add_to_objective(self, constant: float) -> None:
        self._highs.changeObjectiveOffset(constant)

    def watch(self, report: Callable[[int, float, float], None], stall_nodes: int | None = None) -> None:
        """Has a mixed-integer solve call `report` often, with the number of nodes and the primal and dual bounds.

        The solve stops after `stall_nodes` without a better solution.
        """
        best, last_gain = np.inf, 0

        def on_event(event: Any) -> None:
            nonlocal best, last_gain
            nodes, primal = event.data_out.mip_node_count, event.data_out.mip_primal_bound
            report(nodes, primal, event.data_out.mip_dual_bound)
            if primal < best or primal == np.inf:
                best, last_gain = primal, nodes
            elif stall_nodes is not None and nodes > last_gain + stall_nodes:
                event.interrupt()

        self._highs.cbMipInterrupt.subscribe(on_event)

    def improving_points(self) -> deque[Array]:
        """Returns a queue that always has the best point so far of a running mixed-integer solve."""
        points = deque[Array](maxlen=1)
        self._highs.cbMipImprovingSolution.subscribe(lambda event: points.append(np.array(event.data_out.mip_solution)))
        return points

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def suggest(self, x: Array) -> None:
        """Gives a mixed-integer program a feasible point to start from."""
        self._highs.setSolution(len(x), np.arange(len(x), dtype=np.int32), x)

    def solve(self, seconds: float = np.inf) -> LinearSolution:
        result = self._run(seconds)
        if self._needs_huge_bounds(result):
            self._restore_huge_bounds()
            return self._run(seconds)
        return result

    def _run(self, seconds: float) -> LinearSolution:
        highs, no_multipliers = self._highs, np.zeros(self._rows)
        if not self._accepted:
            return LinearSolution(Outcome.FAILED, None, no_multipliers, 0)
        # The simplex method counts the time of all runs against its limit, and the tree only that of this run.
        spent = 0.0 if self._is_mixed_integer else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + min(seconds, self._clock.remaining))
        # HiGHS refuses to run beside a pool of another size, and the user's own solves may want one.
        highs.resetGlobalScheduler(True)
        highs.run()
        highs.resetGlobalScheduler(True)
        status = highs.getModelStatus().name
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if self._is_mixed_integer and status == "kUnboundedOrInfeasible":
            outcome = Outcome.UNBOUNDED  # if it is feasible at all
        solution, details = highs.getSolution(), highs.getInfo()
        has_point = outcome is Outcome.CONVERGED or details.primal_solution_status == _FEASIBLE
        value_if_optimal = details.objective_function_value if outcome is Outcome.CONVERGED else -np.inf
        return LinearSolution(
            outcome,
            x=np.array(solution.col_value) if has_point else None,
            multipliers=-np.array(solution.row_dual) if solution.dual_valid else no_multipliers,
            iterations=max(details.simplex_iteration_count, 0),
            bound=details.mip_dual_bound if self._is_mixed_integer else value_if_optimal,
        )
