"""How often a point is certified: IPOPT's optima and the recipe's loop on CUTE, and `solve` on process models.

The `ipopt` executable runs at its default options.
"""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_l0 as l0
from shared import cute_models, minlplib_models, recomputed
from shared.isolation import isolated
from shared.measuring import Table, parser, timed, use_one_thread
from shared.recipe_loop import LoopFailed, run_the_recipe

MOST_VARIABLES = 60
SECONDS = 120  # for loading a model and running one workflow
PROCESS_SECONDS = 20
# Every model of these families of MINLPLib: flowsheets, columns, batch plants, and heat, water and gas networks.
PROCESS_MODELS = (
    *("batch", "csched", "ethanol", "ex122", "ex123", "ex124", "ex125", "ex3pb", "feedtray", "gasnet", "genpooling"),
    *("gkocis", "heatexch", "minlphix", "nous", "oaer", "procsel", "st_e35", "synheat", "tanksize", "wastepaper"),
    "water",
)

Row = dict[str, Any]


def verdict(certificate: l0.Certificate) -> Row:
    row = {"certified": certificate.certified, "conclusion": certificate.conclusion}
    row["correction"] = certificate.correction
    if certificate.certified:
        return row
    checks = (certificate.feasible, certificate.s_stationary, certificate.sp_sonc)
    return row | {"message": next(check.reason for check in checks if not check.holds)}


def ipopt_optimum(file: Path) -> Row:
    """Returns the verdict on IPOPT's optimum of the smooth model, and the rho for that model."""
    try:
        m = cute_models.load(file)
    except RecursionError:
        return {"skipped": "too large for Python's compiler"}
    variables = cute_models.free_variables(m)
    if reason := cute_models.why_skipped(m, variables, MOST_VARIABLES):
        return {"skipped": reason}
    results = pyo.SolverFactory("ipopt").solve(m, load_solutions=False, timelimit=cute_models.IPOPT_SECONDS)
    if not pyo.check_optimal_termination(results):
        return {"skipped": "not solved by IPOPT"}
    m.solutions.load_from(results)
    rho = 1e-3 * max(1, abs(recomputed.objective(m)))
    return {"rho": rho} | verdict(l0.certify(m, sparse=variables, rho=rho))


def recipe(file: Path, rho: float) -> Row:
    m = cute_models.load(file)
    variables = cute_models.free_variables(m)
    try:
        ending = run_the_recipe(m, sparse=variables, rho=rho)
    except LoopFailed as error:
        return {"conclusion": "no point", "message": str(error)}
    return ending | verdict(l0.certify(m, sparse=variables, rho=rho))


def process_model(file: Path) -> Row:
    try:
        result, seconds = timed(l0.solve, minlplib_models.load(file), time_limit=PROCESS_SECONDS)
    except l0.ModelError as error:
        return {"skipped": f"refused: {error}"}
    if result.certificate is None:
        return {"skipped": "no point"}
    return {"objective": result.objective, "seconds": seconds} | verdict(result.certificate)


def run_all(table: Table, workflow: str, run: Callable[[Path], Row], files: list[Path], jobs: int) -> None:
    """Adds a row for each file, and prints the count. A crash or a hang counts as a miss."""

    def row_of(file: Path) -> Row:
        return {"workflow": workflow, "case": file.stem.removesuffix("_cute"), "certified": False} | run(file)

    table.add_runs(row_of, files, jobs)
    rows = [row for row in table.rows if row["workflow"] == workflow]
    conclusions = Counter(row.get("conclusion") or row["fault"] for row in rows)
    print(f"== {workflow}: {sum(row['certified'] for row in rows)} of {len(rows)} certified; {dict(conclusions)}")


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--cute", type=Path, help="the folder cute of the repository Pyomo/pyomo-model-libraries")
    options.add_argument("--minlplib", type=Path, help="models_nonconvex_simple of pyomo-MINLP-benchmarking")
    options.add_argument("--only", nargs="+", default=[""], help="run the models whose name contains one of these")
    options.add_argument("--jobs", type=int, default=1, help="models to run at once")
    flags = options.parse_args()
    if not flags.cute and not flags.minlplib:
        options.error("give --cute, --minlplib or both")
    if flags.cute and shutil.which("ipopt") is None:
        options.error("the executable ipopt is not on the PATH; conda-forge has it")

    def files_in(folder: Path, pattern: str) -> list[Path]:
        return [
            file for file in sorted(folder.resolve().glob(pattern)) if any(part in file.stem for part in flags.only)
        ]

    use_one_thread()
    table = Table(flags.out, "stock_ipopt")
    if flags.cute:
        files = {file.stem.removesuffix("_cute"): file for file in files_in(flags.cute, "*_cute.py")}
        run_all(table, "IPOPT", lambda file: isolated(SECONDS, ipopt_optimum, file), list(files.values()), flags.jobs)
        rhos = {files[row["case"]]: row["rho"] for row in table.rows if "rho" in row}
        run_all(table, "recipe", lambda file: isolated(SECONDS, recipe, file, rhos[file]), list(rhos), flags.jobs)
    if flags.minlplib:
        chosen = [file for file in files_in(flags.minlplib, "*.py") if file.stem.startswith(PROCESS_MODELS)]
        run_all(table, "solve", lambda file: isolated(SECONDS, process_model, file), chosen, flags.jobs)


if __name__ == "__main__":
    main()
