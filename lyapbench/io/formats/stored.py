"""Every reader returns named variables, which are loaded only when they are chosen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE
from lyapbench.machine.memory import require_memory

MATLAB_OBJECT = "(a MATLAB object)"  # It stands for the name of a variable that only MATLAB can decode.


@dataclass(frozen=True)
class Stored:
    """An array in the type and layout of its file, with what the file says about it.

    `label` names it in messages. `is_table` marks text that does not say what its columns mean, and `heading`
    is the last line above such a table's numbers. `names` has a heading for each column, or is empty. Once
    columns were dropped, `numbers` has the place in the file of each one that is left, from 1. `row_names` is
    a table's column of words, and `left_out` has the headings of all columns without numbers. `base` is the
    number of the first row, if the format fixes it. `is_pattern` says that the file has no values, so that
    ones stand for them. `picks` are the columns that the user asks for. If each line is like 1,5, `values`
    has two columns, and `as_decimals` the one that decimal commas would give.
    """

    values: Matrix
    label: str
    from_text: bool = False
    is_table: bool = False
    heading: str = ""
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # This is what a line beside the header says of each column of the file.
    numbers: tuple[int, ...] = ()
    row_names: tuple[str, ...] = ()
    row_names_heading: str = ""
    left_out: tuple[str, ...] = ()
    empty: tuple[str, ...] = ()  # These are the columns of `left_out` that hold nothing, other than remarks.
    as_decimals: Floats | None = None
    base: int | None = None
    is_transposed: bool = False
    may_be_column_major: bool = False  # Plain HDF5 does not say in which order a program wrote it.
    is_from_ansys: bool = False
    is_pattern: bool = False
    picks: tuple[str, ...] = ()

    @property
    def is_array(self) -> bool:
        """Whether the values are dense, two-dimensional and not empty."""
        return not sp.issparse(self.values) and self.values.ndim == 2 and self.values.size > 0

    @property
    def column_numbers(self) -> Sequence[int]:
        """The place of each column in the file, counted from 1."""
        return self.numbers or range(1, self.values.shape[1] + 1)

    def title(self, place: int) -> str:
        """Return the heading of the column at `place`, or a name like `column 2` if it has none."""
        name = self.names[place] if self.names else ""
        return name or f"{'row' if self.is_transposed else 'column'} {self.column_numbers[place]}"

    def columns(self, places: list[int]) -> "Stored":
        """Return the array with only the columns at `places`, which keep their names and numbers."""
        if places == list(range(self.values.shape[1])):
            return self
        return replace(
            self,
            values=self.values[:, places],
            names=tuple(self.names[place] for place in places) if self.names else (),
            numbers=tuple(self.column_numbers[place] for place in places),
        )


@dataclass(frozen=True)
class Variable:
    """An array that a file offers, and the function that loads it.

    `name` is like `A` or `sys.A`, and is empty for a file's only matrix. In a set of files it is like
    `rail.A.gz`, and `is_file` is true. `shape` is given if it is known before loading.
    """

    name: str
    load: Callable[[], Stored]
    is_file: bool = False
    is_sheet: bool = False
    shape: tuple[int, ...] | None = None
    role: tuple[str, str] | None = None  # A file with no letter in its name may get one from its set.


def not_a_matrix(name: str, label: str, kind: str) -> Variable:
    """Return a variable that can be listed, but is refused as being of this `kind` if it is chosen."""

    def refuse() -> Stored:
        raise InputError(
            f"{label} is {kind}, not a numeric matrix. Save the matrix as a variable of its own."
        )

    return Variable(name, refuse, shape=())


def complex_values(label: str) -> InputError:
    """Return the error for an array with complex values."""
    return InputError(
        f"{label} has complex values, and only real equations are solved. "
        "If the imaginary part is zero, save the real part."
    )


def shape_text(shape: Sequence[int]) -> str:
    """Write a shape as messages show it, such as 12×2."""
    return "×".join(str(length) for length in shape) or "a scalar"


def require_dense_memory(label: str, shape: Sequence[int]) -> None:
    """Refuse an array of this shape if its doubles would not fit in memory."""
    entries = math.prod(int(length) for length in shape)
    require_memory(8 * entries, f"{label}, which claims {shape_text(shape)} entries,", TOO_LARGE)
