"""The libraries that solve mixed-integer programs, by the names that results show."""

from __future__ import annotations

from importlib.util import find_spec

from ..errors import ModelError
from .gurobi import solve_by_gurobi
from .highs import LinearSolution
from .mixed_integer import MixedIntegerProgram, MixedIntegerSolver, TreeSettings, solve_by_highs
from .scip import solve_by_scip

LIBRARIES: dict[str, MixedIntegerSolver] = {"HiGHS": solve_by_highs, "SCIP": solve_by_scip, "Gurobi": solve_by_gurobi}
_PACKAGES = {"SCIP": "pyscipopt", "Gurobi": "gurobipy"}


def default_library(program: MixedIntegerProgram) -> str:
    return "HiGHS" if program.suits_highs else "SCIP"


def solve_mixed_integer(program: MixedIntegerProgram, settings: TreeSettings) -> LinearSolution:
    return LIBRARIES[default_library(program)](program, settings)


def named_library(prove: object) -> str:
    """Returns the library that the option `prove` names. Raises a ModelError unless it is installed."""
    name = next((name for name in _PACKAGES if str(prove).lower().startswith(name.lower())), None)
    if name is None:
        raise ModelError(f'prove must be True, "scip" or "gurobi", not {prove!r}')
    if find_spec(_PACKAGES[name]) is None:
        raise ModelError(f"prove needs {name.lower()}, which is not available; pip install {_PACKAGES[name]}")
    return name
