"""A table of named columns, such as a time series, from a text file or a workbook."""

from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_frame_index
from lyapbench.io.model.locations import locate
from lyapbench.io.model.naming import listing


class Table(NamedTuple):
    """`values` has finite numbers, with a row for each line and a column for each of `names`.

    A line of units becomes part of the names, as in `time (ms)`, so that it cannot be overlooked.
    `left_out` has the headings of the columns that are empty or hold words. `file` was read.
    """

    names: tuple[str, ...]
    values: Floats
    left_out: tuple[str, ...]
    file: Path


def read_table(path: str | Path) -> Table:
    """Read a table with a header. `FILE:SHEET` chooses a sheet, and the index that pandas adds is dropped."""
    place = locate(str(path))
    if len(place.variables) != 1 or place.picks:
        held = listing(place.variables) or "nothing"
        raise InputError(f"{path} must be one whole table, but holds: {held}. Choose with FILE:SHEET.")
    table = place.variables[0].load()
    if not table.names:
        raise InputError(f"{table.label} has no header. Add a first line with a name for each column.")
    if not (is_finite := np.isfinite(table.values)).all():
        line, column = divmod(int(is_finite.argmin()), len(table.names))
        raise InputError(
            f"{table.label} has {table.values[line, column]} as value {line + 1} of the column "
            f"{table.names[column]!r}. Every value must be finite."
        )
    units = [unit.strip("[]- ").removeprefix("(").removesuffix(")") for unit in table.units]
    names = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(table.names, units)]
    kept = [column for column, name in enumerate(table.names) if not is_frame_index(name)]
    file = place.file_of(place.variables[0])
    return Table(tuple(names[column] for column in kept), table.columns(kept).values, table.left_out, file)
