"""The command line of a benchmark script, and the run of its named cases.

A script passes its parts to `main`, and each part becomes a subcommand. A part passes its cases to `run`, and prints
a summary of the table that it gets back.
"""

from __future__ import annotations

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .processes import Task, answers
from .tables import Table


class Argument:
    """An argument of a part, with the settings of argparse's `add_argument`."""

    def __init__(self, name: str, help: str, **settings: Any) -> None:
        self.name, self.settings = name, {"help": help, **settings}


def existing_path(text: str) -> Path:
    if not Path(text).exists():
        raise ArgumentTypeError(f"{text} does not exist")
    return Path(text).absolute()


def positive_integer(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("must be at least 1")
    return int(text)


DATA = Argument("data", "the data folder, laid out as in docs/benchmarks.md", type=existing_path)
_COMMON = (
    Argument("--only", "run the cases whose name contains one of these", nargs="+", default=[""], metavar="TEXT"),
    Argument("--every", "run every n-th of those cases", type=positive_integer, default=1, metavar="N"),
    Argument("--jobs", "cases to run at once", type=positive_integer, default=1, metavar="N"),
    Argument("--out", "the folder for CSV files and plots", type=Path, default=Path("benchmark-results")),
)


def add_arguments(parser: ArgumentParser, *arguments: Argument) -> None:
    """Adds the given arguments, and those that every benchmark has."""
    for argument in (*arguments, *_COMMON):
        parser.add_argument(argument.name, **argument.settings)


@dataclass
class Part:
    """A subcommand. Its name and its help are those of the function."""

    function: Callable[[Namespace], None]
    arguments: tuple[Argument, ...]


def part(*arguments: Argument) -> Callable[[Callable[[Namespace], None]], Part]:
    return lambda function: Part(function, arguments)


def main(description: str | None, *parts: Part) -> None:
    """Runs the part that the command line names."""
    parser = ArgumentParser(description=description)
    subcommands = parser.add_subparsers(dest="part", required=True)
    by_name = {each.function.__name__.replace("_", "-"): each for each in parts}
    for name, each in by_name.items():
        text = each.function.__doc__ or ""
        add_arguments(subcommands.add_parser(name, help=text.partition("\n")[0], description=text), *each.arguments)
    flags = parser.parse_args()
    by_name[flags.part].function(flags)


def chosen(flags: Namespace, names: Iterable[str]) -> list[str]:
    """Returns the names that --only and --every select, and exits if there are none."""
    every = list(names)
    if not every:
        sys.exit("no case was found; docs/benchmarks.md lists the files that each benchmark needs")
    matching = [name for name in every if any(text in name for text in flags.only)]
    if not matching:
        sys.exit(f"no case has {' or '.join(flags.only)} in its name; the first is {every[0]}")
    return matching[:: flags.every]


def run(
    flags: Namespace, name: str, cases: Mapping[str, Task], seconds: float | None = None, with_peak: bool = False
) -> Table:
    """Runs each chosen case in a process of its own, and returns the table, which is also in `name`.csv.

    A case returns a row, a list of rows, or `{"skipped": reason}`. Each row gets the name of its `case`. A crash, or a
    case that exceeds the seconds, becomes a row with a `failure`. `with_peak` adds the peak memory.
    """
    names, table, skipped = chosen(flags, cases), Table(flags.out, name), dict[str, list[str]]()
    found = answers([cases[case] for case in names], flags.jobs, seconds, with_peak=with_peak)
    for case, answer in zip(names, found, strict=True):
        for row in answer if isinstance(answer, list) else [answer]:
            if "skipped" in row:
                skipped.setdefault(row["skipped"], []).append(case)
            else:
                table.add({"case": case} | row)
    for reason, skipped_cases in skipped.items():
        print(f"== skipped {len(skipped_cases)}, {reason}: {' '.join(skipped_cases)}")
    for row in table.failures:
        print(f"== {row['failure']}, {row['case']}: {row['message']}")
    if not table.rows:
        sys.exit("no case has a result")
    return table
