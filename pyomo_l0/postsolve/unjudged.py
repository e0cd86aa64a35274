"""The result for a point that the solver has checked, when there is no memory left to judge it on the model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..frontend.compiler.model import CompiledModel
from ..frontend.discrete.values import Values
from ..modeling.counted import Counted, label
from ..modeling.violations import Violation
from ..numerics.arrays import Array
from ..results.certificate import Check, unchecked_certificate
from ..results.result import Result
from ..solver.run import Run
from .assessment import with_bound

_WHY = "not checked, for lack of memory"


class Unjudged(NamedTuple):
    """A point in the user's terms."""

    counted: Counted
    values: Values
    is_nonzero: Array  # by entry
    on: Array  # by indicator
    variables: dict[str, float]


def _value_of(entry: Any, values: Values) -> float:
    """A violation is read from its row, since the variable that takes it up may be larger."""
    if not isinstance(entry, Violation):
        return values.of(entry)
    row = entry.counted_row
    body = values.of(row.body)
    return body - float(np.clip(body, row.lb, row.ub))


def with_unjudged_point(result: Result, compiled: CompiledModel, run: Run, point: Unjudged) -> Result:
    """Returns the result with the run's best solution, which is this point."""
    counted, objective = point.counted, float(compiled.user_objective(run.solutions[0].value))
    entries = [counted.entries[at] for at in np.flatnonzero(point.is_nonzero).tolist()]
    nonzeros = [(entry, _value_of(entry, point.values)) for entry in entries]
    violated = {label(entry): abs(number) for entry, number in nonzeros if isinstance(entry, Violation)}
    certificate = unchecked_certificate(
        Check(None, f"it holds in the solver's scaled form, and on the model itself it was {_WHY}"),
        _WHY,
        objective=objective,
        smooth_objective=objective - compiled.view.sign * float(counted.counting.cost @ point.on),
        nonzeros=int(np.count_nonzero(point.on & counted.counting.reported)),
        support={label(entry): number for entry, number in nonzeros},
    )
    certificate = with_bound(certificate, compiled, run.bound, run.about_bound)
    return replace(
        result,
        message=f"{result.message} The point was {_WHY}.",
        found_by=run.solutions[0].found_by,
        objective=certificate.objective,
        smooth_objective=certificate.smooth_objective,
        nonzeros=certificate.nonzeros,
        support=counted.distinct(point.is_nonzero),
        variables=point.variables,
        violated=violated if counted.violations else None,
        certificate=certificate,
        bound=certificate.bound,
        gap=certificate.gap,
    )
