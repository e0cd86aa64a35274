"""Sparse steady states of a metabolic network: S v = 0, bounds on the fluxes v, and a least growth.

python -m pyomo_l0 solve models/flux.py [--arg data=PATH] [--arg count=fluxes|uptakes|changes] [--arg knock_out=NAMES]
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from readers.flux_network import Network, generated
from readers.sbml import read_sbml

import pyomo_l0 as l0

COUNTS = ("fluxes", "uptakes", "changes")


def _steady_state(network: Network, least_growth: float) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("flux")
    bounds = zip(network.lower.tolist(), network.upper.tolist(), strict=True)
    m.flux = pyo.Var(network.reactions, bounds=dict(zip(network.reactions, bounds, strict=True)))
    fluxes = list(m.flux.values())

    def combination(coefficients: np.ndarray) -> Any:
        return sum(float(coefficients[j]) * fluxes[j] for j in np.flatnonzero(coefficients))

    m.balance = pyo.Constraint(network.species)
    for row, name in enumerate(network.species):
        coefficients = network.stoichiometry[[row]].toarray()[0]
        if coefficients.any():
            m.balance[name] = combination(coefficients) == 0
    m.growth = pyo.Expression(expr=combination(network.growth))
    m.enough_growth = pyo.Constraint(expr=m.growth >= least_growth)
    return m


def _add_uptakes(m: pyo.ConcreteModel, network: Network) -> None:
    """Adds a variable for each possible uptake, since secretion through the same exchange is not counted."""
    most = dict(zip(network.reactions, network.greatest_uptakes().tolist(), strict=True))
    inward = dict(zip(network.reactions, network.inward.tolist(), strict=True))
    opened = [name for name in network.reactions if most[name] > 0]
    if not opened:
        raise l0.ModelError("the network has no exchange whose bounds allow an uptake")
    m.uptake = pyo.Var(opened, bounds=lambda _, name: (0, most[name]))
    m.within_uptake = pyo.Constraint(opened, rule=lambda m, name: inward[name] * m.flux[name] <= m.uptake[name])


def _add_changes(m: pyo.ConcreteModel, wild_type: Network) -> None:
    before = dict(zip(wild_type.reactions, wild_type.parsimonious_fluxes().tolist(), strict=True))
    for name, flux in m.flux.items():
        flux.set_value(before[name], skip_validation=True)  # a knocked-out flux starts outside its bounds
    m.change = pyo.Expression(wild_type.reactions, rule=lambda m, name: m.flux[name] - before[name])


def _busiest_conversion(network: Network) -> str:
    """Returns the name of the conversion with the largest flux, among those that are not essential for growth."""
    sizes = np.abs(network.parsimonious_fluxes()) * ((network.stoichiometry != 0).sum(axis=0) > 1)
    for position in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        try:
            if network.without([network.reactions[position]]).greatest_growth() > 1e-6:
                return network.reactions[position]
        except l0.ModelError:
            continue  # no steady state is left
    raise l0.ModelError("every conversion in use is essential; name a reaction with knock_out")


def flux(
    wild_type: Network,
    count: str = "fluxes",
    share: float = 0.9,
    growth: float | None = None,
    knock_out: str | None = None,
    max_nonzeros: int | None = None,
) -> pyo.ConcreteModel:
    if count not in COUNTS:
        raise l0.ModelError(f"count must be one of {', '.join(COUNTS)}, not {count!r}")
    if not 0 <= share <= 1:
        raise l0.ModelError(f"share must be between 0 and 1, not {share!r}")
    if count == "changes" and not knock_out:
        knock_out = _busiest_conversion(wild_type)
    network = wild_type.without([name.strip() for name in knock_out.split(",")]) if knock_out else wild_type
    m = _steady_state(network, share * network.greatest_growth() if growth is None else growth)
    if count == "uptakes":
        _add_uptakes(m, network)
    elif count == "changes":
        _add_changes(m, wild_type)
    counted = m.component({"fluxes": "flux", "uptakes": "uptake", "changes": "change"}[count])
    if max_nonzeros is not None:
        m.most_growth = pyo.Objective(expr=m.growth, sense=pyo.maximize)
    m.sparsity = l0.L0Penalty(counted, rho=1 if max_nonzeros is None else 0, max_nonzeros=max_nonzeros)
    return m


def build_model(
    data: str | None = None,
    count: str = "fluxes",
    share: float = 0.9,
    growth: float | None = None,
    knock_out: str | None = None,
    max_nonzeros: int | None = None,
    species: int = 20,
    seed: int = 0,
) -> pyo.ConcreteModel:
    """Returns the model for an SBML file or a generated network.

    The least growth is `growth`, or else `share` of the greatest that is left after the knock-out. `knock_out` lists
    reactions, with commas between them. Changes are from the wild type's parsimonious fluxes. With `max_nonzeros`,
    growth is maximised within that limit.
    """
    network = generated(species, seed) if data is None else read_sbml(Path(data))
    return flux(network, count, share, growth, knock_out, max_nonzeros)
