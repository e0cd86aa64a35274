"""Runs the quick set and compares it with a stored run, or measures what is lost when parts of the solver are off.

Objectives are those of a minimisation, and times are CPU seconds with one BLAS thread.
"""

from __future__ import annotations

import math
import multiprocessing
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from pathlib import Path

from shared.measuring import geometric_mean, parser, use_one_thread, warm_up
from shared.quick_runs import Record, Run, patched_attribute, read_run, run_case, write_run
from shared.quick_set import cases
from shared.switches import SWITCHES
from shared.wide_set import wide_cases

STORED_RUN = Path(__file__).with_name("quick_set.csv")
TIE = 1e-6
MOST_SLOWDOWN = 5  # a case with a switch off stops at this many times its seconds, plus as many seconds
BOUND_TIE = 1e-4  # the gap at which the proofs stop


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
    pool: ProcessPoolExecutor,
    flags: Namespace,
    names: Sequence[str],
    limits: Iterable[float | None] = repeat(None),
    **switches: object,
) -> Run:
    """Returns the records of the named cases, each within its time limit.

    `switches` are the arguments `off` and `watched` of `run_case`.
    """
    run = {}
    solve: Callable[..., Record] = partial(run_case, data=flags.data)
    for record in pool.map(partial(solve, **switches), names, limits):
        run[record.case] = record
        if flags.verbose:
            print(f"{record.case:44} {record.status:8} {record.objective:14.8g} {record.seconds:6.2f} s", flush=True)
    return run


def run_with_all_on(pool: ProcessPoolExecutor, flags: Namespace, names: Sequence[str]) -> Run:
    """Returns records that say which switches each case uses. With --reuse, only those not in the cache are made."""
    cache = flags.out / f"{'wide' if flags.wide else 'quick'}_set_all_on.csv"
    run = read_run(cache) if flags.reuse and cache.exists() else {}
    missing = [name for name in names if name not in run or not set(flags.off) <= set(run[name].uses)]
    run |= run_cases(pool, flags, missing, watched=list(SWITCHES))
    write_run(cache, run.values())
    return {name: run[name] for name in names}


def switch_off(pool: ProcessPoolExecutor, flags: Namespace, all_on: Run) -> None:
    """Prints a row for each switch, from the cases that use it, and then each case that differs."""
    changes = {}
    print_header("switched off", "used")
    for switch in flags.off:
        names = [name for name, record in all_on.items() if record.uses[switch]]
        limits = [MOST_SLOWDOWN * (all_on[name].seconds + 1) for name in names]
        run = run_cases(pool, flags, names, limits, off=switch)
        write_run(flags.out / f"without_{switch}.csv", run.values())
        changes[switch] = [Change(all_on[name], record) for name, record in run.items()]
        print_row(switch, changes[switch])
    for switch in flags.off:
        print_differences(changes[switch], f"without {switch}, ")


def parse_flags() -> tuple[Namespace, list[str]]:
    """Returns the checked flags, and the names of the cases that they choose."""
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="run the cases with this in the name")
    options.add_argument("--wide", action="store_true", help="add harder cases, which need the rarer heuristics")
    options.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    options.add_argument("--store", type=Path, metavar="FILE", help="write the run to this CSV file")
    options.add_argument("--against", type=Path, metavar="FILE", help=f"the stored run; by default {STORED_RUN.name}")
    options.add_argument("--off", nargs="+", choices=["all", *SWITCHES], help="turn each of these off in turn")
    options.add_argument("--reuse", action="store_true", help="with --off, read the run with all on from --out")
    options.add_argument("--verbose", action="store_true", help="print each case as it ends")
    flags = options.parse_args()
    every = cases(flags.data) | (wide_cases(flags.data) if flags.wide else {})
    names = [name for name in every if any(text in name for text in flags.only)]
    if not flags.data.is_dir():
        options.error(f"{flags.data} is not a folder")
    if not names:
        options.error(f"no case has {' or '.join(flags.only)} in its name")
    if flags.jobs < 1:
        options.error("--jobs must be at least 1")
    if flags.against and not flags.against.is_file():
        options.error(f"{flags.against} does not exist")
    if flags.off:
        flags.off = list(SWITCHES) if "all" in flags.off else flags.off
        for name, switch in SWITCHES.items():
            try:
                patched_attribute(switch)
            except (ImportError, AttributeError):
                options.error(f"the switch {name} patches {switch.target}, which does not exist")
    return flags, names


def main() -> None:
    flags, names = parse_flags()
    against = flags.against or (STORED_RUN if STORED_RUN.exists() and not flags.off and not flags.wide else None)
    stored = read_run(against) if against else None
    use_one_thread()
    with ProcessPoolExecutor(flags.jobs, multiprocessing.get_context("spawn"), initializer=warm_up) as pool:
        run = run_with_all_on(pool, flags, names) if flags.off else run_cases(pool, flags, names)
        if flags.store:
            write_run(flags.store, run.values())
        if stored is not None:
            compare(stored, run)
        if flags.off:
            switch_off(pool, flags, run)
    if raised := [name for name, record in run.items() if record.status.startswith("raised")]:
        sys.exit(f"these cases raised an error: {', '.join(raised)}")


if __name__ == "__main__":
    main()
