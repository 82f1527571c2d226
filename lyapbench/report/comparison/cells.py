"""How one figure of a run reads in a table. An empty string means that there is none."""

import math

from lyapbench.bench.time_ratio import paired_ratio
from lyapbench.report.comparison.runs import Run

MARKS = {
    "*": "* tol-missed: its residual or error is above tol.",
    ">": "> stopped at a limit.",
    "<": "< an upper bound: the reference is no more exact.",
    "!": "! over budget.",
    "(": "In brackets, a ratio's 95% interval.",
}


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


def matvecs(run: Run) -> str:
    record = run.record
    if record.matvecs is None or record.status == "failed":
        return ""
    if record.status == "max-matvecs":
        return f">{record.max_matvecs}"
    return f">{record.matvecs}" if record.status == "timeout" else str(record.matvecs)


def residual(run: Run) -> str:
    return "" if run.record.residual is None else scientific(run.record.residual) + _missed(run)


def error(run: Run) -> str:
    return "" if run.error is None else "<" * run.record.error_is_bound + scientific(run.error)


def seconds(run: Run) -> str:
    if run.record.status == "failed":
        return "failed"
    if run.record.status == "timeout":
        return f">{run.record.timeout:g}"
    return "" if run.seconds is None else ">" * (not run.ended) + significant(run.seconds) + _missed(run)


def memory(run: Run) -> str:
    """Return the run's peak in vectors, or in megabytes where fixed overhead swamps those."""
    if run.vectors is None:
        return ""
    mark = "!" * run.over_budget
    return f"{run.megabytes(run.vectors):.2f} MB{mark}" if run.swamped else f"{run.vectors:.0f}{mark}"


def time_ratio(run: Run | None, base: Run | None) -> str:
    """Return the ratio of two times, as in `0.96 (0.90 to 1.03)`. A capped time is a bound, and has none."""
    if not (run and base and run.ended and base.ended and run.seconds and base.seconds):
        return ""
    if run is base:
        return "1"
    value, margin = paired_ratio(run.samples, base.samples)
    text = _factor(value) + (_missed(run) or _missed(base))
    return f"{text} ({_factor(value / margin)} to {_factor(value * margin)})" if margin else text


def _factor(value: float) -> str:
    return significant(value, 2 if value < 0.995 else 3)


def _missed(run: Run) -> str:
    return "*" * (run.record.status == "tol-missed")
