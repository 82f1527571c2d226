"""Finding the variables in a file, a folder or a set of files. A file's content decides its format."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.formats.counted_entries import read_matrix_market
from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.foreign import refuse_by_content, refuse_by_members, refusing_by_suffix
from lyapbench.io.formats.harwell_boeing import harwell_boeing_variables
from lyapbench.io.formats.matlab4 import is_matlab4, matlab4_variables
from lyapbench.io.formats.matlab5 import is_matlab5, matlab5_variables
from lyapbench.io.formats.matlab73 import is_hdf5, matlab73_variables
from lyapbench.io.formats.numpy_files import is_sparse_npz, pickled, read_npy, read_sparse_npz
from lyapbench.io.formats.program_texts import read_abaqus_loads, read_ansys_mapping, read_freefem, read_petsc
from lyapbench.io.formats.sources import Source, damaged, file_source, reading, unpacked, zip_member
from lyapbench.io.formats.sparse_parts import with_parts_joined
from lyapbench.io.formats.stored import Stored, Variable
from lyapbench.io.formats.text import as_text, decode
from lyapbench.io.formats.workbooks import is_old_workbook, is_workbook, workbook_variables
from lyapbench.io.model.entries import is_bare_list
from lyapbench.io.model.naming import file_role, is_container, is_matrix_file, only_matrix, sets_named

_PICKLE_STARTS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_DEEPEST_ARCHIVE = 3


def source_variables(source: Source, depth: int = 0) -> list[Variable]:
    """List the variables of a file in any format. `depth` counts the archives that it lies in."""
    with reading(source.label):
        found = with_parts_joined(_variables(unpacked(source), depth), source.label)
    return [replace(each, load=partial(_load, each, source.label)) for each in found]


def set_variables(paths: list[Path], folder: Path) -> list[Variable]:
    """List the variables of several files, which are named relative to `folder`."""
    return _set_variables(
        {path.relative_to(folder).as_posix(): partial(file_source, path) for path in paths}, 0
    )


def _load(variable: Variable, label: str) -> Stored:
    with reading(label):
        return variable.load()


def _variables(source: Source, depth: int) -> list[Variable]:
    head = source.head(4096)
    if not head:
        raise InputError(f"{source.label} is empty. Copy or export it again.")
    if is_hdf5(head):
        return matlab73_variables(source)
    if is_matlab5(head):
        return matlab5_variables(source)
    if is_matlab4(head):
        return matlab4_variables(source)
    if head.startswith(b"PK\x03\x04"):
        return _archive_variables(source, depth)
    if is_old_workbook(head):
        return workbook_variables(source)
    if head.startswith(b"\x93NUMPY"):
        return [Variable("", partial(read_npy, source))]
    if head.startswith(_PICKLE_STARTS):
        raise pickled(source.label)
    if head.startswith(b"MATLAB 5.0"):
        raise damaged(source.label, "its MAT header is incomplete")
    start = as_text(head)
    if variables := harwell_boeing_variables(source, start):
        return variables
    refuse_by_content(head, start, source.label)
    return [Variable("", partial(_read_text, source))]


def _read_text(source: Source) -> Stored:
    with refusing_by_suffix(source.label):
        text, label = decode(source), source.label
        if matrix := read_matrix_market(text, label):
            return matrix
        table = read_abaqus_loads(text, label) or read_freefem(text, label) or read_petsc(text, label)
        table = table or read_ansys_mapping(text, label) or read_delimited(text, label)
    # Abaqus calls its lists of entries .mtx too. They have no size line, which would pass for an entry.
    if label.lower().removesuffix(".gz").endswith((".mtx", ".mm")) and not is_bare_list(table):
        raise InputError(
            f"{label} has no Matrix Market banner. "
            "Its first line must be like '%%MatrixMarket matrix coordinate real general'."
        )
    return table


def _archive_variables(source: Source, depth: int) -> list[Variable]:
    if depth >= _DEEPEST_ARCHIVE:
        raise InputError(f"{source.label} lies inside {depth} archives, the limit. Unpack them.")
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if is_sparse_npz(members):
        return [Variable("", partial(read_sparse_npz, source, members))]
    if is_workbook(members):
        return workbook_variables(source)
    refuse_by_members([member.filename for member in members], source.label)
    files: dict[str, Callable[[], Source]] = {
        member.filename.replace("\\", "/"): partial(zip_member, source, member) for member in members
    }
    if all(name.endswith(".npy") and "/" not in name for name in files):  # numpy.savez writes such archives.
        return [
            Variable(name[:-4], partial(_read_file, name, file, depth + 1)) for name, file in files.items()
        ]
    return _set_variables(files, depth + 1)


def _set_variables(files: dict[str, Callable[[], Source]], depth: int) -> list[Variable]:
    """Make each file a variable. Files that hold several are opened only if no file is named as A."""
    files = {name: file for name, file in files.items() if is_matrix_file(name)}
    has_A = any(file_role(name)[0].upper() == "A" for name in files)
    sets = {file_role(name)[1] for name in files if file_role(name)[0]}
    variables = []
    for name, file in files.items():
        if is_container(name) and not has_A and not file_role(name)[0]:
            variables += [
                replace(inner, name=f"{name}:{inner.name}")
                if inner.name
                else Variable(name, inner.load, is_file=True)
                for inner in source_variables(file(), depth)
            ]
        else:
            # The SuiteSparse collection has A in NAME.mtx, beside NAME_B.mtx.
            own = [] if has_A else [group for group in sets_named(file_role(name)[1]) if group in sets]
            load = partial(_read_file, name, file, depth)
            variables.append(Variable(name, load, is_file=True, role=("A", own[0]) if own else None))
    return variables


def _read_file(name: str, file: Callable[[], Source], depth: int) -> Stored:
    source = file()
    return only_matrix(source_variables(source, depth), file_role(name)[0].upper(), source.label).load()
