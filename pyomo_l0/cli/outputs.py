"""Where an answer goes: to its files first, each on its own, and then to the terminal."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ..errors import ModelError
from ..results import plots, text
from ..results.certificate import Certificate
from ..results.files import as_json, check_writable, write_whole
from ..results.frontier import Frontier
from ..results.result import Result

Answer = Result | Certificate | Frontier

_FILES = ("json", "csv", "report", "plot")  # the data comes before the pictures, which take time
_ENTRIES_SHOWN = 200  # of each term; --json has all


def output_paths(flags: argparse.Namespace) -> dict[str, Path]:
    """Returns the checked output files by flag. The paths are absolute, since a model file may change the folder."""
    taken = {path.resolve(): "an input" for path in (flags.model, *flags.data)}
    taken |= {Path(pair.partition("=")[2]).resolve(): "an input" for pair in flags.arg}
    if getattr(flags, "point", None):
        taken[flags.point.resolve()] = "an input"
    if getattr(flags, "plot", None):
        plots.kind_of(Path(flags.plot))
    paths = {}
    for name in _FILES:
        given = getattr(flags, name, None)
        if given is not None and (name, given) != ("json", "-"):
            check_writable(given)
            paths[name] = Path(given).absolute()
            if (owner := taken.setdefault(paths[name].resolve(), f"--{name}")) != f"--{name}":
                raise ModelError(f"--{name} {given} would overwrite the file of {owner}")
    return paths


def write_files(answer: Answer, paths: dict[str, Path]) -> list[str]:
    """Tries every file, and returns a message for each that could not be written."""
    failures = []
    for name, path in paths.items():
        try:
            if name == "json":
                write_whole(path, as_json(answer.to_dict()))
            else:
                getattr(answer, f"write_{name}")(path)
        except ModelError as error:
            failures.append(str(error))
        except Exception as error:  # a plot that cannot be drawn must not cost the rest of the answer
            failures.append(f"cannot write {path}: {type(error).__name__}: {error}")
    return failures


def _summary(answer: Answer) -> str:
    return f"\n{text.result(answer, _ENTRIES_SHOWN)}" if isinstance(answer, Result) else str(answer)


def show(answer: Answer, with_json: bool) -> None:
    """Prints the summary of an answer; on standard error if standard output is for the JSON."""
    if with_json:
        print(as_json(answer.to_dict()), end="", flush=True)
    print(_summary(answer), file=sys.stderr if with_json else sys.stdout, flush=True)
