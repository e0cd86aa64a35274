"""Small least-squares problems with binaries and random rules on them, and their optima by enumeration."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import lsq_linear


def least_squares(a, y, lower, upper):
    """Returns the least of |a x - y|^2 within the bounds, which is infinite if they cross."""
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    if (lower > upper).any():
        return np.inf
    free = lower < upper
    rest = y - a[:, ~free] @ lower[~free]
    if not free.any():
        return rest @ rest
    return 2 * lsq_linear(a[:, free], rest, (lower[free], upper[free]), method="bvls", tol=1e-14).cost


def random_rules(random, size):
    """Returns rows (factors, lower, upper) on the binaries, of the kinds that users write."""
    rules = []
    for kind in random.choice(["if", "one", "budget", "either", "same", "exactly", "parents"], random.integers(1, 4)):
        row, (i, j, k) = np.zeros(size), random.permutation(size)[:3]
        if kind == "budget":
            row = random.integers(1, 6, size).astype(float)
            rules.append((row, None, row.sum() // 2))
        elif kind in ("if", "same"):
            row[[i, j]] = 1, -1
            rules.append((row, None if kind == "if" else 0, 0))
        elif kind == "parents":
            row[[i, j, k]] = 2, -1, -1
            rules.append((row, None, 0))
        else:
            row[[i, j, k]] = 1
            rules.append((row, *{"one": (None, 1), "either": (1, None), "exactly": (2, 2)}[kind]))
    return rules


@dataclass
class Switched:
    """Minimise |a x - y|^2 + fees @ z. Each x is 0 where z is 0, and otherwise at least `size` from 0."""

    a: np.ndarray
    y: np.ndarray
    lower: float
    upper: float
    size: float
    fees: np.ndarray
    rules: list

    @classmethod
    def draw(cls, seed, count=6, lower=None, upper=None, size=None):
        random = np.random.default_rng(seed)
        a = random.normal(size=(count + 4, count)) + 0.7 * random.normal(size=(count + 4, 1))
        y = a @ (random.normal(size=count) * 2) + random.normal(size=count + 4)
        drawn = random.choice([0.0, -4.0]), 4.0, random.choice([0.0, 0.0, 1.0])
        chosen = [own if own is not None else other for own, other in zip((lower, upper, size), drawn, strict=True)]
        return cls(a, y, *map(float, chosen), random.uniform(0, 8, count), random_rules(random, count))

    def allows(self, z):
        return all(
            (low is None or row @ z >= low) and (high is None or row @ z <= high) for row, low, high in self.rules
        )

    def optimum(self, most=np.inf):
        ranges = (
            [(0, 0), (self.size, self.upper), (self.lower, -self.size)]
            if self.size
            else [(0, 0), (self.lower, self.upper)]
        )
        best = np.inf
        for cases in product(range(len(ranges)), repeat=len(self.fees)):
            z = np.sign(cases)
            if self.allows(z) and z.sum() <= most and self.fees @ z < best:
                best = min(best, self.fees @ z + least_squares(self.a, self.y, *np.array(ranges)[list(cases)].T))
        return best

    def model(self, bounds=True):
        """Returns the model without anything that ties x to z."""
        m, count = pyo.ConcreteModel(), len(self.fees)
        m.x = pyo.Var(range(count), bounds=(self.lower, self.upper) if bounds else (None, None))
        m.z = pyo.Var(range(count), within=pyo.Binary)
        misses = (
            sum(row[i] * m.x[i] for i in m.x) - t for row, t in zip(self.a.tolist(), self.y.tolist(), strict=True)
        )
        m.f = pyo.Objective(expr=sum(miss**2 for miss in misses) + sum(float(self.fees[i]) * m.z[i] for i in m.z))
        m.rules = pyo.ConstraintList()
        for row, low, high in self.rules:
            m.rules.add((low, sum(float(row[i]) * m.z[i] for i in m.z if row[i]), high))
        return m

    def with_big_m(self):
        m = self.model(bounds=False)
        m.top = pyo.Constraint(m.x.index_set(), rule=lambda m, i: m.x[i] <= self.upper * m.z[i])
        m.bottom = pyo.Constraint(m.x.index_set(), rule=lambda m, i: m.x[i] >= (self.size or self.lower) * m.z[i])
        return m

    def check(self, m, result, optimum=None):
        """Asserts that the result is the optimum, and that the model holds a point with its value."""
        optimum = self.optimum() if optimum is None else optimum
        if optimum == np.inf:
            assert result.status == "infeasible" and result.is_proven
            return
        x, z = (np.array([v.value for v in variable.values()]) for variable in (m.x, m.z))
        assert result.status == "solved" and set(z) <= {0, 1} and self.allows(z)
        assert not x[z == 0].any() and (abs(x[z == 1]) >= self.size - 1e-9).all()
        value = np.sum((self.a @ x - self.y) ** 2) + self.fees @ z
        assert np.allclose([value, result.objective], optimum, rtol=2e-6, atol=1e-7)
        assert result.bound is None or result.bound <= optimum + 1e-6 * abs(optimum)
        assert result.certificate.certified


def values_of(m):
    return {v.name: v.value for v in m.component_data_objects(pyo.Var, descend_into=True)}
