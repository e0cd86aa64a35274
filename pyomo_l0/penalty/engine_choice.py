"""Picks an engine by the problem's structure and size, and builds it."""

from __future__ import annotations

from typing import Any

from ..engines.large import HESSIAN_FOR_SPG, MOST_ENTRIES_FOR_IPOPT, fills_in
from ..engines.projection import region_of
from ..errors import ModelError
from ..numerics.clock import Clock
from ..numerics.problem import Problem
from ..numerics.slacks import prevailing_slacks
from .engine import Engine
from .first_order_engines import AlmEngine, SpgEngine
from .highs_engine import HighsEngine
from .ipopt_engine import IpoptEngine
from .penalised import Penalised

_BYTES_PER_ENTRY = 150  # the pattern, its copies in casadi and IPOPT, and the factors


def _refuse_beyond_memory(entries: float) -> None:
    import psutil

    needed, available = entries * _BYTES_PER_ENTRY, psutil.virtual_memory().available
    if needed > available:
        raise ModelError(
            f"IPOPT would need about {needed / 1e9:.0f} GB for a Hessian with {entries:.2g} entries, and "
            f'{available / 1e9:.0f} GB are free; use engine="auto" without nlp_solver and solver_options, which '
            "forms no Hessian here"
        )


def choose_engine(problem: Problem, wanted: str, options: dict[str, Any]) -> str:
    """Returns the name of the engine. "auto" picks among those that take the user's solver options."""
    nlp = problem.nlp
    if wanted == "auto" and set(options) - {"max_iter"}:
        wanted = "ipopt"
    if wanted == "highs" and not nlp.is_linear:
        raise ModelError('engine "highs" takes only linear models; use "auto"')
    if wanted == "spg" and region_of(nlp, problem.entries) is None:
        raise ModelError('engine "spg" takes only bounds, and balls on separate variables; use "alm" or "auto"')
    if wanted in ("highs", "spg", "alm"):
        return wanted
    point = nlp.tape.at(problem.start)
    hessian = point.hessian_entries()
    if wanted == "ipopt":
        _refuse_beyond_memory(hessian)
        return wanted
    if hessian > HESSIAN_FOR_SPG and region_of(nlp, problem.entries) is not None:
        return "spg"
    if prevailing_slacks(nlp, problem.entries) is not None:
        return "alm"
    if nlp.is_linear and not options:
        return "highs"
    return "alm" if hessian > MOST_ENTRIES_FOR_IPOPT or fills_in(nlp, point.jacobian()) else "ipopt"


def make_engine(name: str, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> Engine:
    if name == "highs":
        return HighsEngine(penalised, clock, options)
    return {"ipopt": IpoptEngine, "spg": SpgEngine, "alm": AlmEngine}[name](penalised, clock, options)
