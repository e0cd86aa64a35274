"""The solution loader of Pyomo's new solver interface."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from ..modeling.variables import assign_booleans
from ..postsolve.suffixes import by_component, load_suffixes, suffix_values

if TYPE_CHECKING:
    from ..results.result import Result


def _selected(values: ComponentMap, wanted: Any) -> ComponentMap:
    return values if wanted is None else ComponentMap((item, values[item]) for item in wanted)


class Loader(SolutionLoader):
    def __init__(self, model: BlockData, result: Result) -> None:
        self._model, self._result = model, result

    def get_number_of_solutions(self) -> int:
        return int(self._result.certificate is not None)

    def _check(self, multiplier_error: type[Exception] | None = None) -> None:
        """Raises if there is no solution. With `multiplier_error`, raises that if the solution has no multipliers."""
        if self._result.certificate is None:
            raise NoSolutionError()
        if multiplier_error is not None and not self._result.certificate.s_stationary.holds:
            raise multiplier_error()

    def get_vars(self, vars_to_load: Any = None) -> ComponentMap:
        self._check()
        return _selected(by_component(self._model, Var, self._result.variables), vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> dict[Any, float]:
        self._check(NoDualsError)
        return dict(_selected(suffix_values(self._model, self._result, "dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Any = None) -> ComponentMap:
        self._check(NoReducedCostsError)
        return _selected(suffix_values(self._model, self._result, "rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        self._check()
        load_suffixes(self._model, self._result)

    def load_solution(self) -> None:
        self._check()
        StaleFlagManager.mark_all_as_stale()
        super().load_solution()
        assign_booleans(self._model, self._result.variables)
