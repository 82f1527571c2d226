"""How one figure of a record reads in a table. An empty string means that there is none."""

import math

from lyapbench.bench.records import Record
from lyapbench.report.cases import PEERS

MISSED_MARK = "*"
FAILED = "failed"


def significant(value: float, digits: int = 3) -> str:
    """Fixed notation with `digits` significant digits, or all the digits before the point."""
    if not 1e-6 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def scientific(value: float, decimals: int = 1) -> str:
    mantissa, _, exponent = f"{value:.{decimals}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def tolerance(value: float) -> str:
    """With every digit given, so that two tolerances never read the same."""
    decimals = next(count for count in range(17) if float(f"{value:.{count}e}") == value)
    return scientific(value, decimals)


def poles(record: Record) -> str:
    return "" if record.k is None else str(record.k)


def matvecs(record: Record) -> str:
    if record.status == "failed" and record.solver not in PEERS:
        return FAILED
    if record.matvecs is None:
        return ""
    if record.status == "max-matvecs":
        return f">{record.max_matvecs}"
    if record.status == "timeout":
        return f">{record.matvecs}"
    return f"{record.matvecs}{_mark(record)}"


def residual(record: Record) -> str:
    if record.status == "failed":
        return FAILED
    return "" if record.residual is None else scientific(record.residual) + _mark(record)


def seconds(record: Record) -> str:
    if record.status == "failed":
        return FAILED
    if record.status == "timeout":
        return f">{record.timeout:g}"
    if record.time_s is None:
        return ""
    if record.status == "max-matvecs":
        return f">{significant(record.time_s)}"
    return significant(record.time_s) + _mark(record) + _spread(record)


def peak_vectors(record: Record) -> str:
    return "" if record.peak_vectors is None else f"{record.peak_vectors:.0f}"


def time_ratio(numerator: Record | None, denominator: Record | None) -> str:
    """Only between runs that came to their end: a capped time is a bound, not a measurement."""
    if numerator is None or denominator is None or not (numerator.time_s and denominator.time_s):
        return ""
    if {numerator.status, denominator.status} - {"converged", "tol-missed"}:
        return ""
    ratio = numerator.time_s / denominator.time_s
    return (f"{ratio:.2f}" if 0.1 <= ratio < 10 else significant(ratio)) + (
        _mark(numerator) or _mark(denominator)
    )


def _mark(record: Record) -> str:
    return MISSED_MARK if record.status == "tol-missed" else ""


def _spread(record: Record) -> str:
    if len(record.times_s) < 2 or not record.time_s:
        return ""
    return f" ±{(max(record.times_s) - min(record.times_s)) / 2 / record.time_s:.0%}"
