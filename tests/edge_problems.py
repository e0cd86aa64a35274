"""Seeded problems that may be unbounded or have large offsets, with answers from an enumeration by SciPy."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

ENTRIES = 5


@dataclass
class MaybeUnbounded:
    """min |F x|^2 + c x under A x <= b, with small whole numbers, so that a null direction is exact."""

    seed: int

    def __post_init__(self):
        random, size = np.random.default_rng(self.seed), ENTRIES + 1
        self.kind = ["linear", "squares", "multiplied out", "with an exponential"][self.seed % 4]
        self.most = [None, 1, 2, 3][self.seed // 4 % 4]
        self.factors = random.integers(-2, 3, (0 if self.kind == "linear" else random.integers(1, 4), size))
        self.cost, self.rows = random.integers(-3, 3, size), random.integers(-2, 3, (random.integers(1, 6), size))
        self.sides = random.integers(-1, 5, len(self.rows))
        self.bounds = [[(0, None), (None, None), (-3, 3)][at] for at in random.choice(3, size, p=[0.5, 0.2, 0.3])]
        self.units = 2.0 ** (random.integers(-8, 9, size) * random.integers(2))

    def model(self):
        m = pyo.ConcreteModel()
        limits = [[b and b * unit for b in pair] for pair, unit in zip(self.bounds, self.units.tolist(), strict=True)]
        m.x = pyo.Var(range(ENTRIES + 1), bounds=lambda _, i: tuple(limits[i]))
        x = [m.x[i] / unit for i, unit in enumerate(self.units.tolist())]

        def times(row):
            return sum(a * v for a, v in zip(row.tolist(), x, strict=True))

        if self.kind == "multiplied out":
            gram = self.factors.T @ self.factors
            curved = sum(int(gram[i, j]) * x[i] * x[j] for i in m.x for j in m.x)
        else:
            curved = sum(times(row) ** 2 for row in self.factors)
        if self.kind == "with an exponential":
            curved += pyo.exp(times(self.factors[0]) / 4)
        m.f = pyo.Objective(expr=curved + times(self.cost))
        m.c = pyo.Constraint(range(len(self.rows)), rule=lambda _, k: times(self.rows[k]) <= int(self.sides[k]))
        return m, {"sparse": [m.x[i] for i in range(ENTRIES)], "rho": 0.5, "max_nonzeros": self.most}

    def status(self):
        """A convex quadratic is unbounded on a polyhedron exactly if it falls along a ray without curvature."""
        found = "infeasible"
        for support in itertools.combinations(range(ENTRIES), self.most or ENTRIES):
            bounds = [pair if i in (*support, ENTRIES) else (0, 0) for i, pair in enumerate(self.bounds)]
            if linprog(0 * self.cost, self.rows, self.sides, bounds=bounds).success:
                cone = [(-1 if lower is None else 0, 1 if upper is None else 0) for lower, upper in bounds]
                ray = linprog(self.cost, self.rows, 0 * self.sides, self.factors, np.zeros(len(self.factors)), cone)
                if ray.fun < -1e-7:
                    return "unbounded"
                found = "solved"
        return found


def shifted_model(problem, offset, start=None):
    """An `Enumerated` problem whose variables lie around the offset. Its inequalities are ranges with constants."""
    m, size = pyo.ConcreteModel(), len(problem.weights)
    m.v = pyo.Var(range(size), bounds=(offset + problem.lower, offset + problem.upper), initialize=start)
    m.intercept = pyo.Var(initialize=start)
    x = [v - offset for v in (*m.v.values(), m.intercept)]

    def times(row):
        return sum(a * value for a, value in zip(row.tolist(), x, strict=True))

    loss = sum((times(row) - target) ** 2 for row, target in zip(problem.data, problem.targets.tolist(), strict=True))
    m.f = pyo.Objective(expr=loss + problem.ridge * sum(value**2 for value in x[:size]) + float(problem.constant))
    m.rows = pyo.ConstraintList()
    for at, row in enumerate(problem.rows):
        m.rows.add((8.5, times(row) + 7, 1000) if at else times(row) == 2)
    most = {"limit": 2, "exactly": 2}.get(problem.sparsity)
    counted = {"max_nonzeros": most, "min_nonzeros": 2 if problem.sparsity == "exactly" else None}
    counted |= {"sparse": x[:size], "weights": problem.weights, "min_size": problem.min_size or None}
    return m, counted | {"rho": problem.rho}
