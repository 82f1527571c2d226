"""Experiments as one tidy table: a row for each run, a column for each figure, numbers unrounded."""

from typing import Any

import pandas as pd

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import PublishedRow
from lyapbench.report.cases import Experiment
from lyapbench.report.layout import printable

_RECORD_KEYS = (
    *("problem", "source", "N", "solver", "backend", "tol", "maxmem", "max_matvecs", "timeout", "column"),
    *("status", "k", "matvecs", "rank", "residual", "peak_vectors", "setup_s", "time_s"),
)
_ENVIRONMENT_KEYS = (
    *("threads", "ranks", "machine", "cpu", "blas", "blas_kernel"),
    *("python", "lyapbench", "input_checksum"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def render(experiments: list[Experiment], paper: bool) -> str:
    rows = [
        _measured(record) | (_published(case.published, record.solver) if paper else {})
        for experiment in experiments
        for case in experiment.cases
        for record in case.runs.values()
    ]
    # As objects, a count stays a whole number beside a missing one.
    frame = pd.DataFrame([{key: _inert(value) for key, value in row.items()} for row in rows], dtype=object)
    return frame.to_csv(index=False, lineterminator="\n").removesuffix("\n")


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


def _published(row: PublishedRow | None, solver: str) -> dict[str, Any]:
    matvecs = row.matvecs.get(solver) if row else None
    seconds = row.seconds.get(solver) if row else None
    return {
        "paper_k": row.k if row and solver in ("compress", "two-pass") else None,
        "paper_matvecs": None if matvecs is None else int(str(matvecs).lstrip(">")),
        "paper_matvecs_capped": None if matvecs is None else isinstance(matvecs, str),
        "paper_residual": row.residual.get(solver) if row else None,
        "paper_time_s": None if seconds is None else float(str(seconds).lstrip(">")),
        "paper_time_capped": None if seconds is None else isinstance(seconds, str),
    }


def _inert(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe makes it text."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.startswith(_FORMULA_STARTS) else text
