"""A sparse matrix that a file holds as three vectors: rows, columns and values."""

import re
from functools import partial

import numpy as np

from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_values, triplet_order
from lyapbench.io.formats.stored import Stored, Variable


def with_lists_joined(variables: list[Variable], label: str) -> list[Variable]:
    """A file or struct that holds the vectors row, col and data, and at most a shape, is one matrix."""
    groups: dict[str, list[Variable]] = {}
    for variable in variables:
        groups.setdefault(variable.name.rpartition(".")[0], []).append(variable)
    joined = []
    for name, members in groups.items():
        parts = [each for each in members if not re.search(r"(^|\.)(shape|size|[mnN])$", each.name)]
        names = [each.name.rpartition(".")[2] for each in parts]
        order = triplet_order(names)
        if order and is_values(names[order[2]]) and not parts[0].is_file:
            load = partial(_joined, [parts[place] for place in order], f"{label}:{name}" if name else label)
            variables = [each for each in variables if each not in members]
            joined.append(Variable(name, load))
    return variables + joined


def _joined(parts: list[Variable], label: str) -> Stored:
    vectors = [np.ravel(part.load().values) for part in parts]
    if len({len(vector) for vector in vectors}) > 1 or any(each.dtype.kind not in "iuf" for each in vectors):
        raise InputError(f"{label} must hold rows, columns and values as real vectors of one length.")
    return Stored(np.column_stack(vectors), label, names=("row", "col", "value"))
