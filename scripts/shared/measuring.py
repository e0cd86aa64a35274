"""The command line of a benchmark, the measuring of time and memory, and the table of its results."""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pyomo_l0 as l0

T = TypeVar("T")
Answer = TypeVar("Answer")


def parser(description: str | None, data: bool = True) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description)
    if data:
        found.add_argument("data", type=Path, help="the data folder, laid out as in docs/benchmarks.md")
    found.add_argument("--out", type=Path, default=Path("benchmark-results"), help="the folder for CSV files and plots")
    return found


def warm_up() -> None:
    """Solves a tiny model, so that the solver's imports are not part of a later time."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.Objective(expr=(m.x - 2) ** 2)
    l0.solve(m, sparse=m.x, rho=1)


def use_one_thread() -> None:
    """Limits the numerical libraries to one thread in the processes that start from now on."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")})


def _start_a_worker() -> None:
    warm_up()
    threadpool_limits(1)


def on_one_core_each(run: Callable[[T], Answer], cases: Iterable[T], jobs: int) -> Iterator[Answer]:
    """Runs so many cases at once, each with one thread, and yields their answers in order."""
    with ProcessPoolExecutor(jobs, initializer=_start_a_worker) as pool:
        yield from pool.map(run, cases)


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def _with_peak(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    warm_up()
    found = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return found | {"peak_gb": int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9}
    return found | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9}


def in_own_process(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Runs the function in a fresh process, and returns its row of figures with that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def values(variable: Any) -> np.ndarray:
    return np.array([item.value for item in variable.values()], dtype=float)


def geometric_mean(numbers: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(numbers)))))


class Table:
    """Prints each row, and keeps the CSV file up to date."""

    def __init__(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path, self.rows = folder / f"{name}.csv", list[dict[str, Any]]()

    def add(self, **row: Any) -> None:
        self.rows.append(row)
        print("  ".join(f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items()), flush=True)
        with self.path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(name for known in self.rows for name in known)))
            writer.writeheader()
            writer.writerows(self.rows)

    def add_runs(self, run: Callable[[T], dict[str, Any]], cases: Iterable[T], jobs: int) -> None:
        """Runs so many cases at once and adds their rows in order. Of a skipped case it only prints the reason."""
        with ThreadPoolExecutor(jobs) as pool:
            for row in pool.map(run, cases):
                if "skipped" in row:
                    print(f"== skipped, {row['case']}: {row['skipped']}")
                else:
                    self.add(**row)

    def column(self, name: str, **wanted: Any) -> np.ndarray:
        return np.array([row[name] for row in self.rows if wanted.items() <= row.items()])

    def figure(self, rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
        figure = Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns)

    def save(self, figure: Figure) -> None:
        figure.savefig(self.path.with_suffix(".png"), dpi=110)
