"""Runs a command. Exit code 0: solved or certified; 1: not; 2: bad input."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from dataclasses import fields
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData

import pyomo_l0 as l0

from ..errors import ModelError
from ..modeling.by_name import literal
from ..results import plots, text
from ..results.files import as_json, check_writable, write_whole
from ..solving.options import Options
from .arguments import counted, parse
from .model_file import load_model


def _given(flags: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names if getattr(flags, name, None) is not None}


def _solver_options(flags: argparse.Namespace) -> dict[str, Any]:
    for pair in flags.solver_option:
        if "=" not in pair:
            raise ModelError(f"--solver-option takes KEY=VALUE, not {pair!r}")
    inner = {name: literal(given) for name, _, given in (pair.partition("=") for pair in flags.solver_option)}
    return _given(flags, [f.name for f in fields(Options)]) | {"solver_options": inner, "tee": not flags.quiet}


def _executor(jobs: int) -> AbstractContextManager[Executor | None]:
    if jobs < 1:
        raise ModelError(f"--jobs must be at least 1, not {jobs}")
    if jobs == 1:
        return nullcontext()
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # A fork would copy the threads of BLAS.
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))


def _path(flags: argparse.Namespace, model: BlockData) -> tuple[l0.Frontier, bool]:
    with _executor(flags.jobs) as executor:
        frontier = l0.path(model, **counted(flags, model), **_solver_options(flags), executor=executor)
    print(frontier)
    return frontier, frontier.status == "solved"


def _solve(flags: argparse.Namespace, model: BlockData) -> tuple[l0.Result, bool]:
    with _executor(flags.jobs) as executor:
        result = l0.solve(model, **counted(flags, model), **_solver_options(flags), executor=executor)
    print(f"\n{result}")
    if result.certificate is not None:
        print(f"\nNonzero:\n{text.support(result.certificate)}")
    return result, result.status == "solved"


def _certify(flags: argparse.Namespace, model: BlockData) -> tuple[l0.Certificate, bool]:
    certificate = l0.certify(model, **counted(flags, model), **_given(flags, ["point", "zero_tolerance", "penalty"]))
    print(certificate)
    return certificate, certificate.certified


_Command = Callable[[argparse.Namespace, BlockData], tuple["l0.Result | l0.Certificate | l0.Frontier", bool]]
_COMMANDS: dict[str, _Command] = {"solve": _solve, "certify": _certify, "path": _path}


@contextmanager
def _output_to_stderr(wanted: bool) -> Iterator[None]:
    """Keeps standard output for the JSON, also against what compiled code and child processes print."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _output_paths(flags: argparse.Namespace) -> dict[str, Path]:
    """Checked before any work, and made absolute, since the model file may change the working folder."""
    taken = {path.resolve(): "an input" for path in (flags.model, *flags.data)}
    taken |= {Path(pair.partition("=")[2]).resolve(): "an input" for pair in flags.arg}
    if getattr(flags, "point", None):
        taken[flags.point.resolve()] = "an input"
    if getattr(flags, "plot", None):
        plots.kind_of(Path(flags.plot))
    paths = {}
    for name, given in _given(flags, ["json", "report", "csv", "plot"]).items():
        if (name, given) != ("json", "-"):
            check_writable(given)
            paths[name] = Path(given).absolute()
            if (owner := taken.setdefault(paths[name].resolve(), f"--{name}")) != f"--{name}":
                raise ModelError(f"--{name} {given} would overwrite the file of {owner}")
    return paths


def _run(flags: argparse.Namespace) -> bool:
    paths = _output_paths(flags)
    with _output_to_stderr(flags.json == "-"):
        model = load_model(flags.model, flags.data, flags.arg, flags.model_name)
        answer, succeeded = _COMMANDS[flags.command](flags, model)
    if flags.json == "-":
        sys.stdout.write(as_json(answer.to_dict()))
    for name, path in paths.items():
        if name == "json":
            write_whole(path, as_json(answer.to_dict()))
        else:
            getattr(answer, f"write_{name}")(path)
    return succeeded


def main(words: list[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal's encoding lacks
    try:
        return 0 if _run(parse(words)) else 1
    except ModelError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1
