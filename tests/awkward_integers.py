"""Small convex models with binaries, written in awkward ways, and their optima by enumeration in natural units."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog, minimize

import pyomo_l0 as l0

FAMILIES = ("decimal constants", "huge M", "units", "nested logic")
SIZE, REACH = 3, 8.0
# Two disjuncts at the top, and two within each of them.
PARENTS = (None, None, 0, 0, 1, 1)


@dataclass
class Condition:
    """While the binary has the value `when`, lower <= factors @ t <= upper."""

    binary: int
    when: int
    factors: np.ndarray
    lower: float
    upper: float


@dataclass
class Awkward:
    """Minimises |data @ t - targets|^2 + slopes @ t + fees @ z, plus rho for each t that has left its anchor."""

    family: str
    seed: int
    conditions: list = field(default_factory=list)

    def __post_init__(self):
        self.random = random = np.random.default_rng([FAMILIES.index(self.family), self.seed])
        self.is_nested = self.family == "nested logic"
        self.is_linear, count = random.random() < 0.4, len(PARENTS) if self.is_nested else int(random.integers(2, 5))
        self.data = np.round(random.normal(size=(SIZE + 2, SIZE)), 1) * (not self.is_linear)
        self.targets, self.slopes = np.round(self.data @ random.normal(2, 2, SIZE), 1), self._decimals(-2, 2, SIZE)
        self.fees, self.anchors = self._decimals(-3, 3, count), self._decimals(0.1, 5, SIZE)
        self.rho = float(random.choice([0, 0, 1.3]))
        self.lower = np.where(random.random(SIZE) < 0.6, 0.0, -REACH)
        self.has_upper = self.is_linear | (random.random(SIZE) < 0.6)
        self.demand = self._decimals(0.1, 2, SIZE), float(self._decimals(0.5, 6))
        for binary in range(count):
            self.conditions += [self._condition(binary) for _ in range(random.integers(1, 3))]
        self.implication = random.choice(count, 2, replace=False).tolist()
        self.needs_one = random.random() < 0.5
        is_scaled = self.family == "units"
        self.units, self.unit = 10.0 ** (random.integers(-6, 7, SIZE) * is_scaled), self._unit()

    def _decimals(self, least, most, size=None):
        return np.round(self.random.uniform(least, most, size), 2)

    def _unit(self):
        return 10.0 ** (self.random.integers(-6, 7) * (self.family == "units"))

    def _condition(self, binary):
        random, at = self.random, int(self.random.integers(SIZE))
        kind = random.choice(["anchor"] * (6 if self.family == "decimal constants" else 1) + ["zero", "cap", "row"])
        when, single = int(self.is_nested or random.random() < 0.6), np.eye(SIZE)[at]
        if kind == "anchor":
            return Condition(binary, when, single, self.anchors[at], self.anchors[at])
        if kind == "zero":
            return Condition(binary, int(self.is_nested), single, 0.0 if self.lower[at] else -np.inf, 0.0)
        factors = single if kind == "cap" else self._decimals(-2, 2, SIZE)
        return Condition(binary, when, factors, -np.inf, float(self._decimals(-1, 4)))

    # The truth.

    def allows(self, z):
        first, second = self.implication
        if z[first] > z[second] or (self.needs_one and not z[first] + z[-1]):
            return False
        return not self.is_nested or (z[0] + z[1] == 1 and (z[2] + z[3] if z[0] else z[4] + z[5]) == 1)

    def in_force(self, z):
        def is_on(one):
            parent = PARENTS[one.binary] if self.is_nested else None
            return z[one.binary] == one.when and (parent is None or z[parent])

        rows = [(one.factors, one.lower, one.upper) for one in self.conditions if is_on(one)]
        return [*rows, (*self.demand, np.inf)]

    def smooth(self, t):
        return float(np.sum((self.data @ t - self.targets) ** 2) + self.slopes @ t)

    def _least(self, rows):
        sides = [(a, most) for a, _, most in rows] + [(-a, -least) for a, least, _ in rows]
        matrix, limits = map(np.array, zip(*(side for side in sides if np.isfinite(side[1])), strict=True))
        bounds = [(least, REACH if has else None) for least, has in zip(self.lower, self.has_upper, strict=True)]
        vertex = linprog(self.slopes * self.is_linear, matrix, limits, bounds=bounds)
        if vertex.status or self.is_linear:
            return np.inf if vertex.status else vertex.fun
        room = {"type": "ineq", "fun": lambda t: limits + 1e-10 - matrix @ t, "jac": lambda _: -matrix}
        found = minimize(
            lambda t: (self.smooth(t) / 100, (2 * (self.data @ t - self.targets) @ self.data + self.slopes) / 100),
            vertex.x,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=room,
            options={"ftol": 1e-15},
        )
        return self.smooth(found.x if (matrix @ found.x <= limits + 1e-8).all() else vertex.x)

    def optimum(self):
        best, known = np.inf, {}
        for z in filter(self.allows, product((0, 1), repeat=len(self.fees))):
            for stays in product((False, True) if self.rho else (False,), repeat=SIZE):
                rows = self.in_force(z) + [(np.eye(SIZE)[at], *[self.anchors[at]] * 2) for at in np.flatnonzero(stays)]
                key = frozenset((a.tobytes(), least, most) for a, least, most in rows)
                known[key] = known[key] if key in known else self._least(rows)
                best = min(best, known[key] + self.fees @ z + self.rho * (SIZE - sum(stays)))
        return best

    # The model.

    def _body(self, m, factors, unit):
        return sum(float(unit * a / self.units[at]) * m.x[at] for at, a in enumerate(factors) if a) + 0 * m.x[0]

    def _add_big_m(self, m, one):
        random, z = self.random, m.z[one.binary]
        is_single = np.count_nonzero(one.factors) == 1 and one.factors.sum() == 1
        unit = float(one.factors @ self.units) if is_single else self._unit()
        exponents = {"decimal constants": (3, 9), "huge M": (4, 31)}.get(self.family, (3, 5))
        big, off = unit * 10.0 ** random.integers(*exponents), 1 - z if one.when else z
        for sign, limit in ((1, one.upper), (-1, -one.lower)):
            body, limit, spelling = sign * self._body(m, one.factors, unit), float(limit * unit), random.integers(4)
            if np.isinf(limit):
                continue
            if spelling == 0 and one.when and self.family == "decimal constants":
                m.rows.add(body + big * z <= limit + big)
            elif spelling == 1 and self.family == "huge M":
                capacity = m.capacities.add()
                m.rows.add(capacity == big * off)
                m.rows.add(body - limit <= capacity)
            elif spelling == 2 and self.family == "huge M":
                lines = m.lines.add()
                m.rows.add(lines <= 3 * off)
                m.rows.add(body - limit <= big * lines)
            else:
                m.rows.add(body <= limit + big * off)

    def _add_disjuncts(self, m):
        m.outer = Disjunct(range(2))
        m.choice = Disjunction(expr=list(m.outer.values()))
        for outer in m.outer.values():
            outer.inner = Disjunct(range(2))
            outer.choice = Disjunction(expr=list(outer.inner.values()))
        disjuncts = [*m.outer.values(), *(inner for outer in m.outer.values() for inner in outer.inner.values())]
        for binary, disjunct in enumerate(disjuncts):
            disjunct.rows = pyo.ConstraintList()
            for one in self.conditions:
                if one.binary == binary:
                    disjunct.rows.add((one.lower, self._body(m, one.factors, 1.0), one.upper))
        first, second = (disjuncts[at].indicator_var for at in self.implication)
        m.implication = pyo.LogicalConstraint(expr=first.implies(second))
        return [disjunct.binary_indicator_var for disjunct in disjuncts]

    def model(self):
        m, units = pyo.ConcreteModel(), self.units.tolist()
        m.x = pyo.Var(
            range(SIZE), bounds=lambda _, i: (self.lower[i] * units[i], REACH * units[i] if self.has_upper[i] else None)
        )
        m.rows, m.capacities = pyo.ConstraintList(), pyo.VarList(bounds=(0, None))
        m.lines = pyo.VarList(within=pyo.NonNegativeIntegers, bounds=(0, 3))
        if self.is_nested:
            self.binaries = self._add_disjuncts(m)
        else:
            m.z = pyo.Var(range(len(self.fees)), within=pyo.Binary)
            self.binaries = list(m.z.values())
            m.rows.add(m.z[self.implication[0]] <= m.z[self.implication[1]])
            for one in self.conditions:
                self._add_big_m(m, one)
        if self.needs_one:
            m.rows.add(self.binaries[self.implication[0]] + self.binaries[-1] >= 1)
        unit = self._unit()
        m.rows.add(self._body(m, self.demand[0], unit) >= unit * self.demand[1])
        misses = [self._body(m, row, 1.0) - t for row, t in zip(self.data, self.targets.tolist(), strict=True)]
        squares = 0 if self.is_linear else sum(miss**2 for miss in misses)
        fees = sum(fee * z for fee, z in zip(self.fees.tolist(), self.binaries, strict=True))
        m.f = pyo.Objective(expr=self.unit * (squares + self._body(m, self.slopes, 1.0) + fees))
        changes = [m.x[at] - float(anchor * units[at]) for at, anchor in enumerate(self.anchors)]
        m.changes = l0.L0Penalty(changes, rho=self.rho * self.unit)
        return m

    def faults(self, m, result):
        """Returns what is false in the result, or lacking from it."""
        optimum = self.optimum()
        if result.objective is None:
            if optimum == np.inf:
                return [] if result.status in ("infeasible", "failed") else [f"false {result.status}"]
            return ["no point"] if result.status == "failed" else [f"false {result.status}"]
        t, z = np.array([x.value for x in m.x.values()]) / self.units, [one.value for one in self.binaries]
        found, slack = [], 1e-5 * (1 + abs(result.objective / self.unit))
        if not self.allows(z) or any(not least - 1e-5 <= a @ t <= most + 1e-5 for a, least, most in self.in_force(z)):
            found.append("false point")
        elif result.objective / self.unit > optimum + slack:
            found.append("not optimal")
        if result.bound is not None and result.bound / self.unit > optimum + slack:
            found.append("false bound")
        return found
