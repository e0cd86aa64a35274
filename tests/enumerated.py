"""Seeded convex problems of every kind that gets a bound, with their optimum from an enumeration by SciPy."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_l0 as l0

OBJECTIVES = ["squares", "nearly singular", "singular", "logistic", "wide ridge"]
COUNTINGS = ["price", "weights", "limit", "sizes", "exactly", "groups"]
SIZE, GROUPS = 6, [[0, 1], [2], [3, 4, 5]]


@dataclass
class Enumerated:
    """The last variable is an intercept, which is not counted. The model has each variable in its own `units`."""

    seed: int

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.kind, self.sparsity = OBJECTIVES[self.seed % 5], COUNTINGS[self.seed // 5 % 6]
        samples = 4 if self.kind in ("singular", "wide ridge") else 14
        self.data = np.c_[random.normal(size=(samples, SIZE)) + random.normal(size=(samples, 1)), np.ones(samples)]
        if self.kind == "nearly singular":
            self.data[:, 1] = self.data[:, 0] + 10 ** random.uniform(-7, -2) * self.data[:, 1]
        self.targets = self.data @ random.normal(size=SIZE + 1) + random.normal(size=samples)
        self.labels = np.where(self.targets > np.median(self.targets), 1.0, -1.0)
        self.ridge = random.uniform(0.05, 1) * (self.kind in ("logistic", "wide ridge"))
        reach = 3.0 if "singular" in self.kind or random.random() < 0.5 else np.inf
        self.lower, self.upper = -reach if random.random() < 0.7 else 0.0, reach
        self.rows = random.uniform(0.5, 1.5, (random.integers(3), SIZE + 1)) * (np.arange(SIZE + 1) < SIZE)
        self.rho = 0.0 if self.sparsity in ("limit", "exactly") else 10 ** random.uniform(-1, 0.5)
        self.weights = random.uniform(0.2, 3, SIZE) if self.sparsity == "weights" else np.ones(SIZE)
        self.min_size = random.uniform(0.3, 0.7) * (self.sparsity in ("sizes", "exactly"))
        is_scaled = random.random() < 0.5
        self.units, self.unit = (
            10 ** (random.uniform(-4, 4, SIZE + 1) * is_scaled),
            10 ** (random.uniform(-5, 5) * is_scaled),
        )
        self.sense, self.constant = random.choice([1, -1]), random.choice([0, 10.0])

    def model(self):
        m, units = pyo.ConcreteModel(), self.units.tolist()
        m.x = pyo.Var(range(SIZE), bounds=lambda _, i: (self.lower * units[i], self.upper * units[i]))
        m.intercept = pyo.Var()
        rows = l0.matvec(self.data / self.units, [*m.x.values(), m.intercept])
        if self.kind == "logistic":
            loss = sum(l0.softplus(-label * row) for label, row in zip(self.labels.tolist(), rows, strict=True))
        else:
            loss = sum((row - target) ** 2 for row, target in zip(rows, self.targets.tolist(), strict=True))
        loss += self.ridge * sum((m.x[i] / units[i]) ** 2 for i in m.x) + self.constant
        m.f = pyo.Objective(expr=self.sense * self.unit * loss, sense=int(self.sense))
        m.rows = pyo.ConstraintList()
        for at, row in enumerate(self.rows):
            body = sum(row[i] / units[i] * m.x[i] for i in m.x)
            m.rows.add(body >= 1.5 if at else body == 2)
        counted = (
            {"groups": [[m.x[i] for i in group] for group in GROUPS]} if self.sparsity == "groups" else {"sparse": m.x}
        )
        counted |= {"weights": self.weights} if self.sparsity == "weights" else {}
        counted |= {"min_size": self.min_size * self.units[:SIZE]} if self.min_size else {}
        counted |= {"limit": {"max_nonzeros": 2}, "exactly": {"min_nonzeros": 2, "max_nonzeros": 2}}.get(
            self.sparsity, {}
        )
        m.sparsity = l0.L0Penalty(rho=self.unit * self.rho, **counted)
        return m

    def _loss(self, x):
        fitted, own = self.data @ x, np.append(x[:SIZE], 0)
        if self.kind == "logistic":
            losses = np.logaddexp(0, -self.labels * fitted)
            value, slopes = losses.sum(), -self.labels * -np.expm1(-losses)
        else:
            value, slopes = ((fitted - self.targets) ** 2).sum(), 2 * (fitted - self.targets)
        return (value + self.ridge * own @ own) / 10, (slopes @ self.data + 2 * self.ridge * own) / 10

    def on(self, bounds):
        """The value of a feasible point, so never below the optimum on this support."""
        rows = [
            {
                "type": "ineq" if at else "eq",
                "fun": lambda x, a=row, b=1.5 if at else 2: a @ x - b,
                "jac": lambda x, a=row: a,
            }
            for at, row in enumerate(self.rows)
        ]
        box = np.array([*bounds, (-np.inf, np.inf)])
        found = minimize(
            self._loss,
            np.clip(0.1, *box.T),
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints=rows,
            options={"ftol": 1e-14, "maxiter": 80},
        )
        misses = [-row["fun"](found.x) if at else abs(row["fun"](found.x)) for at, row in enumerate(rows)]
        return 10 * self._loss(found.x)[0] + self.constant if max(misses, default=0) < 1e-10 else np.inf

    def optimum(self):
        """In the model's units, as a minimum."""
        off, sides = (0.0, 0.0), [(self.min_size or self.lower, self.upper)]
        sides += [(self.lower, -self.min_size)] * bool(self.min_size and self.lower)
        groups, best = GROUPS if self.sparsity == "groups" else [[i] for i in range(SIZE)], np.inf
        for chosen in itertools.product([off, *sides], repeat=len(groups)):
            on = np.array([side != off for side in chosen])
            price = self.rho * self.weights[: len(on)] @ on
            allowed = {"limit": on.sum() <= 2, "exactly": on.sum() == 2}.get(self.sparsity, True)
            if allowed and price + self.constant < best:
                best = min(
                    best, price + self.on([side for side, group in zip(chosen, groups, strict=True) for _ in group])
                )
        return self.unit * best
