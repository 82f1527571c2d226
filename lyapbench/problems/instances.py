"""One equation to benchmark: a family at one size, or the user's files."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError, unknown_name
from lyapbench.io.model.reader import positive_form, read_model
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.laplacian import Laplacian
from lyapbench.problems import heat3d
from lyapbench.problems.catalog import DataFile, Family, families
from lyapbench.problems.columns import Column, chosen_columns, require_column, with_column
from lyapbench.problems.data import load_model, lumped
from lyapbench.problems.equations import grid_side, laplace_problem, laplace_spectrum
from lyapbench.solvers.zolotarev import Interval

# One vector of this length takes 80 TB. Beyond it, even finding the grid's spectrum is slow.
_LARGEST_N = 10**13
# Building a Laplacian takes this many vectors, for c alone or with a CSR matrix.
_STENCIL_VECTORS, _CSR_VECTORS = 2, 30


@dataclass(frozen=True)
class Instance:
    """Equal instances are the same equation. A family's has no matrices until it is `loaded`."""

    problem: str
    source: str
    N: int
    checksum: str
    column: Column = 1
    notes: tuple[str, ...] = field(default=(), compare=False)
    family: Family | None = field(default=None, compare=False)
    file: DataFile | None = field(default=None, compare=False)
    matrices: tuple[Matrix, Matrix | None, Floats] | None = field(default=None, compare=False)
    spectrum: Interval | None = field(default=None, compare=False)
    failure: str | None = None  # This says why a user's function gave no equation.

    @property
    def label(self) -> str:
        source = {"morwiki": " from morwiki", "csr": " as CSR"}.get(self.source, "")
        columns = {1: "", "all": ", all columns"}.get(self.column, f", column {self.column}")
        return f"{self.problem}{source}, N = {self.N:,}{columns}"

    @property
    def columns(self) -> int:
        """This many columns of B are used, once the instance is loaded."""
        return 1 if self.matrices is None else self.matrices[2].shape[1]

    @property
    def default_tol(self) -> float:
        return self.family.tol if self.family else defaults.TOL

    @property
    def truncation_factor(self) -> float:
        return self.family.restart_truncation_factor if self.family else 0.0

    @property
    def is_stencil(self) -> bool:
        """A stencil is a Laplacian as in the paper, with no stored entries and a known spectrum."""
        return self.source == "generated" and self.family is not None and self.family.is_laplacian

    @property
    def has_functions(self) -> bool:
        """A user's own problem may give A or E as a function."""
        return any(each is not None and each.ndim == 1 for each in self.matrices or ())

    def versions(self) -> dict[str, str]:
        """Return the versions of the code that makes it, beyond lyapbench's own."""
        return {}

    def vectors_to_generate(self, backend: str) -> int:
        if self.family is None or not self.family.generator:
            return 0
        if not self.family.is_laplacian:
            return heat3d.PEAK_VECTORS
        return _STENCIL_VECTORS if self.is_stencil and backend == "tuned" else _CSR_VECTORS

    def loaded(self, obtain: Callable[[DataFile], Path]) -> "Instance":
        """Return the instance with its matrices. `obtain` gives the path of a data file."""
        if self.family is None or self.is_stencil:
            return self
        if self.family.is_laplacian:
            A, B = self._laplacian(ALONE)
            return self.holding(A.entries(), None, B)
        if self.file is None:
            return self.holding(*heat3d.heat3d(grid_side(3, self.N) - 1))
        model, _ = positive_form(load_model(self.file, obtain(self.file)))
        if self.family.lumped_from:
            model = lumped(model, self.family.load)
        return self.holding(model.A, model.E, model.B, model.notes)

    def given(self, ranks: Ranks = ALONE) -> tuple[Any, Matrix | None, Floats]:
        """Return this rank's rows of A, E and B, for an `Equation`."""
        if self.is_stencil:
            A, B = self._laplacian(ranks)
            return A, None, B
        assert self.matrices is not None, "the instance is not loaded"
        if ranks.count == 1:
            return self.matrices
        A, E, B = self.matrices
        block = ranks.block(len(B))
        rows = slice(block.start, block.stop)
        return A[rows], None if E is None else E[rows], B[rows]

    def _laplacian(self, ranks: Ranks) -> tuple[Laplacian, Floats]:
        assert self.family is not None
        return laplace_problem(self.family.grid_axes, grid_side(self.family.grid_axes, self.N), ranks)

    def holding(self, A: Matrix, E: Matrix | None, B: Floats, notes: Sequence[str] = ()) -> Self:
        """Return the instance with these matrices, and its column of B. All of one column is column 1."""
        column = 1 if B.shape[1] == 1 else self.column
        B = chosen_columns(B, self.column)
        if not B.any():
            zero = "B is zero" if self.column == "all" else "this column of B is zero"
            remedy = "" if self.column == "all" else " Pick another with --column."
            raise InputError(f"{zero}, so the solution is zero.{remedy}")
        A, E = (each if each is None or each.ndim == 1 else sparse.csr_array(each) for each in (A, E))
        return replace(self, column=column, notes=(*notes, *self.notes), matrices=(A, E, B))


def find_instances(
    problem: str | None,
    sizes: Sequence[int] = (),
    source: str | None = None,
    column: Column = 1,
    files: dict[str, Any] | None = None,
    folder: Path = Path(),
) -> list[Instance]:
    """Return an instance for each of `sizes`.

    `problem` is a family's name, or a path from `folder`. `files` has the options that
    `read_model` is given, such as A or mirror.
    """
    if problem in families():
        if files:
            raise InputError(
                f"{problem} has its own matrices, so it takes no --{min(files).replace('_', '-')}. For files "
                f"of that name, write ./{problem}."
            )
        chosen = families()[problem]
        return list(dict.fromkeys(_of_family(chosen, N, source, column) for N in sizes or [0]))
    if not (problem or files):
        raise InputError(f"no problem is given. Name one of {', '.join(families())}, or a path.")
    path = folder / os.path.expanduser(problem) if problem else None
    if problem and path and _is_misspelt_name(problem, path):
        raise InputError(
            f"{unknown_name('problem', problem, families())} Or give a path, or module:function."
        )
    if sizes or source:
        raise InputError("your own matrices have one size and no source. Leave N and the source out.")
    return [_of_files(path, files or {}, folder, column)]


def _is_misspelt_name(problem: str, path: Path) -> bool:
    """Return whether `problem` is a bare word that is neither a file nor the stem of some."""
    is_word = re.fullmatch(r"[\w -]+", problem) is not None
    return is_word and not (os.path.exists(path) or any(path.parent.glob(f"{problem}[._-]*")))


def _of_files(path: Path | None, files: dict[str, Any], folder: Path, column: Column) -> Instance:
    model, negated = positive_form(read_model(path, **files, folder=folder))
    (N, count), notes = model.B.shape, list(model.notes)
    used = with_column(model, column)
    if count > 1 and column != "all":
        heading = "" if used.inputs[0] == f"column {column}" else f" ({used.inputs[0]})"
        notes.append(f"B has {count} columns; this is column {column}{heading}.")
    if negated:
        notes.append("A has a negative diagonal, so the equation is A X E + E X A + B B^T = 0.")
    instance = Instance(model.name, "file", N, model.checksum, column)
    return instance.holding(model.A, model.E, model.B, notes)


def _of_family(family: Family, N: int, source: str | None, column: Column) -> Instance:
    """N = 0 stands for the family's first size."""
    if family.generator:
        return _generated(family, N or family.default_N, source, column)
    file = family.data_file(source := source or "paper", N)
    column = _checked_column(column, 1) if family.lumped_from else column
    return Instance(family.name, source, file.N, file.checksum, column, family=family, file=file)


def _generated(family: Family, N: int, source: str | None, column: Column) -> Instance:
    source = source or "generated"
    if source != "generated" and not (source == "csr" and family.is_laplacian):
        remedy = "Leave the source out" + (", or give csr for a stored matrix" if family.is_laplacian else "")
        raise InputError(f"{family.name} is generated, so it has no source {source!r}. {remedy}.")
    if N > _LARGEST_N:
        raise InputError(f"N = {N:.3g} cannot fit in any memory. Try a size such as {family.default_N}.")
    axes, side = family.grid_axes, grid_side(family.grid_axes, N)
    size = side**axes
    if side == 1 and not family.is_laplacian:
        raise InputError(f"{family.name} needs N of at least 8, the corners of one cell.")
    return Instance(
        family.name,
        source,
        size,
        f"grid:{side}^{axes}",
        _checked_column(column, 1 if family.is_laplacian else heat3d.COLUMNS),
        notes=() if size == N else (f"N = {N} became {size:,} = {side}{'²³'[axes - 2]}, a whole grid.",),
        family=family,
        spectrum=laplace_spectrum(axes, side) if family.is_laplacian and source == "generated" else None,
    )


def _checked_column(column: Column, count: int) -> Column:
    """All of one column is the same instance as its first."""
    require_column(column, count)
    return 1 if count == 1 else column
