"""Components and values from the text of a command line."""

from __future__ import annotations

import ast
import difflib
from typing import Any

from pyomo.core import ComponentUID, Constraint, Expression, Param, Var
from pyomo.core.base.block import BlockData

from ..errors import ModelError


def literal(text: str) -> Any:
    """Returns the value of the text if it is a Python literal, and otherwise the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _find(model: BlockData, name: str, kinds: tuple[Any, ...], what: str) -> Any:
    try:
        component = ComponentUID(name).find_component_on(model)
    except Exception:  # Pyomo's parser raises several kinds, OSError among them
        component = None
    if component is None or component.ctype not in kinds:
        names = [candidate.name for candidate in model.component_objects(kinds)]
        close = difflib.get_close_matches(name, names, n=1)
        hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(names[:10]) or 'none'}"
        raise ModelError(f"the model has no {what} named {name}; {hint}")
    return component


def find_counted(model: BlockData, name: str) -> Any:
    """Returns the Var, Expression or Constraint with a name such as x, x[3], x[*,2] or plant.flow."""
    return _find(model, name, (Var, Expression, Constraint), "variable, expression or constraint")


def number_or_param(model: BlockData, text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return _find(model, text, (Param,), "Param")
