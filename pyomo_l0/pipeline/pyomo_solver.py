"""Calls the user's `nlp_solver` in one way for all three of Pyomo's interfaces, and leaves the solver unchanged."""

from __future__ import annotations

import copy
import logging
import shutil
import subprocess
import sysconfig
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core import ConcreteModel, Objective, Var
from pyomo.opt import OptSolver, ProblemFormat, check_optimal_termination
from pyomo.opt.base.solvers import LegacySolverFactory  # which pyomo.__future__ does not switch to another interface
from pyomo.opt.solver import SystemCallSolver

from ..errors import ModelError
from .environment import output_uncaptured

_IPOPT_FAMILY = ("ipopt", "pounce")
_SECONDS_FOR_A_TRIAL = 10
_FAILURES = (ApplicationError, PyomoException, ValueError, KeyError, RuntimeError, subprocess.TimeoutExpired)


class SolverFailure(Exception):
    """The solver gave no results."""


@dataclass(frozen=True)
class PyomoSolver:
    legacy: Any  # a solver of Pyomo's legacy interface
    name: str
    options: dict[str, Any]  # the options that the user has set on the solver

    @property
    def is_ipopt(self) -> bool:
        return any(family in self.name.lower() for family in _IPOPT_FAMILY)

    def description(self) -> str:
        """Returns the name of the solver, or that of its executable, with the version that it reports."""
        executable = self.legacy.executable() if isinstance(self.legacy, SystemCallSolver) else None
        name = f"the executable {Path(executable).name}" if executable else self.name
        with suppress(AttributeError, *_FAILURES):  # a user's own solver class need not have a version
            if version := self.legacy.version():
                return f"{name} {'.'.join(map(str, version[:3]))}"
        return name

    def solve(self, model: Any, options: dict[str, Any], seconds: float | None) -> Any:
        """Returns Pyomo's results without loading them. The solver's complaints are raised as a SolverFailure."""
        extra: dict[str, Any] = {} if seconds is None else {"timelimit": seconds}
        if isinstance(self.legacy, OptSolver) and self.legacy.problem_format() == ProblemFormat.nl:
            extra["export_defined_variables"] = False  # the classic AMPL library gets nested ones wrong
        holds_the_lock = isinstance(self.legacy, SolverBase) and "scip" in self.name
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            try:
                with output_uncaptured(is_shown=False) if holds_the_lock else nullcontext():
                    return self._caller().solve(model, options=options, load_solutions=False, **extra)
            except _FAILURES as error:
                raise SolverFailure(str(error)) from None

    def _caller(self) -> Any:
        """Returns the solver to call. The newer interfaces keep a call's arguments, so each call gets a copy."""
        if not hasattr(self.legacy, "config"):
            return self.legacy
        fresh = type(self.legacy)()
        fresh.config = self.legacy.config()
        return fresh

    def _without_options(self) -> PyomoSolver:
        if not isinstance(self.legacy, OptSolver):
            return self
        bare = copy.copy(self.legacy)
        bare.options = Bunch(**{name: given for name, given in self.options.items() if name == "solver"})
        return replace(self, legacy=bare)

    def _accepts(self, options: dict[str, Any]) -> bool:
        """Returns whether the solver solves a trivial model with these options."""
        trial = ConcreteModel()
        trial.x = Var(bounds=(0, 1), initialize=0.5)
        trial.f = Objective(expr=trial.x)
        try:
            results = self._without_options().solve(trial, options, _SECONDS_FOR_A_TRIAL)
        except SolverFailure:
            return False
        return check_optimal_termination(results) or len(results.solution) > 0

    def check_options(self, options: dict[str, Any]) -> None:
        """Raises a ModelError that names any rejected option, found by trying each option on a trivial model."""
        if not options or self._accepts(options):
            return
        rejected = [f"{name}={given!r}" for name, given in options.items() if not self._accepts({name: given})]
        if rejected and (self.options or self._accepts({})):
            raise ModelError(f"nlp_solver {self.name} rejects the option {', '.join(rejected)}")


def _by_name(name: str) -> Any:
    executable = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    if executable and name not in LegacySolverFactory and any(family in name for family in _IPOPT_FAMILY):
        return LegacySolverFactory("ipopt", executable=executable)
    return LegacySolverFactory(name)


def _user_options(solver: Any) -> dict[str, Any]:
    if isinstance(solver, SolverBase):
        return dict(solver.config.solver_options.value())
    return dict(getattr(solver, "ipopt_options", None) or getattr(solver, "options", None) or {})


def _name_of(solver: Any) -> str:
    """Returns the solver's name. A solver of APPSI has none, and gets the name of its class."""
    class_names = [kind.__name__ for kind in type(solver).__mro__ if not kind.__name__.startswith("Legacy")]
    return str(getattr(solver, "name", class_names[0].lower()))


def _as_legacy(solver: Any) -> Any:
    executable = getattr(getattr(solver, "config", None), "executable", None)
    if executable is not None and "ipopt" in _name_of(solver):
        # The newer interfaces presolve and scale on their own, which spoils the multipliers that we pass.
        path = executable if isinstance(executable, str) else executable.path()
        return LegacySolverFactory("ipopt", executable=path or "ipopt")
    if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
        wrapped = type(type(solver).__name__, (LegacySolverWrapper, type(solver)), {})()
        wrapped.config = solver.config()
        return wrapped
    if type(solver).__module__.startswith("pyomo.contrib.appsi.solvers"):
        wrapped = LegacySolverFactory(f"appsi_{_name_of(solver)}")
        wrapped.config = solver.config()
        return wrapped
    return solver


def find_solver(given: Any) -> PyomoSolver | None:
    """Returns the solver for a Pyomo solver or its name, and None for None."""
    if given is None:
        return None
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        solver = _by_name(given) if isinstance(given, str) else given
        if not hasattr(solver, "solve") or not hasattr(solver, "available"):
            raise ModelError(f"nlp_solver must be a Pyomo solver or its name, not {given!r}")
        legacy = _as_legacy(solver) if "Unknown" not in type(solver).__name__ else solver
        if not legacy.available(exception_flag=False):
            name = given if isinstance(given, str) else _name_of(solver)
            raise ModelError(f"nlp_solver {name!r} is not available; is it on the PATH?")
    return PyomoSolver(legacy, _name_of(solver), _user_options(solver))
