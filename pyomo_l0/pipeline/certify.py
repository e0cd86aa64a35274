"""`certify`: the checks of anyone's point, and then how good its support is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certificates.judge import Examination, judge
from ..errors import NUMERICAL_FAILURES, ModelError
from ..frontend.compiler.model import compile_model
from ..modeling.penalties import Penalty
from ..numerics.clock import Clock
from ..numerics.threads import blas_threads
from ..options import Options
from ..postsolve.answers import Answers
from ..postsolve.assessment import with_bound, with_neighbours
from ..postsolve.terms import terms_at
from ..results.certificate import Certificate
from ..solver.incumbent import Incumbent
from ..solver.subproblems.refit import Diverged, Refitter
from .dual_bound import DualBound

_WORK = 5e3  # for the bound, and again for the neighbours: under a second each


def certify_point(examination: Examination, penalty: Penalty) -> Certificate:
    certificate = replace(judge(examination, penalty), terms=terms_at(examination.given))
    if not certificate.feasible.holds:
        return replace(certificate, about_bound="only a feasible point has a gap")
    try:
        with blas_threads(True):
            return _assessed(certificate, examination)
    except ModelError as error:
        return replace(certificate, about_bound=f"the solver does not take this model ({error})")
    except Diverged:
        return replace(certificate, about_bound="the objective seems to improve without end")
    except NUMERICAL_FAILURES as error:
        return replace(certificate, about_bound=f"a computation failed ({type(error).__name__}: {error})")


def _assessed(certificate: Certificate, examination: Examination) -> Certificate:
    given, options, clock = examination.given, Options(), Clock()
    values = dict(zip(map(id, given.user_model.functions.variables), given.x.tolist(), strict=True))
    compiled = compile_model(given.user_model.view, around=values)
    problem, refitter = compiled.problem, Refitter.of(compiled.problem, clock)
    x, no_multipliers = problem.start.copy(), np.zeros(problem.nlp.rows)
    x[: problem.entries][given.zero] = 0.0
    state = problem.state_of(problem.magnitudes(x) > 0, x)
    refitted = refitter.accurate(state, x, no_multipliers) if refitter.is_cheap(state) else None

    incumbent = Incumbent(refitter, options.rel_gap)
    incumbent.offer(refitted or problem.checked(x, no_multipliers), "start")
    tree = DualBound(compiled, refitter, incumbent)
    tree.run(_WORK)
    bound = incumbent.dual_bound if np.isfinite(incumbent.dual_bound) else None
    certificate = with_bound(certificate, compiled, bound, tree.remark.replace("prove=True", "solve with prove=True"))
    if refitted is None:
        return certificate
    examine = Answers(compiled, options, clock).examination
    return with_neighbours(certificate, compiled, refitter, refitted, examine=examine, work=_WORK, with_swaps=True)
