"""All loads of an AC grid rise from its cheapest dispatch: change the real power of few generators.

python -m pyomo_l0 solve models/redispatch.py [--arg data=PATH] [--arg increase=SHARE] [--arg rho=R]
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from readers.grid import Branch, Grid, generated
from readers.matpower import read_matpower

import pyomo_l0 as l0


def _flows(m: pyo.ConcreteModel, branch: Branch) -> list[tuple[int, Any, Any]]:
    """Returns, for each end of the branch, its bus and the real and reactive power that leave the bus there."""
    admittance = 1 / branch.impedance
    g, b = admittance.real, admittance.imag
    behind_tap, at_end = m.voltage[branch.start] / branch.tap, m.voltage[branch.end]
    across = m.angle[branch.start] - m.angle[branch.end] - branch.shift
    cosine, sine = behind_tap * at_end * pyo.cos(across), behind_tap * at_end * pyo.sin(across)
    return [
        (
            bus,
            g * voltage**2 - g * cosine - sign * b * sine,
            -(b + branch.charging / 2) * voltage**2 + b * cosine - sign * g * sine,
        )
        for bus, voltage, sign in ((branch.start, behind_tap, 1), (branch.end, at_end, -1))
    ]


def _middle(bounds: tuple[float, float]) -> float:
    return sum(bounds) / 2 if math.isfinite(sum(bounds)) else min(max(0, bounds[0]), bounds[1])


def optimal_power_flow(grid: Grid) -> pyo.ConcreteModel:
    """Returns the grid's model in polar form and per unit, at a flat start. `load_factor` multiplies every load."""
    m = pyo.ConcreteModel("redispatch")
    voltage = {i: bus.voltage for i, bus in grid.buses.items()}
    real = {i: generator.real for i, generator in grid.generators.items()}
    reactive = {i: generator.reactive for i, generator in grid.generators.items()}
    m.load_factor = pyo.Param(initialize=1.0, mutable=True)
    m.voltage = pyo.Var(
        list(voltage), bounds=voltage, initialize={i: min(max(1, a), b) for i, (a, b) in voltage.items()}
    )
    references = {i: bus.angle for i, bus in grid.buses.items() if bus.is_reference}
    flat = next(iter(references.values()), 0)
    m.angle = pyo.Var(list(voltage), initialize=lambda _, i: references.get(i, flat))
    m.real = pyo.Var(list(real), bounds=real, initialize=lambda _, i: _middle(real[i]))
    m.reactive = pyo.Var(list(real), bounds=reactive, initialize=lambda _, i: _middle(reactive[i]))

    real_surplus, reactive_surplus = {}, {}
    for i, bus in grid.buses.items():
        real_surplus[i] = -m.load_factor * bus.load.real - bus.shunt.real * m.voltage[i] ** 2
        reactive_surplus[i] = -m.load_factor * bus.load.imag + bus.shunt.imag * m.voltage[i] ** 2
        m.angle[i].fixed = bus.is_reference
    for i, generator in grid.generators.items():
        real_surplus[generator.bus] += m.real[i]
        reactive_surplus[generator.bus] += m.reactive[i]
    m.line_limit = pyo.Constraint(list(grid.branches), ["start", "end"])
    m.angle_limit = pyo.Constraint(list(grid.branches))
    for i, branch in grid.branches.items():
        for side, (at, real_flow, reactive_flow) in zip(("start", "end"), _flows(m, branch), strict=True):
            real_surplus[at] -= real_flow
            reactive_surplus[at] -= reactive_flow
            if math.isfinite(branch.rating):
                m.line_limit[i, side] = real_flow**2 + reactive_flow**2 <= branch.rating**2
        if any(map(math.isfinite, branch.angle)):
            m.angle_limit[i] = (branch.angle[0], m.angle[branch.start] - m.angle[branch.end], branch.angle[1])
    m.real_balance = pyo.Constraint(list(voltage), rule=lambda _, i: real_surplus[i] == 0)
    m.reactive_balance = pyo.Constraint(list(voltage), rule=lambda _, i: reactive_surplus[i] == 0)
    m.cost = pyo.Objective(
        expr=sum(
            factor * m.real[i] ** power
            for i, generator in grid.generators.items()
            for power, factor in enumerate(generator.cost)
            if factor
        )
    )
    return m


def cheapest_dispatch(grid: Grid) -> pyo.ConcreteModel:
    m = optimal_power_flow(grid)
    result = l0.solve(m, sparse=m.real, rho=0, search=False)
    if result.status != "solved":
        raise l0.ModelError(f"the grid has no cheapest dispatch to start from: {result.message}")
    return m


def build_model(
    data: str | None = None,
    increase: float = 0.03,
    rho: float | None = None,
    max_nonzeros: int | None = None,
    buses: int = 12,
    seed: int = 0,
) -> pyo.ConcreteModel:
    """Returns the model for a MATPOWER file or a generated grid, with all loads raised by the share `increase`.

    Changes of voltage and reactive power are not counted. With `rho` for each change, or `max_nonzeros`, the generation
    cost is minimised; otherwise there is no objective.
    """
    m = cheapest_dispatch(generated(buses, seed) if data is None else read_matpower(Path(data)))
    m.load_factor = 1 + increase
    m.change = pyo.Expression(m.real.index_set(), rule=lambda m, i: m.real[i] - m.real[i].value)
    if rho is None and max_nonzeros is None:
        m.cost.deactivate()
        rho = 1
    m.sparsity = l0.L0Penalty(m.change, rho=rho or 0, max_nonzeros=max_nonzeros)
    return m
