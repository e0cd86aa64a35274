"""Whether the model itself is to blame when a start finds no point, or its variables run off."""

from __future__ import annotations

from functools import cached_property

from ..numerics.arrays import Array, max_abs
from ..numerics.nlp import Nlp, Outcome
from ..numerics.tolerances import ROUNDING, TOLERANCE
from ..results.status import NO_PROOF, Status
from ..search.divergence import Ending, follow
from ..search.infeasibility import SupportAnswer, ask_for_support, linear_part_is_infeasible
from ..search.rays import has_ray_from, is_unbounded
from ..search.refit import Refitter
from ..search.relaxation import solve_without_sparsity
from ..search.smooth_solver import RanOff
from .run import Run

_RAY = "It is proven that the objective improves without end along a ray; add bounds."


class Finished(Exception):
    """Ends a start early, with its verdict."""

    def __init__(self, status: Status, message: str, nearest: Array | None = None) -> None:
        self.run = Run(status, message, nearest=nearest)


class Diagnosis:
    """Each question is put to a solver once. A verdict is raised as `Finished`."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter, self._problem, self._clock = refitter, refitter.problem, refitter.clock
        self._point: Array | None = None

    @cached_property
    def support_answer(self) -> SupportAnswer:
        return ask_for_support(self._problem, self._clock)

    @cached_property
    def _rows_contradict(self) -> bool:
        return linear_part_is_infeasible(self._problem.nlp, self._clock)

    def _check_the_rows(self) -> None:
        if self._rows_contradict:
            raise Finished(
                Status.INFEASIBLE, "It is proven that no point satisfies the linear constraints and the bounds."
            )

    def check_for_drift(self, x: Array) -> None:
        """Variables can drift to values whose rounding swallows a contradiction."""
        nlp = self._problem.nlp
        if (ROUNDING * nlp.row_sizes(x, nlp.tape.at(x)) > TOLERANCE * nlp.units.rows).any():
            self._check_the_rows()

    def point_to_try_again_from(self) -> Array:
        if self._point is not None:
            return self._point
        self._check_the_rows()
        relaxed = solve_without_sparsity(self._problem, self._clock)
        if relaxed.outcome is Outcome.INFEASIBLE:
            message = (
                "No feasible point was found: from every start tried, the solver ended at a point of least violation. "
                + NO_PROOF
            )
            raise Finished(Status.INFEASIBLE, message, relaxed.x)
        runs_off = relaxed.outcome is Outcome.UNBOUNDED and self._problem.nlp.runs_off(relaxed.x)
        if runs_off and not self._problem.is_far_out and self._refitter.accept(relaxed.x, relaxed.multipliers):
            raise RanOff(relaxed.x)
        self._point = relaxed.x if relaxed.outcome.usable else self._problem.start
        return self._point

    @property
    def nearest(self) -> Array | None:
        """Where the model without its sparsity was left, if that was solved and is not feasible."""
        return None if self._point is None or self._problem.nlp.is_feasible(self._point) else self._point

    def check_for_a_ray(self, x: Array | None) -> None:
        """A solver can creep along one and stop for want of iterations. x is feasible, or None before one is known."""
        if is_unbounded(self._refitter) if x is None else has_ray_from(self._refitter, x):
            self._check_the_rows()
            if not self._clock.expired:
                raise Finished(Status.UNBOUNDED, _RAY)

    def _allowed_around(self, x: Array) -> Nlp:
        """The zeros stay if they may be needed for max_nonzeros or min_size."""
        problem, counting = self._problem, self._problem.counting
        on = (problem.magnitudes(x) > 0) | ~(counting.limited | counting.sized)
        return problem.nlp.within(*self._refitter.bounds(self._refitter.state_of(on, x)))

    def where_it_stops_falling(self, x: Array) -> Array:
        """x is feasible, and huge."""
        self._check_the_rows()
        far = follow(self._allowed_around(x), x, self._clock)
        if far.ending is Ending.RAY:
            raise Finished(Status.UNBOUNDED, _RAY)
        if far.ending is Ending.FINITE or self._clock.expired:
            return far.x
        message = (
            f"The objective was still improving when variables had grown to {max_abs(far.x):.0e} times their scale. "
            "That is no proof that it is unbounded; add bounds."
        )
        raise Finished(Status.UNBOUNDED, message)
