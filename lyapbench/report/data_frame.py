"""Saved records as a pandas DataFrame, for a reader's own analysis."""

import math
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from lyapbench.errors import InputError
from lyapbench.report.record_paths import chosen_records

if TYPE_CHECKING:
    import pandas


def load_records(*paths: str | os.PathLike[str], history: bool = False) -> "pandas.DataFrame":
    """Return a DataFrame with a row for each record in `paths`, from the oldest to the newest.

    Each path is a file or a folder, and is read as `lyapbench table` reads it. Every key of a record and of
    its environment is a column. With `history`, there is a row for each check of the residual instead: it
    has the check's `matvecs`, `seconds` and `estimate`, and `record` numbers the record that it belongs to.
    """
    import pandas

    if not paths:
        raise InputError('load_records needs a file or a folder of records, such as "results".')
    notes: list[str] = []
    records, _ = chosen_records([Path(path).expanduser() for path in paths], notes.append)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    rows = (record.environment | asdict(record) for record in records)
    frame = pandas.DataFrame({key: math.nan if row[key] is None else row[key] for key in row} for row in rows)
    if not history:
        return frame
    checks = pandas.DataFrame(
        [check | {"record": number} for number, record in enumerate(records) for check in record.history],
        columns=["record", "matvecs", "seconds", "estimate"],
    )
    return checks.join(frame.drop(columns="history").rename(columns={"matvecs": "final_matvecs"}), "record")
