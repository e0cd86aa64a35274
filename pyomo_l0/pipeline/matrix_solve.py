"""The solve and the certificate of a model that is read on the arrays of its MatrixConstraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ..certificates.user_model import ValueOf
from ..errors import ModelError
from ..frontend.compiler.matrix_model import MatrixModel
from ..modeling.names import name_list, names_of
from ..modeling.variables import assign
from ..numerics.arrays import Array, count_entries
from ..numerics.clock import Clock
from ..numerics.free_memory import require_memory
from ..numerics.matrix_problem import Rows
from ..numerics.threads import blas_threads
from ..options import Options
from ..postsolve.answers import iteration_of, with_the_loop
from ..results.certificate import Certificate, Check, unchecked_certificate
from ..results.result import Result
from ..results.status import Status
from ..results.terms import Entry, TermAnswer
from ..results.violated_rows import ViolatedRows
from ..solver.penalty.algorithm import Record
from ..solver.penalty.matrix_loop import DEFAULT_BETA, MatrixLoop, MatrixSettings
from ..solver.run import LoopRun, Verdict
from ..solver.verdicts import verdict_when_stopped
from ..version import engine_description
from .callback import call
from .progress import Terminal

_BYTES_PER_ROW, _BYTES_PER_ENTRY = 120, 12  # the loop's vectors, and its working rows: at worst the whole matrix
_ROWS_LISTED = 10


def suit_arrays(options: Options) -> bool:
    """Returns whether the options ask for nothing that only the rows as objects can give."""
    needs_other_solvers = options.prove or options.nlp_solver is not None or options.engine not in ("auto", "alm")
    return not needs_other_solvers and options.starts == 1 and not options.inner_options


def _term(model: MatrixModel, violated: Array, excess: Array) -> TermAnswer:
    """Returns the term with only its largest violations as entries."""
    name, entries = model.constraint.name, []
    for at in np.argsort(-excess, kind="stable")[:_ROWS_LISTED].tolist():
        row = f"{name}[{violated[at]}]"
        entries.append(Entry(row, int(violated[at]), float(excess[at]), row, is_violated=True))
    return TermAnswer(model.term_name, len(violated), len(model.constraint), None, entries)


def _certificate(model: MatrixModel, x: Array, violated: Array, excess: Array) -> Certificate:
    smooth, why = model.problem.smooth(x), f"not checked on the {len(model.constraint):,} rows of a MatrixConstraint"
    certificate = unchecked_certificate(
        Check(True, "every row that is not counted as violated holds"),
        why,
        objective=model.sign * (smooth + float(model.problem.cost[violated].sum())),
        smooth_objective=model.sign * smooth,
        nonzeros=len(violated),
        support={},
        terms=[_term(model, violated, excess)],
    )
    return replace(certificate, about_bound="no method gives one for so many rows")


def certify_matrix(model: MatrixModel, value_of: ValueOf) -> Certificate:
    values = [variable.value if variable.fixed else value_of(variable) for variable in model.variables]
    if missing := [v.name for v, number in zip(model.variables, values, strict=True) if number is None]:
        raise ModelError(f"the point has no value for {name_list(missing)}")
    x, problem = np.array(values, dtype=float), model.problem
    for at in np.flatnonzero(~np.isfinite(x))[:1]:
        raise ModelError(f"the point has the value {x[at]} for {model.variables[at].name}")
    with Rows.of(problem.matrix, problem.shared) as rows:
        return _certificate(model, x, *problem.violations(rows.times(x)))


def _run(model: MatrixModel, options: Options, terminal: Terminal, clock: Clock) -> MatrixLoop:
    rho, rows = model.rho or 1.0, len(model.constraint)
    needed = _BYTES_PER_ROW * rows + _BYTES_PER_ENTRY * count_entries(model.problem.matrix)
    require_memory(needed, f"solving the {rows:,} rows of {model.constraint.name}")
    settings = MatrixSettings(
        response=options.p.response(rho),
        price_per_alpha=options.p.minimiser(rho) / rho,
        alpha0=options.alpha0,
        beta=options.beta or DEFAULT_BETA,
        delta=options.delta,
        keeps_the_best=options.search,
    )
    loop, clock.activity.phase = MatrixLoop(model.problem, settings, clock), "penalty loop"
    terminal.watch_values(model.user_objective)

    def report(record: Record) -> None:
        terminal.print_iteration(record)
        if options.callback is not None:
            x = dict(zip(names_of(model.variables), record.x.tolist(), strict=True))
            costs, which = np.unique(model.problem.cost, return_inverse=True)
            s = np.array([options.p.minimiser(float(cost or rho)) for cost in costs])[which]
            call(options.callback, iteration_of(model.user_objective, record), x, record.partners * s)

    try:
        with blas_threads(single=True):
            loop.run(report)
    except KeyboardInterrupt:  # the second Ctrl-C
        clock.interrupt()
    except MemoryError:
        clock.run_out_of_memory()
    if loop.value == np.inf:
        raise ModelError(f"stopped by {clock.cause} before the rows of {model.constraint.name} were evaluated once")
    return loop


def solve_matrix(model: MatrixModel, options: Options, terminal: Terminal, clock: Clock) -> Result:
    names = names_of(model.variables)
    with clock.catching_interrupts():
        loop = _run(model, options, terminal, clock)
    is_cut_short, values = clock.expired, loop.best.tolist()
    certificate = _certificate(model, loop.best, loop.violated, loop.excess)
    if options.load_solutions:
        StaleFlagManager.mark_all_as_stale()
        for variable, number in zip(model.variables, values, strict=True):
            assign(variable, number)
        StaleFlagManager.mark_all_as_stale(delayed=True)
    solved = Verdict(Status.SOLVED, "Found a feasible point, on the matrix's arrays.")
    verdict = verdict_when_stopped(clock, has_a_point=True) if is_cut_short else solved
    result = Result(
        verdict.status,
        verdict.message,
        objective=certificate.objective,
        smooth_objective=certificate.smooth_objective,
        nonzeros=certificate.nonzeros,
        seconds=clock.elapsed,
        found_by=loop.found_by,
        variables=dict(zip(names, values, strict=True)),
        options=options.described(),
        certificate=certificate,
        stopped_by=clock.stopped_by if is_cut_short else None,
        violated_rows={model.constraint.name: ViolatedRows(loop.violated, loop.excess)},
    )
    if not loop.records:
        return result
    run = LoopRun("alm", engine_description("alm"), loop.records[0].alpha, options.beta or DEFAULT_BETA, loop.records)
    return with_the_loop(result, run, model.user_objective)
