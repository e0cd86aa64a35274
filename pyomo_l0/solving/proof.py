"""`prove`: picks the best method at hand, and says what came of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Protocol

import numpy as np

from ..bounds.big_m import BigMProver
from ..bounds.bounding import ONLY_FROM_BOUNDS, Bounding, Progress
from ..bounds.objectives import NoBound
from ..compiler.model import CompiledModel
from ..engines.expressions import SolverRefusal
from ..engines.gurobi import solve_by_gurobi
from ..engines.highs import SMALLEST_ENTRY
from ..engines.mixed_integer import LARGEST_M, MixedIntegerSolver, Settings, solve_by_highs
from ..engines.scip import solve_by_scip
from ..errors import NUMERICAL_FAILURES, ModelError
from ..modeling.big_m import interval_of, missing_bounds
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.nlp import Outcome
from ..results import text
from ..results.status import Status
from ..search.refit import Refitter
from ..search.smooth_solver import RanOff
from .options import Options
from .progress import Terminal
from .run import Run

_SECONDS_BETWEEN_LINES = 2.0
_LEAST_GAP = 1e-9
_SOLVERS: dict[str, MixedIntegerSolver] = {"HiGHS": solve_by_highs, "scip": solve_by_scip, "gurobi": solve_by_gurobi}
_PACKAGES = {"scip": "pyscipopt", "gurobi": "gurobipy"}
_BEYOND_TOLERANCES = "some columns are nearly dependent over ranges too wide for its tolerances; give tighter bounds"
_NO_BOUNDS = "the objective is not strictly convex in the counted entries, or too nearly singular to tell"


class Proof(Protocol):
    def proven(self, run: Run) -> Run:
        """The run with a bound, and with any better solution."""


def _progress(compiled: CompiledModel, terminal: Terminal, clock: Clock) -> Callable[[Progress], None]:
    last_line = -math.inf

    def report(progress: Progress) -> None:
        nonlocal last_line
        if terminal.tee and clock.elapsed >= last_line + _SECONDS_BETWEEN_LINES:
            value, bound = compiled.user_objective(progress.value), compiled.user_objective(progress.bound)
            terminal.print(text.proof_progress(clock.elapsed, progress.nodes, value, bound, is_first=last_line < 0))
            last_line = clock.elapsed

    return report


class _ByOurTree:
    def __init__(self, compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> None:
        self._bounding = Bounding(Refitter(compiled.problem, clock), options.rel_gap)
        self._clock, self._report = clock, _progress(compiled, terminal, clock)
        if self._bounding.needs_bounds:
            raise NoBound(_NO_BOUNDS)

    def proven(self, run: Run) -> Run:
        bounding, name = self._bounding, "The branch-and-bound"
        try:
            bounding.run(run.solution, math.inf, self._report)
        except NoBound as refusal:
            return replace(run, about_bound=str(refusal))
        except NUMERICAL_FAILURES as error:
            return run.noting(f"The proof failed ({type(error).__name__}: {error}).")
        run = run.with_solution(bounding.solution, name).with_bound(bounding.bound, name)
        if bounding.is_closed:
            return run
        run = replace(run, about_bound=ONLY_FROM_BOUNDS) if bounding.is_weak else run
        if self._clock.expired:
            return run.noting(f"The proof was cut short by {self._clock.cause}.")
        return run.noting("The proof ended with a gap, since some supports could not be solved accurately enough.")


class _ByBigM:
    """HiGHS for a linear model, and a global solver for any."""

    def __init__(self, name: str, compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> None:
        self._name, self._compiled, self._rel_gap = name, compiled, options.rel_gap
        self._prover = BigMProver(Refitter(compiled.problem, clock), *_known_bounds(compiled))
        report = _progress(compiled, terminal, clock)
        self._settings = Settings(
            clock=clock, gap=0.0, report=lambda *numbers: report(Progress(*numbers)), shows_log=terminal.is_on_screen
        )
        if name == "HiGHS":
            matrix = compiled.problem.nlp.linear_rows()[0]
            if len(self._prover.entries_beyond(LARGEST_M)):
                raise NoBound("a counted entry has no bounds")
            if (abs(matrix.data[matrix.data != 0]) <= SMALLEST_ENTRY).any():
                raise NoBound("HiGHS would drop a coefficient")
        elif len(unbounded := self._prover.entries_beyond(math.inf)):
            raise missing_bounds([compiled.view.counted.entries[at] for at in unbounded])

    def proven(self, run: Run) -> Run:
        name, clock = self._name, self._settings.clock
        size = 0.0 if run.solution is None else abs(run.solution.value + self._compiled.problem.constant)
        settings = replace(self._settings, gap=max(self._rel_gap * size / 2, _LEAST_GAP))
        try:
            proof = self._prover.run(_SOLVERS[name], run.solution, settings)
        except SolverRefusal as refusal:
            return run.noting(f"{name} gave no bound: {refusal}.")
        except RanOff:
            return run.noting(f"{name} found a support on which the objective seems to fall without end.")
        run = run.with_solution(proof.solution, name)
        if proof.outcome is Outcome.STOPPED:
            run = run.noting(f"The proof was cut short by {clock.cause}.")
        if not self._prover.is_within_tolerances():
            return run.noting(f"The claim of {name} is not repeated: {_BEYOND_TOLERANCES}.")
        if proof.bound == -math.inf:
            return run.noting(f"{name} gave no bound ({proof.outcome.value}).")
        bounded = run.with_bound(proof.bound, name)
        return (
            bounded if bounded.bound == run.bound or name == "HiGHS" else bounded.noting(f"The bound is from {name}.")
        )


def _known_bounds(compiled: CompiledModel) -> tuple[Array, Array]:
    """Returns the problem's bounds, with those of each counted expression from interval arithmetic."""
    problem = compiled.problem
    lower, upper = problem.nlp.lower.copy(), problem.nlp.upper.copy()
    for at, entry in enumerate(compiled.view.counted.entries):
        if compiled.is_stand_in(compiled.variables[at]):
            lower[at], upper[at] = np.array(interval_of(entry)) / compiled.scale[at]
    return lower, upper


def _global_solver(wanted: bool | str) -> str:
    """Returns the name of the first installed solver among those that the user allows."""
    names = [name for name in _PACKAGES if wanted is True or str(wanted).lower().startswith(name)]
    if not names:
        raise ModelError(f'prove must be True, "scip" or "gurobi", not {wanted!r}')
    for name in names:
        if find_spec(_PACKAGES[name]) is not None:
            return name
    raise ModelError(f"prove needs {' or '.join(names)}, which is not available; pip install {_PACKAGES[names[0]]}")


def proof_for(compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> Proof:
    """Raises at once if a solver or a bound that the proof needs is missing."""
    if options.prove is not True:
        return _ByBigM(_global_solver(options.prove), compiled, options, terminal, clock)
    try:
        if compiled.problem.nlp.is_linear:
            return _ByBigM("HiGHS", compiled, options, terminal, clock)
        return _ByOurTree(compiled, options, terminal, clock)
    except NoBound as refusal:
        why_not_ours = refusal.reason
    try:
        return _ByBigM(_global_solver(True), compiled, options, terminal, clock)
    except ModelError as error:
        raise ModelError(f"{error}. The built-in proof does not apply: {why_not_ours}") from None


def with_proof(run: Run, proof: Proof, compiled: CompiledModel, options: Options, clock: Clock) -> Run:
    """A solver that the user has named is asked in any case."""
    if options.prove is True and run.status is Status.INFEASIBLE and run.nearest is None:  # proven already
        return run
    if options.prove is True and run.solution is not None and run.bound is not None:
        size = abs(run.solution.value + compiled.problem.constant)
        if run.solution.value - run.bound <= options.rel_gap * size:
            return run
    if clock.expired:
        return run.noting(f"No proof was tried, because of {clock.cause}.")
    clock.activity.phase = "proof"
    return proof.proven(replace(run, about_bound=""))
