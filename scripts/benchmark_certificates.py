"""Certificates: their verdicts on constructed problems, and how often they certify the points of real solves."""

from __future__ import annotations

import shutil
import sys
from argparse import Namespace
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path

import pyomo.environ as pyo

import pyomo_l0 as l0
from shared import cute_models, minlplib_models, recomputed
from shared.measuring import timed
from shared.processes import Task, isolated
from shared.recipe_loop import LoopFailed, run_the_recipe
from shared.runner import Argument, existing_path, main, part, run
from shared.tables import Row, Table

import constructed

REFUTED = ("infeasible", "not stationary")
POINTS = {
    "exact, with refine=False": (None, False),
    "exact": (None, True),
    f"moved {constructed.BY_IPOPT}": (constructed.BY_IPOPT, True),
    f"moved {constructed.FAR}": (constructed.FAR, True),
}
BATCH = 100  # Constructed problems share a process, since one takes less time than a process needs to start.

MOST_VARIABLES = 60
SECONDS = 120  # for loading a model and running one workflow
PROCESS_SECONDS = 20
# Every model of these families of MINLPLib: flowsheets, columns, batch plants, and heat, water and gas networks.
PROCESS_MODELS = (
    *("batch", "csched", "ethanol", "ex122", "ex123", "ex124", "ex125", "ex3pb", "feedtray", "gasnet", "genpooling"),
    *("gkocis", "heatexch", "minlphix", "nous", "oaer", "procsel", "st_e35", "synheat", "tanksize", "wastepaper"),
    "water",
)


def judged(points: str, seed: int) -> tuple[list[tuple[bool, str, str]], str]:
    """Returns whether each check of the problem is true, false or undecided, and a line on any false claims."""
    moved, refine = POINTS[points]
    problem, verdicts = constructed.constructed(seed, moved), []
    certificate = l0.certify(problem.model, **problem.counted, refine=refine)
    for name, truth in problem.truth_for(certificate).items():
        holds = getattr(certificate, name).holds
        verdicts.append((problem.has_offsets, name, "undecided" if holds is None else str(holds == truth).lower()))
    if problem.truth.get("s_stationary") and not problem.truth_for(certificate):
        verdicts = [
            (problem.has_offsets, "s_stationary", "refuted" if certificate.conclusion in REFUTED else "undecided")
        ]
    claims = ", ".join(problem.false_claims(certificate))
    return (
        verdicts,
        claims and f"seed {seed} ({problem.description}), corrected by {certificate.correction:.1g}: {claims}",
    )


def judged_batch(points: str, seeds: range) -> Row:
    tally, false_claims = Counter[tuple[bool, str, str]](), []
    for seed in seeds:
        verdicts, line = judged(points, seed)
        tally.update(verdicts)
        if line:
            false_claims.append(line)
    row = {"points": points, "problems": len(seeds), "contradictions": len(false_claims)}
    return row | {"_tally": tally, "_false_claims": false_claims}


def summarise_verdicts(points: str, batches: list[Row], by_check: Table) -> None:
    """Prints the false claims on one kind of points, and adds a row to `by_check` for each check."""
    false_claims = [line for batch in batches for line in batch["_false_claims"]]
    for line in false_claims:
        print(line)
    tally = sum((batch["_tally"] for batch in batches), Counter[tuple[bool, str, str]]())
    for offsets, name in product((False, True), constructed.CHECKS):
        counts = {kind: tally[offsets, name, kind] for kind in ("true", "false", "undecided", "refuted")}
        if total := sum(counts.values()):
            share = counts["undecided"] / total
            by_check.add({"points": points, "offsets": offsets, "check": name, **counts, "undecided_share": share})
    problems = sum(batch["problems"] for batch in batches)
    print(f"== {points}: {len(false_claims)} of {problems} certificates contradict the construction")


@part(
    Argument("--count", "problems of each kind", type=int, default=2500),
    Argument("--first", "the first seed", type=int, default=100_000),
)
def verdicts(flags: Namespace) -> None:
    """The false and the undecided verdicts on problems whose truth is known by construction."""
    seeds = range(flags.first, flags.first + flags.count)
    tasks = {
        f"{points}/{seeds[start]}": partial(judged_batch, points, seeds[start : start + BATCH])
        for points in POINTS
        for start in range(0, len(seeds), BATCH)
    }
    table, by_check = run(flags, "certificate_batches", tasks), Table(flags.out, "certificates")
    for points in table.distinct("points"):
        summarise_verdicts(points, table.where(points=points), by_check)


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


def workflow_row(workflow: str, task: Task) -> Row:
    """Returns the verdict on the point of one workflow. A crash or a hang counts as a miss."""
    row = isolated(task, SECONDS)
    if "failure" in row:
        row["conclusion"] = row.pop("failure")
    return {"workflow": workflow, "certified": False} | row


def cute_rows(file: Path) -> list[Row]:
    optimum = workflow_row("IPOPT", partial(ipopt_optimum, file))
    return [optimum, workflow_row("recipe", partial(recipe, file, optimum["rho"]))] if "rho" in optimum else [optimum]


def summarise_workflows(table: Table) -> None:
    for workflow in table.distinct("workflow"):
        rows = table.where(workflow=workflow)
        conclusions = Counter(row["conclusion"] for row in rows)
        print(f"== {workflow}: {sum(row['certified'] for row in rows)} of {len(rows)} certified; {dict(conclusions)}")


@part(Argument("cute", "the folder cute of the repository Pyomo/pyomo-model-libraries", type=existing_path))
def stock_ipopt(flags: Namespace) -> None:
    """IPOPT's optima and the ends of the recipe's loop on CUTE, with the ipopt executable at its default options."""
    if shutil.which("ipopt") is None:
        sys.exit("the executable ipopt is not on the PATH; conda-forge has it")
    tasks = {name: partial(cute_rows, file) for name, file in cute_models.model_files(flags.cute).items()}
    summarise_workflows(run(flags, "stock_ipopt", tasks))


@part(Argument("folder", "models_nonconvex_simple of grossmann-group/pyomo-MINLP-benchmarking", type=existing_path))
def process_models(flags: Namespace) -> None:
    """The answers of solve on MINLPLib's nonconvex process models."""
    files = [file for file in sorted(flags.folder.glob("*.py")) if file.stem.startswith(PROCESS_MODELS)]
    tasks = {file.stem: partial(workflow_row, "solve", partial(process_model, file)) for file in files}
    summarise_workflows(run(flags, "process_models", tasks))


if __name__ == "__main__":
    main(__doc__, verdicts, stock_ipopt, process_models)
