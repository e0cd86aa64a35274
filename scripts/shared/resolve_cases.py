"""Models that are solved again and again with new data: a walk-forward backtest, and sparse predictive control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import expm

import pyomo_l0 as l0

from .measuring import values
from .risk_cases import counted


class Sequence(Protocol):
    """A state, such as the holdings, goes from each solve to the next."""

    @property
    def first_state(self) -> np.ndarray: ...

    def model(self, has_binaries: bool) -> pyo.ConcreteModel: ...

    def write(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> None:
        """Puts the data of a step into the model's Params."""

    def objective(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> float:
        """Recomputes the objective from the model's values. It is infinite if they are not feasible."""

    def next_state(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> np.ndarray: ...


_LEAK = 1e-5  # what a peer's big M lets through, and by which it may violate a constraint


def _nonzeros(numbers: np.ndarray) -> int:
    return int(np.count_nonzero(abs(numbers) > _LEAK))


@dataclass(frozen=True)
class Backtest:
    """Each month: 5 * variance - return, from the five years before, with at most 8 names and a fee for each trade."""

    returns: np.ndarray  # in percent
    window: int = 60
    names: int = 8
    fee: float = 0.01  # percent of the book
    aversion: float = 0.05

    @property
    def first_state(self) -> np.ndarray:
        return np.where(np.arange(self.returns.shape[1]) < self.names, 1 / self.names, 0.0)

    def _estimates(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the mean, and the covariance shrunk towards its diagonal by a tenth."""
        past = self.returns[step : step + self.window]
        covariance = np.cov(past.T)
        return past.mean(axis=0), 0.9 * covariance + 0.1 * np.diag(covariance.diagonal())

    def model(self, has_binaries: bool) -> pyo.ConcreteModel:
        m, assets = pyo.ConcreteModel("backtest"), range(self.returns.shape[1])
        m.mean, m.held = (pyo.Param(assets, initialize=0.0, mutable=True) for _ in range(2))
        m.covariance = pyo.Param(assets, assets, initialize=0.0, mutable=True)
        m.w = pyo.Var(assets, bounds=(0, 0.3))
        m.trade = pyo.Expression(assets, rule=lambda m, i: m.w[i] - m.held[i])
        if has_binaries:
            variance = sum((1 + (i < j)) * m.covariance[i, j] * m.w[i] * m.w[j] for i in assets for j in assets[i:])
        else:
            variance = l0.quadratic_form(m.covariance, m.w)
        m.cost = pyo.Objective(expr=self.aversion * variance - sum(m.mean[i] * m.w[i] for i in assets))
        m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
        counted(m, m.w, has_binaries, max_nonzeros=self.names)
        if not has_binaries:
            return counted(m, m.trade, False, rho=self.fee)
        m.trades = pyo.Var(assets, domain=pyo.Binary)
        m.buys = pyo.Constraint(assets, rule=lambda m, i: m.trade[i] <= (0.3 - m.held[i]) * m.trades[i])
        m.sells = pyo.Constraint(assets, rule=lambda m, i: m.trade[i] >= -m.held[i] * m.trades[i])
        m.cost.expr += self.fee * sum(m.trades.values())
        return m

    def write(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> None:
        mean, covariance = self._estimates(step)
        m.mean.store_values(dict(enumerate(mean.tolist())))
        m.held.store_values(dict(enumerate(state.tolist())))
        m.covariance.store_values({index: float(number) for index, number in np.ndenumerate(covariance)})

    def objective(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> float:
        (mean, covariance), w = self._estimates(step), values(m.w)
        if abs(w.sum() - 1) > _LEAK or _nonzeros(w) > self.names or not (abs(w - 0.15) <= 0.15 + _LEAK).all():
            return np.inf
        return float(self.aversion * w @ covariance @ w - mean @ w + self.fee * _nonzeros(w - state))

    def next_state(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> np.ndarray:
        """Returns the weights, which do not drift between two months: an asset without a trade keeps its weight."""
        return values(m.w)


@dataclass(frozen=True)
class Control:
    """Two masses on springs, each with a force of its own. Every step at which a force is not zero costs rho."""

    is_linear: bool
    horizon: int = 20
    rho: float = 0.3
    seed: int = 0

    @property
    def first_state(self) -> np.ndarray:
        return np.array([2.0, -1.0, 0.0, 0.5])

    @property
    def _plant(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B for steps of half a second."""
        rates = np.zeros((6, 6))
        rates[:2, 2:4], rates[2:4] = np.eye(2), [[-2, 1, -0.05, 0, 1, 0], [1, -2, 0, -0.05, 0, 1]]
        step = expm(0.5 * rates)
        return step[:4, :4], step[:4, 4:]

    def model(self, has_binaries: bool) -> pyo.ConcreteModel:
        m, times, (a, b) = pyo.ConcreteModel("control"), range(self.horizon), (part.tolist() for part in self._plant)
        m.now = pyo.Param(range(4), initialize=0.0, mutable=True)
        m.x, m.u = pyo.Var(times, range(4)), pyo.Var(times, range(2), bounds=(-1, 1))

        def dynamics(m: Any, t: int, i: int) -> Any:
            before = sum(a[i][j] * (m.x[t - 1, j] if t else m.now[j]) for j in range(4))
            return m.x[t, i] == before + sum(b[i][j] * m.u[t, j] for j in range(2))

        m.dynamics = pyo.Constraint(times, range(4), rule=dynamics)
        if self.is_linear:
            m.size = pyo.Var(times, range(4), bounds=(0, None))
            m.sizes = pyo.Constraint(times, range(4), (1, -1), rule=lambda m, t, i, s: s * m.x[t, i] <= m.size[t, i])
            m.cost = pyo.Objective(expr=sum(m.size.values()))
        else:
            m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()) + 0.1 * sum(u**2 for u in m.u.values()))
        return counted(m, m.u, has_binaries, rho=self.rho)

    def write(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> None:
        m.now.store_values(dict(enumerate(state.tolist())))

    def objective(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> float:
        (a, b), forces = self._plant, values(m.u).reshape(-1, 2)
        if not (abs(forces) <= 1 + _LEAK).all():
            return np.inf
        total = self.rho * _nonzeros(forces) + (0.0 if self.is_linear else 0.1 * (forces**2).sum())
        for force in forces:
            state = a @ state + b @ force
            total += abs(state).sum() if self.is_linear else state @ state
        return float(total)

    def next_state(self, m: pyo.ConcreteModel, step: int, state: np.ndarray) -> np.ndarray:
        a, b = self._plant
        return a @ state + b @ values(m.u)[:2] + np.random.default_rng([self.seed, step]).normal(0, 0.25, 4)
