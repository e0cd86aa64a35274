"""What Pyomo's interfaces and the exit code may claim of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .result import Result


def has_closed_gap(result: Result) -> bool:
    return result.gap is not None and result.gap <= result.options["rel_gap"]


def is_optimal(result: Result) -> bool:
    """Returns whether the solve has ended at a certified point, or at a point that a bound proves optimal."""
    if result.status != "solved" or result.certificate is None:
        return False
    return result.certificate.certified or has_closed_gap(result)


def is_refuted(result: Result) -> bool:
    """Returns whether the solve has ended as `solved` at a point that the certificate shows to be no minimum."""
    if result.status != "solved" or result.certificate is None or is_optimal(result):
        return False
    return False in (result.certificate.s_stationary.holds, result.certificate.sp_sonc.holds)
