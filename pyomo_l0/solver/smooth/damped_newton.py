"""Newton's method for a convex loss of a few linear scores. A step takes a tenth of the time of one of SQP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, dense, max_abs
from ...numerics.nlp import DIVERGED, NlpResult, Outcome
from ...numerics.operations import Unary
from ...numerics.tape import Tape

_SUFFICIENT_DECREASE, _SHORTER, _SHORTENINGS = 1e-4, 0.25, 8
_BEYOND_THE_MODEL = 1.15  # a step that gains this many times what its model predicts is on a flattening tail
_LENGTHENINGS, _WORTH_LENGTHENING = 6, 1e-3
_VALUE_NOISE = 1e-12  # of the value: a gain that a line search cannot tell from rounding


def is_a_loss(tape: Tape) -> bool:
    """Returns whether the only output is a sum of functions, each of one linear score."""
    return len(tape.outputs.offset) == 1 and all(
        isinstance(layer.operation, Unary) and set(layer.arguments[0].parts) == {0} for layer in tape.layers
    )


class _LossTerm(NamedTuple):
    function: Unary
    matrix: Array
    offset: Array
    weights: Array


class _LossPoint(NamedTuple):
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
            self._terms.append(_LossTerm(function, dense(scores.parts[0]), scores.offset, weights))

    def at(self, x: Array) -> _LossPoint:
        value, scores, losses = self._constant + self._slope @ x, [], []
        for term in self._terms:
            scores.append(term.matrix @ x + term.offset)
            losses.append(term.function.value(scores[-1]))
            value += term.weights @ losses[-1]
        return _LossPoint(x, value if abs(value) < np.inf else np.inf, scores, losses)

    def derivatives(self, point: _LossPoint) -> tuple[Array, Array]:
        gradient, hessian = self._slope, np.zeros((len(point.x),) * 2)
        for term, scores, losses in zip(self._terms, point.scores, point.losses, strict=True):
            (first,), second = term.function.derivatives(losses, scores)
            gradient = gradient + (term.weights * first) @ term.matrix
            hessian += (term.matrix.T * (term.weights * second[0, 0])) @ term.matrix
        return gradient, hessian

    def along(self, start: _LossPoint, move: Array, decrement: float) -> _LossPoint | None:
        """Returns a better point along `move` by a line search, or None."""
        length = 1.0
        while not (point := self.at(start.x + length * move)).value <= (
            start.value - _SUFFICIENT_DECREASE * length * decrement
        ):
            if (length := length * _SHORTER) < _SHORTER**_SHORTENINGS:
                return None
        levels_off = length == 1 and start.value - point.value > _BEYOND_THE_MODEL * decrement / 2
        if not levels_off:
            return point
        for doublings in range(1, _LENGTHENINGS):
            further = self.at(start.x + 2**doublings * move)
            if not further.value < point.value - _WORTH_LENGTHENING * decrement:
                break
            point = further
        return point


def solve_by_newton(tape: Tape, x: Array, precision: float, iterations: int) -> NlpResult:
    """Minimises a loss without bounds, until the predicted gain is below `precision`. Fails without curvature."""
    from scipy.linalg.lapack import dposv

    loss, no_multipliers = _Loss(tape), np.zeros(0)
    # After a drop, the remaining coefficients can be so large that the loss has no curvature there.
    point = min(loss.at(x), loss.at(0 * x), key=lambda start: start.value)
    for count in range(1, iterations + 1):
        gradient, hessian = loss.derivatives(point)
        _, move, has_failed = dposv(hessian, -gradient)
        decrement = -float(gradient @ move)
        if has_failed or not decrement >= 0:
            break
        is_rounding = decrement <= _VALUE_NOISE * abs(point.value)
        if is_rounding or decrement <= precision:
            point = loss.at(point.x + move) if is_rounding else point
            outcome = Outcome.CONVERGED if max_abs(point.x) ** 2 < DIVERGED else Outcome.FAILED
            return NlpResult(outcome, point.x, no_multipliers, iterations=count, objective=float(point.value))
        if (better := loss.along(point, move, decrement)) is None:
            break
        point = better
    return NlpResult(Outcome.FAILED, point.x, no_multipliers, iterations=count)
