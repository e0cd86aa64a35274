"""`prove`: runs the best method at hand to its end, and says afterwards what came of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from importlib.util import find_spec

from ..backends.gurobi import solve_by_gurobi
from ..backends.mixed_integer import LARGEST_M, MixedIntegerSolver, solve_by_highs
from ..backends.scip import solve_by_scip
from ..errors import ModelError
from ..frontend.compiler.model import CompiledModel
from ..modeling.big_m import missing_bounds
from ..numerics.statistics import BOUND
from ..solver.bounds.big_m import BigMTree, entries_beyond
from ..solver.bounds.method import BoundMethod
from ..solver.bounds.reach import optimised_reach, propagated_reach
from ..solver.incumbent import Incumbent
from ..solver.subproblems.refit import Refitter
from .dual_bound import DualBound
from .progress import Terminal

SOLVERS: dict[str, MixedIntegerSolver] = {"HiGHS": solve_by_highs, "scip": solve_by_scip, "gurobi": solve_by_gurobi}
_PACKAGES = {"scip": "pyscipopt", "gurobi": "gurobipy"}


class Proof:
    """Raises a ModelError at once if the user has named a solver that is missing."""

    def __init__(
        self,
        wanted: bool | str,
        compiled: CompiledModel,
        refitter: Refitter,
        incumbent: Incumbent,
        bound: DualBound,
        terminal: Terminal,
    ) -> None:
        self._compiled, self._refitter, self._incumbent = compiled, refitter, incumbent
        self._clock, self._bound, self._terminal = refitter.clock, bound, terminal
        self._named = None if wanted is True else global_solver(wanted)
        self.name = ""  # of the method that has run
        self.remark = ""  # what kept the gap open

    def run(self, search: Callable[[], None] = lambda: None) -> list[str]:
        """Returns sentences for the result's message. A solver that the user has named is asked in any case.

        On a nonconvex model, `search` goes on from a library's best point, and may so refute its bound.
        """
        incumbent, before = self._incumbent, self._incumbent.best
        if incumbent.is_closed and self._named is None:
            return []
        if self._clock.expired:
            return [f"No proof was tried, because of {self._clock.cause}."]
        self._clock.activity.phase, bound_before = "proof", incumbent.dual_bound
        if (method := self._method()) is None:
            return [] if incumbent.is_closed else [f"No proof was tried: {self.remark}."]
        if isinstance(method, BigMTree) and not self._refitter.structure.is_convex:
            method.try_to_refute = search
        self._run(method)
        incumbent.refine_if_bounded()
        notes = []
        if before is not None and incumbent.best is not None and incumbent.best.clearly_beats(before):
            notes.append(f"{self.name} found a better point, which is returned.")
        if method is not self._bound.method and bound_before < incumbent.dual_bound < math.inf:
            notes.append(f"The bound is from {self.name}.")
        if self._clock.expired and (self._named or not incumbent.is_closed):
            notes.append(f"The proof was cut short by {self._clock.cause}.")
        elif not incumbent.is_closed:
            notes.append(f"The proof ended with a gap: {self.remark}.")
        return notes

    def _method(self) -> BoundMethod | None:
        """Returns our own method, unless a global solver is named, or has bounds that our tree would lack."""
        own = None if self._named else self._bound.prepare(is_proof=True)
        refitter, value, tree = self._refitter, self._incumbent.value, self._bound.tree
        if own is not None and (tree is None or not tree.needs_bounds or refitter.structure.is_linear):
            return own
        reach = propagated_reach(refitter, self._compiled.known_bounds(), value)
        if len(without_m := entries_beyond(refitter.problem, reach, LARGEST_M)):
            reach = optimised_reach(refitter, reach, value, without_m, LARGEST_M)
        unbounded = entries_beyond(refitter.problem, reach, math.inf)
        if refitter.structure.is_linear or not len(unbounded):
            name = self._named or "scip"
            return BigMTree(name, SOLVERS[name], refitter, self._incumbent, reach)
        self.remark = str(missing_bounds([self._compiled.view.counted.entries[at] for at in unbounded]))
        if self._bound.refusal is not None:
            self.remark += f". The built-in proof does not apply: {self._bound.refusal.reason}"
        return own

    def _run(self, method: BoundMethod) -> None:
        report, statistics, is_own = (
            self._terminal.proof_report(),
            self._refitter.statistics,
            method is self._bound.method,
        )
        self.name = method.name if isinstance(method, BigMTree) else f"The {method.name}"
        if isinstance(method, BigMTree):
            method.shows_log = self._terminal.is_on_screen
        if is_own:
            self._bound.run(math.inf, report)
            failure = "" if self._bound.refusal is None else self._bound.refusal.reason
        else:
            with statistics.call(BOUND, method.name) as call:
                method.run(math.inf, report)
            failure = f"a computation failed ({statistics.of(BOUND, method.name).last_failure})" * call.has_failed
        self.remark = "" if self._incumbent.is_closed else failure or method.obstacle or self.remark


def global_solver(wanted: object) -> str:
    """Returns the key in SOLVERS of the solver that the user has named, if that is installed."""
    name = next((name for name in _PACKAGES if str(wanted).lower().startswith(name)), None)
    if name is None:
        raise ModelError(f'prove must be True, "scip" or "gurobi", not {wanted!r}')
    if find_spec(_PACKAGES[name]) is None:
        raise ModelError(f"prove needs {name}, which is not available; pip install {_PACKAGES[name]}")
    return name
