"""Seeded convex problems with nonlinear rows, kinks, rules or two terms, and their optimum by enumeration."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_l0 as l0

SIZE, GROUPS = 5, [[0, 1], [2], [3, 4]]
KINDS = ["variance", "root", "ball", "cone", "exp", "gross", "powers", "linear", "only counts"]
COUNTINGS = ["price", "limit", "sizes", "groups", "rules", "trades", "both"]


def dot(numbers, items):
    return sum(number * item for number, item in zip(numbers.tolist(), items, strict=True))


@dataclass
class WithRows:
    """The same functions build the model and serve SciPy. The model has each variable in its own `units`."""

    seed: int

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.kind, self.sparsity = KINDS[self.seed % len(KINDS)], COUNTINGS[self.seed % len(COUNTINGS)]
        self.data = random.normal(size=(random.choice([3, 8]), SIZE)) + random.normal(size=SIZE)
        self.cost, self.centre = random.normal(size=SIZE), random.uniform(0, 0.6, SIZE) * (random.random(SIZE) < 0.6)
        self.limit, self.weights = random.uniform(0.3, 2), random.uniform(0.5, 2, SIZE)
        is_signed = self.kind != "powers" and random.random() < 0.5
        needs_bounds = self.kind in ("variance", "root", "cone", "exp") or self.sparsity == "sizes"
        self.upper = 2.0 if needs_bounds or random.random() < 0.4 else np.inf
        self.lower = -self.upper * is_signed if is_signed else 0.0
        if self.kind == "linear":
            self.cost, self.lower = abs(self.cost) * (random.random(SIZE) < 0.8), max(self.lower, -1.0)
        self.rho = 0.0 if self.sparsity == "limit" else 10 ** random.uniform(-1.5, 0)
        self.most = int(random.integers(1, 4)) if self.sparsity in ("limit", "trades", "both") else SIZE
        self.min_size = random.uniform(0.2, 0.5) * (self.sparsity == "sizes")
        self.units = 10 ** (random.uniform(-2, 2, SIZE) * (random.random() < 0.5))
        self.sense = int(random.choice([1, -1]))

    def _variance(self, x):
        return sum(dot(row, [a - b for a, b in zip(x, self.centre.tolist(), strict=True)]) ** 2 for row in self.data)

    def objective(self, x, lib):
        if self.kind == "powers":
            return dot(self.weights, [x[0] ** 3, x[1] ** 4, lib.exp(x[2]), x[3] ** 2, (x[4] + 0.1) ** 1.5])
        if self.kind == "gross":
            return dot(self.cost, x) + self._variance(x) / 10
        if self.kind == "cone":
            return dot(self.cost, x) + lib.sqrt(self._variance(x) + 0.1)
        return 0 if self.kind == "only counts" else dot(self.cost, x)

    def rows(self, x, lib, magnitudes):
        """Returns what must not be negative, beside the budget sum(x) = 1."""
        if self.kind in ("linear", "only counts"):
            return [dot(row, x) - row @ self.centre / (self.centre.sum() or 1) - 0.1 for row in self.data[:3]]
        return {
            "variance": lambda: [self.limit - self._variance(x)],
            "root": lambda: [self.limit - lib.sqrt(self._variance(x) + 0.01)],
            "ball": lambda: [self.limit - dot(self.weights, [item * item for item in x])],
            "exp": lambda: [SIZE + 3 * self.limit - sum(lib.exp(a * b) for a, b in zip(self.weights, x, strict=True))],
            "gross": lambda: [1 + self.limit - sum(magnitudes)],
        }.get(self.kind, list)()

    def model(self):
        m, units = pyo.ConcreteModel(), self.units.tolist()
        m.x = pyo.Var(range(SIZE), bounds=lambda _, i: (self.lower * units[i], self.upper * units[i]))
        x = [m.x[i] / units[i] for i in m.x]
        m.f = pyo.Objective(expr=self.sense * self.objective(x, pyo), sense=self.sense)
        m.budget, m.rows = pyo.Constraint(expr=sum(x) == 1), pyo.ConstraintList()
        for row in self.rows(x, pyo, map(abs, x)):
            m.rows.add(row >= 0)
        counted = {"sparse": m.x, "rho": self.rho, "max_nonzeros": self.most}
        if self.sparsity == "groups":
            counted = {"groups": [[m.x[i] for i in group] for group in GROUPS], "rho": self.rho}
        elif self.sparsity == "sizes":
            counted["min_size"] = self.min_size * self.units
        elif self.sparsity == "rules":
            m.z = counted["indicators"] = pyo.Var(range(SIZE), within=pyo.Binary)
            m.if_then, m.at_most_one = pyo.Constraint(expr=m.z[0] <= m.z[1]), pyo.Constraint(expr=m.z[2] + m.z[3] <= 1)
        elif self.sparsity == "trades":
            m.trades = l0.L0Penalty([m.x[i] - self.centre[i] * units[i] for i in m.x], rho=counted.pop("rho"))
        m.sparsity = l0.L0Penalty(**counted)
        return m

    def on(self, bounds):
        """The value of a feasible point, so never below the optimum on this support."""
        lower, upper = np.array(bounds).T
        if lower.sum() > 1 + 1e-12 or upper.sum() < 1 - 1e-12:
            return np.inf
        free = np.flatnonzero(lower < upper)

        def point(v):
            return np.where(lower < upper, np.bincount(free, v[: len(free)], SIZE), lower)

        def rows(v):
            x, sizes = point(v), v[len(free) :]
            return np.concatenate([self.rows(x, np, sizes), sizes - x, sizes + x])

        v = np.append(np.clip(0.3, lower, upper)[free], np.full(SIZE, 0.5))
        found = minimize(
            lambda v: self.objective(point(v), np),
            v,
            method="SLSQP",
            bounds=[*zip(lower[free], upper[free], strict=True), *[(0, None)] * SIZE],
            constraints=[{"type": "eq", "fun": lambda v: point(v).sum() - 1}] * bool(len(free))
            + [{"type": "ineq", "fun": rows}],
            options={"ftol": 1e-12, "maxiter": 60},
        )
        is_feasible = rows(found.x).min() > -1e-9 and abs(point(found.x).sum() - 1) < 1e-9
        return found.fun if is_feasible else np.inf

    def _price(self, chosen):
        on = [bounds != (0.0, 0.0) for bounds in chosen]
        if sum(on) > self.most or (self.sparsity == "rules" and on[2] and on[3]):
            return np.inf
        counts = {
            "groups": sum(any(on[i] for i in group) for group in GROUPS),
            "rules": sum(on) + (on[0] and not on[1]),
            "trades": sum(bounds != (held, held) for bounds, held in zip(chosen, self.centre, strict=True)),
        }
        return self.rho * counts.get(self.sparsity, sum(on))

    def optimum(self):
        """As a minimum, and infinite if no support has a point."""
        cases = [(0.0, 0.0), (self.min_size or self.lower, self.upper)]
        cases += [(self.lower, -self.min_size)] * bool(self.min_size and self.lower)
        kept = [[(held, held)] * bool(held and self.sparsity == "trades") for held in self.centre]
        supports = [(self._price(chosen), chosen) for chosen in itertools.product(*(cases + own for own in kept))]
        return min(price + self.on(chosen) for price, chosen in supports if price < np.inf)
