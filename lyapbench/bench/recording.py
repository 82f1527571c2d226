"""Turns the samples of a job into its record, and finds the jobs that have one."""

import hashlib
import json
import math
import re
import statistics
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from lyapbench.bench.environment import blas_obeys_threads, environment
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.own_problem import OwnInstance
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.plugins import Plugin
from lyapbench.bench.records import NOT_ASKED, Record, load_records
from lyapbench.bench.reference.checked_solution import ErrorFigure
from lyapbench.problems.instances import Instance

_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:[A-Za-z]:|~)?[/\\](?:[^\s'"/\\][^'"/\\\n:,;]*[/\\])+""")
_NOT_IN_KEY = ("os", "memory_bytes")  # A reboot can change these.


def run_key(instance: Instance, job: Job, ranks: int = 1) -> str:
    """Return a hash that is equal for the same input, options, code and machine."""
    facts = environment(instance, job, ranks)
    identity = [
        (instance.problem, instance.source, instance.N, instance.column),
        vars(job) | {"solver": job.solver.name, "may_repeat": None},
        {name: fact for name, fact in facts.items() if name not in _NOT_IN_KEY},
    ]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def finished_runs(folder: Path, on_damaged: Callable[[str], None], with_error: bool) -> dict[str, Record]:
    """Return the newest records in `folder` itself by run key, unless they failed or lack a wanted error."""
    newest = {record.run_key: record for record in load_records(folder.glob("*.json"), on_damaged)}
    return {
        key: record
        for key, record in newest.items()
        if record.status != "failed" and not (with_error and _error_was_not_tried(record))
    }


def _error_was_not_tried(record: Record) -> bool:
    has_factor = record.residual is not None
    return has_factor and record.relative_error is None and record.no_reference in (None, NOT_ASKED)


def record_of(instance: Instance, job: Job, samples: list[Sample], ranks: int = 1) -> Record:
    """Return the record of a job's samples.

    The worst repeat decides the status, so that a solver with random choices gains nothing by luck.
    """
    last = samples[-1]
    worst = last if last.residual is None else max(samples, key=lambda sample: sample.residual or 0)
    times = [sample.seconds for sample in samples if sample.seconds is not None]
    setups = [sample.setup_s for sample in samples if sample.setup_s is not None]
    totals = [sample.seconds + (sample.setup_s or 0) for sample in samples if sample.seconds is not None]
    unweighted = worst.unweighted_residual
    error = max((sample.error_figure for sample in samples), key=_error_or_infinity)
    notes = [*instance.notes, *_conditions(instance, job), *worst.notes, *error.notes]
    return Record(
        problem=instance.problem,
        problem_label=instance.function.label if isinstance(instance, OwnInstance) else None,
        source=instance.source,
        N=instance.N,
        column=1 if instance.column == "all" else instance.column,
        columns=instance.columns,
        solver=job.solver.name,
        label=job.solver.function.label if isinstance(job.solver, Plugin) else None,
        backend=job.backend,
        tol=job.tol,
        maxmem=job.maxmem,
        max_matvecs=job.matvec_cap(instance),
        inner=worst.inner,
        inner_asked=job.inner,
        method=worst.method,
        lambda_min_factor=job.lambda_min_factor or 1.0,
        spectrum=list(spectrum) if (spectrum := job.extra_spectrum(instance)) else None,
        timeout=job.timeout,
        status=worst.status,
        k=worst.k,
        matvecs=worst.matvecs,
        solves=worst.solves,
        rank=worst.rank,
        residual=worst.residual,
        unweighted_residual=unweighted if unweighted is not None and math.isfinite(unweighted) else None,
        relative_error=error.relative_error,
        error_is_bound=error.is_bound,
        no_reference=error.no_reference and _without_folders(error.no_reference),
        time_s=statistics.median(times) if times else None,
        times_s=times,
        setup_s=statistics.median(setups) if setups else None,
        total_s=statistics.median(totals) if totals else None,
        totals_s=totals,
        peak_vectors=_largest(sample.peak_vectors for sample in samples),
        total_vectors=_largest(sample.total_vectors for sample in samples),
        matrix_vectors=_matrix_vectors(instance),
        history=[asdict(check) for check in worst.history if math.isfinite(check.estimate)],
        environment=environment(instance, job, ranks),
        notes=[_without_folders(note) for note in notes],
        error=worst.error and _without_folders(worst.error),
        created=datetime.now(UTC).isoformat(timespec="microseconds"),
        run_key=run_key(instance, job, ranks),
    )


def _error_or_infinity(figure: ErrorFigure) -> float:
    """Return the error of X, or infinity if there is none, so that such a repeat is the worst."""
    return math.inf if figure.relative_error is None else figure.relative_error


def _conditions(instance: Instance, job: Job) -> list[str]:
    """Return what a reader must know to compare the run with others."""
    notes = []
    if job.extra_spectrum(instance):
        notes.append("The solver was given a spectrum, computed beforehand and not timed.")
    if not blas_obeys_threads():
        notes.append("This BLAS ignores thread limits, so `threads` holds for lyapbench's own kernels only.")
    return notes


def _matrix_vectors(instance: Instance) -> float | None:
    if instance.matrices is None or instance.has_functions:
        return 0.0 if instance.is_stencil else None
    stored = (matrix for matrix in instance.matrices[:2] if matrix is not None)
    size = sum(part.nbytes for matrix in stored for part in (matrix.data, matrix.indices, matrix.indptr))
    return round(size / (8 * instance.N), 2)


def _largest(peaks: Iterable[float | None]) -> float | None:
    return max((round(peak, 2) for peak in peaks if peak is not None), default=None)


def _without_folders(text: str) -> str:
    """Records get published, so an absolute path is cut to its file name."""
    return _FOLDERS.sub("", text)
