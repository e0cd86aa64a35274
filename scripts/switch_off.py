"""Runs the quick set and compares it with a stored run, or measures what is lost when parts of the solver are off.

Objectives are those of a minimisation, and times are CPU seconds with one BLAS thread.
"""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from shared.measuring import geometric_mean
from shared.processes import answers
from shared.quick_runs import Record, Run, patched_attribute, run_case
from shared.quick_set import cases
from shared.runner import DATA, Argument, add_arguments, chosen, existing_path
from shared.switches import SWITCHES
from shared.tables import read_csv, write_csv
from shared.wide_set import wide_cases

STORED_RUN = Path(__file__).with_name("quick_set.csv")
TIE = 1e-6
MOST_SLOWDOWN = 5  # a case with a switch off stops at this many times its seconds, plus as many seconds
BOUND_TIE = 1e-4  # the gap at which the proofs stop


def load(file: Path) -> Run:
    return {row["case"]: Record.from_row(row) for row in read_csv(file)}


def store(file: Path, run: Run) -> None:
    write_csv(file, [record.as_row() for record in run.values()])


def relative_change(before: float, after: float) -> float:
    """Returns the increase as a share of `before`. It is infinite if just one of the two is."""
    if before == after:
        return 0.0
    return after - before if math.isinf(before) else (after - before) / (abs(before) or 1)


@dataclass
class Change:
    """Two records of the same case."""

    before: Record
    after: Record

    @property
    def loss(self) -> float:
        return relative_change(self.before.objective, self.after.objective)

    @property
    def loses_bound(self) -> bool:
        return self.before.bound > self.after.bound == -math.inf

    @property
    def weakens_bound(self) -> bool:
        return not self.loses_bound and relative_change(self.before.bound, self.after.bound) < -BOUND_TIE

    def differences(self) -> list[str]:
        before, after, found = self.before, self.after, []
        if abs(self.loss) > TIE:
            verdict = "worse" if self.loss > 0 else "better"
            found.append(f"{verdict} by {abs(self.loss):.2e} ({before.objective:.8g} -> {after.objective:.8g})")
        if abs(relative_change(before.bound, after.bound)) > BOUND_TIE:
            found.append(f"bound {before.bound:.6g} -> {after.bound:.6g}")
        if before.status != after.status:
            found.append(f"status {before.status} -> {after.status}")
        return found


def print_header(first_column: str, count_column: str) -> None:
    print(f"{first_column:28} {count_column:>5} worse better bounds lost weaker seconds time ratio  worst loss")


def print_row(name: str, changes: Sequence[Change]) -> None:
    """Prints the counts of the changes, the seconds after them, and the geometric mean of the time ratios."""
    worse = [change for change in changes if change.loss > TIE]
    timed = [change for change in changes if change.before.seconds > 0 and change.after.seconds > 0]
    ratio = f"{geometric_mean(c.after.seconds / c.before.seconds for c in timed):.2f}" if timed else "-"
    families = ", ".join(dict.fromkeys(change.after.family for change in worse))
    print(
        f"{name:28} {len(changes):5} {len(worse):5} {sum(change.loss < -TIE for change in changes):6}",
        f"{sum(change.loses_bound for change in changes):11} {sum(change.weakens_bound for change in changes):6}",
        f"{sum(change.after.seconds for change in timed):7.1f} {ratio:>10}",
        f" {max(change.loss for change in worse):.2e} ({families})" if worse else "",
        flush=True,
    )


def print_differences(changes: Sequence[Change], prefix: str = "") -> None:
    for change in changes:
        if differences := change.differences():
            print(f"{prefix}{change.after.case}: {'; '.join(differences)}")


def compare(stored: Run, run: Run) -> None:
    """Prints a row for each family, and then each case that differs from the stored run."""
    changes = [Change(stored[name], record) for name, record in run.items() if name in stored]
    print_header("family", "cases")
    for family in dict.fromkeys(change.after.family for change in changes):
        print_row(family, [change for change in changes if change.after.family == family])
    print_row("all", changes)
    print_differences(changes)
    if new := [name for name in run if name not in stored]:
        print(f"not in the stored run: {', '.join(new)}")


def run_cases(
    flags: Namespace, limits: Mapping[str, float | None], off: str | None = None, watched: Sequence[str] = ()
) -> Run:
    """Returns the records of the cases that `limits` names, each within its time limit."""
    tasks = [
        partial(run_case, name, limit, data=flags.data, off=off, watched=watched) for name, limit in limits.items()
    ]
    run = {}
    for name, answer in zip(limits, answers(tasks, flags.jobs), strict=True):
        crashed = Record(name, "crashed", uses=dict.fromkeys(watched, True))
        run[name] = record = answer if isinstance(answer, Record) else crashed
        if flags.verbose:
            print(f"{name:44} {record.status:8} {record.objective:14.8g} {record.seconds:6.2f} s", flush=True)
    return run


def run_with_all_on(flags: Namespace, names: Sequence[str]) -> Run:
    """Returns records that say which switches each case uses. With --reuse, only those not in the cache are made."""
    cache = flags.out / f"{'wide' if flags.wide else 'quick'}_set_all_on.csv"
    run = load(cache) if flags.reuse and cache.exists() else {}
    missing = [name for name in names if name not in run or not set(flags.off) <= set(run[name].uses)]
    run |= run_cases(flags, dict.fromkeys(missing), watched=list(SWITCHES))
    store(cache, run)
    return {name: run[name] for name in names}


def switch_off(flags: Namespace, all_on: Run) -> None:
    """Prints a row for each switch, from the cases that use it, and then each case that differs."""
    changes = {}
    print_header("switched off", "used")
    for switch in flags.off:
        limits = {name: MOST_SLOWDOWN * (record.seconds + 1) for name, record in all_on.items() if record.uses[switch]}
        run = run_cases(flags, limits, off=switch)
        store(flags.out / f"without_{switch}.csv", run)
        changes[switch] = [Change(all_on[name], record) for name, record in run.items()]
        print_row(switch, changes[switch])
    for switch in flags.off:
        print_differences(changes[switch], f"without {switch}, ")


def parse_flags() -> tuple[Namespace, list[str]]:
    """Returns the checked flags, and the names of the cases that they choose."""
    parser = ArgumentParser(description=__doc__)
    add_arguments(
        parser,
        DATA,
        Argument("--wide", "add harder cases, which need the rarer heuristics", action="store_true"),
        Argument("--store", "write the run to this CSV file", type=Path, metavar="FILE"),
        Argument("--against", f"the stored run; by default {STORED_RUN.name}", type=existing_path, metavar="FILE"),
        Argument("--off", "turn each of these off in turn", nargs="+", choices=["all", *SWITCHES]),
        Argument("--reuse", "with --off, read the run with all on from --out", action="store_true"),
        Argument("--verbose", "print each case as it ends", action="store_true"),
    )
    flags = parser.parse_args()
    names = chosen(flags, cases(flags.data) | (wide_cases(flags.data) if flags.wide else {}))
    if flags.off:
        flags.off = list(SWITCHES) if "all" in flags.off else flags.off
        for name, switch in SWITCHES.items():
            try:
                patched_attribute(switch)
            except (ImportError, AttributeError):
                parser.error(f"the switch {name} patches {switch.target}, which does not exist")
    return flags, names


def main() -> None:
    flags, names = parse_flags()
    against = flags.against or (STORED_RUN if STORED_RUN.exists() and not flags.off and not flags.wide else None)
    stored = load(against) if against else None
    run = run_with_all_on(flags, names) if flags.off else run_cases(flags, dict.fromkeys(names))
    if flags.store:
        store(flags.store, run)
    if stored is not None:
        compare(stored, run)
    if flags.off:
        switch_off(flags, run)
    if raised := [name for name, record in run.items() if record.status.startswith(("raised", "crashed"))]:
        sys.exit(f"these cases raised an error or crashed: {', '.join(raised)}")


if __name__ == "__main__":
    main()
