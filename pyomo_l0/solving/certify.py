"""`certify`: the checks of anyone's point, and then how good its support is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certificates.judge import Examination, judge
from ..compiler.model import compile_model
from ..errors import NUMERICAL_FAILURES, ModelError
from ..modeling.penalties import Penalty
from ..numerics.clock import Clock
from ..numerics.threads import blas_threads
from ..results.certificate import Certificate
from ..search.refit import Refitter
from ..search.smooth_solver import RanOff, is_small
from .answers import Answers
from .assessment import with_bound, with_surroundings
from .default_bound import DefaultBound
from .options import Options

_WORK = 5e3  # for the bound, and again for the neighbours: under a second each


def certify_point(examination: Examination, penalty: Penalty) -> Certificate:
    certificate = judge(examination, penalty)
    if not certificate.feasible.holds:
        return replace(certificate, about_bound="only a feasible point has a gap")
    try:
        with blas_threads(True):
            return _assessed(certificate, examination)
    except ModelError as error:
        return replace(certificate, about_bound=f"the solver does not take this model ({error})")
    except RanOff:
        return replace(certificate, about_bound="the objective seems to improve without end")
    except NUMERICAL_FAILURES as error:
        return replace(certificate, about_bound=f"a computation failed ({type(error).__name__}: {error})")


def _assessed(certificate: Certificate, examination: Examination) -> Certificate:
    given, options, clock = examination.given, Options(), Clock()
    values = dict(zip(map(id, given.user_model.functions.variables), given.x.tolist(), strict=True))
    compiled = compile_model(given.user_model.view, around=values)
    problem, refitter = compiled.problem, Refitter(compiled.problem, clock)
    x, no_multipliers = problem.start.copy(), np.zeros(problem.nlp.rows)
    x[: problem.entries][given.zero] = 0.0
    as_given = refitter.solution_at(x, no_multipliers, float(problem.nlp.tape.at(x).values[0]))
    is_cheap = problem.nlp.is_linear or is_small(problem.nlp, len(problem.columns(as_given.state)))
    at_rest = refitter.thorough(as_given.state, x, no_multipliers) if is_cheap else None

    bound = DefaultBound(refitter, options.rel_gap)
    bound.run(at_rest or as_given, _WORK)
    remark = bound.remark.replace("prove=True", "solve with prove=True")
    certificate = with_bound(certificate, compiled, bound.bound, remark)
    if at_rest is None:
        return certificate
    examine = Answers(compiled, options, clock).examination
    return with_surroundings(certificate, compiled, refitter, at_rest, examine=examine, work=_WORK, with_swaps=True)
