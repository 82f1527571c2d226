"""How one figure of a run reads in a table. An empty string means that there is none."""

import math

from lyapbench.bench.time_ratio import TimeRatio, paired_ratio
from lyapbench.io.inert import printable as printable
from lyapbench.report.comparison.published import Published
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import is_peer

MISSED_MARK = "*"
CAPPED_MARK = ">"
SPREAD_MARK = "±"
OVER_BUDGET_MARK = "!"
NO_SETUP_MARK = "+"
UNDECIDED_MARK = "?"
BOUND_MARK = "<"
FAILED = "failed"


def significant(value: float, digits: int = 3) -> str:
    """Return `value` in fixed notation, with `digits` significant digits or all those before the point."""
    if not 1e-6 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def scientific(value: float, decimals: int = 1) -> str:
    mantissa, _, exponent = f"{value:.{decimals}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def tolerance(value: float) -> str:
    """Return `value` with every digit that it has, so that two tolerances never read the same."""
    decimals = next(count for count in range(17) if float(f"{value:.{count}e}") == value)
    return scientific(value, decimals)


def count(value: int | None) -> str:
    return "" if value is None else str(value)


def poles(run: Run) -> str:
    return count(run.record.k)


def solves(run: Run) -> str:
    return count(run.record.solves or None)


def matvecs(run: Run) -> str:
    record = run.record
    if record.status == "failed" and not is_peer(record.solver):
        return FAILED
    if record.matvecs is None:
        return ""
    if record.status == "max-matvecs":
        return f"{CAPPED_MARK}{record.max_matvecs}"
    if record.status == "timeout":
        return f"{CAPPED_MARK}{record.matvecs}"
    return f"{record.matvecs}{_mark(run)}"


def residual(run: Run) -> str:
    if run.record.status == "failed":
        return FAILED
    return "" if run.record.residual is None else scientific(run.record.residual) + _mark(run)


def error(run: Run) -> str:
    return "" if run.error is None else BOUND_MARK * run.record.error_is_bound + scientific(run.error)


def unweighted_residual(run: Run) -> str:
    return scientific(run.record.unweighted_residual or 0) if run.residuals_differ else ""


def seconds(run: Run) -> str:
    if run.record.status == "failed":
        return FAILED
    if run.record.status == "timeout":
        return f"{CAPPED_MARK}{run.record.timeout:g}"
    if run.seconds is None:
        return ""
    if run.record.status == "max-matvecs":
        return f"{CAPPED_MARK}{significant(run.seconds)}"
    return significant(run.seconds) + NO_SETUP_MARK * run.lacks_setup_time + _mark(run)


def spread(run: Run) -> str:
    return f"{SPREAD_MARK}{run.spread:.0%}" if run.spread is not None and run.ended else ""


def memory(run: Run) -> str:
    """Return the run's peak in vectors, or in megabytes where fixed overhead swamps those."""
    if run.vectors is None:
        return ""
    marks = NO_SETUP_MARK * run.lacks_setup_memory + OVER_BUDGET_MARK * run.over_budget
    return f"{run.megabytes(run.vectors):.2f}{marks} MB" if run.swamped else f"{run.vectors:.0f}{marks}"


def time_ratio(numerator: Run | None, denominator: Run | None) -> str:
    """Return the ratio of two runs' times, if both ended: a capped time is a bound and no measurement."""
    if numerator is None or denominator is None or not (numerator.seconds and denominator.seconds):
        return ""
    if not (numerator.ended and denominator.ended):
        return ""
    if numerator is denominator:
        return "1.00" + _mark(numerator)
    ratio = paired_ratio(numerator.samples, denominator.samples)
    return ratio_text(ratio, _mark(numerator) or _mark(denominator))


def ratio_text(ratio: TimeRatio, suffix: str) -> str:
    """Return the ratio and its `suffix`, with the larger side of its interval, if that is of any use."""
    value = f"{ratio.value:.2f}" if 0.1 <= ratio.value < 10 else significant(ratio.value)
    if ratio.margin is None or (percent := math.ceil(100 * (ratio.margin - 1))) >= 100:
        return value + suffix + UNDECIDED_MARK * (not ratio.is_decided)
    return f"{value}{suffix} {SPREAD_MARK}{percent}%"


def published(row: Published, quantity: str, solver: str, inner: str | None) -> str:
    figure = row.figure(quantity, solver, inner)
    if figure is None:
        return ""
    return scientific(float(figure)) if quantity == "residual" else str(figure)


def _mark(run: Run) -> str:
    return MISSED_MARK if run.record.status == "tol-missed" else ""
