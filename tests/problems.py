"""Small problems, and answers to them that do not come from the package."""

import itertools
import shutil
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from scipy.optimize import minimize

import pyomo_l0 as l0
from pyomo_l0.frontend.compiler.model import compile_model
from pyomo_l0.modeling.term import Term
from pyomo_l0.modeling.view import view_of

STORED = Path(__file__).with_name("stored")
POUNCE = shutil.which("pounce") or shutil.which("pounce", path=sysconfig.get_path("scripts"))
needs_pounce = pytest.mark.skipif(not POUNCE, reason="pounce is not installed")
needs_ipopt = pytest.mark.skipif(not shutil.which("ipopt"), reason="conda-forge's ipopt is not on the PATH")
needs_scip = pytest.mark.skipif("scip_direct" not in pyo.SolverFactory, reason="this Pyomo has no interface to SCIP")
IN_PROCESS = [pytest.param({"engine": name}, id=name) for name in ("ipopt", "alm")]
WITH_CONSTRAINTS = [*IN_PROCESS, pytest.param({"nlp_solver": "pounce"}, id="pounce", marks=needs_pounce)]
if shutil.which("ipopt"):
    WITH_CONSTRAINTS.append(pytest.param({"nlp_solver": "ipopt"}, id="ipopt executable"))
EVERY_ENGINE = [*WITH_CONSTRAINTS, pytest.param({"engine": "spg"}, id="spg")]


def pounce():
    return pyo.SolverFactory("ipopt", executable=POUNCE)


def nearest(targets, **variable):
    """min |x - targets|^2, whose l0 solution keeps exactly the entries with target^2 > rho."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(targets)), **variable)
    m.f = pyo.Objective(expr=sum((m.x[i] - target) ** 2 for i, target in enumerate(targets)))
    return m


def many_rows():
    """A classifier with enough rows to be solved on arrays."""
    random = np.random.default_rng(0)
    data = random.normal(size=(20_001, 2))
    sides = np.sign(data @ [1, -1] + 0.3 * random.normal(size=len(data)))
    m = nearest([0, 0], initialize=0)
    m.margin = l0.MatrixConstraint(sides[:, None] * data, m.x, lower=1)
    m.errors = l0.L0Penalty(m.margin, rho=0.01)
    return m


def values(variable):
    return [item.value for item in variable.values()]


def snapshot(model, with_values=True):
    parts = [(c.name, c.active) for c in model.component_objects()]
    variables = model.component_data_objects(pyo.Var)
    return parts, [(v.name, repr(v.value) if with_values else None, v.fixed, v.bounds) for v in variables]


@dataclass
class Small:
    """`objective` and each of `nonnegative` and `zero` take x and a module (numpy or pyomo.environ)."""

    size: int
    objective: object
    rho: float
    bounds: tuple = (None, None)
    nonnegative: list = field(default_factory=list)
    zero: list = field(default_factory=list)

    def model(self, **counted):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(self.size), bounds=self.bounds)
        x = np.array(list(m.x.values()), dtype=object)
        m.f = pyo.Objective(expr=self.objective(x, pyo))
        m.rows = pyo.ConstraintList()
        for row in self.nonnegative:
            m.rows.add(row(x, pyo) >= 0)
        for row in self.zero:
            m.rows.add(row(x, pyo) == 0)
        m.sparsity = l0.L0Penalty(m.x, **{"rho": self.rho, **counted})
        return m

    def on_support(self, support, bounds=None):
        def full(z):
            x = np.zeros(self.size)
            x[list(support)] = z
            return x

        x = np.zeros(self.size)
        if support:
            rows = [
                {"type": kind, "fun": lambda z, row=row: row(full(z), np)}
                for kind, group in (("ineq", self.nonnegative), ("eq", self.zero))
                for row in group
            ]
            found = minimize(
                lambda z: self.objective(full(z), np) / 100,
                np.full(len(support), 1 / len(support)),
                method="SLSQP",
                bounds=bounds or [self.bounds] * len(support),
                constraints=rows,
                options={"ftol": 1e-13, "maxiter": 300},
            )
            x = full(found.x)
        feasible = all(row(x, np) > -1e-8 for row in self.nonnegative) and all(abs(r(x, np)) < 1e-8 for r in self.zero)
        return self.objective(x, np) if feasible else np.inf

    def supports(self):
        return (s for count in range(self.size + 1) for s in itertools.combinations(range(self.size), count))

    def by_count(self):
        best = np.full(self.size + 1, np.inf)
        for support in self.supports():
            best[len(support)] = min(best[len(support)], self.on_support(support))
        return best

    def optimum(self):
        return min(self.by_count() + self.rho * np.arange(self.size + 1))


def small(kind, size, seed):
    random = np.random.default_rng(seed)
    a = random.standard_normal((3 * size, size)) + random.standard_normal((3 * size, 1))
    b = a @ (random.standard_normal(size) * (random.random(size) < 0.6)) + random.standard_normal(3 * size)

    def squares(x, _):
        return sum(r**2 for r in a @ x - b)

    if kind == "least squares":
        return Small(size, squares, random.uniform(1, 6))
    if kind == "logistic":
        return Small(size, lambda x, f: sum(f.log(1 + f.exp(t)) for t in -np.sign(b) * (a @ x)), 0.7, (-4, 4))
    if kind == "ball":
        rows = [lambda x, _: 1 - sum(x * x), lambda x, f: size + 0.3 - sum(f.exp(t) for t in x)]
        return Small(size, squares, random.uniform(0.5, 3), nonnegative=rows)
    mean = random.random(size)
    rows = {"nonnegative": [lambda x, _: mean @ x - mean.mean()], "zero": [lambda x, _: sum(x) - 1]}
    return Small(size, lambda x, _: sum(r**2 for r in a @ x), random.uniform(0.3, 2), (0, 1), **rows)


KINDS = ["least squares", "logistic", "ball", "simplex"]


def largest(*pieces):
    return MaxExpression(pieces)


def smallest(*pieces):
    return MinExpression(pieces)


def hinge(e):
    return pyo.Expr_if(e >= 0, e, 0)


def compiled_problem(model, **term):
    with np.errstate(all="ignore"):
        return compile_model(view_of(model, Term(**term))).problem


def judged(point, objective, rows=lambda x: [], sense=pyo.minimize, bounds=None, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(point)), initialize=dict(enumerate(point)), bounds=bounds)
    m.f = pyo.Objective(expr=objective(m.x), sense=sense)
    m.c = pyo.ConstraintList()
    for row in rows(m.x):
        m.c.add(row)
    before = snapshot(m)
    found = l0.certify(m, sparse=m.x, **{"rho": 1, **options})
    assert snapshot(m) == before
    return found
