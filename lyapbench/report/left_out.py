"""The runs that a suite left out. Each is kept like a failed record, in a file that is not read as one."""

from pathlib import Path

from lyapbench.bench.records import Record
from lyapbench.io.atomic import atomic_writer

SUFFIX = ".left-out"


def save_left_out(record: Record, folder: Path) -> None:
    """Save that a run was left out, for the reason in `record.error`.

    The file replaces the one from an earlier try at the same run.
    """
    with atomic_writer(folder / f"{record.run_key}{SUFFIX}") as stream:
        stream.write(record.to_json().encode() + b"\n")
