"""Data reconciliation on a flowsheet: finds the few sensors whose readings have a bias.

Two feeds of benzene and toluene are mixed. The mixture is heated and flashed, and its liquid is heated and flashed
again, all at atmospheric pressure. The mixtures are ideal, and the properties are rounded.

python -m pyomo_l0 solve models/reconciliation.py [--arg faults=N] [--arg rho=R] [--arg seed=S]
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0

PRESSURE = 1.013  # bar
REFERENCE_TEMPERATURE = 360.0  # K
# Benzene, then toluene.
ANTOINE = ((4.018, 1203.8, -53.2), (4.078, 1343.9, -53.8))  # for bar and K
HEAT_CAPACITY = (0.15, 0.175)  # kJ / (mol K)
HEAT_OF_VAPORISATION = (30.3, 34.6)  # kJ / mol

FEEDS = {"feed1": (10.0, 0.7, 340.0), "feed2": (8.0, 0.3, 350.0)}  # mol / s, the share of benzene, and K
FLASHES = {"flash1": ("mixed", "vapour1", "liquid1"), "flash2": ("liquid1", "vapour2", "liquid2")}
FLASH_TEMPERATURES = {"flash1": 367.0, "flash2": 370.0}
STREAMS = [*FEEDS, "mixed", "vapour1", "liquid1", "vapour2", "liquid2"]


def volatility(component: int, temperature: Any) -> Any:
    """Returns Raoult's K: the component's share of the vapour over its share of the liquid."""
    a, b, c = ANTOINE[component]
    return 10 ** (a - b / (temperature + c)) / PRESSURE


def enthalpy_flow(stream: str, flow: Any, benzene: Any, temperature: Any) -> Any:
    """Returns kW."""
    latent = HEAT_OF_VAPORISATION if stream.startswith("vapour") else (0.0, 0.0)
    molar = [HEAT_CAPACITY[i] * (temperature - REFERENCE_TEMPERATURE) + latent[i] for i in range(2)]
    return flow * (benzene * molar[0] + (1 - benzene) * molar[1])


def true_state() -> tuple[dict[str, tuple[float, float, float]], dict[str, float]]:
    """Returns the flow, the share of benzene and the temperature of each stream, and the duty of each flash."""
    streams, duties = dict(FEEDS), dict[str, float]()
    flow = sum(feed[0] for feed in FEEDS.values())
    benzene = sum(feed[0] * feed[1] for feed in FEEDS.values()) / flow
    heat_per_kelvin = enthalpy_flow("mixed", flow, benzene, REFERENCE_TEMPERATURE + 1)
    heat = sum(enthalpy_flow(name, *feed) for name, feed in FEEDS.items())
    streams["mixed"] = flow, benzene, REFERENCE_TEMPERATURE + heat / heat_per_kelvin
    for flash, (inlet, vapour, liquid) in FLASHES.items():
        flow, benzene, _ = streams[inlet]
        temperature = FLASH_TEMPERATURES[flash]
        light, heavy = volatility(0, temperature), volatility(1, temperature)
        in_liquid = (1 - heavy) / (light - heavy)
        vaporised = flow * (benzene - in_liquid) / (light * in_liquid - in_liquid)
        streams[vapour] = vaporised, light * in_liquid, temperature
        streams[liquid] = flow - vaporised, in_liquid, temperature
        leaving = sum(enthalpy_flow(name, *streams[name]) for name in (vapour, liquid))
        duties[flash] = leaving - enthalpy_flow(inlet, *streams[inlet])
    return streams, duties


def flowsheet() -> pyo.ConcreteModel:
    """Returns the balances and equilibria, with every variable at its true value."""
    streams, duties = true_state()
    m = pyo.ConcreteModel("reconciliation")
    m.flow = pyo.Var(STREAMS, bounds=(0, None), initialize=lambda _, name: streams[name][0])
    m.benzene = pyo.Var(STREAMS, bounds=(0, 1), initialize=lambda _, name: streams[name][1])
    m.temperature = pyo.Var(STREAMS, bounds=(300, 400), initialize=lambda _, name: streams[name][2])
    m.duty = pyo.Var(list(FLASHES), initialize=duties)

    units = {"mixer": (list(FEEDS), ["mixed"])}
    units |= {flash: ([inlet], [vapour, liquid]) for flash, (inlet, vapour, liquid) in FLASHES.items()}

    def net_inflow(unit: str, carried: Any) -> Any:
        inlets, outlets = units[unit]
        return sum(map(carried, inlets)) - sum(map(carried, outlets))

    def energy(m: Any, unit: str) -> Any:
        net = net_inflow(unit, lambda name: enthalpy_flow(name, m.flow[name], m.benzene[name], m.temperature[name]))
        return net + (m.duty[unit] if unit in FLASHES else 0) == 0

    def equilibrium(m: Any, flash: str, component: int) -> Any:
        _, vapour, liquid = FLASHES[flash]
        in_vapour, in_liquid = (1 - m.benzene[name] if component else m.benzene[name] for name in (vapour, liquid))
        return in_vapour == volatility(component, m.temperature[liquid]) * in_liquid

    def one_temperature(m: Any, flash: str) -> Any:
        _, vapour, liquid = FLASHES[flash]
        return m.temperature[vapour] == m.temperature[liquid]

    m.total_balance = pyo.Constraint(list(units), rule=lambda m, unit: net_inflow(unit, lambda name: m.flow[name]) == 0)
    m.benzene_balance = pyo.Constraint(
        list(units), rule=lambda m, unit: net_inflow(unit, lambda name: m.flow[name] * m.benzene[name]) == 0
    )
    m.energy_balance = pyo.Constraint(list(units), rule=energy)
    m.equilibrium = pyo.Constraint(list(FLASHES), range(2), rule=equilibrium)
    m.one_temperature = pyo.Constraint(list(FLASHES), rule=one_temperature)
    return m


def build_model(faults: int = 3, rho: float = 9.0, seed: int = 1) -> pyo.ConcreteModel:
    """Returns the model for noisy readings, of which `faults` are off by 8 to 15 standard deviations.

    A bias is declared where it lowers the sum of squares by more than rho, so 9 stands for three standard deviations.
    `m.planted` names the faulty sensors. The balances cannot tell every pair of sensors apart, so with other seeds the
    best explanation can differ from them.
    """
    m, random = flowsheet(), np.random.default_rng(seed)
    sensors = {f"F_{name}": (m.flow[name], 0.01 * m.flow[name].value) for name in STREAMS}
    sensors |= {f"x_{name}": (m.benzene[name], 0.004) for name in STREAMS}
    sensors |= {f"T_{name}": (m.temperature[name], 0.3) for name in STREAMS}
    sensors |= {f"Q_{name}": (m.duty[name], 0.015 * m.duty[name].value) for name in FLASHES}
    if not 0 <= faults <= len(sensors):
        raise l0.ModelError(f"faults must be from 0 to {len(sensors)}, the number of sensors, but is {faults}")
    faulty = random.choice(list(sensors), faults, replace=False).tolist()
    m.planted = pyo.Set(initialize=[name for name in sensors if name in faulty])
    readings = {}
    for name, (variable, deviation) in sensors.items():
        error = random.normal() + (random.choice([-1, 1]) * random.uniform(8, 15) if name in faulty else 0)
        readings[name] = float(variable.value + deviation * error)
        variable.set_value(readings[name], skip_validation=True)  # the truth is unknown, so the readings are the start

    m.bias = pyo.Var(list(sensors), initialize=0)
    m.squares = pyo.Objective(
        expr=sum(
            ((variable + m.bias[name] - readings[name]) / deviation) ** 2
            for name, (variable, deviation) in sensors.items()
        )
    )
    m.faulty_sensors = l0.L0Penalty(m.bias, rho=rho)
    return m
