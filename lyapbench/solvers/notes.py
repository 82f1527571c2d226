"""The kinds of a solver's notes. Code tells them apart by type, and callers get them as plain strings."""

from lyapbench.grading.rank import FULL_PRECISION
from lyapbench.solvers.zolotarev import Interval

_REACH = 20  # The roundings of a long run add up to at most this many times the noise of one.
_SPECTRUM_SLACK = 0.01  # A given spectrum may be off by this share, since people round eigenvalues.


class MissNote(str):
    """Says why the residual stays above tol. It is dropped if the final factor meets tol after all."""


class FloorNote(MissNote):
    """Says that rounding keeps the residual above tol."""


class EarlyStopNote(str):
    """Says that a method stopped when its estimate reached the level of rounding."""


class RepairNote(str):
    """Says that a miss led to another pass."""


class ReplayNote(str):
    """Says that the second pass got other products than the first."""


class SpectrumNote(str):
    """Says that the spectrum which the caller gave is wrong."""


class BudgetNote(str):
    """Says how a method dealt with maxmem."""


def spectrum_notes(given: Interval | None, ritz: Interval) -> list[str]:
    """Return a note if the extreme `ritz` values lie outside the spectrum that the caller has `given`."""
    low, high = ritz
    if given is None or (low > (1 - _SPECTRUM_SLACK) * given[0] and high < (1 + _SPECTRUM_SLACK) * given[1]):
        return []
    return [SpectrumNote(f"the given spectrum is wrong: A has eigenvalues from {low:.3g} to {high:.3g}")]


def floor_note(residual: float) -> FloorNote:
    """Return the note that rounding keeps the residual at this level."""
    return FloorNote(f"tol is below what rounding allows: the residual stops falling near {residual:.0e}")


def miss_note(residual: float, noise: float) -> MissNote:
    """Say why a run ended at `residual`. Rounding is blamed only if its `noise` can explain that."""
    if residual <= max(_REACH * noise, FULL_PRECISION):
        return floor_note(residual)
    return MissNote(
        f"the residual stops falling above tol: it is near {residual:.0e}, and double precision would allow "
        f"{noise:.0e}. Products with A may be less exact than that"
    )
