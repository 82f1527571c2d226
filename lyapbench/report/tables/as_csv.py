"""Runs as one tidy table: a row for each run, a column for each figure, numbers unrounded."""

import csv
import io
from typing import Any

from lyapbench import defaults
from lyapbench.bench.records import Record
from lyapbench.io.inert import inert_cell
from lyapbench.report.comparison.published import Published, published_for, published_for_misjudged
from lyapbench.report.comparison.run_figures import Run

_RECORD_KEYS = (
    *("problem", "source", "N", "solver", "backend", "tol", "maxmem", "max_matvecs", "timeout", "column"),
    *("status", "k", "matvecs", "rank", "residual", "peak_vectors", "setup_s", "time_s"),
)
_ENVIRONMENT_KEYS = (
    *("threads", "ranks", "machine", "cpu", "blas", "blas_kernel"),
    *("python", "lyapbench", "input_checksum"),
)
_FURTHER_KEYS = (
    *("columns", "inner", "lambda_min_factor", "method"),
    *("solves", "total_s", "total_vectors", "unweighted_residual"),
)
_ERROR_KEYS = ("relative_error", "no_reference")
# Any other value changes what a row means, so its column is then added to every format.
_USUAL: dict[str, tuple[object, ...]] = {
    "columns": (1,),
    "inner_asked": (None, defaults.INNER),
    "lambda_min_factor": (1,),
    "error_is_bound": (False,),
}


def render(runs: list[Run], paper: bool, full: bool) -> str:
    """Return the CSV text of `runs`.

    Scripts count on the order of the columns, so later additions come last. `paper` adds the authors'
    figures, and `full` the keys that the first release lacked.
    """
    graded = any(getattr(run.record, key) is not None for run in runs for key in _ERROR_KEYS)
    telling = [
        key for key, usual in _USUAL.items() if any(getattr(run.record, key) not in usual for run in runs)
    ]
    rows = [
        _measured(record)
        | (_published(record, "paper") if paper else {})
        | ({key: getattr(record, key) for key in _FURTHER_KEYS} if full else {})
        | (_published(record, "revised") if paper and full else {})
        | ({key: getattr(record, key) for key in _ERROR_KEYS} if graded else {})
        | _plainly_named(run)
        | {key: getattr(record, key) for key in telling}
        for run in runs
        for record in [run.record]
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0], *(map(_inert, row.values()) for row in rows)])
    return text.getvalue().removesuffix("\n")


def _measured(record: Record) -> dict[str, Any]:
    return {
        **{key: getattr(record, key) for key in _RECORD_KEYS},
        "time_min_s": min(record.times_s, default=None),
        "time_max_s": max(record.times_s, default=None),
        "repeats": len(record.times_s),
        **{key: record.environment.get(key) for key in _ENVIRONMENT_KEYS},
        "created": record.created,
        "error": record.error,
    }


def _plainly_named(run: Run) -> dict[str, Any]:
    """Return the figures that tables show, which `time_s`, `peak_vectors` and `error` are not."""
    record, timed = run.record, run.seconds is not None
    low, high = record.spectrum or (None, None)
    return {
        "name": run.name,
        "solve_time_s": record.time_s,
        "total_time_s": run.seconds,
        "total_time_min_s": min(run.samples) if timed else None,
        "total_time_max_s": max(run.samples) if timed else None,
        "total_peak_vectors": record.total_vectors,
        "error_of_X": record.relative_error,
        "failure_message": record.error,
        "spectrum_low": low,
        "spectrum_high": high,
    }


def _published(record: Record, origin: str) -> dict[str, Any]:
    rows = (row for row in published_for(record) + published_for_misjudged(record) if row.origin == origin)
    row = next(rows, Published(origin))
    k, matvecs, residual, seconds, solves = (
        row.figure(quantity, record.solver, record.inner)
        for quantity in ("k", "matvecs", "residual", "seconds", "solves")
    )
    if origin == "revised":
        figures = {"k": k, "matvecs": matvecs, "solves": solves, "residual": residual, "time_s": seconds}
        return {f"revised_{key}": figure for key, figure in figures.items()}
    return {
        "paper_k": k,
        "paper_matvecs": None if matvecs is None else int(str(matvecs).lstrip(">")),
        "paper_matvecs_capped": None if matvecs is None else isinstance(matvecs, str),
        "paper_residual": residual,
        "paper_time_s": None if seconds is None else float(str(seconds).lstrip(">")),
        "paper_time_capped": None if seconds is None else isinstance(seconds, str),
    }


def _inert(value: Any) -> Any:
    return inert_cell(value) if isinstance(value, str) else value
