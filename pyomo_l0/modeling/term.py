"""One statement of what is counted, as the user gave it, and the model component that holds one."""

from __future__ import annotations

from collections.abc import Iterator, ValuesView
from dataclasses import KW_ONLY, dataclass, fields
from typing import Annotated, Any

from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numeric_expr import NumericExpression

from ..errors import ModelError


def _generators_as_lists(items: Any) -> Any:
    """Generators are read now, since a term is read again at every solve."""
    if isinstance(items, IndexedComponent_slice):
        return items
    return (
        [_generators_as_lists(item) for item in items]
        if isinstance(items, Iterator | ValuesView | list | tuple)
        else items
    )


@dataclass
class Term:
    """The text in each annotation is the argument's help."""

    sparse: Annotated[Any, "what is counted: a Var, a slice, an expression, or a list of these"] = None
    rho: Annotated[Any, "the price of one nonzero: a number or a Param"] = None
    _: KW_ONLY
    weights: Annotated[Any, "a factor on rho for each entry or group: a mapping, a Param or a sequence"] = None
    groups: Annotated[Any, "lists of variables; a group counts once if any member is nonzero"] = None
    max_nonzeros: Annotated[Any, "the most entries or groups that may be nonzero"] = None
    min_nonzeros: Annotated[Any, "the fewest entries that must be nonzero; it needs min_size"] = None
    min_size: Annotated[Any, "each entry is 0 or at least this large: a number, or a mapping like weights"] = None

    def __post_init__(self) -> None:
        self.sparse, self.groups = _generators_as_lists(self.sparse), _generators_as_lists(self.groups)

    @property
    def names_entries(self) -> bool:
        return self.sparse is not None or self.groups is not None

    def given(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(Term) if getattr(self, f.name) is not None}

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> Term:
        """Removes the term's arguments from the dictionary."""
        return cls(**{f.name: arguments.pop(f.name, None) for f in fields(cls)})


class L0PenaltyNeedsTheL0SolverOrATransformation(NumericExpression):
    """Evaluates to 0, but no solver interface knows it; its name is what their error message shows."""

    __slots__ = ()
    args = ()

    def __init__(self, _args: Any = ()) -> None:
        # Older versions of Pyomo have this slot, and pickle it.
        if hasattr(NumericExpression, "_args_"):
            NumericExpression.__init__(self, ())

    def nargs(self) -> int:
        return 0

    def getname(self, *_args: Any, **_keywords: Any) -> str:
        return type(self).__name__

    def _to_string(self, _values: Any, _verbose: Any, smap: Any) -> str:
        if smap is not None:  # the writers of GAMS and BARON files pass their symbols; pprint has none
            raise ModelError("a model with an active L0Penalty needs the l0 solver or a transformation")
        return self.getname()

    def _apply_operation(self, _values: Any) -> float:
        return 0.0

    def _is_fixed(self, _values: Any) -> bool:
        return False


class L0Penalty(ScalarBlock):
    """Adds `rho * (weighted number of nonzeros)` to the model's objective, against its sense.

    Args:
        sparse: a Var, a slice, an expression, or a list of these.
        rho: the price of one nonzero; a number or a Param.
        weights: a factor on rho for each entry (or group): a mapping by index or by variable, or a sequence.
        groups: lists of variables; a group counts once if any member is nonzero.
        max_nonzeros: the most entries (or groups) that may be nonzero.
        min_nonzeros: the fewest entries that must be nonzero. It needs `min_size`.
        min_size: each entry is 0 or at least this large in magnitude; a number, or a mapping like `weights`.
    """

    def __init__(
        self,
        sparse: Any = None,
        rho: Any = None,
        *,
        weights: Any = None,
        groups: Any = None,
        max_nonzeros: Any = None,
        min_nonzeros: Any = None,
        min_size: Any = None,
        doc: str | None = None,
    ) -> None:
        super().__init__(doc=doc)
        self._term = Term(
            sparse,
            rho,
            weights=weights,
            groups=groups,
            max_nonzeros=max_nonzeros,
            min_nonzeros=min_nonzeros,
            min_size=min_size,
        )
        if not self._term.names_entries:
            raise ModelError("L0Penalty needs the variables to count, or groups=")
        # Some solver interfaces skip component types that they do not know, but none skips a constraint.
        self.guard = Constraint(expr=L0PenaltyNeedsTheL0SolverOrATransformation() <= 0)


def term_of(penalty: L0Penalty) -> Term:
    """A function and no attribute, since users may give a block's components any name."""
    return penalty._term
