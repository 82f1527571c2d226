"""The kinds of a solver's notes. Code tells them apart by type, and callers get them as plain strings."""

from lyapbench.grading.noise import FULL_PRECISION

_REACH = 20  # The roundings of a long run add up to at most this many times the noise of one.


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
