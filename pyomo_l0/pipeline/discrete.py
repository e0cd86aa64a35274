"""A solve of a model with integer variables or logic.

Where every integer variable is a switch, the model becomes a continuous one, and is solved like any other. What that
does not settle goes to a library's tree.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core import BooleanVar, Var

from ..errors import NUMERICAL_FAILURES, ModelError
from ..frontend.compiler.model import CompiledModel, compile_model, contradiction
from ..frontend.discrete.elimination import Eliminated, eliminated
from ..frontend.discrete.formulation import is_added
from ..frontend.discrete.mixed import mixed_problem
from ..frontend.discrete.model import DiscreteModel
from ..frontend.discrete.values import Values
from ..modeling.variables import components_of
from ..numerics.clock import Clock
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..options import Options
from ..postsolve.answers import with_the_loop, without_a_point
from ..postsolve.discrete_answers import DiscreteAnswers, Solved
from ..results import text
from ..results.result import Result
from ..results.status import Status
from ..solver.run import Run, Verdict
from .integer_search import LOCAL, IntegerSearch
from .optimise import optimise
from .progress import Terminal

_NODES_BEFORE_THE_SEARCH = 5000  # HiGHS ends most linear problems within them, and sooner than our search
_JUDGING = 2.0  # times the first reading of the model: the certificate reads it again, and checks the point


def solve_discrete(model: DiscreteModel, options: Options, terminal: Terminal, clock: Clock) -> Result:
    answers = DiscreteAnswers(model, options, clock)
    with clock.catching_interrupts():
        with clock.keeping_back(_JUDGING * clock.elapsed):
            solved, result = DiscreteSolve(model, options, terminal, clock, current_values(model)).run()
        result = answers.result(solved, result)
        if options.load_solutions and result.certificate is not None:
            answers.load(result)
    terminal.print(text.statistics(result.statistics or []))
    return replace(result, seconds=clock.elapsed)


def current_values(model: DiscreteModel) -> Values:
    variables = components_of(model.view.model, (Var, BooleanVar))
    return Values((variable, float(variable.value)) for variable in variables if variable.value is not None)


@dataclass
class DiscreteSolve:
    model: DiscreteModel
    options: Options
    terminal: Terminal
    clock: Clock
    start: Values

    def run(self) -> tuple[Solved, Result]:
        """Returns the run that has the answer, and a result with all but the point."""
        if self.options.nlp_solver is not None:
            raise ModelError("nlp_solver takes no model with integer variables or logic; leave that option out")
        continuous = eliminated(self.model)
        if continuous is None or (self.model.linear.is_everything and self.options.search):
            return self._by_a_tree(None, later=continuous)
        first = self._as_continuous(continuous)
        if self._is_settled(first.run, continuous):
            result = self._result(first, first)
            is_local = bool(first.run.solutions) and not _is_convex(first.run) and not first.run.is_closed
            return first, replace(result, message=result.message + f" {LOCAL}" * is_local)
        return self._by_a_tree(first, later=None)

    def _as_continuous(self, continuous: Eliminated) -> Solved:
        compiled = compile_model(continuous.view, start=self.start.by_id)
        options = replace(self.options, prove=self.options.prove is True)
        run = optimise(
            compiled,
            options,
            None,
            self.terminal,
            self.clock,
            with_bound=not self.model.linear.is_everything,
            only_our_tree=True,
        )
        return Solved(self.model, compiled, run, continuous)

    def _is_settled(self, run: Run, continuous: Eliminated) -> bool:
        """Returns whether a library's tree has nothing to add that the user has asked for."""
        if run.verdict.is_proven or run.verdict.status is Status.UNBOUNDED or self.clock.expired:
            return True
        if not run.solutions or isinstance(self.options.prove, str):
            return False
        is_plain = continuous.view.counted.counting.rules is None and not continuous.overlaps
        may_gain = not is_plain or (run.structure is not None and run.structure.is_small and not _is_convex(run))
        return run.is_closed or run.has_our_tree or not (self.options.prove or (self.options.search and may_gain))

    def _by_a_tree(self, first: Solved | None, later: Eliminated | None) -> tuple[Solved, Result]:
        """Goes on from the run `first`. The continuous form `later` is solved only if a short tree leaves a gap."""
        mixed = mixed_problem(self.model, self.start)
        compiled = mixed.compiled
        if (reason := contradiction(compiled)) is not None:
            verdict = Verdict(Status.INFEASIBLE, f"No point is feasible: {reason}.", is_proven=True)
            solved = Solved(self.model, compiled, Run(verdict), mixed)
            return solved, self._result(solved, None)
        self.terminal.watch(compiled)
        with blas_threads(compiled.problem.nlp.tape.work < WORK_FOR_THREADS):
            search = IntegerSearch(compiled, self.options, self.terminal, self.clock)
            try:
                if not any(
                    math.isnan(self.start[variable]) for variable in self.model.integers if not is_added(variable)
                ):
                    search.offer_as_a_heuristic(compiled.problem.start, "start")
                if later is not None:
                    search.branch(_NODES_BEFORE_THE_SEARCH)
                    first = None if search.is_over else self._as_continuous(later)
                    self.terminal.watch(compiled)
                if first is not None and first.run.solutions:
                    best = first.run.solutions[0]
                    with suppress(*NUMERICAL_FAILURES):
                        search.offer(_scaled(compiled, mixed.completed(first.values_at(best.x))), best.found_by)
                    if first.run.bound is not None:
                        search.incumbent.offer_bound(
                            compiled.scaled_objective(first.compiled.user_objective(first.run.bound))
                        )
                search.finish()
            except KeyboardInterrupt:  # the second Ctrl-C
                self.clock.interrupt()
        solved = Solved(self.model, compiled, search.run(), mixed)
        return solved, self._result(solved, first)

    def _result(self, last: Solved, first: Solved | None) -> Result:
        result = without_a_point(last.compiled, last.run, self.options, self.clock)
        methods = dict(last.run.statistics.methods)
        if first is not None and first is not last:
            first.run.statistics.add(last.run.statistics)
            methods = first.run.statistics.methods
            result = with_the_loop(result, first.run.loop, first.compiled.user_objective)
        if first is last:
            result.search_gain = last.run.search_gain * last.compiled.scales.objective
        result.switches, result.statistics = self.model.switches, [one for one in methods.values() if one.calls]
        return result


def _is_convex(run: Run) -> bool:
    return run.structure is not None and run.structure.is_convex


def _scaled(compiled: CompiledModel, values: Values) -> np.ndarray:
    """Returns the compiled problem's point at these values. The variable of a kink is left to a refit."""
    x = compiled.scaled_values(compiled.view.counted.entries, values.of)
    return np.where(np.isnan(x), compiled.problem.start, x)
