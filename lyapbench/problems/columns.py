"""The choice of one column of B, or of all."""

from dataclasses import replace
from typing import Literal

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.model.reader import Model

Column = int | Literal["all"]  # Columns are counted from 1.


def chosen_columns(B: Floats, column: Column) -> Floats:
    """Return the `column` of B, counted from 1, as an N×1 array, or B itself for "all"."""
    require_column(column, B.shape[1])
    return B if column == "all" else np.ascontiguousarray(B[:, column - 1 : column])


def with_column(model: Model, column: Column) -> Model:
    """Return the model with only this `column` of its inputs."""
    if column == "all":
        return model
    B, inputs = chosen_columns(model.B, column), model.inputs[column - 1 : column]
    D = None if model.D is None else chosen_columns(model.D, column)
    return replace(model, B=B, D=D, inputs=inputs)


def require_column(column: Column, count: int) -> None:
    """Raise InputError if a B with `count` columns has no such `column`."""
    if column != "all" and column > count:
        choice = "only column 1" if count == 1 else f"{count} columns, so choose one from 1 to {count}"
        raise InputError(f"there is no column {column}: B has {choice}.")
