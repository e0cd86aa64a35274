"""Picks an engine by the problem's structure and size, and builds it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..engines.first_order import AlmEngine, SpgEngine, solve_first_order
from ..engines.ipopt import solve_ipopt
from ..engines.projection import region_of
from ..errors import ModelError
from ..numerics.arrays import stored
from ..numerics.clock import Clock
from ..numerics.factorisation import MOST_FILL, envelope_order, saddle
from ..numerics.nlp import Nlp, Solution
from ..numerics.problem import Problem
from ..numerics.slacks import find_slacks
from .engine import Engine
from .ipopt_engine import IpoptEngine
from .penalised import Penalised

# Entries of the Hessian from which a first-order engine wins, with and without an easy projection.
_HESSIAN_FOR_SPG, _HESSIAN_FOR_ALM = 5e4, 2e6
_JACOBIAN_WITH_SLACKS = 5e4
_BYTES_PER_ENTRY = 150  # the pattern, its copies in casadi and IPOPT, and the factors


def _refuse_beyond_memory(entries: float) -> None:
    import psutil

    needed, available = entries * _BYTES_PER_ENTRY, psutil.virtual_memory().available
    if needed > available:
        raise ModelError(
            f"IPOPT would need about {needed / 1e9:.0f} GB for a Hessian with {entries:.2g} entries, and "
            f'{available / 1e9:.0f} GB are free; use engine="auto" without nlp_solver, which forms no Hessian here'
        )


def _fills_in(nlp: Nlp, jacobian: Any) -> bool:
    """Whether the KKT matrix is large and has no band or arrow structure."""
    if (nlp.tape.size + nlp.rows) ** 2 / 2 < MOST_FILL or stored(jacobian) < 1e5:
        return False
    return envelope_order(saddle(sparse.eye_array(nlp.tape.size), jacobian, 1.0))[1] > 5 * MOST_FILL


def choose_engine(problem: Problem, wanted: str) -> str:
    nlp = problem.nlp
    if wanted == "spg" and region_of(nlp, problem.entries) is None:
        raise ModelError('engine "spg" takes only bounds, and balls on separate variables; use "alm" or "auto"')
    if wanted in ("spg", "alm"):
        return wanted
    point = nlp.tape.at(problem.start)
    hessian = point.hessian_entries()
    if wanted == "ipopt":
        _refuse_beyond_memory(hessian)
        return wanted
    if hessian > _HESSIAN_FOR_SPG and region_of(nlp, problem.entries) is not None:
        return "spg"
    jacobian = point.jacobian()[1:]
    if stored(jacobian) > _JACOBIAN_WITH_SLACKS:
        counted = np.arange(nlp.tape.size) < problem.entries
        if 2 * len(find_slacks(nlp, counted).rows) > nlp.rows:
            return "alm"
    return "alm" if hessian > _HESSIAN_FOR_ALM or _fills_in(nlp, jacobian) else "ipopt"


def make_engine(name: str, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> Engine:
    return {"ipopt": IpoptEngine, "spg": SpgEngine, "alm": AlmEngine}[name](penalised, clock, options)


def solve_large(nlp: Nlp, start: Solution, clock: Clock) -> Solution:
    """A smooth problem that is too large for dense algebra: by IPOPT if it can factorise it, for the accuracy."""
    point = nlp.tape.at(start.x)
    jacobian = point.jacobian()[1:]
    if point.hessian_entries() + stored(jacobian) > _HESSIAN_FOR_ALM or _fills_in(nlp, jacobian):
        return solve_first_order(nlp, start, clock)
    # IPOPT's tolerance is absolute, and the objective may vary by far less than rho.
    objective = np.eye(1, nlp.rows + 1)[0]
    variation = (abs(point.gradient(objective)) + abs(point.hessian_diagonal(objective) * start.x)) @ abs(start.x)
    factor = 1 / float(np.clip(variation, 1e-8, 1.0)) if variation > 0 else 1.0
    return solve_ipopt(nlp, start, 1e-10, clock, {"obj_scaling_factor": factor})
