"""What dropping or replacing each nonzero costs in a model with integer variables, which may all move to compensate.

Each figure is a small mixed-integer program, in which the switches that are off stay off.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..backends.expressions import SolverRefusal
from ..backends.highs import LinearProgram
from ..backends.libraries import solve_mixed_integer
from ..backends.mixed_integer import TreeSettings
from ..errors import NUMERICAL_FAILURES, NumericalFailure
from ..frontend.discrete.formulation import Switch
from ..frontend.discrete.mixed import Mixed
from ..frontend.discrete.model import THE_SWITCHES, DiscreteModel
from ..frontend.forms import MixedIntegerForm
from ..numerics.arrays import Array, count_entries
from ..numerics.nlp import Outcome
from ..numerics.problem import Solution
from ..numerics.tolerances import LEAST_GAP, SAME_VALUE
from ..results.certificate import Certificate
from ..results.terms import Replacement
from ..solver.bounds.integer_program import IntegerProgram, with_rows
from ..solver.subproblems.refit import Refitter
from .terms import key_of, name_of_a_replacement

# All programs together may have this many entries, which take about a fifth of a second. Setting one up counts as
# further entries.
_ENTRIES, _SETUP_OF_HIGHS, _SETUP_OF_SCIP = 40_000, 1000, 4000
_NODES = 200


class _SwitchedItem(NamedTuple):
    """An entry or a group, with the binary that switches it."""

    key: str
    name: str
    term: str
    switch: Switch
    cost: float


def _item(entries: list[Any], term: str, switch: Switch, cost: float) -> _SwitchedItem:
    return _SwitchedItem(key_of(entries), name_of_a_replacement(entries), term, switch, cost)


def _switched_items(model: DiscreteModel, mixed: Mixed) -> list[_SwitchedItem]:
    counted, items = model.view.counted, dict[int, _SwitchedItem]()
    if not mixed.switches and [term.name for term in counted.terms] == [THE_SWITCHES]:
        switches = model.recognised.switches.values()
        return [_item(switch.entries, switch.binary.parent_component().name, switch, 0.0) for switch in switches]
    members: dict[int, list[object]] = {}
    for entry, indicator in zip(counted.entries, counted.sparsity.indicator_of.tolist(), strict=True):
        members.setdefault(indicator, []).append(entry)
    for term in counted.terms:
        for indicator in term.items:
            if indicator in mixed.switches and indicator not in items:
                cost = float(counted.sparsity.cost[indicator])
                items[indicator] = _item(members[indicator], term.name, mixed.switches[indicator], cost)
    return list(items.values())


class _Neighbours:
    """Solves the programs next to a solution's support. Masks and numbers refer to places in `counted`."""

    def __init__(self, form: MixedIntegerForm, refitter: Refitter, solution: Solution, keys: set[str]) -> None:
        """`keys` names the solution's nonzeros."""
        compiled = form.compiled
        column_of = {id(compiled.variables[column]): column for column in compiled.integer_columns.tolist()}
        self.counted = [item for item in _switched_items(form.model, form.mixed) if id(item.switch.binary) in column_of]
        self.is_on = np.array([item.key in keys for item in self.counted], dtype=bool)
        self._columns = np.array([column_of[id(item.switch.binary)] for item in self.counted], dtype=int)
        self._signs = np.array([1.0 if item.switch.on else -1.0 for item in self.counted])
        self._terms = np.array([item.term for item in self.counted])

        self.refitter = refitter
        self._integer_program = IntegerProgram(compiled.problem, *compiled.known_bounds())
        self._program = self._integer_program.program()
        self._l0_costs = np.zeros(len(solution.x))  # the l0 term, as coefficients of the binaries
        costs = np.array([item.cost for item in self.counted]) / compiled.scales.objective
        np.add.at(self._l0_costs, self._columns, self._signs * costs)
        self._scale = compiled.scales.objective
        self._before = self._without_l0_term(solution)

    @property
    def affordable_programs(self) -> int:
        program = self._program
        entries = count_entries(program.linear.matrix) + (0 if program.tape is None else int(program.tape.work))
        return _ENTRIES // (entries + (_SETUP_OF_HIGHS if program.suits_highs else _SETUP_OF_SCIP))

    @property
    def only_counts(self) -> bool:
        """Whether the objective is only the costs of one term's nonzeros."""
        is_flat = self._program.tape is None and np.allclose(self._program.linear.cost, self._l0_costs, 1e-12, 0)
        return is_flat and len(set(self._terms)) == 1 and all(item.cost for item in self.counted)

    def dropping(self, dropped: int) -> float | None:
        """Returns the loss from dropping a nonzero, or None if no point is then feasible.

        The zeros of other terms move only if they must, as when selling a holding needs a trade.
        """
        of_its_term = self._terms == self._terms[dropped]
        solution = self._solved(self._without(dropped, fixed=np.ones_like(self.is_on)))
        if solution is None and not of_its_term.all():
            solution = self._solved(self._without(dropped, fixed=of_its_term))
        return None if solution is None else self._loss(solution)

    def replacing(self, dropped: int, worth: float | None) -> Replacement | None:
        """Returns the best zero of the same term to replace a nonzero, or None if dropping it does as well."""
        may_enter = ~self.is_on & (self._terms == self._terms[dropped])
        columns, signs = self._columns[may_enter], self._signs[may_enter]
        linear = self._without(dropped, fixed=~may_enter)
        at_most_one = sparse.csr_array((signs, (0 * columns, columns)), shape=(1, len(linear.cost)))
        solution = self._solved(with_rows(linear, at_most_one, np.array([1.0 - np.count_nonzero(signs < 0)])))
        if solution is None:
            return None
        if worth is not None and self._loss(solution) >= worth - SAME_VALUE * (self._scale + worth):
            return None
        has_entered = self._integer_program.to_program(solution.x)[columns] == (signs > 0)
        entered = np.flatnonzero(may_enter)[has_entered]
        return Replacement(self.counted[entered[0]].name, self._loss(solution)) if len(entered) else None

    def _without(self, dropped: int, fixed: Array) -> LinearProgram:
        """Returns the program without the l0 term, with `dropped` off, and with the off switches in `fixed` kept off.

        A binary can switch something on at each of its two values. The dropped switch's opposite must then be free.
        """
        fixed = fixed & ~self.is_on & (self._columns != self._columns[dropped])
        fixed[dropped] = True
        linear, values = self._program.linear, 1.0 * (self._signs < 0)
        lower, upper = linear.lower.copy(), linear.upper.copy()
        np.maximum.at(lower, self._columns[fixed], values[fixed])
        np.minimum.at(upper, self._columns[fixed], values[fixed])
        return replace(linear, cost=linear.cost - self._l0_costs, lower=lower, upper=upper)

    def _solved(self, linear: LinearProgram) -> Solution | None:
        """Returns the optimum, or None if the program is infeasible. Any other outcome raises a NumericalFailure.

        The optimum is checked, since a big M can let a switched-off entry be nonzero.
        """
        if (linear.lower > linear.upper).any():
            return None
        program, problem, clock = replace(self._program, linear=linear), self.refitter.problem, self.refitter.clock
        settings = TreeSettings(clock=clock, gap=LEAST_GAP, most_nodes=_NODES)
        result = solve_mixed_integer(program, settings)
        if result.outcome is Outcome.INFEASIBLE:
            return None
        if result.outcome is Outcome.CONVERGED and result.x is not None:
            x, no_multipliers = self._integer_program.to_problem(result.x), np.zeros(problem.nlp.rows)
            x = np.clip(x, *problem.with_integers_fixed(problem.nlp.lower, problem.nlp.upper, x))
            solution = problem.checked(x, no_multipliers)
            if solution := solution or self.refitter.accurate(problem.widest_state_at(x), x, no_multipliers):
                return solution
        raise NumericalFailure("a neighbouring support was not solved")

    def _without_l0_term(self, solution: Solution) -> float:
        return float(solution.value - self._l0_costs @ self._integer_program.to_program(solution.x))

    def _loss(self, solution: Solution) -> float:
        return float(self._scale * (self._without_l0_term(solution) - self._before))


def with_integer_neighbours(
    certificate: Certificate, form: MixedIntegerForm, refitter: Refitter, solution: Solution, is_optimal: bool
) -> Certificate:
    """Adds the costs of dropping and then of replacing, each only if it can be afforded for all nonzeros."""
    entries = [entry for term in certificate.terms or () for entry in term.entries if entry.value is not None]
    keys = {entry.key for entry in entries}
    at_zero = {entry.key for entry in entries if entry.value == (entry.before or 0)}
    if refitter.clock.expired or not keys or (len(keys) > _ENTRIES / _SETUP_OF_HIGHS and not is_optimal):
        return certificate
    neighbours = _Neighbours(form, refitter, solution, keys)
    nonzeros = {neighbours.counted[at].key: at for at in np.flatnonzero(neighbours.is_on).tolist()}
    nonzeros = {key: at for key, at in nonzeros.items() if key not in at_zero}  # side constraints can force those on
    if is_optimal and neighbours.only_counts:
        return replace(certificate, worth=dict.fromkeys(nonzeros))
    if len(nonzeros) > neighbours.affordable_programs or not neighbours.refitter.structure.is_convex:
        return certificate
    worth, replacements = dict[str, float | None](), dict[str, Replacement]()
    for key, at in nonzeros.items():
        with suppress(SolverRefusal, *NUMERICAL_FAILURES):
            loss = neighbours.dropping(at)
            worth[key] = None if loss is None else max(loss, 0.0)
    if 2 * len(nonzeros) <= neighbours.affordable_programs:
        for key in worth:
            with suppress(SolverRefusal, *NUMERICAL_FAILURES):
                if (replacement := neighbours.replacing(nonzeros[key], worth[key])) is not None:
                    replacements[key] = replacement
    return replace(certificate, worth=worth, replacements=replacements)
