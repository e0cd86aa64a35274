"""The parts of the solver that `switch_off.py --off` can turn off, one at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Switch(NamedTuple):
    """Turns a part off by patching `target` with `replacement`.

    `target` is the dotted path under which the attribute is looked up: after `from .beam import f`, that is the
    importing module's `f`.

    A switch is rerun only on the cases that use it. If `is_used` is given, it decides that from a `Result` (for a path,
    from that of each point). Otherwise a function or method is used where it returns something other than the
    replacement does, so the replacement is called too and must have no side effects. One that is annotated `-> None`
    is used wherever it is called. Any other target, such as a threshold, counts as used by every case.
    """

    target: str
    replacement: Any
    is_used: Callable[[Any], bool] | None = None


SWITCHES: dict[str, Switch] = {
    "beam": Switch("pyomo_l0.search.improvement.improved_by_beam", lambda refitter, solution: None),
    "dense-elimination": Switch("pyomo_l0.engines.elimination._DENSE_ORDER", 0),
}
