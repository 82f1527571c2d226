"""The record of one run: what it holds, and how it is saved and read. docs/records.md gives the format."""

import json
import math
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from lyapbench.errors import InputError
from lyapbench.io.destination import atomic_writer

SCHEMA = 1
STATUSES = ("converged", "tol-missed", "max-matvecs", "timeout", "failed")
NOT_ASKED = "run with --no-reference"
BOUND_NOTE = "the error is an upper bound"

_RECORD_START = re.compile(r'^[ \t]*\{\s*"schema"|^\{', re.MULTILINE)
_CONTENT = re.compile(r"\S")
_DAMAGE = (ValueError, msgspec.ValidationError, RecursionError, OverflowError)

_Size = Annotated[int, Meta(gt=0, le=2**63 - 1)]
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Positive = Annotated[float, Meta(gt=0)]
_Amount = Annotated[float, Meta(ge=0)]


@dataclass(frozen=True, kw_only=True)
class Record:
    """A record describes one solver on one problem. A figure that was not measured is None."""

    schema: int = SCHEMA
    problem: str
    problem_label: str | None = None  # A user's own problem may choose its name in tables and plots.
    source: str = "paper"  # It is generated, csr, paper, morwiki, file or function.
    N: _Size
    solver: str
    label: str | None = None  # A plugin may choose its name in tables and plots.
    backend: str
    tol: _Positive
    maxmem: _Size
    max_matvecs: _Count = 10000
    timeout: float = 300.0
    column: _Count = 1  # This is the first column of B that was used.
    columns: _Size = 1
    inner: str | None = None  # Shifted systems were solved in this way: direct, cg or multigrid.
    inner_asked: str | None = None  # This is the option, which may be auto.
    method: str | None = None  # This solver ran. It differs from `solver` for auto.
    lambda_min_factor: _Positive = 1.0  # The solver was told a λmin this many times the true one.
    # These are λmin and λmax before that factor, if they were given or computed for the solver.
    spectrum: Annotated[list[_Positive], Meta(min_length=2, max_length=2)] | None = None
    status: str
    k: _Count | None = None
    matvecs: _Count | None = None
    solves: _Count | None = None
    rank: _Count | None = None
    time_s: _Amount | None = None
    times_s: list[float] = field(default_factory=list)
    setup_s: _Amount | None = None
    total_s: _Amount | None = None
    totals_s: list[_Amount] = field(default_factory=list)
    residual: _Amount | None = None
    unweighted_residual: _Amount | None = None
    relative_error: _Amount | None = None  # This is the error of X, against the problem's reference.
    error_is_bound: bool = False  # The reference shows only that the error is below `relative_error`.
    no_reference: str | None = None  # This short phrase says why the error of X was not measured.
    peak_vectors: float | None = None
    total_vectors: _Amount | None = None
    matrix_vectors: _Amount | None = None  # This is the size of A and E as CSR, and 0 for a stencil.
    # Each check has matvecs, seconds and estimate.
    history: list[dict[str, int | float]] = field(default_factory=list)
    environment: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    created: str = ""  # This is ISO 8601 in UTC, so that the newest sorts last.
    run_key: str = ""  # It is equal for two runs that a suite need not repeat.

    @property
    def problem_title(self) -> str:
        """The label is followed by the parameters, since each set of them is a problem of its own."""
        parameters = self.problem.partition("?")[2].replace("&", ", ")
        return (
            f"{self.problem_label} ({parameters})"
            if self.problem_label and parameters
            else self.problem_label or self.problem
        )

    def version_of(self, name: str) -> object:
        """Return the version of a package, or the fingerprint of a user's solver or problem."""
        packages = self.environment.get("packages")
        return packages.get(name) if isinstance(packages, dict) else None

    def to_json(self) -> str:
        return json.dumps(asdict(self), allow_nan=False)


def save_record(record: Record, folder: Path) -> Path:
    """Write `record` under a name that no other run, earlier or concurrent, can have."""
    label = re.sub(r"[^\w.-]+", "_", f"{record.problem[:60]}-{record.N}-{record.solver[:60]}").lstrip(".")
    path = folder / f"{label}-{record.backend}-{uuid.uuid4().hex[:12]}.json"
    with atomic_writer(path) as stream:
        stream.write(record.to_json().encode() + b"\n")
    return path


def load_records(paths: Iterable[Path], on_damaged: Callable[[str], None]) -> list[Record]:
    """Return the records in the given files and below the given folders, oldest first.

    What is no record is reported to `on_damaged` and skipped.
    """
    records = [record for file in _record_files(paths) for record in _records_in(file, on_damaged)]
    return sorted(records, key=lambda record: record.created)


def require_records(paths: Sequence[Path], on_damaged: Callable[[str], None]) -> list[Record]:
    """Return what `load_records` does, but raise InputError if there is no record."""
    records = load_records(paths, on_damaged)
    if not records:
        raise InputError(
            f"no usable records in {', '.join(map(str, paths))}. "
            "Make some with `lyapbench run laplace4d`, which saves them in results/."
        )
    return records


def _parsed(entry: Any) -> Record:
    """Check a decoded JSON value against the schema. Unknown keys are ignored."""
    if not isinstance(entry, dict) or "schema" not in entry:
        raise ValueError("not a lyapbench record")
    if entry["schema"] != SCHEMA:
        raise ValueError(f"schema {entry['schema']!r} is unknown to this version; upgrade lyapbench")
    record = msgspec.convert(_with_whole_counts(entry), Record)
    if record.status not in STATUSES:
        raise ValueError(f"the status {record.status!r} is unknown")
    if any({"matvecs", "seconds", "estimate"} - set(check) for check in record.history):
        raise ValueError("an entry of 'history' is incomplete")
    return _migrated(replace(record, environment=_with_whole_counts(record.environment)), entry)


def _migrated(record: Record, stored: dict[str, Any]) -> Record:
    """Fill in the keys that an earlier release did not write, as far as the others tell them."""
    # The first release gave a peer the set-up of the Lanczos operator. Its own was in the solve's figures.
    is_peer = record.solver in ("pymor-adi", "cholmod-adi", "pardiso-adi")
    setup = 0 if is_peer else record.setup_s or 0
    times = record.times_s or ([] if record.time_s is None else [record.time_s])
    # Any other set-up may have held a factor of E or a matrix, so the peak with it remains unknown.
    holds_nothing = is_peer or (record.source, record.backend) == ("generated", "tuned")
    implied: dict[str, Any] = {
        "times_s": times,
        "total_s": None if record.time_s is None else record.time_s + setup,
        "totals_s": [each + setup for each in times],
        "total_vectors": record.peak_vectors if holds_nothing else None,
        "method": None if record.residual is None else record.solver,
        "error_is_bound": any(note.startswith(BOUND_NOTE) for note in record.notes),
    }
    return replace(record, **{key: value for key, value in implied.items() if key not in stored})


def _with_whole_counts(entry: dict[str, Any]) -> dict[str, Any]:
    """Turn counts back into integers, since one that went through pandas comes back as 35.0."""
    floats = {key: value for key, value in entry.items() if isinstance(value, float)}
    return entry | {key: int(value) for key, value in floats.items() if value.is_integer()}


def _finite(text: str) -> float | str:
    """NaN and infinity stay text, which no figure may be."""
    return float(text) if math.isfinite(float(text)) else text


def _record_files(paths: Iterable[Path]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a record, or the folder that `run --out` wrote.")
        found = sorted([*path.rglob("*.json"), *path.rglob("*.jsonl")]) if path.is_dir() else [path]
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def _records_in(file: Path, on_damaged: Callable[[str], None]) -> Iterator[Record]:
    """Read a file with a record, an array of them, or several in a row as `run --json` prints them."""
    try:
        content = file.read_bytes()
        text = content.decode(json.detect_encoding(content))
    except (OSError, UnicodeError) as error:
        on_damaged(f"skipped {file}: {error}")
        return
    if not text.strip():
        on_damaged(f"skipped {file}: it is empty")
    decoder, position = json.JSONDecoder(parse_float=_finite, parse_constant=_finite), 0
    while found := _CONTENT.search(text, position):
        start = found.start()
        try:
            value, position = decoder.raw_decode(text, start)
            if not (type(value) is list and any(type(each) is dict and "schema" in each for each in value)):
                yield _parsed(value)
                continue
            for number, entry in enumerate(value, 1):
                try:
                    yield _parsed(entry)
                except _DAMAGE as error:
                    on_damaged(f"skipped {file}, record {number} of an array: {error}")
        except _DAMAGE as error:
            reason = f"not valid JSON ({error})" if isinstance(error, json.JSONDecodeError) else error
            line = text.count("\n", 0, start) + 1
            on_damaged(f"skipped {file}, line {line}: {reason}")
            following = _RECORD_START.search(text, max(position, start + 1))
            position = following.start() if following else len(text)
