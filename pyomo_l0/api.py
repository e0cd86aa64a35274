"""The public functions."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .certificates.derivatives import ModelFunctions
from .certificates.judge import ValueOf, judge
from .errors import ModelError
from .modeling.penalties import penalty_from
from .modeling.view import view_of
from .numerics.clock import Clock
from .results.certificate import TOLERANCE, Certificate, listed
from .results.files import read_json
from .results.frontier import Frontier
from .results.result import Result
from .results.status import Status as Status
from .solving.environment import numeric_environment
from .solving.options import parse, parse_term
from .solving.path import solve_path
from .solving.solve import solve_model


def solve(model: Any, sparse: Any = None, rho: Any = None, **options: Any) -> Result:
    """Minimises the objective plus rho times the number of nonzeros (or maximises it minus that).

    What is counted comes from the model's `L0Penalty` components, and from `sparse`, `rho`, `weights`, `groups`,
    `max_nonzeros` and `min_size`. The other options are listed in docs/usage.md. Only variable values change, and
    only if a feasible point was found.

    Raises:
        ModelError: for a model or an argument that cannot be taken.
    """
    term, settings = parse({"sparse": sparse, "rho": rho, **options})
    clock = Clock(settings.time_limit)
    with numeric_environment():
        return solve_model(view_of(model, term), settings, clock)


def path(model: Any, sparse: Any = None, rho: Any = None, **options: Any) -> Frontier:
    """The best objective for each number of nonzeros, up to `max_nonzeros` or to where more stop helping.

    Takes the arguments of `solve` and ignores rho. The model is not changed until `frontier.load(k)`.
    """
    term, settings = parse({"sparse": sparse, **options})
    clock = Clock(settings.time_limit)
    with numeric_environment(), clock.catching_interrupts():
        return solve_path(view_of(model, term, unit_price=True), settings, clock)


def certify(
    model: Any,
    sparse: Any = None,
    rho: Any = None,
    *,
    point: Any = None,
    zero_tolerance: float = TOLERANCE,
    penalty: Any = "quadratic",
    **counted: Any,
) -> Certificate:
    """Judges a point, whoever computed it, and changes nothing.

    Args:
        point: a Result, the path of its JSON file, or a mapping from variable names to values. By default, the
            model's current values.
        zero_tolerance: an entry below this share of its natural size is read as zero.
        penalty: the p for the threshold alpha*.
    """
    term = parse_term({"sparse": sparse, "rho": rho, **counted}, ["point", "zero_tolerance", "penalty"])
    if not isinstance(zero_tolerance, Real) or not 0 <= zero_tolerance < 1:
        raise ModelError(f"zero_tolerance must be a number from 0 to below 1, not {zero_tolerance!r}")
    with numeric_environment():
        view = view_of(model, term)
        functions = ModelFunctions(view)
        value_of = (lambda variable: variable.value) if point is None else _values_by_name(point, model)
        return judge(view, functions, value_of, penalty_from(penalty), float(zero_tolerance))


def _values_by_name(point: Any, model: Any) -> ValueOf:
    from pyomo.core import Var

    source = "point"
    if isinstance(point, str | os.PathLike):
        source, point = str(point), read_json(point)
    values = point.variables if isinstance(point, Result) else point
    if isinstance(values, Mapping) and isinstance(values.get("variables"), Mapping):
        values = values["variables"]
    if not isinstance(values, Mapping) or not values or "format_version" in values:
        raise ModelError(f"{source} holds no values of variables")
    known = {variable.name for variable in model.model().component_data_objects(Var)}
    if unknown := [str(name) for name in values if not isinstance(name, str) or name not in known]:
        raise ModelError(f"{source} names variables that the model does not have: {listed(unknown)}")
    for name, number in values.items():
        if not isinstance(number, Real) or isinstance(number, bool):
            raise ModelError(f"{source}: the value of {name} is {number!r}, not a number")
    return lambda variable: values.get(variable.name)


def load(path: str | os.PathLike[str]) -> Any:
    """Reads a Result, a Certificate or a Frontier back from its JSON file."""
    stored = read_json(path)
    kinds: dict[Any, Any] = {"result": Result, "certificate": Certificate, "path": Frontier}
    if not isinstance(stored.get("kind"), str) or stored["kind"] not in kinds:
        raise ModelError(f"{path} was not written by pyomo_l0: it has no known 'kind'")
    try:
        return kinds[stored["kind"]].from_dict(stored)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
