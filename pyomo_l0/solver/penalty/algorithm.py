"""The exact penalty algorithm of Kanzow and Weiss: Algorithm 6.1, in section 6 of their paper.

| in the paper | here |
| --- | --- |
| the problem Pen(alpha) | penalised.py |
| step 1: alpha_0, beta, delta and the epsilon_k | `Parameters`, and first_alpha.py |
| step 2: a KKT point of Pen(alpha_k), up to epsilon_k | `Engine.solve`, in engine.py |
| step 3: stop, or multiply alpha by beta | the end of `penalty_loop` |
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics.arrays import Array
from ...numerics.clock import Clock
from ...numerics.nlp import Outcome
from ...numerics.problem import Problem
from .engine import NOISE_PER_TOLERANCE, Engine
from .penalised import Iterate

_FIRST_EPSILON = 1e-4  # the first problems only steer the later ones, so they need not be solved well
_TIGHTEST_EPSILON = 1e-10  # the engines aim a hundred times lower, where rounding begins
_GROWTH_LIMIT = 1e9  # products that survive this growth of alpha are forced by the constraints
# Under max_nonzeros or min_size, products that have not fallen by 1% while alpha grew a hundredfold never will.
_PROGRESS, _GROWTH_WITHOUT_PROGRESS = 0.99, 100


@dataclass(frozen=True)
class Parameters:
    """The parameters of step 1."""

    alpha0: float
    beta: float
    delta: float
    coupled_tolerance: bool  # whether alpha_k * epsilon_k tends to 0, as the convergence theorem asks

    def next_epsilon(self, epsilon: float) -> float:
        return epsilon / self.beta ** (2.0 if self.coupled_tolerance else 0.5)


@dataclass
class Record:
    """One outer iteration, in scaled units."""

    number: int  # from 1
    alpha: float
    tolerance: float
    smooth: float
    value: float
    nonzeros: int
    complementarity: float
    inner_iterations: int
    x: Array
    partners: Array  # the y variables, divided by s


@dataclass(frozen=True)
class LoopEnd:
    """How the penalty loop ended, with its last iterate and the support of that iterate."""

    outcome: Outcome
    detail: str = ""
    iterate: Iterate | None = None  # the last usable one
    on: Array | None = None
    records: list[Record] = field(default_factory=list)

    @property
    def has_failed(self) -> bool:
        return self.iterate is None and self.outcome is not Outcome.STOPPED


def _support_and_products(problem: Problem, iterate: Iterate, tolerance: float) -> tuple[Array, float]:
    """Returns the nonzero indicators and the sum of the products. A factor below the solver's accuracy is zero."""
    magnitudes, y = problem.magnitudes(iterate.x), iterate.partners
    noise = np.minimum(magnitudes, y) <= NOISE_PER_TOLERANCE * tolerance
    on = (magnitudes > y) | ~noise | problem.always_on
    return on, float((magnitudes * y)[~noise].sum())


def penalty_loop(
    problem: Problem, engine: Engine, parameters: Parameters, clock: Clock, report: Callable[[Record], None] | None
) -> LoopEnd:
    """Runs steps 2 and 3 from the point at which the engine was restarted, and returns how they ended."""
    end = LoopEnd(Outcome.STALLED, "the products x * y did not vanish")
    alpha, epsilon = parameters.alpha0, _FIRST_EPSILON
    delta = max(parameters.delta, _TIGHTEST_EPSILON)
    alpha_at_progress, least_products = alpha, np.inf
    while alpha <= _GROWTH_LIMIT * parameters.alpha0:
        if clock.expired:
            return replace(end, outcome=Outcome.STOPPED)

        # Step 2.
        step = engine.solve(alpha, epsilon)
        on, products = _support_and_products(problem, step.iterate, epsilon)
        before = end
        if step.outcome.usable or (step.outcome is Outcome.STOPPED and end.iterate is None):
            end = replace(end, iterate=step.iterate, on=on)
        if not step.outcome.usable:
            return replace(end, outcome=step.outcome, detail=step.detail)
        smooth = float(problem.nlp.tape.at(step.iterate.x).values[0])
        record = Record(
            number=len(end.records) + 1,
            alpha=alpha,
            tolerance=epsilon,
            smooth=smooth,
            value=smooth + problem.sparsity.cost @ on,
            nonzeros=int(on.sum()),
            complementarity=products,
            inner_iterations=step.iterations,
            x=step.iterate.x,
            partners=step.iterate.partners.copy(),
        )
        end = replace(end, records=[*end.records, record])
        if report is not None:
            report(record)
        if before.records and before.records[-1].complementarity <= delta and before.records[-1].value < record.value:
            end = replace(end, on=before.on)  # an engine that falls short of a tighter epsilon leaves noise in zeros

        # Step 3.
        if epsilon <= delta and products <= delta:
            return replace(end, outcome=Outcome.CONVERGED, detail="")
        if products < _PROGRESS * least_products:
            alpha_at_progress, least_products = alpha, products
        elif problem.sparsity.is_combinatorial and alpha > _GROWTH_WITHOUT_PROGRESS * alpha_at_progress:
            break
        alpha, epsilon = alpha * parameters.beta, parameters.next_epsilon(epsilon)
        if products <= delta:
            epsilon = min(epsilon, delta)  # only the test on epsilon is left to pass
        epsilon = max(epsilon, _TIGHTEST_EPSILON)
    return end
