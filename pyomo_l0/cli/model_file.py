"""Finds the model in a user's Python file, and loads its data files in any common encoding."""

from __future__ import annotations

import inspect
import os
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from charset_normalizer import from_path
from pyomo.common.collections import Bunch
from pyomo.common.log import LoggingIntercept
from pyomo.core import Model
from pyomo.core.base.block import BlockData

from ..errors import ModelError
from ..modeling.by_name import literal
from ..options import reject_unknown

_MODULE = "pyomo_l0_model_file"
_SOLVER_FORMATS = (".lp", ".mps", ".nl", ".gms", ".bar", ".mod")
_TEXT_FORMATS = (".dat", ".json", ".yaml", ".yml")
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # a few accents cannot tell all code pages apart


@contextmanager
def _users_code(path: Path) -> Iterator[None]:
    """Turns an exception in the user's code into a ModelError with the user's file and line."""
    try:
        with LoggingIntercept(module="pyomo.core", level=40):  # Pyomo logs a failed rule before it raises
            yield
    except SystemExit as error:
        raise ModelError(
            f"{path} called sys.exit({error.code!r}); put that under `if __name__ == '__main__':`"
        ) from None
    except ModelError:
        raise
    except SyntaxError as error:
        raise ModelError(f"{error.filename or path}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except Exception as error:
        folder = path.resolve().parent
        frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).parent == folder]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else str(path)
        message = f"{place}: {type(error).__name__}: {error}"
        if isinstance(error, FileNotFoundError):
            message += f". A relative path starts in the current folder, {Path.cwd()}"
        raise ModelError(message) from None


def _run(path: Path) -> dict[str, Any]:
    """Runs the model file, and returns its global names."""
    if not path.is_file():
        raise ModelError(f"the model file {path} does not exist")
    if path.suffix.lower() in _SOLVER_FORMATS:
        raise ModelError(f"{path} is a file for a solver; give the Python file that builds the Pyomo model")
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    sys.modules[_MODULE] = module
    sys.path.insert(0, str(path.resolve().parent))
    with _users_code(path):
        with tokenize.open(path) as source:
            code = compile(source.read(), module.__file__, "exec", dont_inherit=True)
        exec(code, vars(module))
    return vars(module)


def _arguments(function: Any, pairs: list[str]) -> dict[str, Any]:
    """Returns the checked arguments of `build_model` from the KEY=VALUE pairs of --arg."""
    parameters = inspect.signature(function).parameters
    arguments = {}
    for pair in pairs:
        name, separator, given = pair.partition("=")
        if not name or not separator:
            raise ModelError(f"--arg takes KEY=VALUE, not {pair!r}")
        parameter = parameters.get(name)
        is_text = parameter is not None and (
            isinstance(parameter.default, str) or parameter.annotation in (str, "str", str | None, "str | None")
        )
        arguments[name] = given if is_text else literal(given)
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        reject_unknown(arguments, list(parameters))
    try:
        inspect.signature(function).bind(**arguments)
    except TypeError as error:
        raise ModelError(f"build_model: {error}; give it with --arg KEY=VALUE") from None
    return arguments


def _find(path: Path, names: dict[str, Any], pairs: list[str], model_name: str | None) -> Any:
    models = {name: item for name, item in names.items() if isinstance(item, Model)}
    if model_name is None and callable(names.get("build_model")) and (pairs or not models):
        arguments = _arguments(names["build_model"], pairs)
        with _users_code(path):
            return names["build_model"](**arguments)
    if pairs:
        raise ModelError(f"--arg goes to a function build_model, which {path} does not define or --model-name bypasses")
    if model_name is not None:
        if model_name not in models:
            raise ModelError(f"{path} has no model named {model_name}; it has {', '.join(models) or 'none'}")
        return models[model_name]
    if callable(names.get("pyomo_create_model")):
        with _users_code(path):
            return names["pyomo_create_model"](Bunch(), Bunch())
    if len({id(model) for model in models.values()}) > 1:
        raise ModelError(f"{path} holds several models ({', '.join(models)}); choose one with --model-name")
    if not models:
        raise ModelError(f"{path} defines no Pyomo model, no build_model and no pyomo_create_model")
    return next(iter(models.values()))


@contextmanager
def _pyomo_reading_utf8() -> Iterator[None]:
    """Makes Pyomo open data files as UTF-8. Pyomo uses the system's encoding, and has no argument for another."""
    with ExitStack() as patches:
        for module in ("pyomo.dataportal.parse_datacmds", "pyomo.dataportal.plugins.json_dict"):
            patches.enter_context(patch(f"{module}.open", partial(open, encoding="utf-8"), create=True))
        yield


@contextmanager
def _readable_copy(file: Path) -> Iterator[Path]:
    """Yields a copy of a data file in UTF-8 with a lower-case extension, as Pyomo needs. Errors name the original."""
    if file.suffix.lower() not in _TEXT_FORMATS:
        yield file
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, file.name).with_suffix(file.suffix.lower())
        try:
            text = from_path(file, cp_isolation=_ENCODINGS, threshold=1).best()
            if text is None:
                raise ModelError(f"{file} is not text in a known encoding; save it in UTF-8")
            copy.write_text("\n".join(str(text).splitlines()) + "\n", encoding="utf-8")
        except OSError as error:
            raise ModelError(f"cannot read {file}: {error.strerror}") from None
        try:
            with _pyomo_reading_utf8():
                yield copy
        except ModelError as error:
            raise ModelError(str(error).replace(str(copy), str(file))) from None


def load_model(path: Path, data: list[Path], pairs: list[str], model_name: str | None) -> BlockData:
    """Runs the file, and returns a constructed model."""
    for file in data:
        if not file.is_file():
            raise ModelError(f"the data file {file} does not exist")
    saved_argv, sys.argv = sys.argv, [str(path)]  # our flags are not the file's
    here = Path.cwd()
    try:
        model = _find(path, _run(path), pairs, model_name)
    finally:
        sys.argv = saved_argv
        os.chdir(here)  # the file may have changed the folder, and the paths in our flags start here
    if not isinstance(model, Model):
        raise ModelError(f"the function in {path} returned {type(model).__name__}, not a Pyomo model")
    if model.is_constructed():
        if data:
            raise ModelError(f"{data[0]} cannot be used: {path} holds a ConcreteModel, which has its data already")
        return model
    from pyomo.dataportal import DataPortal

    portal = DataPortal(model=model)
    for file in data:
        with _readable_copy(file) as copy, _users_code(file):
            portal.load(filename=str(copy))
    with _users_code(data[0] if data else path):
        return model.create_instance(portal)
