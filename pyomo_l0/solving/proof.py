"""`prove`: picks the best method at hand, and says what came of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from ..bounds.bounding import ONLY_FROM_BOUNDS, Bounding, Progress
from ..bounds.linear import LinearProver
from ..bounds.objectives import NoBound
from ..compiler.model import CompiledModel
from ..errors import NUMERICAL_FAILURES, ModelError
from ..numerics.clock import Clock
from ..results import text
from ..results.status import Status
from ..search.refit import Refitter
from .mixed_integer_proof import Prover
from .options import Options
from .progress import Terminal
from .run import Run

_SECONDS_BETWEEN_LINES = 2.0
_NO_BOUNDS = "the objective is not strictly convex in the counted entries, or too nearly singular to tell"


class Proof(Protocol):
    def proven(self, run: Run) -> Run:
        """The run with a bound, and with any better fit."""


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
            bounding.run(run.fit, math.inf, self._report)
        except NoBound as refusal:
            return replace(run, about_bound=str(refusal))
        except NUMERICAL_FAILURES as error:
            return run.noting(f"The proof failed ({type(error).__name__}: {error}).")
        run = run.with_fit(bounding.fit, name).with_bound(bounding.bound, name)
        if bounding.is_closed:
            return run
        run = replace(run, about_bound=ONLY_FROM_BOUNDS) if bounding.is_weak else run
        if self._clock.expired:
            return run.noting(f"The proof was cut short by {self._clock.cause}.")
        return run.noting("The proof ended with a gap, since some supports could not be solved accurately enough.")


class _ByHighs:
    def __init__(self, compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> None:
        self._prover, self._rel_gap = LinearProver(Refitter(compiled.problem, clock)), options.rel_gap
        self._clock, self._report = clock, _progress(compiled, terminal, clock)

    def proven(self, run: Run) -> Run:
        proof = self._prover.run(run.fit, self._rel_gap, self._report)
        run = run.with_fit(proof.fit, "HiGHS").with_bound(proof.bound, "HiGHS")
        return run if proof.is_finished else run.noting(f"The proof was cut short by {self._clock.cause}.")


def proof_for(compiled: CompiledModel, options: Options, terminal: Terminal, clock: Clock) -> Proof:
    """Raises at once if a solver or a bound that the proof needs is missing."""
    if options.prove is not True:
        return Prover(compiled, options.prove, options.rel_gap, clock, terminal.is_on_screen)
    try:
        return (_ByHighs if compiled.problem.nlp.is_linear else _ByOurTree)(compiled, options, terminal, clock)
    except NoBound as refusal:
        why_not_ours = refusal.reason
    try:
        return Prover(compiled, True, options.rel_gap, clock, terminal.is_on_screen)
    except ModelError as error:
        raise ModelError(f"{error}. The built-in proof does not apply: {why_not_ours}") from None


def with_proof(run: Run, proof: Proof, compiled: CompiledModel, options: Options, clock: Clock) -> Run:
    """A solver that the user has named is asked in any case."""
    if options.prove is True and run.status is Status.INFEASIBLE and run.nearest is None:  # proven already
        return run
    if options.prove is True and run.fit is not None and run.bound is not None:
        size = abs(run.fit.value + compiled.problem.constant)
        if run.fit.value - run.bound <= options.rel_gap * size:
            return run
    if clock.expired:
        return run.noting(f"No proof was tried, because of {clock.cause}.")
    clock.activity.phase = "proof"
    return proof.proven(replace(run, about_bound=""))
