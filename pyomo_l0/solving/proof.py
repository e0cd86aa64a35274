"""`prove`: picks the best method at hand before the solve, and says afterwards what came of it."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import Protocol

from ..bounds.big_m import BigMProver
from ..bounds.bounding import Report
from ..bounds.objectives import NoBound
from ..compiler.model import CompiledModel
from ..engines.expressions import SolverRefusal
from ..engines.gurobi import solve_by_gurobi
from ..engines.highs import SMALLEST_ENTRY
from ..engines.mixed_integer import LARGEST_M, MixedIntegerSolver, Settings, solve_by_highs
from ..engines.scip import solve_by_scip
from ..errors import ModelError
from ..modeling.big_m import missing_bounds
from ..numerics.nlp import Outcome
from ..numerics.statistics import BOUND
from ..search.incumbent import Incumbent
from ..search.refit import Diverged, Refitter
from .dual_bound import DualBound
from .progress import Terminal

SOLVERS: dict[str, MixedIntegerSolver] = {"HiGHS": solve_by_highs, "scip": solve_by_scip, "gurobi": solve_by_gurobi}
_PACKAGES = {"scip": "pyscipopt", "gurobi": "gurobipy"}
_NOT_STRICTLY_CONVEX = "the objective is not strictly convex in the counted entries, or too nearly singular to tell"
BEYOND_TOLERANCES = "some columns are nearly dependent over ranges too wide for its tolerances; give tighter bounds"


class _Method(Protocol):
    name: str

    def run(self, report: Report) -> list[str]:
        """Works on the incumbent until the gap is closed, and returns sentences for the result's message."""


class _ByOurTree:
    name = "The branch-and-bound"

    def __init__(self, bound: DualBound, refitter: Refitter, incumbent: Incumbent) -> None:
        self._bound, self._clock, self._incumbent = bound, refitter.clock, incumbent
        if (bounding := bound.prepare()) is None:
            assert bound.refusal is not None
            raise bound.refusal
        if bounding.needs_bounds:
            raise NoBound(_NOT_STRICTLY_CONVEX)

    def run(self, report: Report) -> list[str]:
        self._bound.run(math.inf, report)
        if self._incumbent.is_closed or self._bound.refusal is not None:
            return []
        if self._clock.expired:
            return [f"The proof was cut short by {self._clock.cause}."]
        return ["The proof ended with a gap, since some supports could not be solved accurately enough."]


class _ByBigM:
    """HiGHS takes a linear model, and a global solver takes any."""

    def __init__(
        self, name: str, compiled: CompiledModel, refitter: Refitter, incumbent: Incumbent, shows_log: bool
    ) -> None:
        self.name, self._refitter, self._incumbent, self._shows_log = name, refitter, incumbent, shows_log
        self._prover = BigMProver(refitter, *compiled.known_bounds())
        if name == "HiGHS":
            matrix = refitter.nlp.linear_rows()[0]
            if len(self._prover.entries_beyond(LARGEST_M)):
                raise NoBound("a counted entry has no bounds")
            if (abs(matrix.data[matrix.data != 0]) <= SMALLEST_ENTRY).any():
                raise NoBound("HiGHS would drop a coefficient")
        elif len(unbounded := self._prover.entries_beyond(math.inf)):
            raise missing_bounds([compiled.view.counted.entries[at] for at in unbounded])

    def run(self, report: Report) -> list[str]:
        statistics = self._refitter.statistics
        with statistics.call(BOUND, self.name):
            try:
                return self._run(report)
            except SolverRefusal as refusal:
                return [f"{self.name} gave no bound: {refusal}."]
            except Diverged:
                return [f"{self.name} found a support on which the objective seems to fall without end."]
        return [f"The proof failed ({statistics.of(BOUND, self.name).last_failure})."]

    def _run(self, report: Report) -> list[str]:
        name, clock, incumbent = self.name, self._refitter.clock, self._incumbent
        settings = Settings(clock=clock, gap=incumbent.allowed_gap / 2, report=report, shows_log=self._shows_log)
        proof, before = self._prover.run(SOLVERS[name], incumbent.best, settings), incumbent.dual_bound
        incumbent.offer(proof.solution, name)
        notes = [f"The proof was cut short by {clock.cause}."] if proof.outcome is Outcome.STOPPED else []
        if not self._prover.is_within_tolerances():
            notes.append(f"The claim of {name} is not repeated: {BEYOND_TOLERANCES}.")
        elif proof.bound == -math.inf:
            notes.append(f"{name} gave no bound ({proof.outcome.value}).")
        elif not incumbent.offer_bound(proof.bound):
            notes.append(f"{name} gave a bound that contradicts this feasible point, so it is not reported.")
        elif before < proof.bound < math.inf and name != "HiGHS":
            notes.append(f"The bound is from {name}.")
        return notes


def is_for_our_tree(bound: DualBound) -> bool:
    """Returns whether our own branch and bound can close the gap."""
    return (bounding := bound.prepare()) is not None and not bounding.needs_bounds


class Proof:
    """Raises a ModelError at once if a solver or a bound that the proof needs is missing."""

    def __init__(
        self,
        wanted: bool | str,
        compiled: CompiledModel,
        refitter: Refitter,
        incumbent: Incumbent,
        bound: DualBound,
        terminal: Terminal,
    ) -> None:
        self._clock, self._incumbent, self._terminal = refitter.clock, incumbent, terminal
        self._is_named, self._bound = wanted is not True, bound

        def by_big_m(name: str) -> _Method:
            return _ByBigM(name, compiled, refitter, incumbent, terminal.is_on_screen)

        if self._is_named:
            self._method = by_big_m(global_solver(wanted))
            return
        try:
            self._method = by_big_m("HiGHS") if refitter.structure.is_linear else _ByOurTree(bound, refitter, incumbent)
        except NoBound as refusal:
            try:
                self._method = by_big_m(global_solver(True))
            except ModelError as error:
                raise ModelError(f"{error}. The built-in proof does not apply: {refusal.reason}") from None

    @property
    def name(self) -> str:
        return self._method.name

    @property
    def remark(self) -> str:
        """What kept our own tree from closing the gap, if it is more than the message says."""
        is_ours = isinstance(self._method, _ByOurTree)
        return self._bound.remark if is_ours and (self._bound.refusal is not None or self._bound.is_weak) else ""

    def run(self) -> list[str]:
        """Returns sentences for the result's message. A solver that the user has named is asked in any case."""
        incumbent, before = self._incumbent, self._incumbent.best
        if incumbent.is_closed and not self._is_named:
            return []
        if self._clock.expired:
            return [f"No proof was tried, because of {self._clock.cause}."]
        self._clock.activity.phase = "proof"
        notes = self._method.run(self._terminal.proof_report())
        incumbent.refine_if_bounded()
        if before is not None and incumbent.best is not None and incumbent.best.clearly_beats(before):
            return [f"{self.name} found a better point, which is returned.", *notes]
        return notes


def global_solver(wanted: bool | str) -> str:
    """Returns the name of the first installed solver among those that the user allows."""
    names = [name for name in _PACKAGES if wanted is True or str(wanted).lower().startswith(name)]
    if not names:
        raise ModelError(f'prove must be True, "scip" or "gurobi", not {wanted!r}')
    for name in names:
        if find_spec(_PACKAGES[name]) is not None:
            return name
    raise ModelError(f"prove needs {' or '.join(names)}, which is not available; pip install {_PACKAGES[names[0]]}")
