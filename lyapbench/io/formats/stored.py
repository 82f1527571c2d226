"""What every reader gives: named variables that are loaded only when they are chosen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import scipy.sparse as sp

from lyapbench.arrays import Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE
from lyapbench.machine.memory import require_memory

MATLAB_OBJECT = "(a MATLAB object)"  # It stands for the name of a variable that only MATLAB can decode.


@dataclass(frozen=True)
class Stored:
    """An array in the type and layout of its file."""

    values: Matrix
    label: str
    from_text: bool = False
    notes: tuple[str, ...] = ()
    is_table: bool = False  # text that does not say what its columns are
    heading: str = ""  # the last line above a table that was not taken for numbers
    names: tuple[str, ...] = ()  # the headings of a table's columns, if each has one
    numbers: tuple[int, ...] = ()  # where the columns stand in the file, from 1, once some are gone
    row_names: tuple[str, ...] = ()  # a table's column of words
    row_names_heading: str = ""
    base: int | None = None  # the number of the first row, if the format fixes it
    is_transposed: bool = False
    may_be_column_major: bool = False  # Plain HDF5 does not say in which order a program wrote it.
    lists_ports: bool = False  # Each line of the file names an input or output, and one of its nodes.
    is_pattern: bool = False  # the file has no values, and ones stand for them
    doubt: str = ""  # why the table is refused, unless its columns are picked
    picks: tuple[str, ...] = ()  # the columns that the user asks for

    @property
    def is_array(self) -> bool:
        return not sp.issparse(self.values) and self.values.ndim == 2 and self.values.size > 0

    @property
    def column_numbers(self) -> Sequence[int]:
        return self.numbers or range(1, self.values.shape[1] + 1)

    def title(self, place: int) -> str:
        name = self.names[place] if self.names else ""
        return name or f"{'row' if self.is_transposed else 'column'} {self.column_numbers[place]}"

    def columns(self, places: list[int]) -> "Stored":
        if places == list(range(self.values.shape[1])):
            return self
        return replace(
            self,
            values=self.values[:, places],
            names=tuple(self.names[place] for place in places) if self.names else (),
            numbers=tuple(self.column_numbers[place] for place in places),
        )

    def noting(self, *notes: str) -> "Stored":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Variable:
    """`name` is like `A`, `sys.A` or, in a set of files, `rail.A.gz`; a file's only matrix has none."""

    name: str
    load: Callable[[], Stored]
    is_file: bool = False
    shape: tuple[int, ...] | None = None  # if it is known before loading
    role: tuple[str, str] | None = None  # A file with no letter in its name may get one from its set.


def not_a_matrix(name: str, label: str, kind: str) -> Variable:
    """A variable that is listed, and refused with the reason if it is chosen."""

    def refuse() -> Stored:
        raise InputError(
            f"{label} is {kind}, not a numeric matrix. Save the matrix as a variable of its own."
        )

    return Variable(name, refuse, shape=())


def complex_values(label: str) -> InputError:
    return InputError(
        f"{label} has complex values, and only real equations are solved. "
        "If the imaginary part is zero, save the real part."
    )


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(str(length) for length in shape) or "a scalar"


def require_dense_memory(label: str, shape: Sequence[int]) -> None:
    entries = math.prod(int(length) for length in shape)
    require_memory(8 * entries, f"{label}, which claims {shape_text(shape)} entries,", TOO_LARGE)
