"""Seeded small problems that are hard for a local method, each with a way to its exact optimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import problems
from .exact_optima import Quadratic, over_faces, over_supports, trimmed_squares, within_distance


@dataclass
class Instance:
    model: pyo.ConcreteModel
    counted: list[Any]
    term: dict[str, Any]  # the other arguments of solve
    optimum: Callable[[], float]
    numbers: list[Any]  # what the optimum depends on beside the term, to recognise a stored one


def _entries(variable: Any) -> np.ndarray:
    return np.array(list(variable.values()), dtype=object)


def _model(problem: Quadratic) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(problem.gradient)), bounds=problem.bounds)
    x = _entries(m.x)
    m.f = pyo.Objective(expr=x @ (problem.hessian / 2) @ x + problem.gradient @ x + problem.constant)
    m.constraints = pyo.ConstraintList()
    for factors, left, right in zip(problem.matrix, problem.left_sides, problem.right_sides, strict=True):
        body = factors @ x
        m.constraints.add(body == float(right) if left == right else (float(left), body, float(right)))
    return m


def _on_faces(problem: Quadratic, **term: Any) -> Instance:
    m = _model(problem)
    optimum = partial(over_faces, problem, term["rho"], term.get("min_size", 0), term.get("min_nonzeros"))
    return Instance(m, list(m.x.values()), term, optimum, problem.numbers())


def _squares(random: np.random.Generator, truth: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Returns the Hessian, gradient and constant of a least-squares problem with correlated columns."""
    a = random.normal(size=(rows, len(truth))) + random.normal(size=(rows, 1))
    b = a @ truth + random.normal(size=rows)
    return 2 * a.T @ a, -2 * a.T @ b, float(b @ b)


def _constraints_through(random: np.random.Generator, feasible: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Returns the matrix and sides of one equality and some inequalities, which the given point satisfies."""
    matrix = random.normal(size=(count, len(feasible)))
    upper = matrix @ feasible + np.r_[0, random.uniform(0, 1, count - 1)]
    return matrix, np.r_[upper[0], np.full(count - 1, -np.inf)], upper


def _budget(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.ones((1, size)), np.ones(1), np.ones(1)


def convex(kind: str, seed: int) -> Instance:
    problem = problems.small(kind, 8 + seed % 5, seed)
    m = problem.model()
    m.del_component(m.sparsity)
    optimum = partial(over_supports, problem.size, problem.rho, problem.on_support)
    return Instance(
        m, list(m.x.values()), {"rho": problem.rho}, optimum, [problem.objective(np.ones(problem.size), np)]
    )


def large_sizes(seed: int) -> Instance:
    random, size = np.random.default_rng(seed), 5 + seed % 4
    min_size = random.uniform(1, 2.8)
    feasible = random.choice([-1, 0, 1], size) * random.uniform(min_size, 3, size)
    matrix, lower, upper = _constraints_through(random, feasible, 2 + seed % 3 // 2)
    problem = Quadratic(*_squares(random, random.normal(0, 1.5, size), size + 2), matrix, lower, upper, (-3, 3))
    return _on_faces(problem, rho=random.uniform(0.5, 4), min_size=min_size)


def nonconvex(seed: int) -> Instance:
    random, size = np.random.default_rng(seed), 6 + seed % 4
    half, bounds = random.normal(size=(size, size)), (-2, 2) if seed % 3 else (0, 3)
    matrix, lower, upper = _constraints_through(random, random.uniform(*bounds, size) / 2, 2 + seed % 5 // 3)
    problem = Quadratic(half + half.T, random.normal(size=size), 0, matrix, lower, upper, bounds)
    return _on_faces(problem, rho=random.uniform(0.5, 4))


def exactly_k(seed: int) -> Instance:
    """Returns a problem with exactly k nonzeros, whose true solution has fewer. Odd seeds are on a simplex."""
    random, size, k = np.random.default_rng(seed), 7 + seed // 2 % 2, 4 + seed % 3
    truth = random.permutation(np.r_[random.dirichlet([3, 3]), np.zeros(size - 2)])
    if seed % 2:
        problem, min_size = (
            Quadratic(*_squares(random, truth, 3 * size), *_budget(size), (0, 1)),
            random.uniform(0.4, 0.9) / k,
        )
    else:
        squares = _squares(random, 3 * truth * random.choice([-1, 1], size), 2 * size)
        problem = Quadratic(*squares, np.zeros((0, size)), np.zeros(0), np.zeros(0), (-4, 4))
        min_size = random.uniform(0.4, 1.2)
    return _on_faces(problem, rho=0, min_nonzeros=k, max_nonzeros=k, min_size=min_size)


def outliers(seed: int) -> Instance:
    """Returns a trimmed regression in which a quarter of the samples are outliers of high leverage."""
    random, rows, columns = np.random.default_rng(seed), 18 + seed % 7, 2 + seed % 3
    a, wrong = random.normal(size=(rows, columns)), rows // 4
    b = a.sum(axis=1) + 0.1 * random.normal(size=rows)
    a[:wrong, 0] += random.uniform(4, 10)
    b[:wrong] = random.normal(size=wrong)
    m = pyo.ConcreteModel()
    m.w, m.shift = pyo.Var(range(columns)), pyo.Var(range(rows))
    m.f = pyo.Objective(expr=sum(residual**2 for residual in a @ _entries(m.w) + _entries(m.shift) - b))
    optimum = partial(trimmed_squares, a, b, wrong)
    return Instance(m, list(m.shift.values()), {"rho": 0, "max_nonzeros": wrong}, optimum, [a, b])


def _absolute_values(m: pyo.ConcreteModel, moves: np.ndarray, split: bool) -> list[Any]:
    """Returns the moves' absolute values as positive plus negative parts if `split`, or else as epigraph variables."""
    entries = range(len(moves))
    if split:
        m.up, m.down = pyo.Var(entries, bounds=(0, None)), pyo.Var(entries, bounds=(0, None))
        m.parts = pyo.Constraint(entries, rule=lambda m, j: moves[j] == m.up[j] - m.down[j])
        return [m.up[j] + m.down[j] for j in entries]
    m.size = pyo.Var(entries)
    m.above = pyo.Constraint(entries, [-1, 1], rule=lambda m, j, sign: sign * moves[j] <= m.size[j])
    return list(m.size.values())


def long_short(seed: int, turnover: bool, by_hand: bool) -> Instance:
    """Returns a mean-variance problem with a limit on gross exposure or turnover.

    Odd seeds of turnover count trades.
    """
    random, size = np.random.default_rng(seed), 8 + seed % 3
    loadings = random.normal(size=(3, size))
    covariance = loadings.T @ loadings + np.diag(random.uniform(0.5, 2, size))
    problem = Quadratic(2 * covariance, -random.normal(0.5, 1.5, size), 0, *_budget(size), (-0.6, 0.8))
    centre = random.dirichlet(np.full(size, 2)) if turnover else np.zeros(size)
    distance = random.uniform(0.6, 1.6) if turnover else random.uniform(1.3, 2.2)
    origin, rho = centre if seed % 2 else np.zeros(size), random.uniform(0.02, 0.12)
    m = _model(problem)
    moves = _entries(m.x) - centre
    sizes = _absolute_values(m, moves, split=seed % 4 < 2) if by_hand else [abs(move) for move in moves]
    m.distance = pyo.Constraint(expr=sum(sizes) <= distance)
    optimum = partial(within_distance, problem, centre, distance, origin, rho)
    numbers = [*problem.numbers(), centre, distance, origin]
    return Instance(m, list(_entries(m.x) - origin), {"rho": rho}, optimum, numbers)


def families() -> dict[str, Callable[[int], Instance]]:
    return {
        **{kind.replace(" ", "-"): partial(convex, kind) for kind in problems.KINDS},
        "large-sizes": large_sizes,
        "nonconvex": nonconvex,
        "outliers": outliers,
        "gross-by-hand": partial(long_short, turnover=False, by_hand=True),
        "gross-abs": partial(long_short, turnover=False, by_hand=False),
        "turnover-by-hand": partial(long_short, turnover=True, by_hand=True),
        "turnover-abs": partial(long_short, turnover=True, by_hand=False),
        "exactly-k": exactly_k,
    }
