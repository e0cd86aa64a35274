"""Models with integer variables or logic, of each kind that is solved differently. Each takes seconds at most."""

from __future__ import annotations

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from discrete_problems import Switched
from pyomo.gdp import Disjunction

import pyomo_l0 as l0

import portfolio
from .replanning_cases import moved_sides, optimal_plan, pyomo_model, read_program


def portfolio_with_binaries(file: Path, least: float, most_names: int | None) -> pyo.ConcreteModel:
    """Returns a portfolio whose minimum buy-in and cardinality constraint are written with big-M constraints."""
    m = portfolio.build_model(str(file), rho=0.0)
    m.del_component(m.sparsity)
    m.is_held, m.links = pyo.Var(list(m.x), domain=pyo.Binary), pyo.ConstraintList()
    for asset, share in m.x.items():
        m.links.add(share <= m.is_held[asset])
        m.links.add(share >= least * m.is_held[asset])
    if most_names is not None:
        m.names = pyo.Constraint(expr=sum(m.is_held.values()) <= most_names)
    return m


def side_constraints(seed: int) -> pyo.ConcreteModel:
    """Returns a least-squares problem with big-M constraints, and random logic between its binaries."""
    return Switched.draw(seed, count=16).with_big_m()


def overlapping_groups(seed: int) -> pyo.ConcreteModel:
    """Returns a least-squares problem with a fee for each feature, and another for each block of four."""
    problem = Switched.draw(seed, count=16, lower=-4.0, size=0.0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(16), bounds=(-4, 4))
    residuals = l0.matvec(problem.a, m.x)
    m.error = pyo.Objective(expr=sum((residuals[row] - target) ** 2 for row, target in enumerate(problem.y.tolist())))
    m.features = l0.L0Penalty(m.x, rho=4)
    m.blocks = l0.L0Penalty(groups=[[m.x[first + k] for k in range(4)] for first in range(0, 16, 4)], rho=20)
    return m


def facility_location(sites: int, customers: int) -> pyo.ConcreteModel:
    """Returns an uncapacitated facility location problem with quadratic transport costs."""
    random = np.random.default_rng(sites)
    places, homes = random.random((sites, 2)), random.random((customers, 2))
    distances, fees = 50 * np.linalg.norm(places[:, None] - homes, axis=2), random.uniform(1, 100, sites)
    m = pyo.ConcreteModel()
    m.is_open = pyo.Var(range(sites), domain=pyo.Binary)
    m.share = pyo.Var(range(sites), range(customers), bounds=(0, None))
    m.link = pyo.Constraint(m.share.index_set(), rule=lambda m, i, j: m.share[i, j] <= m.is_open[i])
    m.demand = pyo.Constraint(range(customers), rule=lambda m, j: sum(m.share[:, j]) == 1)
    transport = sum(float(distances[key]) * share**2 for key, share in m.share.items())
    m.cost = pyo.Objective(expr=transport + sum(float(fees[i]) * m.is_open[i] for i in m.is_open))
    return m


def round_lots(assets: int) -> pyo.ConcreteModel:
    """Returns the tracking of a portfolio by whole lots of at most half of its assets."""
    random = np.random.default_rng(assets)
    loadings, target = random.normal(size=(assets, 3)), random.uniform(0, 6, assets)
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.5, 2, assets))
    m = pyo.ConcreteModel()
    m.lots = pyo.Var(range(assets), domain=pyo.Integers, bounds=(0, 20))
    errors = [m.lots[i] - float(target[i]) for i in m.lots]
    m.risk = pyo.Objective(expr=sum(float(covariance[i, j]) * errors[i] * errors[j] for i in m.lots for j in m.lots))
    m.names = l0.L0Penalty(m.lots, max_nonzeros=assets // 2)
    return m


def parallel_units(units: int, has_economies_of_scale: bool) -> pyo.ConcreteModel:
    """Returns a choice among units, as disjunctions. The economies of scale make it nonconvex."""
    random = np.random.default_rng(units)
    yields, fees, prices = (random.uniform(low, high, units).tolist() for low, high in ((1, 3), (2, 8), (0.5, 2)))
    m = pyo.ConcreteModel()
    m.feed, m.product = pyo.Var(range(units), bounds=(0, 20)), pyo.Var(range(units), bounds=(0, 10))
    m.cost = pyo.Var(range(units), bounds=(0, 100))

    def built_or_not(m: pyo.ConcreteModel, unit: int) -> list[list[object]]:
        size = 3 * (m.feed[unit] + 0.1) ** 0.6 if has_economies_of_scale else m.feed[unit]
        conversion = m.product[unit] <= yields[unit] * pyo.log(1 + m.feed[unit])
        built = [conversion, m.cost[unit] >= fees[unit] + prices[unit] * size]
        return [built, [m.feed[unit] == 0, m.product[unit] == 0]]

    m.choice = Disjunction(range(units), rule=built_or_not)
    m.demand = pyo.Constraint(expr=sum(m.product.values()) >= 1.5 * units)
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    return m


def miplib(file: Path) -> pyo.ConcreteModel:
    return pyomo_model(read_program(file))


def replanning(file: Path) -> pyo.ConcreteModel:
    """Returns the fewest changes to the optimal plan of a mixed-integer program, after three sides have moved."""
    program = read_program(file)
    plan = optimal_plan(program)
    sides = moved_sides(program, plan, zlib.crc32(file.name.split(".")[0].encode()))
    m = pyomo_model(replace(program.without_cost(), sides=sides))
    m.changes = l0.L0Penalty([m.x[column] - value for column, value in enumerate(plan.tolist())], rho=1)
    return m
