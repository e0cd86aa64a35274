"""The CUTE models, each asked for few nonzeros, few changes from its start, and few changes from a feasible point.

An answer must be feasible, rightly counted, and no worse than IPOPT's optimum with its nonzeros counted.
"""

from __future__ import annotations

import json
import math
from argparse import Namespace
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0
from shared import recomputed
from shared.cute_models import FEASIBLE, IPOPT_SECONDS, free_variables, ipopt_executable, load, move_to, point, survey
from shared.isolation import isolated
from shared.measuring import Table, parser, timed

TIE = 1e-6
LOADING_SECONDS = 60


def judged_run(file: Path, question: str, origin: np.ndarray, rho: float, ipopt: float, limit: float) -> dict[str, Any]:
    """Solves one question about a model, and returns a row with the objective (minimised) and the first fault."""
    m = load(file)
    variables = free_variables(m)
    if question != "nonzeros":
        move_to(variables, origin)
    counted = [variable - at if at else variable for variable, at in zip(variables, origin.tolist(), strict=True)]
    try:
        result, seconds = timed(l0.solve, m, sparse=counted, rho=rho, time_limit=limit)
    except l0.ModelError as error:
        return {"fault": "refused", "message": str(error)}
    row = {"status": str(result.status), "seconds": seconds}
    if result.objective is None or result.status not in ("solved", "limit"):
        return row | {"fault": "no point" if result.status == "limit" else "wrong status", "message": result.message}
    nonzeros, violation = int(np.count_nonzero(point(variables) != origin)), recomputed.violation(m)
    objective = recomputed.objective(m) + rho * nonzeros
    sense = -1 if any(item.sense == -1 for item in m.component_data_objects(pyo.Objective, active=True)) else 1
    faults = {
        "infeasible point": violation > FEASIBLE,
        "miscount": nonzeros != result.nonzeros,
        "wrong objective": not math.isclose(objective, sense * result.objective, rel_tol=TIE, abs_tol=TIE),
        "worse": objective > ipopt + TIE * max(1, abs(ipopt)),
    }
    fault = next((name for name, is_there in faults.items() if is_there), "none")
    return row | {"fault": fault, "objective": objective, "nonzeros": nonzeros, "violation": violation}


def stored_survey(file: Path, flags: Namespace) -> dict[str, Any]:
    stored = flags.out / f"cute_ipopt_{flags.most_variables}" / f"{file.stem}.json"
    if stored.exists():
        return json.loads(stored.read_text())
    found = isolated(LOADING_SECONDS + 2 * IPOPT_SECONDS, survey, file, flags.most_variables)
    if "fault" in found:
        return {"skipped": f"not loaded ({found['message'].splitlines()[0][:80]})"}
    stored.parent.mkdir(exist_ok=True)
    stored.write_text(json.dumps(found))
    return found


def runs(file: Path, flags: Namespace) -> list[dict[str, Any]] | str:
    """Returns a row for each question about the model in the file, or the reason why it is skipped."""
    found, rows = stored_survey(file, flags), []
    for question, known in found.get("questions", {}).items():
        arguments = (file, question, np.array(known["origin"]), found["rho"], known["ipopt"], flags.limit)
        row = {"model": file.stem.removesuffix("_cute"), "variables": found["variables"], "question": question}
        rows.append(
            row | {"ipopt": known["ipopt"]} | isolated(LOADING_SECONDS + 2 * flags.limit, judged_run, *arguments)
        )
    return rows or found["skipped"]


def summarise(table: Table, most_variables: int) -> None:
    for most in sorted({min(60, most_variables), most_variables}):
        for question in dict.fromkeys(table.column("question")):
            rows = [row for row in table.rows if row["question"] == question and row["variables"] <= most]
            faults, seconds = Counter(row["fault"] for row in rows), [row.get("seconds", 0) for row in rows] or [0]
            print(
                f"== up to {most} variables, {question}: right on {faults.pop('none', 0)}/{len(rows)}"
                + "".join(f", {fault} on {count}" for fault, count in faults.most_common())
                + f"; median {np.median(seconds):.2f} s, longest {max(seconds):.0f} s"
                + f", {sum(row.get('status') == 'limit' for row in rows)} at the time limit"
            )


def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("cute", type=Path, help="the folder cute of the repository Pyomo/pyomo-model-libraries")
    options.add_argument("--most-variables", type=int, default=300, help="skip larger models")
    options.add_argument("--only", nargs="+", default=[""], help="run the models whose name contains one of these")
    options.add_argument("--jobs", type=int, default=1, help="models to run at once")
    options.add_argument("--limit", type=float, default=120, help="our seconds for each run")
    flags = options.parse_args()
    files = [f for f in sorted(flags.cute.resolve().glob("*_cute.py")) if any(part in f.stem for part in flags.only)]
    if not files:
        options.error(f"{flags.cute} has no matching file *_cute.py")
    if ipopt_executable() is None:
        options.error("the executable pounce is missing; run pip install pounce-solver")
    table, skipped = Table(flags.out, "cute"), dict[str, list[str]]()
    with ThreadPoolExecutor(flags.jobs) as pool:
        for file, found in zip(files, pool.map(lambda file: runs(file, flags), files), strict=True):
            if isinstance(found, str):
                skipped.setdefault(found, []).append(file.stem.removesuffix("_cute"))
                continue
            for row in found:
                table.add(**row)
    for reason, names in skipped.items():
        print(f"== skipped {len(names)}, {reason}: {' '.join(names)}")
    summarise(table, flags.most_variables)


if __name__ == "__main__":
    main()
