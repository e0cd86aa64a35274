"""Optima of small problems by enumeration. Nothing here uses our solver."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import daqp
import numpy as np

_SLACK = 1e-9


@dataclass
class Quadratic:
    """x'Hx / 2 + g'x + constant, with left_sides <= matrix @ x <= right_sides and the same bounds on each entry."""

    hessian: np.ndarray
    gradient: np.ndarray
    constant: float
    matrix: np.ndarray
    left_sides: np.ndarray
    right_sides: np.ndarray
    bounds: tuple[float, float]

    def values(self, points: np.ndarray) -> np.ndarray:
        return ((points @ self.hessian / 2 + self.gradient) * points).sum(axis=-1) + self.constant

    def numbers(self) -> list[np.ndarray]:
        return [np.ravel(part) for part in vars(self).values()]


def over_supports(size: int, rho: float, on_support: Callable[[tuple[int, ...]], float]) -> float:
    """Returns the least `on_support(support) + rho * len(support)`, by branch and bound over the supports."""
    best, pending = np.inf, [(tuple(range(size)), 0)]
    while pending:
        support, kept = pending.pop()
        smooth = on_support(support)
        best = min(best, smooth + rho * len(support))
        for at in range(kept, len(support)):
            if smooth + rho * at < best:
                pending.append((support[:at] + support[at + 1 :], at))
    return float(best)


def _subsets(size: int, most: int) -> Iterator[list[int]]:
    return (list(subset) for count in range(most + 1) for subset in itertools.combinations(range(size), count))


def _stationary_points(problem: Quadratic, breakpoints: list[float]) -> Iterator[np.ndarray]:
    """Yields the stationary points of all faces: an entry is free or at a breakpoint, a constraint active or not."""
    size = len(problem.gradient)
    limits = np.where(np.isfinite(problem.right_sides), problem.right_sides, problem.left_sides)
    for free in _subsets(size, size):
        on_breakpoints = np.array(list(itertools.product(*([0.0] if j in free else breakpoints for j in range(size)))))
        for active in _subsets(len(limits), len(free)):
            rows, points = problem.matrix[active], on_breakpoints.copy()
            corner = np.zeros((len(active), len(active)))
            system = np.block([[problem.hessian[np.ix_(free, free)], rows[:, free].T], [rows[:, free], corner]])
            gradients = (points @ problem.hessian + problem.gradient)[:, free]
            targets = np.c_[-gradients, limits[active] - points @ rows.T].T
            points[:, free] = np.linalg.solve(system, targets)[: len(free)].T
            yield points


def over_faces(problem: Quadratic, rho: float = 0, min_size: float = 0, nonzeros: int | None = None) -> float:
    """Returns the optimum, also of a nonconvex problem, by enumerating faces. The data must be in general position."""
    (lower, upper), best = problem.bounds, np.inf
    breakpoints = [point for point in sorted({lower, -min_size, 0, min_size, upper}) if lower <= point <= upper]
    for points in _stationary_points(problem, breakpoints):
        counts, activity = np.count_nonzero(points, axis=1), points @ problem.matrix.T
        allowed = ((lower <= points) & (points <= upper) & ((points == 0) | (np.abs(points) >= min_size))).all(axis=1)
        allowed &= ((problem.left_sides - _SLACK <= activity) & (activity <= problem.right_sides + _SLACK)).all(axis=1)
        if nonzeros is not None:
            allowed &= counts == nonzeros
        best = (problem.values(points[allowed]) + rho * counts[allowed]).min(initial=best)
    return float(best)


def within_distance(problem: Quadratic, centre: np.ndarray, distance: float, origin: np.ndarray, rho: float) -> float:
    """Returns the optimum of a strictly convex problem with an l1 distance from `centre` of at most `distance`."""
    size = len(centre)
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
    matrix = np.r_[problem.matrix, signs]
    left_sides = np.r_[problem.left_sides, np.full(len(signs), -1e30)]
    right_sides = np.r_[problem.right_sides, distance + signs @ centre]

    def on_support(support: tuple[int, ...]) -> float:
        lower, upper = (np.where(np.isin(range(size), support), bound, origin) for bound in problem.bounds)
        limits = np.r_[upper, right_sides], np.r_[lower, left_sides]
        x, _, outcome, _ = daqp.solve(problem.hessian, problem.gradient, matrix, *limits, primal_tol=_SLACK)
        if outcome not in (1, -1, -6):  # solved, infeasible, or contradictory equalities
            raise RuntimeError(f"DAQP ended with the code {outcome}")
        return float(problem.values(x)) if outcome == 1 else np.inf

    return over_supports(size, rho, on_support)


def trimmed_squares(features: np.ndarray, target: np.ndarray, dropped: int) -> float:
    """Returns the least residual sum of squares over every choice of samples to drop."""
    both = np.c_[features, target]
    products = both[:, :, None] * both[:, None, :]
    choices = np.array(list(itertools.combinations(range(len(target)), dropped)))
    kept = products.sum(axis=0) - sum(products[rows] for rows in choices.T)
    return float((np.linalg.det(kept) / np.linalg.det(kept[:, :-1, :-1])).min())
