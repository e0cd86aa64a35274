"""A solve on arrays with integer variables. A library's tree searches; we give it a start, and check what it finds."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..backends.expressions import SolverRefusal, has_every_function
from ..backends.mixed_integer import MixedIntegerProgram, Settings
from ..frontend.compiler.model import CompiledModel
from ..frontend.discrete.formulation import is_added
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.convexity import is_convex_by_rules
from ..numerics.nlp import Outcome
from ..numerics.statistics import BOUND, HEURISTIC
from ..numerics.tolerances import LEAST_GAP
from ..options import Options
from ..results.status import Status
from ..solver.bounds.big_m import BEYOND_TOLERANCES
from ..solver.bounds.integer_program import IntegerProgram
from ..solver.diagnosis.rays import has_ray
from ..solver.heuristics.flips import flips
from ..solver.heuristics.outer_approximation import OuterApproximation
from ..solver.incumbent import Incumbent
from ..solver.run import Run, Verdict
from ..solver.subproblems.refit import Refitter
from ..solver.verdicts import RAY
from .progress import Terminal
from .proof import SOLVERS, global_solver

# Without `prove`, a tree stops after this many nodes without a better solution.
STALL_NODES = 100_000
STALL_NODES_IF_NOT_CONVEX = 10_000  # branching on continuous variables rarely ends
STALL_NODES_AT_A_LOCAL_OPTIMUM = 1000
_RAY_NODES = 1000
_LEAK = 1e-4  # a solver that has converged leaves no such gap, unless its point lived on its tolerances
_NAMES = {"HiGHS": "HiGHS", "scip": "SCIP", "gurobi": "Gurobi"}
LOCAL = "The model is not known to be convex, so this is a local answer."


class IntegerSearch:
    def __init__(self, compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> None:
        self._compiled, self._options, self._terminal, self._clock = compiled, options, terminal, clock
        self._wanted = None if isinstance(options.prove, bool) else global_solver(options.prove)
        self._refitter = Refitter.of(compiled.problem, clock)
        self.incumbent = Incumbent(self._refitter, options.rel_gap)
        self._program = IntegerProgram(compiled.problem, *compiled.known_bounds())
        self._name, self._outcome, self._remark = "", Outcome.STALLED, ""
        self._has_a_local_optimum = self._is_unbounded = False

    @property
    def is_over(self) -> bool:
        return (
            self.incumbent.is_closed or self._clock.expired or self._is_unbounded or self._outcome is Outcome.UNBOUNDED
        )

    def offer(self, x: Array, method: str) -> None:
        """Offers the best point with the integers of x. That x is better by a library's tolerance does not count."""
        problem, refitter = self._compiled.problem, self._refitter.with_grace()
        lower, upper = problem.held(problem.nlp.lower, problem.nlp.upper, x)
        x = np.clip(x, lower, upper)
        given, refitted = problem.checked(x, np.zeros(problem.nlp.rows)), None
        try:
            if problem.nlp.tape.at(x).defined:
                refitted = refitter.accurate(problem.widest_state_at(x), x, np.zeros(problem.nlp.rows))
        finally:  # a failure or a Ctrl-C in the refit must not cost the point
            self.incumbent.offer(given if given and given.clearly_beats(refitted) else refitted, method)

    def offer_as_a_heuristic(self, x: Array, method: str) -> None:
        with self._refitter.statistics.call(HEURISTIC, method):
            self.offer(x, method)

    def finish(self) -> None:
        """Runs the tree, after an outer approximation where SCIP cannot see a convexity or lacks a function."""
        structure, nlp = self._refitter.structure, self._compiled.problem.nlp
        is_plainly_convex = structure.is_convex and (structure.dense_qp is not None or is_convex_by_rules(nlp))
        if not self.is_over and not (is_plainly_convex and has_every_function(nlp.tape)):
            self._approximate()
            self.branch()
            return
        if not self.is_over and self._has_a_free_nonlinear_variable:  # a first point gives it bounds
            self._approximate(until_a_point=True)
        self.branch()
        if not self.is_over and self._outcome is Outcome.FAILED:
            self._approximate()

    @property
    def _has_a_free_nonlinear_variable(self) -> bool:
        nlp = self._compiled.problem.nlp
        return self._refitter.structure.dense_qp is not None and self._program.is_unbounded_in(
            nlp.tape.nonlinear_variables
        )

    def _approximate(self, until_a_point: bool = False) -> None:
        if until_a_point and self.incumbent.best is not None:
            return
        name = self._clock.activity.phase = "outer approximation"
        with self._refitter.statistics.call(HEURISTIC, name), suppress(SolverRefusal):
            approximation = OuterApproximation(self._refitter, self._program, self.incumbent)
            for solution in approximation.solutions():
                self.incumbent.offer(solution, name)
                # Where one program on the tangents is hard, a single tree does better than many.
                is_enough = until_a_point or (approximation.was_hard and self._is_worth_a_tree)
                if self.is_over or (self.incumbent.best and is_enough):
                    return
            self._has_a_local_optimum = self.incumbent.best is not None and not approximation.was_hard

    @property
    def _is_worth_a_tree(self) -> bool:
        """Without `prove`, a large problem that is not known to be convex keeps its local answer."""
        structure = self._refitter.structure
        return bool(self._options.prove) or structure.is_convex or structure.is_small or self.incumbent.best is None

    def branch(self, most_nodes: int | None = None) -> None:
        """Runs a library's tree from the incumbent."""
        structure, incumbent = self._refitter.structure, self.incumbent
        if self._clock.expired or (self.is_over and self._wanted is None) or not self._is_worth_a_tree:
            return
        if incumbent.best is not None and not structure.is_linear and structure.dense_qp is not None:
            self._program.confine(structure.dense_qp, incumbent.value)
        program = self._program.program()
        if program.implications and self._finds_a_ray():  # SCIP can call such a program optimal
            return
        self._run(program, most_nodes)
        size = 1.0 if incumbent.best is None else abs(incumbent.value + self._compiled.problem.constant)
        if (
            self._outcome is Outcome.CONVERGED
            and not self._remark
            and incumbent.cutoff - incumbent.dual_bound > _LEAK * size
        ):
            self._run(self._program.program(uses_m=False), most_nodes)

    def _finds_a_ray(self) -> bool:
        if not self._is_unbounded and (program := self._program.ray_program()) is not None:
            settings = Settings(
                clock=self._clock, gap=0.0, most_nodes=_RAY_NODES, report=lambda *_: None, shows_log=False
            )
            with suppress(SolverRefusal):
                found = SOLVERS["scip"](program, settings).x
                if found is not None and program.linear.cost @ found < 0:
                    self._is_unbounded = self._has_ray_from(self._program.to_problem(found[: len(found) // 2]))
        return self._is_unbounded

    def _run(self, program: MixedIntegerProgram, most_nodes: int | None) -> None:
        key = self._wanted or ("HiGHS" if program.suits_highs else "scip")
        name = self._name = self._clock.activity.phase = _NAMES[key]
        self._outcome, self._remark, statistics = Outcome.FAILED, "", self._refitter.statistics
        with statistics.call(BOUND, name) as call:
            try:
                found = SOLVERS[key](program, self._settings(most_nodes))
            except SolverRefusal as refusal:
                self._remark = f"{name} does not take the model: {refusal}"
                return
            self._outcome = found.outcome
            if found.outcome is Outcome.UNBOUNDED and found.x is None and self.incumbent.best is None:
                found = SOLVERS[key](program.without_objective(), self._settings(most_nodes))
                self._outcome = Outcome.UNBOUNDED if found.outcome is Outcome.CONVERGED else found.outcome
                found = replace(found, bound=-math.inf)
            if found.x is not None:
                self.offer(self._program.to_problem(found.x), name)
        if call.has_failed:
            self._remark = f"a computation failed ({statistics.of(BOUND, name).last_failure})"
            return
        if self._outcome is Outcome.CONVERGED and not self._refitter.structure.is_convex:
            self._try_to_refute()
        self._take_bound(math.inf if found.outcome is Outcome.INFEASIBLE else self._program.objective_of(found.bound))

    def _try_to_refute(self) -> None:
        """Looks for a better point beside a library's optimum, since its reductions can err on a nonconvex model."""
        with self._refitter.statistics.call(HEURISTIC, "flips"):
            for solution in () if self.incumbent.best is None else flips(self._refitter, self.incumbent.best):
                self.incumbent.offer(solution, "flips")

    def _settings(self, most_nodes: int | None) -> Settings:
        program, incumbent, report = self._program, self.incumbent, self._terminal.proof_report()
        stall_nodes = STALL_NODES_AT_A_LOCAL_OPTIMUM if self._has_a_local_optimum else STALL_NODES_IF_NOT_CONVEX
        stall_nodes = STALL_NODES if self._refitter.structure.is_convex else stall_nodes

        def report_in_our_units(nodes: int, primal: float, dual: float) -> None:
            self._clock.activity.best = min(self._clock.activity.best, program.objective_of(primal))
            report(nodes, program.objective_of(primal), program.objective_of(dual))

        return Settings(
            clock=self._clock,
            gap=LEAST_GAP / 2,
            relative_gap=self._options.rel_gap / 2,
            most_nodes=most_nodes,
            stall_nodes=None if self._options.prove else stall_nodes,
            start=None if incumbent.best is None else program.to_program(incumbent.best.x),
            report=report_in_our_units,
            shows_log=self._terminal.is_on_screen,
            always_presolves=True,
        )

    def _take_bound(self, bound: float) -> None:
        if self._outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            self._remark = f"{self._name} gave none ({self._outcome.value})"
        elif not self._program.is_within_tolerances():
            self._remark = f"the claim of {self._name} is not repeated: {BEYOND_TOLERANCES}"
        elif not self.incumbent.offer_bound(bound):
            self._remark = f"the one from {self._name} contradicts this feasible point"

    def _verdict(self) -> Verdict:
        incumbent, clock, best = self.incumbent, self._clock, self.incumbent.best
        if self._is_unbounded or (
            best is not None and incumbent.dual_bound == -math.inf and self._has_ray_from(best.x)
        ):
            return RAY
        if self._outcome is Outcome.UNBOUNDED or (best is not None and self._is_diverging(best.x)):
            message = "The objective seems to improve without end, but that is not proven; add bounds."
            return Verdict(Status.UNBOUNDED, message, is_proven=False)
        if best is None and incumbent.is_closed:
            return Verdict(Status.INFEASIBLE, f"{self._name} proved that no point is feasible.", is_proven=True)
        local = f" {LOCAL}" * (best is not None and not incumbent.is_closed and not self._refitter.structure.is_convex)
        if clock.expired and not incumbent.is_closed:
            found = "This is the best feasible point so far." if best else "No feasible point was found by then."
            return Verdict(Status.LIMIT, f"Stopped by {clock.cause}. {found}{local}")
        if best is None:
            reason = f" ({self._remark})" if self._remark else ""
            return Verdict(Status.FAILED, f"No feasible point was found, though one may exist{reason}.")
        variables = self._compiled.variables
        whole = "whole integers and " * any(not is_added(variables[at]) for at in self._compiled.integer_columns)
        return Verdict(Status.SOLVED, f"Found a feasible point with {whole}exact zeros.{local}")

    def _has_ray_from(self, x: Array) -> bool:
        """Returns whether a ray starts at x. One with rational data meets whole numbers again and again."""
        problem = self._compiled.problem
        nlp, (lower, upper) = problem.nlp, problem.held(problem.nlp.lower, problem.nlp.upper, x)
        assert problem.integers is not None
        free = np.setdiff1d(problem.integers.columns, problem.integers.links.columns)
        lower[free], upper[free] = nlp.lower[free], nlp.upper[free]
        return has_ray(nlp.within(lower, upper), self._clock)

    def _is_diverging(self, x: Array) -> bool:
        return self.incumbent.dual_bound == -math.inf and self._program.is_diverging(x)

    def run(self) -> Run:
        """Returns what has come of the search."""
        incumbent, verdict = self.incumbent, self._verdict()
        run = Run(verdict, library=self._name or None, statistics=self._refitter.statistics)
        if verdict.status in (Status.UNBOUNDED, Status.INFEASIBLE):
            return run
        is_cut_short = self._options.prove or self._clock.expired
        advice = "" if incumbent.is_closed or is_cut_short else "prove=True narrows the gap"
        if self._outcome is Outcome.CONVERGED and not incumbent.is_closed:
            advice = f"the best point of {self._name} holds only within its tolerances; tighter bounds would help"
        if not math.isfinite(incumbent.dual_bound):
            advice = (
                f"it was not computed, because of {self._clock.cause}"
                if self._clock.expired
                else "prove=True asks SCIP for one"
            )
        bound = incumbent.dual_bound if math.isfinite(incumbent.dual_bound) else None
        run = replace(run, solutions=incumbent.solutions(), is_closed=incumbent.is_closed)
        return replace(run, bound=bound, about_bound=self._remark or advice)
