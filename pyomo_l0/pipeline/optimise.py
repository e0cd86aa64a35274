"""A solve on arrays, from the compiled problem to a verdict. `_Solve._run` is the place to start reading."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from ..errors import NUMERICAL_FAILURES, ModelError
from ..frontend.compiler.model import CompiledModel, contradiction
from ..frontend.compiler.penalised import compile_penalised
from ..numerics.arrays import Array
from ..numerics.clock import Clock
from ..numerics.statistics import Statistics
from ..numerics.threads import WORK_FOR_THREADS, blas_threads
from ..options import Options
from ..results.status import Status
from ..solver.diagnosis.divergence import Ending, follow
from ..solver.diagnosis.rays import is_unbounded
from ..solver.heuristics.baselines import with_least_magnitudes
from ..solver.heuristics.penalty_method import InnerSolverFailed
from ..solver.heuristics.scheduler import Scheduler
from ..solver.incumbent import Incumbent
from ..solver.penalty.algorithm import Record
from ..solver.penalty.engine_choice import choose_engine
from ..solver.run import LoopRun, Run, Verdict
from ..solver.starts import context_at, run_further_starts
from ..solver.state import LoopSettings
from ..solver.subproblems.hints import Hints
from ..solver.subproblems.refit import Diverged, Refitter
from ..solver.verdicts import verdict_after_the_search, verdict_on_a_ray, verdict_on_divergence, verdict_when_stopped
from ..version import engine_description
from .callback import callback_on_records
from .dual_bound import DualBound
from .progress import Terminal
from .proof import Proof
from .pyomo_engine import PyomoEngine
from .pyomo_solver import PyomoSolver

# The bound's work: before the search, and then in all as a share of the search's.
ROOT_WORK = 200.0  # less than the penalty loop takes on the smallest model
ROOT_WORK_IF_PROVING = 1e4  # the tree must run anyway, and often ends sooner than a search
LINEAR_WORK = 4e4  # a library ends most linear problems within it, and sooner than our search
_WORK_WITH_CUTS = 1.5e4
_WORK_WITHOUT_A_SOLUTION = 1e5  # the tree then finds one, or proves that there is none
_SHARE_OF_SEARCH = 0.3
_FIRST_WORK, _MOST_FIRST_WORK = 300.0, 3000.0  # of the tree before the penalty loop: the most is a short search's


def optimise(
    compiled: CompiledModel,
    options: Options,
    solver: PyomoSolver | None,
    terminal: Terminal,
    clock: Clock,
    with_bound: bool = True,
    only_our_tree: bool = False,
    hints: Hints | None = None,
) -> Run:
    """Solves the compiled problem. `solver` is the user's Pyomo solver for the penalty loop, or None.

    With `only_our_tree`, a proof that is outside its class is left to the caller.
    """
    for column in compiled.integer_columns.tolist():
        raise ModelError(f"{compiled.variables[column].name} is an integer variable that belongs to another model")
    if (reason := contradiction(compiled)) is not None:
        return Run(Verdict(Status.INFEASIBLE, f"No point is feasible: {reason}.", is_proven=True))
    terminal.watch(compiled)
    with blas_threads(options.starts > 1 or compiled.problem.nlp.tape.work < WORK_FOR_THREADS):
        with_bound = with_bound and not compiled.problem.is_far_out
        return _Solve(compiled, options, solver, terminal, clock, with_bound, only_our_tree, hints or Hints()).run()


class _Solve:
    def __init__(
        self,
        compiled: CompiledModel,
        options: Options,
        solver: PyomoSolver | None,
        terminal: Terminal,
        clock: Clock,
        with_bound: bool,
        only_our_tree: bool,
        hints: Hints,
    ) -> None:
        """Chooses every method, so that what cannot be done is refused before anything runs."""
        self._options, self._clock, self._with_bound = options, clock, with_bound
        self._refitter = refitter = replace(Refitter.of(compiled.problem, clock), hints=hints)
        self._terminal, self._call_back = terminal, callback_on_records(compiled, options)
        settings = _loop_settings(compiled, refitter, options, solver, self._report)
        self._solver = solver
        self._context = context_at(refitter, settings, compiled.problem.start, options.rel_gap)
        self._incumbent, self._loop = self._context.incumbent, self._context.loop
        self._scheduler = Scheduler(self._context, [options.seed, 0])
        # Without the search or a proof the answer stays the paper's, so the tree keeps its solutions to itself.
        self._tree_incumbent = self._incumbent
        if not (options.search or options.prove):
            self._tree_incumbent = Incumbent(replace(refitter, statistics=Statistics()), options.rel_gap)
        self._bound, self._only_our_tree = DualBound(compiled, refitter, self._tree_incumbent), only_our_tree
        self._proof = None
        if options.prove:
            self._proof = Proof(options.prove, compiled, refitter, self._incumbent, self._bound, terminal)
        self._far_point: Array | None = None
        self._has_cut_off_a_start, self._counts_rows = False, bool(compiled.view.counted.violations)

    def run(self) -> Run:
        with suppress(MemoryError):
            return self._run()
        self._clock.run_out_of_memory()
        solutions = self._incumbent.solutions()
        verdict = verdict_when_stopped(self._clock, has_a_point=bool(solutions))
        return Run(verdict, solutions=solutions, loop=self._loop_run(), statistics=self._refitter.statistics)

    def _run(self) -> Run:
        early_verdict = self._search()
        verdict = early_verdict or verdict_after_the_search(self._context)
        if verdict.status is Status.SOLVED and self._has_cut_off_a_start:
            verdict = Verdict(Status.LIMIT, f"Stopped by {self._clock.cause} before all starts had ended.")
        if early_verdict is not None or verdict.is_proven:
            return Run(verdict, loop=self._loop_run(), statistics=self._refitter.statistics)
        has_our_tree = self._only_our_tree and self._suits_our_tree()
        proof = self._proof if has_our_tree or not self._only_our_tree else None
        if self._far_point is None and proof is None:
            self._raise_the_bound(self._work_after_the_search())
        self._incumbent.refine_if_bounded()
        search_gain = self._search_gain()
        if self._far_point is None and proof is not None:
            verdict = self._after_the_proof(verdict, proof)
        if self._counts_rows and self._refitter.structure.has_constant_objective:
            self._shrink_the_violations()
        bound = self._tree_incumbent.dual_bound
        return Run(
            verdict,
            solutions=self._incumbent.solutions(),
            bound=bound if math.isfinite(bound) and self._far_point is None else None,
            about_bound=(proof or self._bound).remark,
            loop=self._loop_run(),
            search_gain=search_gain,
            statistics=self._refitter.statistics,
            far_point=self._far_point,
            is_closed=self._incumbent.is_closed,
            has_our_tree=has_our_tree,
            structure=self._refitter.structure,
        )

    def _report(self, record: Record) -> None:
        self._terminal.print_iteration(record)
        self._call_back(record)

    def _loop_run(self) -> LoopRun | None:
        parameters, engine = self._loop.parameters, self._context.settings.engine
        if parameters is None:
            return None
        return LoopRun(
            engine=self._solver.name if self._solver else engine,
            solver=self._solver.description() if self._solver else engine_description(engine),
            alpha0=parameters.alpha0,
            beta=parameters.beta,
            records=self._loop.records,
        )

    def _shrink_the_violations(self) -> None:
        """Where only the count matters, a violated row could miss by any amount, and users want to know the least."""
        best = self._incumbent.best
        if best is not None and best.state.any() and not self._clock.expired:
            with suppress(Diverged, *NUMERICAL_FAILURES):
                self._incumbent.prefer(with_least_magnitudes(self._refitter, best))

    def _suits_our_tree(self) -> bool:
        """Returns whether our tree does better than a library's, which has cuts for rules that ours lacks."""
        tree = self._bound.tree if self._with_bound and self._bound.prepare() else None
        return tree is not None and not tree.is_weak and not (tree.uses_cuts and self._refitter.counting.rules)

    def _least_work(self) -> float:
        """Returns the work that the bound gets in any case. With cuts it is more, since the search does less there."""
        tree = self._bound.tree if self._with_bound and not self._clock.expired and self._bound.prepare() else None
        if tree is None or not tree.uses_cuts:
            return ROOT_WORK
        return _WORK_WITH_CUTS if tree.has_perspective_cuts else _WORK_WITH_CUTS / 10

    def _search(self) -> Verdict | None:
        """Runs the heuristics from every start. Returns a verdict only if that has ended the solve."""
        if is_unbounded(self._refitter):
            return verdict_on_a_ray(self._context)
        try:
            self._run_all_starts()
            self._incumbent.refine()
        except KeyboardInterrupt:  # the second Ctrl-C
            self._clock.interrupt()
        except InnerSolverFailed as error:
            return Verdict(Status.FAILED, f"The inner solver failed on a model that is feasible ({error}).")
        except Diverged as diverged:
            far = follow(self._refitter, diverged)
            self._far_point = far.x
            self._incumbent.offer_point(far.x, "divergence")
            return verdict_on_divergence(self._context, far)
        return self._verdict_on_a_huge_solution()

    def _verdict_on_a_huge_solution(self) -> Verdict | None:
        """Follows a huge solution further, since a solver stops once a slope is small beside the variables."""
        problem, best = self._refitter.problem, self._incumbent.best
        if best is None or problem.is_far_out or not problem.nlp.is_diverging(best.x) or self._incumbent.is_closed:
            return None
        far = follow(self._refitter, Diverged(best.x, problem.widest_state_at(best.x)))
        has_fallen = far.ending is Ending.RAY or far.x is not best.x
        return verdict_on_divergence(self._context, far) if has_fallen else None

    def _run_first_start(self) -> bool:
        scheduler, structure = self._scheduler, self._refitter.structure
        scheduler.offer_the_starts()
        if self._begins_with_the_tree():
            self._raise_the_bound_while_it_pays()
        scheduler.run_the_method()
        if not self._options.search:
            scheduler.find_first_solution()
            return self._incumbent.is_closed
        if structure.is_linear or structure.has_nonlinear_rows:  # there a tree finds solutions sooner than a repair
            self._raise_the_bound(LINEAR_WORK if structure.is_linear else self._least_work() / 10)
        scheduler.find_first_solution()
        if self._incumbent.best is None:
            self._raise_the_bound(_WORK_WITHOUT_A_SOLUTION)
        self._raise_the_bound(self._work_before_the_search())
        scheduler.improve()
        return self._incumbent.is_closed

    def _begins_with_the_tree(self) -> bool:
        """Returns whether our tree may end the solve before the penalty loop, whose options are all left alone."""
        structure = self._refitter.structure
        if self._options.concern_the_loop or not self._with_bound or self._clock.expired:
            return False
        if structure.is_linear or self._bound.is_large or not structure.is_convex:
            return False
        return self._bound.prepare() is not None and self._bound.tree is not None and not self._bound.tree.needs_bounds

    def _raise_the_bound_while_it_pays(self) -> None:
        """Doubles the tree's work for as long as it promises to end soon. Each doubling tends to gain the same."""
        incumbent, work, gap = self._incumbent, _FIRST_WORK, math.inf
        self._raise_the_bound(0.0)
        if incumbent.best is None:
            return
        if not self._refitter.structure.has_nonlinear_rows:
            self._raise_the_bound(self._least_work())
        while work <= _MOST_FIRST_WORK and not incumbent.is_closed:
            self._raise_the_bound(work)
            before, gap = gap, incumbent.cutoff - incumbent.dual_bound
            if not gap <= (before - gap) * math.log2(_MOST_FIRST_WORK / work):
                return
            work *= 2

    def _work_before_the_search(self) -> float:
        return max(self._least_work(), ROOT_WORK_IF_PROVING if self._options.prove is True else 0.0)

    def _work_after_the_search(self) -> float:
        return self._least_work() + _SHARE_OF_SEARCH * self._refitter.work.spent

    def _run_all_starts(self) -> None:
        options, incumbent = self._options, self._incumbent
        seeds = [[options.seed, number] for number in range(1, options.starts)]
        reports = run_further_starts(self._context, seeds, options.executor, self._run_first_start)
        self._has_cut_off_a_start = (
            sum(report.is_complete for report in reports) < len(seeds) and not incumbent.is_closed
        )
        for report in reports:
            self._refitter.statistics.add(report.statistics)
            for record in report.loop.records:  # only now, since the start may have run in another process
                self._call_back(record)
            if report.best is not None and incumbent.offer(report.best, report.best.found_by):
                self._loop = report.loop
        for report in reports:
            if report.diverged is not None:
                raise report.diverged

    def _raise_the_bound(self, work: float) -> None:
        if self._with_bound:
            if self._tree_incumbent is not self._incumbent:
                self._tree_incumbent.offer(self._incumbent.best, "given")
            self._bound.run(work)

    def _after_the_proof(self, verdict: Verdict, proof: Proof) -> Verdict:
        had_solution, notes = self._incumbent.best is not None, proof.run(self._search_again)
        if self._incumbent.best is None and self._incumbent.is_closed:
            return Verdict(Status.INFEASIBLE, f"{proof.name} proved that no point is feasible.", is_proven=True)
        if self._incumbent.best is not None and not had_solution:
            verdict = Verdict(Status.SOLVED, f"{proof.name} found a feasible point.")
        return replace(verdict, message=" ".join([verdict.message, *notes]))

    def _search_again(self) -> None:
        if self._options.search:
            with suppress(Diverged):
                self._scheduler.improve()

    def _search_gain(self) -> float:
        of_the_loop, best = self._loop.solution, self._incumbent.best
        if not self._options.search or of_the_loop is None or best is None or not best.beats(of_the_loop):
            return 0.0
        return of_the_loop.value - best.value


def _loop_settings(
    compiled: CompiledModel,
    refitter: Refitter,
    options: Options,
    solver: PyomoSolver | None,
    report: Callable[[Record], None],
) -> LoopSettings:
    wanted = options.engine if solver is None else "ipopt"
    if wanted == "spg" and compiled.view.first_piece_row < len(compiled.view.rows):
        wanted = "alm"  # spg with an augmented Lagrangian, for rows that the user did not write
    engine = choose_engine(refitter.structure, wanted, options.inner_options)
    external = PyomoEngine(compiled, options.p, solver, refitter.clock, options.inner_options) if solver else None
    penalised = cache(partial(compile_penalised, compiled, options.p, lift=engine == "ipopt" and solver is None))
    if options.concern_the_loop:
        penalised()  # a function p that cannot be read is refused now
    return LoopSettings(
        penalised=penalised,
        engine=engine,
        solver_options=options.inner_options,
        alpha0=options.alpha0,
        beta=options.beta,
        delta=options.delta,
        coupled_tolerance=options.coupled_tolerance,
        is_followed_by_search=options.search,
        external_engine=external,
        report=report,
    )
