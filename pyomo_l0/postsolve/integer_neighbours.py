"""What dropping or replacing each nonzero costs beside other integer variables, which may all move to make up for it.

Each figure is a small mixed-integer program, in which the switches that are off stay off.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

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


class _Counted(NamedTuple):
    """An entry or a group, with the binary that switches it."""

    key: str
    name: str
    term: str
    switch: Switch
    price: float


def _counted(model: DiscreteModel, mixed: Mixed) -> list[_Counted]:
    counted, found = model.view.counted, dict[int, _Counted]()
    if not mixed.switches and [term.name for term in counted.terms] == [THE_SWITCHES]:
        return [
            _Counted(
                key_of(one.entries), name_of_a_replacement(one.entries), one.binary.parent_component().name, one, 0.0
            )
            for one in model.recognised.switches.values()
        ]
    members: dict[int, list[object]] = {}
    for entry, indicator in zip(counted.entries, counted.sparsity.indicator_of.tolist(), strict=True):
        members.setdefault(indicator, []).append(entry)
    for term in counted.terms:
        for indicator in term.items:
            if indicator in mixed.switches and indicator not in found:
                entries, price = members[indicator], float(counted.sparsity.cost[indicator])
                found[indicator] = _Counted(
                    key_of(entries), name_of_a_replacement(entries), term.name, mixed.switches[indicator], price
                )
    return list(found.values())


class _Neighbours:
    """Its masks and numbers are by the place in `counted`."""

    def __init__(self, form: MixedIntegerForm, refitter: Refitter, solution: Solution, keys: set[str]) -> None:
        """`keys` are those of the solution's nonzeros."""
        compiled = form.compiled
        column_of = {id(compiled.variables[column]): column for column in compiled.integer_columns.tolist()}
        self.counted = [one for one in _counted(form.model, form.mixed) if id(one.switch.binary) in column_of]
        self.is_on = np.array([one.key in keys for one in self.counted], dtype=bool)
        self._columns = np.array([column_of[id(one.switch.binary)] for one in self.counted], dtype=int)
        self._signs = np.array([1.0 if one.switch.on else -1.0 for one in self.counted])
        self._terms = np.array([one.term for one in self.counted])

        self.refitter = refitter
        self._integer_program = IntegerProgram(compiled.problem, *compiled.known_bounds())
        self._program, self._prices = self._integer_program.program(), np.zeros(len(solution.x))
        prices = np.array([one.price for one in self.counted]) / compiled.scales.objective
        np.add.at(self._prices, self._columns, self._signs * prices)
        self._scale, self._before = compiled.scales.objective, self._without_prices(solution)

    @property
    def affordable_programs(self) -> int:
        program = self._program
        entries = count_entries(program.linear.matrix) + (0 if program.tape is None else int(program.tape.work))
        return _ENTRIES // (entries + (_SETUP_OF_HIGHS if program.suits_highs else _SETUP_OF_SCIP))

    @property
    def only_counts(self) -> bool:
        """Whether the objective is nothing but the prices of one term."""
        is_flat = self._program.tape is None and np.allclose(self._program.linear.cost, self._prices, 1e-12, 0)
        return is_flat and len(set(self._terms)) == 1 and all(one.price for one in self.counted)

    def dropping(self, dropped: int) -> float | None:
        """Returns the loss, or None if no point is feasible. As a sale needs trades, other terms move if they must."""
        of_its_term = self._terms == self._terms[dropped]
        found = self._solved(self._without(dropped, held=np.ones_like(self.is_on)))
        if found is None and not of_its_term.all():
            found = self._solved(self._without(dropped, held=of_its_term))
        return None if found is None else self._loss(found)

    def replacing(self, dropped: int, worth: float | None) -> Replacement | None:
        """Returns the zero of its term that does best in its place, unless none does better than leaving it empty."""
        may_enter = ~self.is_on & (self._terms == self._terms[dropped])
        columns, signs = self._columns[may_enter], self._signs[may_enter]
        linear = self._without(dropped, held=~may_enter)
        at_most_one = sparse.csr_array((signs, (0 * columns, columns)), shape=(1, len(linear.cost)))
        found = self._solved(with_rows(linear, at_most_one, np.array([1.0 - np.count_nonzero(signs < 0)])))
        if found is None or (worth is not None and self._loss(found) >= worth - SAME_VALUE * (self._scale + worth)):
            return None
        has_entered = self._integer_program.to_program(found.x)[columns] == (signs > 0)
        entered = np.flatnonzero(may_enter)[has_entered]
        return Replacement(self.counted[entered[0]].name, self._loss(found)) if len(entered) else None

    def _without(self, dropped: int, held: Array) -> LinearProgram:
        """Returns the program without the prices and one switch, in which those of the mask stay off if they are.

        A binary can switch something on at each of its values, and then the other one must be free.
        """
        linear, held = self._program.linear, held & ~self.is_on & (self._columns != self._columns[dropped])
        lower, upper, values = linear.lower.copy(), linear.upper.copy(), 1.0 * (self._signs < 0)
        held[dropped] = True
        np.maximum.at(lower, self._columns[held], values[held])
        np.minimum.at(upper, self._columns[held], values[held])
        return replace(linear, cost=linear.cost - self._prices, lower=lower, upper=upper)

    def _solved(self, linear: LinearProgram) -> Solution | None:
        """Returns the optimum, checked since a big M leaks, or None if there is no point. Anything else is raised."""
        if (linear.lower > linear.upper).any():
            return None
        program, problem, clock = replace(self._program, linear=linear), self.refitter.problem, self.refitter.clock
        settings = TreeSettings(clock=clock, gap=LEAST_GAP, most_nodes=_NODES)
        found = solve_mixed_integer(program, settings)
        if found.outcome is Outcome.INFEASIBLE:
            return None
        if found.outcome is Outcome.CONVERGED and found.x is not None:
            x, no_multipliers = self._integer_program.to_problem(found.x), np.zeros(problem.nlp.rows)
            x = np.clip(x, *problem.with_integers_fixed(problem.nlp.lower, problem.nlp.upper, x))
            solution = problem.checked(x, no_multipliers)
            if solution := solution or self.refitter.accurate(problem.widest_state_at(x), x, no_multipliers):
                return solution
        raise NumericalFailure("a neighbouring support was not solved")

    def _without_prices(self, solution: Solution) -> float:
        return float(solution.value - self._prices @ self._integer_program.to_program(solution.x))

    def _loss(self, solution: Solution) -> float:
        return float(self._scale * (self._without_prices(solution) - self._before))


def with_integer_neighbours(
    certificate: Certificate, form: MixedIntegerForm, refitter: Refitter, solution: Solution, is_optimal: bool
) -> Certificate:
    """Adds the costs of dropping, and then those of replacing, each if it can be afforded for all nonzeros."""
    entries = [entry for term in certificate.terms or () for entry in term.entries if entry.value is not None]
    keys, at_zero = {entry.key for entry in entries}, {one.key for one in entries if one.value == (one.before or 0)}
    if refitter.clock.expired or not keys or (len(keys) > _ENTRIES / _SETUP_OF_HIGHS and not is_optimal):
        return certificate
    neighbours = _Neighbours(form, refitter, solution, keys)
    nonzeros = {neighbours.counted[at].key: at for at in np.flatnonzero(neighbours.is_on).tolist()}
    nonzeros = {key: at for key, at in nonzeros.items() if key not in at_zero}  # a rule can hold such a switch on
    if is_optimal and neighbours.only_counts:
        return replace(certificate, worth=dict.fromkeys(nonzeros))
    if len(nonzeros) > neighbours.affordable_programs or not neighbours.refitter.structure.is_convex:
        return certificate
    worth, replacements = dict[str, float | None](), dict[str, Replacement]()
    for key, at in nonzeros.items():
        with suppress(SolverRefusal, *NUMERICAL_FAILURES):
            loss = neighbours.dropping(at)
            worth[key] = None if loss is None else max(loss, 0.0)
    for key in worth if 2 * len(nonzeros) <= neighbours.affordable_programs else ():
        with suppress(SolverRefusal, *NUMERICAL_FAILURES):
            if (replacement := neighbours.replacing(nonzeros[key], worth[key])) is not None:
                replacements[key] = replacement
    return replace(certificate, worth=worth, replacements=replacements)
