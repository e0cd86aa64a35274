"""Shows each iterate of the penalty loop to the user's `callback`, in the user's names and units."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager

from ..frontend.compiler.model import CompiledModel
from ..frontend.discrete.formulation import is_added
from ..modeling.names import name_of
from ..modeling.reformulation import minimisers
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..options import Callback, Options
from ..postsolve.summary import iteration_of
from ..results.result import Iteration
from ..solver.penalty.algorithm import Record


class _CallbackError(Exception):
    """Carries a callback's exception past the handlers that would take it for a numerical failure of ours."""


class CallbackErrorsRaised(AbstractContextManager[None]):
    """Lets the exception of a callback reach the caller as it was raised. A generator would replace StopIteration."""

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, _CallbackError):
            raise error.args[0] from None


def call_back(callback: Callback, iteration: Iteration, x: dict[str, float], y: Array) -> None:
    try:
        callback(iteration, x, y)
    except Exception as error:
        raise _CallbackError(error) from None


def callback_on_records(compiled: CompiledModel, options: Options) -> Callable[[Record], None]:
    """Returns a function that passes a scaled iterate to the callback, if there is one."""

    def show(record: Record) -> None:
        if options.callback is None:
            return
        x = {
            name_of(variable): value
            for variable, value in compiled.user_values(record.x)
            if not isinstance(variable, Violation) and not is_added(variable)
        }
        y = record.partners * minimisers(compiled.view.counted.sparsity, options.p)
        call_back(options.callback, iteration_of(compiled.user_objective, record), x, y)

    return show
