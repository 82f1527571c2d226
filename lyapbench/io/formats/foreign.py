"""Formats that are recognised and not read, each with the way to convert it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import NamedTuple

from lyapbench.errors import InputError


class _Format(NamedTuple):
    name: str
    remedy: str
    magic: bytes = b""  # This pattern matches the file's first bytes.
    line: str = ""  # This pattern matches the start of one of its first lines.
    members: tuple[str, ...] = ()  # Any of these members marks a zip archive as this format.
    suffixes: tuple[str, ...] = ()  # A suffix only explains why a file could not be read.


WRAPPED_VECTOR = (
    "If it is one vector over several lines, as MFEM's Vector::Print writes it, write one value to a line, "
    "with Print(out, 1)."
)
_FROM_PETSC = (
    "Write it in the viewer format ascii_matlab, as with -mat_view :A.txt:ascii_matlab, or save the arrays "
    "of petsc4py's getValuesCSR() as Matrix Market with scipy.io.mmwrite."
)
_FROM_ABAQUS = (
    "Export the assembled matrices with *MATRIX GENERATE and *MATRIX OUTPUT, and give the .mtx files."
)
_FORMATS = (
    _Format("PETSc's ASCII output, which rounds its values", _FROM_PETSC, line=r"row \d+: *\(\d+, "),
    _Format("in PETSc's binary format", _FROM_PETSC, magic=rb"(\0{4})?\0\x12\x7b[\x4e\x50]"),
    _Format(
        "a sparse matrix as it is printed on screen, with values rounded or left out",
        "Save it with MATLAB's `save`, or as Matrix Market with scipy.io.mmwrite.",
        line=r"\(\d+, ?\d+\)[ \t]+[-+\d]",
    ),
    _Format(
        "a matrix as NGSolve prints it, with its values rounded",
        "Take `rows, columns, values = a.mat.COO()`, and save them with "
        "`numpy.savez('K.npz', row=rows, col=columns, data=values)`.",
        line=r"Row \d+:[ \t]+\d+: ",
    ),
    _Format(
        "a matrix as MFEM's SparseMatrix::Print writes it",
        "Write it with PrintMM or PrintMatlab, to a stream with precision(17).",
        line=r"\[row \d+\] ",
    ),
    _Format("in Octave's own format", "Save it with `save -v7`.", magic=rb"# Created by Octave|Octave-1-"),
    _Format(
        "an Abaqus model or its element matrices",
        _FROM_ABAQUS,
        line=r"(?i:\*(heading|node|user element|part)\b)",
        suffixes=(".inp", ".odb", ".sim", ".cae", ".fil"),
    ),
    _Format(
        "a binary file of Ansys",
        "Write the matrix as text, with HBMAT in ASCII form or with *EXPORT as MMF.",
        suffixes=(".full", ".sub", ".emat", ".rst", ".rth"),
    ),
    _Format(
        "a COMSOL model",
        "Get Kc, Dc and Lc with mphmatrix and save them as .mat, or export System Matrix tables as text.",
        members=("dmodel.xml",),
        suffixes=(".mph",),
    ),
    _Format(
        "Nastran output",
        "Read it with pyNastran, and save each matrix as Matrix Market with scipy.io.mmwrite.",
        line=r"DMIG\b|\d+ +-?\d+ +\d+ +\d[A-Z]\w* *1P,\d+[ED]\d",
        suffixes=(".op2", ".op4", ".pch", ".bdf"),
    ),
    _Format(
        "a mesh",
        "Assemble the matrices in your finite-element program, and save them as .mat or Matrix Market.",
        line=r"\$MeshFormat|# vtk DataFile|<VTKFile|<Xdmf|MeshVersionFormatted",
        suffixes=(".msh", ".mesh", ".mphtxt", ".mphbin", ".vtk", ".vtu", ".xdmf"),
    ),
    _Format(
        "a SPICE netlist",
        "Matrices are needed: give the nodal conductances as A, the capacitances as E, and a column of B for "
        "each current source. Leave the ground node out.",
        line=r"(?i:\.(subckt|ends?|tran|ac|op|model|param)\b)",
        suffixes=(".sp", ".spi", ".spice", ".cir", ".ckt", ".net"),
    ),
    _Format("a Parquet or Arrow table", "Save it as CSV.", magic=rb"PAR1|ARROW1"),
    _Format("a tar archive", "Unpack it and give the folder.", magic=rb"(?s).{257}ustar"),
    _Format(
        "packed with 7-Zip, RAR, xz or Zstandard",
        "Unpack it first.",
        magic=rb"7z\xbc\xaf|Rar!|\xfd7zXZ|\x28\xb5\x2f\xfd",
    ),
)


def refuse_by_content(head: bytes, start: str, label: str) -> None:
    """Refuse a known format by a file's first bytes, `head`, or by the same bytes as text, `start`."""
    for known in _FORMATS:
        if known.magic and re.match(known.magic, head):
            raise _refusal(known, label)
        if known.line and re.search(rf"^[ \t]*(?:{known.line})", start, re.MULTILINE):
            raise _refusal(known, label)


def refuse_by_members(members: list[str], label: str) -> None:
    """Refuse a zip archive whose members show it to be another program's model."""
    for known in _FORMATS:
        if set(known.members) & set(members) or (known.members and _has_suffix(known, label)):
            raise _refusal(known, label)


@contextmanager
def refusing_by_suffix(label: str) -> Iterator[None]:
    """If reading fails and the file has the suffix of a known format, report that format as the cause."""
    try:
        yield
    except InputError as error:
        for known in _FORMATS:
            if _has_suffix(known, label):
                raise _refusal(known, label) from error
        raise


def _has_suffix(known: _Format, label: str) -> bool:
    return PurePath(label).suffix.lower() in known.suffixes


def _refusal(known: _Format, label: str) -> InputError:
    return InputError(f"{label} is {known.name}, and is not read. {known.remedy}")
