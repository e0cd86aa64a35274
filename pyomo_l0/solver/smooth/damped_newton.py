"""Newton's method for a convex loss of a few linear scores. A step takes a tenth of the time of one of SQP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, dense, max_abs
from ...numerics.nlp import DIVERGED, NlpResult, Outcome
from ...numerics.operations import Unary
from ...numerics.tape import Tape

_SUFFICIENT_DECREASE, _SHORTER, _SHORTENINGS = 1e-4, 0.25, 8
_BEYOND_THE_MODEL = 1.15  # a step that gains this many times what its model predicts is on a tail that levels off
_LENGTHENINGS, _WORTH_LENGTHENING = 6, 1e-3
_UNSEEN = 1e-12  # of the value: a gain that a line search cannot tell from rounding


def is_a_loss(tape: Tape) -> bool:
    """Returns whether the only output is a sum of functions, each of one linear score."""
    return len(tape.outputs.offset) == 1 and all(
        isinstance(layer.operation, Unary) and set(layer.arguments[0].parts) == {0} for layer in tape.layers
    )


class _Term(NamedTuple):
    function: Unary
    matrix: Array
    offset: Array
    weights: Array


class _Point(NamedTuple):
    x: Array
    value: float
    scores: list[Array]
    losses: list[Array]


class _Loss:
    def __init__(self, tape: Tape) -> None:
        parts = {source: dense(part)[0] for source, part in tape.outputs.parts.items()}
        self._slope, self._constant = parts.pop(0, np.zeros(tape.size)), tape.outputs.offset[0]
        self._terms = []
        for source, weights in parts.items():
            function, (scores,) = tape.layers[source - 1].operation, tape.layers[source - 1].arguments
            assert isinstance(function, Unary)
            self._terms.append(_Term(function, dense(scores.parts[0]), scores.offset, weights))

    def at(self, x: Array) -> _Point:
        value, scores, losses = self._constant + self._slope @ x, [], []
        for term in self._terms:
            scores.append(term.matrix @ x + term.offset)
            losses.append(term.function.value(scores[-1]))
            value += term.weights @ losses[-1]
        return _Point(x, value if abs(value) < np.inf else np.inf, scores, losses)

    def derivatives(self, point: _Point) -> tuple[Array, Array]:
        gradient, hessian = self._slope, np.zeros((len(point.x),) * 2)
        for term, scores, losses in zip(self._terms, point.scores, point.losses, strict=True):
            (first,), second = term.function.derivatives(losses, scores)
            gradient = gradient + (term.weights * first) @ term.matrix
            hessian += (term.matrix.T * (term.weights * second[0, 0])) @ term.matrix
        return gradient, hessian

    def along(self, start: _Point, move: Array, decrement: float) -> _Point | None:
        """Returns a better point on the line, or None."""
        length = 1.0
        while not (point := self.at(start.x + length * move)).value <= (
            start.value - _SUFFICIENT_DECREASE * length * decrement
        ):
            if (length := length * _SHORTER) < _SHORTER**_SHORTENINGS:
                return None
        levels_off = length == 1 and start.value - point.value > _BEYOND_THE_MODEL * decrement / 2
        for doublings in range(1, _LENGTHENINGS if levels_off else 0):
            if not (further := self.at(start.x + 2**doublings * move)).value < (
                point.value - _WORTH_LENGTHENING * decrement
            ):
                break
            point = further
        return point


def solve_by_newton(tape: Tape, x: Array, precision: float, iterations: int) -> NlpResult:
    """Minimises a loss without bounds, until the predicted gain is below `precision`. It fails without curvature."""
    from scipy.linalg.lapack import dposv

    loss, none = _Loss(tape), np.zeros(0)
    # After a drop, the other values of a fit can be so far out that no curvature is left there.
    point = min(loss.at(x), loss.at(0 * x), key=lambda start: start.value)
    for count in range(1, iterations + 1):
        gradient, hessian = loss.derivatives(point)
        _, move, has_failed = dposv(hessian, -gradient)
        decrement = -float(gradient @ move)
        if has_failed or not decrement >= 0:
            break
        is_unseen = decrement <= _UNSEEN * abs(point.value)
        if is_unseen or decrement <= precision:
            point = loss.at(point.x + move) if is_unseen else point
            outcome = Outcome.CONVERGED if max_abs(point.x) ** 2 < DIVERGED else Outcome.FAILED
            return NlpResult(outcome, point.x, none, iterations=count, objective=float(point.value))
        if (better := loss.along(point, move, decrement)) is None:
            break
        point = better
    return NlpResult(Outcome.FAILED, point.x, none, iterations=count)
