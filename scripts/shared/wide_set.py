"""More cases for `switch_off.py --wide`, of the kinds that need the rarer heuristics."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

import pyomo_l0 as l0

import basis_pursuit
import redispatch
from . import cute_models, linear_cases, portfolio_cases, recomputed, risk_cases, small_families
from .quick_set import LINEAR, PROOF, Cases, Problem, case_of, portfolio_builder, small_problem
from readers.portfolio_data import factor_model

HARD_FAMILIES, SEEDS = ("ball", "large-sizes", "nonconvex", "outliers", "exactly-k"), range(1003, 1015)
CUTE_SECONDS = 10
TIMED_PROOF: dict[str, Any] = PROOF | {"time_limit": 10}
PROOFS = [f"{kind}_{letter}" for kind in ("pard300", "orl300_05") for letter in "abcde"]
PATH: dict[str, Any] = {"is_path": True, "max_nonzeros": 12}
PATHS = ("port5", "pard200_a", "pard400_a")


def _cute(file: Path, counts_changes: bool) -> Problem:
    """Counts the variables, or their changes from the start, at a thousandth of the objective there."""
    with LoggingIntercept(module="pyomo"):  # many start outside their bounds
        m = cute_models.load(file)
    variables = cute_models.free_variables(m)
    origin = cute_models.point(variables) if counts_changes else np.zeros(len(variables))
    counted = [variable - at if at else variable for variable, at in zip(variables, origin.tolist(), strict=True)]
    rho = 1e-3 * float(np.fmax(1, abs(recomputed.objective(m))))
    return Problem(m, {"sparse": counted, "rho": rho, "time_limit": CUTE_SECONDS})


def _pursuit(seed: int, max_nonzeros: int | None) -> Problem:
    """Returns a basis pursuit with so few measurements that the sparsest solution is hard to find."""
    m = basis_pursuit.basis_pursuit(*basis_pursuit.instance(24, 80, 8, seed)[:2])
    if max_nonzeros is None:
        return Problem(m)
    for term in list(m.component_objects(pyo.Block)):
        m.del_component(term)
    return Problem(m, {"sparse": m.x, "rho": 1, "max_nonzeros": max_nonzeros})


def _within_a_risk_limit(seed: int) -> Problem:
    """Five of 24 assets must track the average so closely that few supports can."""
    mean, loadings, own = factor_model(24, 4, seed)
    covariance, m = loadings.T @ loadings + np.diag(own), pyo.ConcreteModel()
    m.x, m.tilt = pyo.Var(range(24), bounds=(0, 1)), pyo.Var(range(24))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.deviation = pyo.Constraint(range(24), rule=lambda m, i: m.tilt[i] == m.x[i] - 1 / 24)
    m.risk = pyo.Constraint(expr=l0.quadratic_form(covariance, m.tilt) <= 0.13 * own.mean())
    m.gain = pyo.Objective(expr=l0.matvec([mean], m.x)[0], sense=pyo.maximize)
    return Problem(m, {"sparse": m.x, "max_nonzeros": 5})


def _planted(objective: str, seed: int) -> Problem:
    """Ten equations have a solution with four nonzeros of 40, and no more are allowed."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, costs = random.normal(size=(10, 40)), random.uniform(1, 2, 40).tolist()
    sides = matrix[:, random.choice(40, 4, replace=False)] @ random.uniform(-1, 1, 4)
    m.x = pyo.Var(range(40), bounds=(-1, 1))
    m.constraints = pyo.Constraint(range(10), rule=lambda m, i: l0.matvec(matrix, m.x)[i] == sides[i])
    term = {"linear": lambda x: x, "convex": lambda x: (x - 1) ** 2, "nonconvex": lambda x: pyo.sin(3 * x)}[objective]
    m.cost = pyo.Objective(expr=sum(cost * term(x) for cost, x in zip(costs, m.x.values(), strict=True)))
    return Problem(m, {"sparse": m.x, "max_nonzeros": 4})


def _steps(loss: str, seed: int) -> Problem:
    """A first-order plant follows a noisy reference, with six moves of its control in 80 steps."""
    random, m, times = np.random.default_rng(seed), pyo.ConcreteModel(), range(80)
    reference = np.cumsum(random.normal(0, 0.3, 80)).tolist()
    m.u, m.x = pyo.Var(times, bounds=(-5, 5)), pyo.Var(times)
    m.plant = pyo.Constraint(times, rule=lambda m, t: m.x[t] == 0.7 * (m.x[t - 1] if t else 0) + 0.3 * m.u[t])
    term = {"squares": lambda e: e**2, "abs": abs, "robust": lambda e: pyo.log(1 + e**2)}[loss]
    m.error = pyo.Objective(expr=sum(term(m.x[t] - reference[t]) for t in times))
    return Problem(m, {"sparse": [m.u[t] - m.u[t - 1] for t in times[1:]], "max_nonzeros": 6})


def _buy_in(data: Path, number: int) -> Problem:
    return Problem(portfolio_cases.buy_in_cases(data)[number].model(buy_in=True))


def _grid(data: Path, buses: int, increase: float) -> Problem:
    return Problem(redispatch.build_model(str(data / f"pglib/pglib_opf_case{buses}_ieee.m"), increase=increase))


def wide_cases(data: Path) -> Cases:
    """Returns the function that builds each case. It takes every CUTE model in `data/cute`, if that exists."""
    families, linear = small_families.families(), linear_cases.cases(data)
    return {
        **{f"hard-small/{n}-{s}": partial(small_problem, families[n], s) for n in HARD_FAMILIES for s in SEEDS},
        **{f"hard-linear/{case.name}": case_of(case.build) for case in linear if case.name not in LINEAR},
        **{f"risk-limit/seed{seed}": partial(_within_a_risk_limit, seed) for seed in range(6)},
        **{f"real-risk/{case.name}": case_of(case.model) for case in risk_cases.measured_cases(data)},
        **{f"planted/{f}-{s}": partial(_planted, f, s) for f in ("linear", "convex", "nonconvex") for s in range(4)},
        **{f"steps/{f}-{s}": partial(_steps, f, s) for f in ("squares", "abs", "robust") for s in range(3)},
        **{f"buy-in/instance{number}": partial(_buy_in, data, number) for number in range(0, 90, 3)},
        **{f"proofs/{name}": case_of(portfolio_builder(data, name, rho=1.0), **TIMED_PROOF) for name in PROOFS},
        **{f"large-path/{name}": case_of(portfolio_builder(data, name, rho=0.0), **PATH) for name in PATHS},
        **{f"hard-pursuit/seed{seed}": partial(_pursuit, seed, None) for seed in range(8)},
        **{f"hard-pursuit/seed{seed}-k8": partial(_pursuit, seed, 8) for seed in range(8)},
        **{
            f"fewest-changes/case{b}-{i}": partial(_grid, data, b, i)
            for b, i in ((118, 0.03), (118, 0.05), (300, 0.01))
        },
        **{
            f"cute/{file.stem.removesuffix('_cute')}-{'changes' if changes else 'nonzeros'}": partial(
                _cute, file, changes
            )
            for file in sorted(data.glob("cute/*_cute.py"))
            for changes in (False, True)
        },
    }
