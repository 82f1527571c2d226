"""Records as one flat table, for a reader's own analysis: a pandas DataFrame, or CSV."""

import csv
import io
import json
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lyapbench.bench.records import Record
from lyapbench.errors import InputError
from lyapbench.io.inert import inert_cell
from lyapbench.report.comparison.published import Published, published_for, published_for_misjudged
from lyapbench.report.comparison.runs import shown_names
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
    rows = _rows(records)
    frame = pandas.DataFrame({key: math.nan if row[key] is None else row[key] for key in row} for row in rows)
    if not history:
        return frame
    checks = pandas.DataFrame(
        [check | {"record": number} for number, record in enumerate(records) for check in record.history],
        columns=["record", "matvecs", "seconds", "estimate"],
    )
    return checks.join(frame.drop(columns="history").rename(columns={"matvecs": "final_matvecs"}), "record")


def as_csv(records: Sequence[Record], paper: bool = False) -> str:
    """Return the table of `load_records` as CSV, with the authors' figures if `paper`.

    A history is left out, since it can be longer than a spreadsheet's cell.
    """
    rows = _rows(records)
    for row, record in zip(rows, records, strict=True):
        del row["history"]
        row |= _authors_figures(record) if paper else {}
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue().removesuffix("\n")


def _rows(records: Sequence[Record]) -> list[dict[str, Any]]:
    names = shown_names(records)
    return [_row(record, names[record.solver]) for record in records]


def _row(record: Record, name: str) -> dict[str, Any]:
    low, high = record.spectrum or (None, None)
    row = {key: value for key, value in vars(record).items() if key != "environment"} | {
        "name": name,
        "repeats": len(record.times_s),
        "time_min_s": min(record.times_s, default=None),
        "time_max_s": max(record.times_s, default=None),
        "total_time_min_s": min(record.totals_s, default=None),
        "total_time_max_s": max(record.totals_s, default=None),
        "spectrum_low": low,
        "spectrum_high": high,
    }
    return row | {key: value for key, value in record.environment.items() if key not in row}


def _authors_figures(record: Record) -> dict[str, Any]:
    rows = {row.origin: row for row in reversed(published_for(record) + published_for_misjudged(record))}
    figures: dict[str, Any] = {}
    for origin in "paper", "revised":
        row = rows.get(origin, Published(origin))
        for quantity in "k", "matvecs", "residual", "seconds", *["solves"] * (origin == "revised"):
            figure = row.figure(quantity, record.solver, record.inner)
            stem = f"{origin}_{'time' if quantity == 'seconds' else quantity}"
            # The paper gives a capped run's figure as text, such as >10000.
            figures[stem + "_s" * (quantity == "seconds")] = (
                int(figure[1:]) if isinstance(figure, str) else figure
            )
            if origin == "paper" and quantity in ("matvecs", "seconds"):
                figures[f"{stem}_capped"] = None if figure is None else isinstance(figure, str)
    return figures


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return inert_cell(value) if isinstance(value, str) else value
