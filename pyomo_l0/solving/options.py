"""The options of `solve`, declared and checked once for Python, the solver plugins and the command line."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from ..errors import ModelError
from ..modeling.penalties import penalty_from
from ..modeling.term import Term

ENGINES = ("auto", "ipopt", "spg", "alm")


def _option(default: Any, kind: type | None, text: str) -> Any:
    """`kind` is the type on the command line; None keeps an option off it."""
    return field(default=default, metadata={"kind": kind, "help": text})


@dataclass
class Options:
    penalty: Any = _option("quadratic", str, "the function p: quadratic, parabola, absolute or huber")
    alpha0: float | None = _option(None, float, "the first alpha (default: from the problem's curvature)")
    beta: float | None = _option(None, float, "the factor by which alpha grows (default: chosen by the solver)")
    delta: float = _option(1e-6, float, "the stopping tolerance on the scaled products x * y")
    coupled_tolerance: bool = _option(False, bool, "tighten the inner tolerance so that alpha * epsilon tends to 0")
    engine: str = _option("auto", str, "the inner solver: " + ", ".join(ENGINES))
    nlp_solver: Any = _option(None, str, "run the loop through this Pyomo solver, such as ipopt")
    solver_options: Any = _option(None, None, "options for the inner solver")
    search: bool = _option(True, bool, "improve the support after the penalty loop")
    starts: int = _option(1, int, "the number of starting points")
    seed: int = _option(0, int, "the seed of the search and of the starts")
    executor: Any = _option(None, None, "a concurrent.futures executor for starts and path points")
    prove: Any = _option(False, None, "ask a mixed-integer solver for a bound")
    time_limit: float | None = _option(None, float, "seconds after which the best feasible point is returned")
    tee: bool = _option(False, None, "print progress")
    load_solutions: bool = _option(True, None, "write the solution into the model")

    def __post_init__(self) -> None:
        self.penalty = penalty_from(self.penalty)
        for name, least, strict in (
            ("alpha0", 0, True),
            ("beta", 1, True),
            ("delta", 0, False),
            ("time_limit", 0, False),
        ):
            given = getattr(self, name)
            if given is None and name != "delta":
                continue
            valid = isinstance(given, Real) and not isinstance(given, bool)
            if not (
                valid
                and (given > least or (given == least and not strict))
                and (given < math.inf or name == "time_limit")
            ):
                raise ModelError(
                    f"{name} must be a number {'above' if strict else 'of at least'} {least}, not {given!r}"
                )
        for name, least in (("starts", 1), ("seed", 0)):
            if not isinstance(getattr(self, name), Integral) or getattr(self, name) < least:
                raise ModelError(f"{name} must be a whole number of at least {least}, not {getattr(self, name)!r}")
        for name in ("coupled_tolerance", "search", "tee", "load_solutions"):
            if getattr(self, name) not in (True, False):
                raise ModelError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.engine not in ENGINES:
            raise ModelError(f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}")
        if self.nlp_solver is not None and self.engine in ("spg", "alm"):
            raise ModelError(f"nlp_solver replaces the engine, so it cannot be combined with engine={self.engine!r}")
        if not isinstance(self.solver_options, Mapping | None):
            raise ModelError(f"solver_options must be a dictionary, not {self.solver_options!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ModelError(f"executor must be a concurrent.futures executor, not {self.executor!r}")
        if self.executor is not None and self.nlp_solver is not None and self.starts > 1:
            raise ModelError("starts through nlp_solver share one Pyomo model, so they cannot run on an executor")
        self.solver_options = dict(self.solver_options or {})

    def described(self) -> dict[str, Any]:
        """The options as plain data, for reports."""

        def plain(given: Any) -> Any:
            if isinstance(given, dict):
                return {str(key): plain(item) for key, item in given.items()}
            if given is None or isinstance(given, bool | str):
                return given
            if isinstance(given, Real):
                return int(given) if isinstance(given, Integral) else float(given)
            return str(getattr(given, "name", type(given).__name__))

        return {f.name: plain(getattr(self, f.name)) for f in fields(self)}


def reject_unknown(given: Mapping[str, Any], known: list[str]) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
            raise ModelError(f"unknown option {name!r}; {hint}")


def parse(arguments: dict[str, Any]) -> tuple[Term, Options]:
    """Splits keyword arguments into what is counted and how to solve."""
    for name in {"max_iter", "tol", "print_level", "linear_solver"} & set(arguments):
        raise ModelError(f"{name} is an option of the inner solver; pass it in solver_options")
    reject_unknown(arguments, [f.name for f in (*fields(Term), *fields(Options))])
    remaining = dict(arguments)
    return Term.taken_from(remaining), Options(**remaining)


def parse_term(arguments: dict[str, Any], others: list[str]) -> Term:
    """For callers whose only other arguments are `others`."""
    reject_unknown(arguments, [*(f.name for f in fields(Term)), *others])
    return Term(**arguments)
