"""What a result says about a model that is legal, but probably not what was meant."""

from __future__ import annotations

import numpy as np

from ..frontend.compiler.model import CompiledModel
from ..modeling.counted import Counted, label
from ..modeling.names import name_list


def semicontinuous_notice(compiled: CompiledModel) -> str:
    """Returns a sentence, after a space, on entries whose bounds (l, u) defeat their min_size; or nothing."""
    problem, entries = compiled.problem, compiled.view.counted.entries
    movable = (problem.nlp.lower < problem.nlp.upper)[: problem.entries]
    stuck = np.flatnonzero((problem.counting.min_size > 0) & problem.always_on[problem.counting.indicator_of] & movable)
    if not len(stuck):
        return ""
    return (
        f" The bounds of {name_list([label(entries[at]) for at in stuck], 3)} exclude 0, so min_size cannot switch "
        'them off; for "zero, or between l and u", use the bounds (0, u) and min_size=l.'
    )


def weights_notice(counted: Counted) -> str:
    """Returns a sentence, after a space, on terms whose weights have no rho to multiply; it is empty if none has."""
    if not counted.idle_weights:
        return ""
    return (
        f" The weights of {name_list(counted.idle_weights, 3)} have no effect without rho: they multiply the price, "
        "and max_nonzeros counts each nonzero once."
    )
