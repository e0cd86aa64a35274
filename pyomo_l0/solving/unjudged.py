"""The result for a point that the solver has checked, when there is no memory left to judge it on the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compiler.model import CompiledModel
from ..modeling.counted import label
from ..numerics.problem import Solution
from ..results.certificate import Check, unchecked_certificate
from ..results.result import Result
from .assessment import with_bound
from .run import Run

_WHY = "not checked, for lack of memory"


def with_unjudged_point(
    result: Result, compiled: CompiledModel, run: Run, solution: Solution, variables: dict[str, float]
) -> Result:
    counted, values = compiled.view.counted, compiled.unscaled(solution.x)
    is_nonzero = solution.x[: len(counted.entries)] != 0
    certificate = unchecked_certificate(
        Check(None, f"it holds in the solver's scaled form, and on the model itself it was {_WHY}"),
        _WHY,
        objective=compiled.user_objective(solution.value),
        smooth_objective=compiled.user_objective(solution.smooth),
        nonzeros=compiled.problem.nonzeros(solution.x),
        support={label(counted.entries[at]): float(values[at]) for at in np.flatnonzero(is_nonzero).tolist()},
    )
    certificate = with_bound(certificate, compiled, run.bound, run.about_bound)
    return replace(
        result,
        message=f"{result.message} The point was {_WHY}.",
        objective=certificate.objective,
        smooth_objective=certificate.smooth_objective,
        nonzeros=certificate.nonzeros,
        support=counted.distinct(is_nonzero),
        variables=variables,
        certificate=certificate,
        bound=certificate.bound,
        gap=certificate.gap,
    )
