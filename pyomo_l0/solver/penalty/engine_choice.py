"""Picks an engine by the problem's structure and size, and builds it."""

from __future__ import annotations

from typing import Any

from ...errors import ModelError
from ...numerics.clock import Clock
from ...numerics.free_memory import require_memory
from ..subproblems.structure import Structure
from ..subproblems.table import engines_for
from .engine import Engine
from .first_order_engines import AlmEngine, SpgEngine
from .highs_engine import HighsEngine
from .ipopt_engine import IpoptEngine
from .penalised import Penalised

_BYTES_PER_ENTRY = 150  # the pattern, its copies in casadi and IPOPT, and the factors
_WITHOUT_A_HESSIAN = '; use engine="auto" without nlp_solver and solver_options, which forms no Hessian here'


def choose_engine(structure: Structure, wanted: str, options: dict[str, Any]) -> str:
    """Returns the name of the engine. "auto" takes the first in the table that accepts the user's solver options."""
    if wanted == "auto" and set(options) - {"max_iter"}:
        wanted = "ipopt"
    if wanted == "auto":
        return next(engine for engine in engines_for(structure) if not (options and engine == "highs"))
    if wanted == "highs" and not structure.is_linear:
        raise ModelError('engine "highs" takes only linear models; use "auto"')
    if wanted == "spg" and structure.region is None:
        raise ModelError('engine "spg" takes only bounds, and balls on separate variables; use "alm" or "auto"')
    if wanted == "ipopt":
        entries = structure.hessian_entries
        require_memory(entries * _BYTES_PER_ENTRY, f"IPOPT on a Hessian with {entries:.2g} entries", _WITHOUT_A_HESSIAN)
    return wanted


def make_engine(name: str, penalised: Penalised, clock: Clock, options: dict[str, Any]) -> Engine:
    if name == "highs":
        return HighsEngine(penalised, clock, options)
    return {"ipopt": IpoptEngine, "spg": SpgEngine, "alm": AlmEngine}[name](penalised, clock, options)
