"""One solver object, called again with new data, beside Pyomo's persistent interfaces to Gurobi and HiGHS.

Both get the same data at each step, on one core. The time of a step is the call of `solve`, with the loading of values.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from threadpoolctl import threadpool_limits

import pyomo_l0 as l0
from shared.linear_cases import industry_returns
from shared.measuring import Table, parser, timed, warm_up
from shared.resolve_cases import Backtest, Control, Sequence

REL_GAP = 1e-6
SAME = 1e-5  # relative: two objectives that agree within the solvers' tolerances


class Steps:
    """One solver object on a model of its own, with the objective, the seconds and the result of each step."""

    def __init__(self, case: Sequence, name: str, **options: Any) -> None:
        self._case, self._is_ours, self._solver = case, name == "l0", SolverFactory(name)
        self._options = options | {"rel_gap": REL_GAP, "raise_exception_on_nonoptimal_result": False, "threads": 1}
        self.model = case.model(has_binaries=not self._is_ours)
        self.objectives, self.seconds, self.results = np.zeros(0), np.zeros(0), list[Any]()

    def solve(self, step: int, state: np.ndarray) -> None:
        self._case.write(self.model, step, state)
        result, took = timed(self._solver.solve, self.model, load_solutions=not self._is_ours, **self._options)
        has_point = result.incumbent_objective is not None
        if self._is_ours and has_point:
            took += timed(result.solution_loader.load_solution)[1]
        objective = self._case.objective(self.model, step, state) if has_point else np.inf
        self.objectives, self.seconds = np.append(self.objectives, objective), np.append(self.seconds, took)
        self.results.append(result)


def in_turns(case: Sequence, ours: Steps, peer: Steps, steps: int) -> list[np.ndarray]:
    """Lets both solve each step, so that they meet the same load on the machine. Returns the states that we led to."""
    states = [case.first_state]
    for step in range(steps):
        ours.solve(step, states[step])
        peer.solve(step, states[step])
        states.append(case.next_state(ours.model, step, states[step]))
    return states[:-1]


def compared(ours: Steps, peer: Steps) -> dict[str, Any]:
    excess = (ours.objectives - peer.objectives) / abs(peer.objectives)
    gaps = [result.extra_info.result.gap for result in ours.results]
    return {
        "steps": len(excess),
        "optimal": int((excess <= SAME).sum()),
        "within_1%": int((excess <= 0.01).sum()),
        "worst": float(excess.max()),
        "proven": sum(gap is not None and gap <= REL_GAP for gap in gaps),
        "median_ms": 1e3 * float(np.median(ours.seconds)),
        "longest_ms": 1e3 * float(ours.seconds[1:].max()),
        "peer_median_ms": 1e3 * float(np.median(peer.seconds)),
        "median_ratio": float(np.median(ours.seconds) / np.median(peer.seconds)),
        "total_ratio": float(ours.seconds.sum() / peer.seconds.sum()),
    }


def readme_milliseconds() -> float:
    """Returns the median time of the README's example, which is all fixed cost."""
    seconds = []
    for _ in range(50):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(4))
        m.f = pyo.Objective(expr=sum((m.x[i] - t) ** 2 for i, t in enumerate([3, -2, 0.6, 0.1])))
        seconds.append(timed(l0.solve, m, sparse=m.x, rho=1)[1])
    return 1e3 * float(np.median(seconds))


def cases(data: Path, months: int, steps: int, seed: int) -> dict[str, tuple[Sequence, str, int]]:
    """Returns each case with its peer and its number of steps. A seed moves the backtest that many decades back."""
    returns = 100 * industry_returns(data, Backtest.window + months + 120 * seed)
    return {
        "backtest": (Backtest(returns), "gurobi_persistent", months),
        "quadratic": (Control(is_linear=False, seed=seed), "gurobi_persistent", steps),
        "linear": (Control(is_linear=True, seed=seed), "highs", steps),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", default="", help="run the cases whose name contains this")
    options.add_argument("--months", type=int, default=30)
    options.add_argument("--steps", type=int, default=50, help="of the controller")
    options.add_argument("--seed", type=int, default=0)
    flags = options.parse_args()
    table = Table(flags.out, "resolves")
    warm_up()
    print(f"== the README's example takes {readme_milliseconds():.1f} ms")
    for name, (case, peer_name, steps) in cases(flags.data, flags.months, flags.steps, flags.seed).items():
        if flags.only not in name:
            continue
        with threadpool_limits(1):
            ours, peer = Steps(case, "l0"), Steps(case, peer_name)
            states = in_turns(case, ours, peer, steps)
            table.add(case=name, peer=peer_name, deadline_ms=np.inf, **compared(ours, peer))
            if isinstance(case, Control):
                deadline = float(np.median(peer.seconds)) / 2
                hurried = Steps(case, "l0", time_limit=deadline)
                for step, state in enumerate(states):
                    hurried.solve(step, state)
                table.add(case=name, peer=peer_name, deadline_ms=1e3 * deadline, **compared(hurried, peer))


if __name__ == "__main__":
    main()
