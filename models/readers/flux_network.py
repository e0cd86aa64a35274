"""A metabolic network as arrays, and the linear programs that the questions about it start from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pyomo_l0 import ModelError

# Trace metals flow at 1e-6, so the usual 1e-7 would blur them.
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass
class Network:
    species: list[str]
    reactions: list[str]
    stoichiometry: sparse.csr_array  # species by reactions
    lower: np.ndarray
    upper: np.ndarray
    growth: np.ndarray  # the coefficients of the objective, which is maximised
    inward: np.ndarray  # for an exchange, the sign of a flux into the cell; 0 for other reactions

    def greatest_uptakes(self) -> np.ndarray:
        return np.where(self.inward < 0, -self.lower, np.where(self.inward > 0, self.upper, 0)).clip(0)

    def without(self, names: list[str]) -> Network:
        """Returns the network with the named reactions closed.

        Names may lack the prefix R_, as in the BiGG database.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        for name in names:
            known = name if name in self.reactions else f"R_{name}"
            if known not in self.reactions:
                raise ModelError(f"there is no reaction {name!r}; the first are {', '.join(self.reactions[:5])}")
            position = self.reactions.index(known)
            lower[position] = upper[position] = 0
        return replace(self, lower=lower, upper=upper)

    def greatest_growth(self) -> float:
        balanced, bounds = np.zeros(len(self.species)), np.c_[self.lower, self.upper]
        found = linprog(-self.growth, A_eq=self.stoichiometry, b_eq=balanced, bounds=bounds, options=_TIGHT)
        if not found.success:
            raise ModelError(f"the network has no greatest growth: {found.message}")
        return -float(found.fun)

    def parsimonious_fluxes(self) -> np.ndarray:
        """Returns the fluxes of least l1 norm among those of greatest growth."""
        forward, backward = np.c_[self.lower, self.upper].clip(0), np.c_[-self.upper, -self.lower].clip(0)
        found = linprog(
            np.ones(2 * len(self.reactions)),
            A_ub=[np.r_[-self.growth, self.growth]],
            b_ub=[-self.greatest_growth()],
            A_eq=sparse.hstack([self.stoichiometry, -self.stoichiometry]),
            b_eq=np.zeros(len(self.species)),
            bounds=np.r_[forward, backward],
            options=_TIGHT,
        )
        if not found.success:
            raise ModelError(f"the network has no fluxes of least total size: {found.message}")
        fluxes = np.subtract(*found.x.reshape(2, -1))
        return np.where(np.abs(fluxes) > 1e-12, fluxes, 0).clip(self.lower, self.upper)


def generated(species: int, seed: int) -> Network:
    """Returns a random network with four nutrients. Each other species has two routes, so no route is essential."""
    random, nutrients = np.random.default_rng(seed), 4
    columns = {f"EX_{i}": {i: -1.0} for i in range(nutrients)}
    for made in range(nutrients, species):
        for route, used in zip("ab", random.choice(range(max(0, made - 8), made), 2, replace=False), strict=True):
            columns[f"make_{made}{route}"] = {used: -1.0, made: round(random.uniform(0.6, 1), 2)}
    needed = random.choice(range(nutrients, species), max(1, species // 5), replace=False)
    columns["biomass"] = {i: -round(random.uniform(0.2, 2), 2) for i in needed}
    matrix = np.array([[column.get(i, 0) for column in columns.values()] for i in range(species)])
    is_exchange = np.arange(len(columns)) < nutrients
    return Network(
        species=[f"species_{i}" for i in range(species)],
        reactions=list(columns),
        stoichiometry=sparse.csr_array(matrix),
        lower=np.where(is_exchange, -10.0, 0),
        upper=np.full(len(columns), 1000.0),
        growth=np.array([float(name == "biomass") for name in columns]),
        inward=np.where(is_exchange, -1, 0),
    )
