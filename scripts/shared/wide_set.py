"""More cases for `switch_off.py --wide`, of the kinds that need the rarer heuristics."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

import pyomo_l0 as l0

import basis_pursuit
import redispatch
from . import cute_models, linear_cases, recomputed, small_families
from .quick_set import LINEAR, Cases, Problem, small_problem
from readers.portfolio_data import factor_model

HARD_FAMILIES, SEEDS = ("ball", "large-sizes", "nonconvex", "outliers", "exactly-k"), range(1003, 1015)
CUTE_SECONDS = 10


def _cute(file: Path, counts_changes: bool) -> Problem:
    """Counts the variables, or their changes from the start, at a thousandth of the objective there."""
    with LoggingIntercept(module="pyomo"):  # many start outside their bounds
        m = cute_models.load(file)
    variables = cute_models.free_variables(m)
    origin = cute_models.point(variables) * counts_changes
    counted = [variable - at if at else variable for variable, at in zip(variables, origin.tolist(), strict=True)]
    rho = 1e-3 * float(np.fmax(1, abs(recomputed.objective(m))))
    return Problem(m, {"sparse": counted, "rho": rho, "time_limit": CUTE_SECONDS})


def _pursuit(seed: int, max_nonzeros: int | None) -> Problem:
    """So few rows make the sparsest solution hard to find."""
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


def _linear(case: linear_cases.Case) -> Problem:
    return Problem(case.build())


def _grid(data: Path, buses: int, increase: float) -> Problem:
    return Problem(redispatch.build_model(str(data / f"pglib/pglib_opf_case{buses}_ieee.m"), increase=increase))


def wide_cases(data: Path) -> Cases:
    """Returns the function that builds each case. It takes every CUTE model in `data/cute`, if that exists."""
    families, linear = small_families.families(), linear_cases.cases(data)
    return {
        **{f"hard-small/{n}-{s}": partial(small_problem, families[n], s) for n in HARD_FAMILIES for s in SEEDS},
        **{f"hard-linear/{case.name}": partial(_linear, case) for case in linear if case.name not in LINEAR},
        **{f"risk-limit/seed{seed}": partial(_within_a_risk_limit, seed) for seed in range(6)},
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
