"""Finding the variables in a file, a folder or a set of files. A file's content decides its format."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.delimited import read_delimited
from lyapbench.io.matlab5 import is_matlab5, matlab5_variables
from lyapbench.io.matlab73 import is_hdf5, matlab73_variables
from lyapbench.io.matrix_market import is_matrix_market, read_matrix_market
from lyapbench.io.naming import file_role, is_container, is_matrix_file, only_matrix
from lyapbench.io.numpy_files import is_sparse_npz, pickled, read_npy, read_sparse_npz
from lyapbench.io.sources import Source, damaged, file_source, reading, unpacked, zip_member
from lyapbench.io.stored import Stored, Variable
from lyapbench.io.text import decode

_PICKLE_STARTS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_DEEPEST_ARCHIVE = 3


def source_variables(source: Source, depth: int = 0) -> list[Variable]:
    with reading(source.label):
        found = _variables(unpacked(source), depth)
    return [Variable(each.name, partial(_load, each, source.label), each.is_file) for each in found]


def set_variables(paths: list[Path], folder: Path) -> list[Variable]:
    """The variables of several files, named relative to `folder`."""
    return _set_variables(
        {path.relative_to(folder).as_posix(): partial(file_source, path) for path in paths}, 0
    )


def _load(variable: Variable, label: str) -> Stored:
    with reading(label):
        return variable.load()


def _variables(source: Source, depth: int) -> list[Variable]:
    head = source.head(1024)
    if not head:
        raise InputError(f"{source.label} is empty. Copy or export it again.")
    if is_hdf5(head):
        return matlab73_variables(source)
    if is_matlab5(head):
        return matlab5_variables(source)
    if head.startswith(b"PK\x03\x04"):
        return _archive_variables(source, depth)
    if head.startswith(b"\x93NUMPY"):
        return [Variable("", partial(read_npy, source))]
    _refuse_known_binary(head, source.label)
    return [Variable("", partial(_read_text, source))]


def _refuse_known_binary(head: bytes, label: str) -> None:
    if head.startswith(_PICKLE_STARTS):
        raise pickled(label)
    if head.startswith(b"MATLAB 5.0"):
        raise damaged(label, "its MAT header is incomplete")
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError(f"{label} is in Octave's own format. Save it with `save -v7`.")
    if head[257:262] == b"ustar":
        raise InputError(f"{label} is a tar archive. Unpack it and give the folder.")


def _read_text(source: Source) -> Stored:
    text = decode(source)
    if is_matrix_market(text):
        return read_matrix_market(text, source.label)
    # Without its banner, a coordinate file would pass for a table of three columns.
    if source.label.lower().removesuffix(".gz").endswith((".mtx", ".mm")):
        raise InputError(
            f"{source.label} has no Matrix Market banner. "
            "Its first line must be like '%%MatrixMarket matrix coordinate real general'."
        )
    return read_delimited(text, source.label)


def _archive_variables(source: Source, depth: int) -> list[Variable]:
    if depth >= _DEEPEST_ARCHIVE:
        raise InputError(f"{source.label} lies inside {depth} archives, the limit. Unpack them.")
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if is_sparse_npz(members):
        return [Variable("", partial(read_sparse_npz, source, members))]
    if any(member.filename in ("xl/workbook.xml", "content.xml") for member in members):
        raise InputError(f"{source.label} is a spreadsheet. Save its sheet as CSV.")
    files: dict[str, Callable[[], Source]] = {
        member.filename.replace("\\", "/"): partial(zip_member, source, member) for member in members
    }
    if all(name.endswith(".npy") and "/" not in name for name in files):  # numpy.savez
        return [
            Variable(name[:-4], partial(_read_file, name, file, depth + 1)) for name, file in files.items()
        ]
    return _set_variables(files, depth + 1)


def _set_variables(files: dict[str, Callable[[], Source]], depth: int) -> list[Variable]:
    """Each file is a variable. Containers are opened only if no file is named as A."""
    files = {name: file for name, file in files.items() if is_matrix_file(name)}
    has_A = any(file_role(name)[0].upper() == "A" for name in files)
    variables = []
    for name, file in files.items():
        if is_container(name) and not has_A and not file_role(name)[0]:
            variables += [
                Variable(f"{name}:{inner.name}", inner.load, inner.is_file)
                if inner.name
                else Variable(name, inner.load, is_file=True)
                for inner in source_variables(file(), depth)
            ]
        else:
            variables.append(Variable(name, partial(_read_file, name, file, depth), is_file=True))
    return variables


def _read_file(name: str, file: Callable[[], Source], depth: int) -> Stored:
    source = file()
    return only_matrix(source_variables(source, depth), file_role(name)[0].upper(), source.label).load()
