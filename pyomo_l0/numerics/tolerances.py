"""The tolerances that methods share, and the one definition of feasibility, which docs/certificates.md explains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # `import pyomo_l0` loads this file, and must not load SciPy
    from .arrays import Array

TOLERANCE = 1e-6  # of a certificate
ROUNDING = 1e-15  # of the magnitudes that enter a computation: a few units in the last place
NEARLY_WHOLE = 1e-9  # a computed bound such as 0.3 / 0.1 is taken for the whole number beside it

# In scaled units, in which rho and a variable's typical move are about 1.
FEASIBILITY = 1e-9  # what a refit aims at: a violation of this share of its constraint's terms
LOOKS_NONZERO = 1e-6  # for a point that has no y variables to be compared with
SAME_VALUE = 1e-6  # the error of a quick refit, which stops early
RELATIVE_TIE, ABSOLUTE_TIE = 1e-11, 1e-13  # two accurate refits of one support differ by this much
LEAST_GAP = 1e-9  # for an optimum of zero
STILL_FALLING = 1e-3  # a gain, in units of rho, that tells a ray from a flat direction


def allowed_violation(terms: Array, unit: Array | float) -> Array:
    """Returns a violation that is small beside the constraint's terms and in the user's units. Callers add rounding.

    `terms` is each constraint's change when every variable moves by its size, which is at most 1 in the user's units.
    `unit` is what 1 in the user's units is for each constraint.
    """
    return TOLERANCE * np.minimum(terms, unit)
