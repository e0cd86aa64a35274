"""The one definition of feasibility, for the solver and for the certificate. docs/certificates.md explains it."""

from __future__ import annotations

import numpy as np

from .arrays import Array

TOLERANCE = 1e-6
ROUNDING = 1e-15  # of the magnitudes that enter a computation: a few units in the last place


def allowed_violation(terms: Array, unit: Array | float) -> Array:
    """Small beside the row's terms, and small in the user's units. Callers add the rounding.

    `terms` is the change of each row when every variable moves by its size, which is at most 1 in the user's units.
    `unit` is what 1 in the user's units is for each row.
    """
    return TOLERANCE * np.minimum(terms, unit)
