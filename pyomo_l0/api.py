"""The public functions."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Annotated, Any

from pyomo.core.base.block import BlockData

from .certificates.user_model import UserModel, ValueOf
from .errors import ModelError
from .frontend.compiler.matrix_model import matrix_model_of
from .frontend.discrete.model import discrete_model_of
from .modeling.names import name_list, name_of
from .modeling.penalties import penalty_from
from .modeling.term import Term
from .modeling.variables import variables_by_name
from .modeling.view import view_of
from .numerics.clock import Clock
from .numerics.tolerances import TOLERANCE
from .options import GivenPenalty, Options, parse_arguments, reject_unknown
from .pipeline.callback import CallbackErrorsRaised
from .pipeline.certify import certify_point
from .pipeline.discrete import solve_discrete
from .pipeline.discrete_path import solve_discrete_path
from .pipeline.environment import numeric_environment
from .pipeline.matrix_solve import certify_matrix, solve_matrix, suit_arrays
from .pipeline.path import solve_path
from .pipeline.progress import Terminal
from .pipeline.signatures import with_arguments_of
from .pipeline.solve import solve_model
from .postsolve.discrete_answers import certify_discrete
from .postsolve.memory import Memory
from .postsolve.notices import weights_notice
from .postsolve.refinement import examined
from .results.certificate import Certificate
from .results.files import read_json
from .results.frontier import Frontier
from .results.result import Result
from .results.status import Status as Status


@dataclass
class _OnModel:
    model: Annotated[Any, "a constructed Pyomo model, or a block of one"]


@dataclass
class _SolveArguments(Options, Term, _OnModel):
    """The arguments of `solve` and `path`. Only its signature is used."""


@dataclass(kw_only=True)
class _CertifyArguments(Term, _OnModel):
    point: Annotated[
        Result | Mapping[str, Any] | str | os.PathLike[str] | None,
        "a Result, the path of its JSON file, or values by name; by default the model's current values",
    ] = None
    zero_tolerance: Annotated[float, "entries below this share of their size are tried at zero"] = TOLERANCE
    refine: Annotated[bool, "judge the point that these values approximate, if one is very near"] = True
    penalty: Annotated[GivenPenalty, "the function p, for the threshold alpha*"] = "quadratic"


@with_arguments_of(_SolveArguments)
def solve(model: BlockData, sparse: Any = None, rho: Any = None, **options: Any) -> Result:
    """Minimises the objective plus rho times the number of nonzeros (or maximises it minus that).

    What is counted comes from the model's `L0Penalty` components and from the arguments. Only variable values change,
    and only if a feasible point was found. A model or an argument that cannot be taken raises `ModelError`.
    """
    return solve_again(model, {"sparse": sparse, "rho": rho, **options}, Memory())


def solve_again(model: BlockData, arguments: dict[str, Any], memory: Memory) -> Result:
    """Does what `solve` does, with what a solver object has kept of its last call."""
    term, settings = parse_arguments(arguments)
    clock = Clock(settings.time_limit)
    terminal = Terminal(clock, settings.tee)
    with numeric_environment(), terminal.kept_alive(), CallbackErrorsRaised():
        if suit_arrays(settings) and (on_arrays := matrix_model_of(model, term)) is not None:
            return solve_matrix(on_arrays, settings, terminal, clock)
        view = view_of(model, term)
        if (discrete := discrete_model_of(view, term)) is None:
            result = solve_model(view, settings, terminal, clock, memory)
        else:
            result = solve_discrete(discrete, settings, terminal, clock)
    return replace(result, message=result.message + weights_notice(view.counted))


@with_arguments_of(_SolveArguments)
def path(model: BlockData, sparse: Any = None, rho: Any = None, **options: Any) -> Frontier:
    """Returns the best objective for each number of nonzeros, up to `max_nonzeros` or to where more stop helping.

    Takes the arguments of `solve` and ignores rho. The model is not changed until `frontier.load(k)`.
    """
    term, settings = parse_arguments({"sparse": sparse, **options})
    clock = Clock(settings.time_limit)
    terminal = Terminal(clock, settings.tee)
    with numeric_environment(), clock.catching_interrupts(), terminal.kept_alive(), CallbackErrorsRaised():
        view = view_of(model, term, rho_is_one=True)
        if (discrete := discrete_model_of(view, term, rho_is_one=True)) is None:
            return solve_path(view, settings, terminal, clock)
        return solve_discrete_path(discrete, settings, terminal, clock)


@with_arguments_of(_CertifyArguments)
def certify(model: BlockData, sparse: Any = None, rho: Any = None, **options: Any) -> Certificate:
    """Judges a point, whoever computed it, and changes nothing."""
    reject_unknown(options, [f.name for f in fields(_CertifyArguments) if f.name != "model"])
    given = _CertifyArguments(model, sparse, rho, **options)
    if not isinstance(given.zero_tolerance, Real) or not 0 <= given.zero_tolerance < 1:
        raise ModelError(f"zero_tolerance must be a number from 0 to below 1, not {given.zero_tolerance!r}")
    if given.refine not in (True, False):
        raise ModelError(f"refine must be True or False, not {given.refine!r}")
    with numeric_environment():
        term, penalty, tolerance = Term(**given.given()), penalty_from(given.penalty), float(given.zero_tolerance)
        if (on_arrays := matrix_model_of(model, term)) is not None:
            return certify_matrix(on_arrays, _values(given.point, model))
        view = view_of(model, term)
        discrete, value_of = discrete_model_of(view, term), _values(given.point, model)
        if discrete is not None:
            return certify_discrete(discrete, value_of, tolerance, given.refine, penalty)
        frame = UserModel(view)
        return certify_point(examined(frame, frame.vector(value_of), tolerance, given.refine), penalty)


def _values(point: Any, model: BlockData) -> ValueOf:
    if point is None:
        return lambda variable: variable.value
    source = "point"
    if isinstance(point, str | os.PathLike):
        source, point = str(point), read_json(point)
    values = point.variables if isinstance(point, Result) else point
    if isinstance(values, Mapping) and isinstance(values.get("variables"), Mapping):
        values = values["variables"]
    if not isinstance(values, Mapping) or not values or "format_version" in values:
        raise ModelError(f"{source} holds no values of variables")
    known = variables_by_name(model)
    if unknown := [str(name) for name in values if not isinstance(name, str) or name not in known]:
        raise ModelError(f"{source} names variables that the model does not have: {name_list(unknown)}")
    for name, number in values.items():
        if not isinstance(number, Real) or (isinstance(number, bool) and known[name].is_numeric_type()):
            raise ModelError(f"{source}: the value of {name} is {number!r}, not a number")
        if isinstance(number, int) and abs(number) > sys.float_info.max:
            raise ModelError(f"{source}: the value of {name} is too large for a floating-point number")
    return lambda variable: values.get(name_of(variable))


def load(path: str | os.PathLike[str]) -> Result | Certificate | Frontier:
    """Reads a Result, a Certificate or a Frontier back from its JSON file."""
    stored = read_json(path)
    kinds: dict[str, type[Result | Certificate | Frontier]] = {
        "result": Result,
        "certificate": Certificate,
        "path": Frontier,
    }
    if not isinstance(stored.get("kind"), str) or stored["kind"] not in kinds:
        raise ModelError(f"{path} was not written by pyomo_l0: it has no known 'kind'")
    try:
        return kinds[stored["kind"]].from_dict(stored)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
