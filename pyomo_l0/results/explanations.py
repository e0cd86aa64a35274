"""Plain words for the checks: what each asks, what a failure means for an answer, and what to do about it."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .certificate import Certificate


QUESTIONS = {
    "Feasible": "Does every constraint, bound and cardinality constraint hold?",
    "S-stationary": "With the zeros fixed, do multipliers on the constraints balance the objective's slope?",
    "AS-stationary": "Do they in the limit of nearby points, as at every local minimum?",
    "SP-LICQ": "Are the binding constraints and zeros independent, so that their multipliers are unique?",
    "SP-MFCQ": "Are they independent enough for the multipliers to be bounded?",
    "SP-RCPLD": "Are they regular enough for a minimum to have multipliers, as linear ones always are?",
    "AS-regular": "Must an AS-stationary point here be S-stationary too?",
    "SP-SONC": "Is there no critical direction in which the objective curves downwards?",
    "SP-SOSC": "Does it curve upwards in all of them, so that no point nearby is as good?",
}
_IF_HARMLESS = {
    "SP-LICQ": "some binding constraints or zeros repeat others, so other multipliers would fit as well",
    "SP-MFCQ": "some binding constraints or zeros imply others, so a multiplier can be too large to interpret",
    "SP-RCPLD": "the constraints are degenerate here, but multipliers were found all the same",
    "AS-regular": "the constraints are degenerate here, but multipliers were found all the same",
    "SP-SOSC": "other points nearby may be just as good",
}
ADVICE = {
    "Feasible": "Check the named constraints and the data behind them, or solve again from this point.",
    "S-stationary": "Solve again from this point with l0.solve, or tighten the tolerance of the solver that gave it. "
    "If that solver left small entries that are meant to be zeros, raise zero_tolerance. "
    "If SP-MFCQ fails too, multipliers may not exist: rewrite the constraints that it names.",
    "AS-stationary": "A local minimum always has this property, so solve again from this point.",
    "SP-LICQ": "The multipliers may not be unique, so do not rely on their values. Remove one of the named constraints "
    "if the others imply it. The point itself can still be a minimum.",
    "SP-MFCQ": "The multipliers are unbounded or do not exist. Remove repeated equalities, merge opposite inequalities "
    "into one equality, and write g(x) = 0 in place of g(x)**2 = 0.",
    "SP-SONC": "Move a little along the witness direction and solve again, or use starts=N.",
    "SP-SOSC": "The point may not be the only one with its value. If that matters, add a small quadratic term, or "
    "remove variables that duplicate others.",
}
IF_UNDECIDED = (
    "The reasons above give the figures in your own units, so judge whether they matter. Units in which the values "
    "are near 1, and variables measured from a nearby origin, usually decide it."
)


def harmless_failures(certificate: Certificate) -> dict[str, str]:
    """Returns a sentence for each check that fails although the conclusion does not rest on it."""
    if not certificate.checks["S-stationary"].holds:
        return {}
    failed = [title for title in _IF_HARMLESS if certificate.checks[title].holds is False]
    if not certificate.is_a_minimum:  # SP-SOSC would have proven one
        failed = [title for title in failed if title != "SP-SOSC"]
    return {title: f"The conclusion does not need {title}: {_IF_HARMLESS[title]}." for title in failed}
