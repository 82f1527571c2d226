"""Files in the formats of finite-element programs and Fortran codes."""

import re
import struct
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

MATRIX = [[4, -1.5, 0], [-1.5, 250, -2.25e-101], [0, -2.25e-101, 0.125]]
# The lower triangle of MATRIX, as each Fortran format writes it.
FORTRAN = {
    "(3D13.6)": " 0.400000D+01-0.150000D+01 0.250000D+03\n-0.225000-100 0.125000D+00",
    "(1P,4E14.7)": " 4.0000000E+00-1.5000000E+00 2.5000000E+02-2.2500000-101\n 1.2500000E-01",
    "(1P5E10.3)": " 4.000E 00-1.500E 00 2.500E 02-2.250-101 1.250E-01                      ROD00004",
    "(4(1X,ES11.3E3))": "  4.000E+000 -1.500E+000  2.500E+002 -2.250E-101\n  1.250E-001",
    "(1P,4G12.5)": "  4.0000     -1.5000      250.00    -2.25000-101\n 0.12500    ",
    "(d25.15)": "0.4D+01\n-0.15d+01\n0.25D+03\n-0.225-100\n0.125D+00",
}


def harwell_boeing(form="(3D13.6)", code="RSA", values=None, loads=""):
    return (
        f"{'A rod, 1 2 3':72}ROD\n{4:14}{1:14}{1:14}{2:14}{bool(loads):14}\n"
        f"{code:14}{3:14}{3:14}{5:14}{0:14}\n"
        f"{'(16I5)':16}{'(80I1)':16}{form:20}{'(2F8.2)' * bool(loads)}\n"
        + f"{'F':14}{2:14}{0:14}\n" * bool(loads)
        + f"    1    3    5    6\n12233\n{values or FORTRAN[form]}\n{loads}"
    )


def read(content, name="export", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    np.save("load.npy", np.ones(3))
    return read_model(Path(name), **{"B": "load.npy", **options})


pytestmark = pytest.mark.usefixtures("example")


@pytest.mark.parametrize("form", FORTRAN)
@pytest.mark.parametrize("save", [str, lambda text: text.replace("\n", "\r\n").encode("utf-16"), str.lower])
def test_harwell_boeing_in_fortran_formats(form, save):
    np.testing.assert_array_equal(read(save(harwell_boeing(form))).A.toarray(), MATRIX)


def test_a_scale_factor_changes_fixed_point_values():
    A = read(harwell_boeing("(1P,5F7.2)", values="  40.00 -15.002500.00  -0.00   1.25")).A
    np.testing.assert_allclose(A.toarray(), MATRIX, atol=1e-100)


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(1P,5F8.2)", "4.00E+00 -15.000 2.5+002   -0.00   1.250"),
        ("(1P,5E8.2)", "  40.000-1.50D+0  250000       0    1.25"),
        ("(5F8.3)", "    4000   -1500    250.      -0     125"),
        ("(-1P5D8.2)", "   400E0     -15 25000+0      0.  1250-2"),
    ],
)
def test_a_scale_factor_is_for_fields_without_exponent_and_decimals_for_those_without_point(form, values):
    np.testing.assert_allclose(read(harwell_boeing(form, values=values)).A.toarray(), MATRIX, atol=1e-100)


def test_harwell_boeing_with_its_right_hand_sides():
    text = harwell_boeing(loads="    1.00    2.00\n    3.00    4.00\n    5.00    6.00\n")
    for options in ({"B": None}, {"B": "export", "E": "export"}):
        model = read(text, **options)
        np.testing.assert_array_equal(model.A.toarray(), MATRIX)
        np.testing.assert_array_equal(model.B, [[1, 4], [2, 5], [3, 6]])
    np.testing.assert_array_equal(model.E.toarray(), MATRIX)


def test_a_set_written_by_scipy(example):
    for letter, matrix in example.matrices.items():
        scipy.io.hb_write(f"rod_{letter}.rua", sp.csc_array(matrix))
    example.assert_is(read_model(Path("rod")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (harwell_boeing(code="CSA"), "complex"),
        (harwell_boeing(code="PSA"), "no values"),
        (harwell_boeing(code="RSE"), "element matrices"),
        (harwell_boeing("(3Z16)", values="0"), r"Fortran format \(3Z16\)"),
        (harwell_boeing()[:-14], "truncated.*claims 5 numbers in a part that holds 4"),
        (harwell_boeing().replace("12233", "12234"), "row index outside"),
        (harwell_boeing().replace("5    6", "5    9"), "column pointers"),
        (harwell_boeing().replace("0.400000D+01", "************"), r"'\*+' is not a number"),
        (harwell_boeing().replace(f"{5:14}", f"{10**12:14}"), "header claims"),
    ],
)
def test_bad_harwell_boeing(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_mat4(example):
    scipy.io.savemat(
        "model.mat", {"title": "rod", **example.matrices, "E": example.E.toarray().astype("f4")}, format="4"
    )
    example.assert_is(read_model(Path("model.mat")))
    whole = Path("model.mat").read_bytes()
    for length in range(30, len(whole), 23):
        with pytest.raises(InputError):
            read(whole[:length], B=None)


def test_a_small_big_endian_mat4():
    header = struct.pack(">5i", 1030, 3, 3, 0, 2) + b"K\0"
    np.testing.assert_array_equal(read(header + np.eye(3, dtype=">i2").tobytes()).A, np.eye(3))
    with pytest.raises(InputError, match="claims 8000000000022 bytes"):
        read(struct.pack("<5i", 0, 10**6, 10**6, 0, 2) + b"K\0")


def entries(matrix, base):
    listed = sp.coo_array(matrix)
    return "".join(
        f"{i + base:10}{j + base:10} {value}\n"
        for i, j, value in zip(*listed.coords, listed.data, strict=True)
    )


COO = "#  HashMatrix Matrix (COO) 0x55\n#    n       m        nnz     half     fortran   state  \n"
MORSE = "# Sparse Matrix (Morse)  \n# first line: n m (is symmetic) nnz \n"
PETSC = "%Mat Object: 1 MPI process\n%  type: seqaij\n% Size = 3 3 \n% Nonzeros = 7 \n"
PETSC += "zzz = zeros(7,3);\nzzz = [\n"
DENSE_PETSC = (
    "%Mat Object: 1 MPI process\n%  type: seqdense\n% Size = {0} {1} \nMat_0 = zeros({0},{1});\nMat_0 = [\n"
)


@pytest.mark.parametrize(
    "content",
    [
        COO + "3 3 7 0 0 0 0 \n" + entries(MATRIX, 0),
        COO + "3 3 5 1 1 2 1 \n" + entries(np.tril(MATRIX), 1),
        MORSE + "3 3 0  7\n" + entries(MATRIX, 1),
        MORSE + "3 3 1  5\n" + entries(np.tril(MATRIX), 1),
        "3 3\t\n" + "".join("\t {} {} {}\n".format(*row) for row in MATRIX) + "\t",
        PETSC + entries(MATRIX, 1) + "];\n Mat_0 = spconvert(zzz);\n",
        DENSE_PETSC.format(3, 3) + "".join("{} {} {} \n".format(*row) for row in MATRIX) + "];\n",
    ],
)
def test_matrices_of_freefem_and_petsc(content):
    np.testing.assert_array_equal(sp.csr_array(read(content).A).toarray(), MATRIX)
    with pytest.raises(InputError, match="truncated"):
        read(content[:-30])


@pytest.mark.parametrize(
    "content",
    [
        "6\t\n\t  0\t0.5\t  1\t1.5\t  2\n\t2.5\t\n",
        "6\n0 0.5 1 1.5 2\n2.5\n",
        "6\n0\n0.5\n1\n1.5\n2\n2.5\n",
        "Vec Object: 2 MPI processes\n  type: mpi\nProcess [0]\n0.\n0.5\n1.\nProcess [1]\n1.5\n2.\n2.5\n",
        "%Vec Object: 1 MPI process\n%  type: seq\nVec_0 = [\n0\n0.5\n1\n1.5\n2\n2.5\n];\n",
    ],
)
def test_vectors_of_freefem_and_petsc(example, content):
    sp.save_npz("K.npz", example.A)
    Path("load.txt").write_text(content)
    np.testing.assert_array_equal(read_model(Path("K.npz"), B="load.txt").B, np.arange(6)[:, None] / 2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "K.txt",
            "Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 2.)  (1, -1.) \n",
            "PETSc.*ascii_matlab",
        ),
        ("K.dat", struct.pack(">4i", 1211216, 3, 3, 0), "PETSc's binary.*ascii_matlab"),
        ("K.dat", struct.pack(">2q", 1211214, 3), "PETSc's binary"),
        ("K.txt", "  (0, 0)\t2.0\n  (0, 1)\t-1.0\n", "printed on screen.*mmwrite"),
        ("K.mtx", "** ELEMENT NUMBER 1\n*USER ELEMENT, NODES=2, LINEAR\n1, 2\n", "Abaqus.*MATRIX GENERATE"),
        ("K.txt", "[row 0] (0,2) (1,-1)\n", "MFEM.*PrintMM"),
        ("file.full", bytes(200), "Ansys.*HBMAT"),
        ("K.txt", "$MeshFormat\n4.1 0 8\n", "a mesh.*Assemble"),
        (
            "K.txt",
            "      24      24       6       2KGG     1P,3E23.16\n       1       1       5\n",
            "Nastran",
        ),
        ("K.mtx.xz", b"\xfd7zXZ\0", "xz.*Unpack"),
    ],
)
def test_formats_that_are_not_read_are_named(name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_an_archive_of_another_program_is_named():
    with zipfile.ZipFile("rod.mph", "w") as archive:
        archive.writestr("a", "")
    with pytest.raises(InputError, match="COMSOL"):
        read_model(Path("rod.mph"))


@pytest.mark.parametrize(
    "content",
    [
        DENSE_PETSC.format(3, 2) + "1.0 0.0 \n0.0 0.0 \n0.0 1.0 \n];\n",
        "%%MatrixMarket matrix coordinate pattern general\n3 2 2\n1 1\n3 2\n",
    ],
    ids=["PETSc", "R"],
)
def test_loads_of_other_programs(content):
    Path("loads").write_text(content)
    model = read(harwell_boeing(), B="loads")
    np.testing.assert_array_equal(model.B, [[1, 0], [0, 0], [0, 1]])


def test_a_pattern_is_no_A():
    with pytest.raises(InputError, match="pattern and no values"):
        read("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n2 2\n3 3\n")


def test_the_parts_of_compressed_matrices(example):
    def parts(matrix, prefix=""):
        return {prefix + part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}

    np.savez("K.npz", **parts(example.A.tocsr()))
    np.savez(
        "all.npz", **parts(example.A, "A_"), **parts(example.E, "E_"), **parts(sp.csc_array(example.B), "B_")
    )
    example.assert_is(read_model(Path("all.npz")))
    example.assert_is(read_model(Path("all.npz"), A="K.npz"))
    np.savez("K.npz", **parts(example.A) | {"indices": example.A.indices + 10**6})
    with pytest.raises(InputError, match="damaged"):
        read_model(Path("all.npz"), A="K.npz")


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_model(Path(path), **options)
    return str(caught.value)


@pytest.mark.parametrize("order", [[2, 0, 1], [0, 1, 2]])
@pytest.mark.parametrize("letter", "AE")
def test_the_remedy_for_three_lines_of_entries(example, order, letter):
    scipy.io.savemat("model.mat", example.matrices)
    listed = example.matrices[letter].tocoo()
    np.savetxt("dealii.txt", np.array([listed.row, listed.col, listed.data])[order], "%g")
    [code] = re.findall(r"deal\.II.*`(.*)`", refusal("model.mat", **{letter: "dealii.txt"}))
    exec(code, {"numpy": np})
    example.assert_is(read_model(Path("model.mat"), **{letter: "entries.txt"}))


def test_the_remedy_for_a_matrix_that_ngsolve_printed(example):
    scipy.io.savemat("model.mat", example.matrices)
    Path("K.txt").write_text("Row 0:   0: 4   1: -1\nRow 1:   0: -1   1: 4   2: -1\n")
    listed = example.A.tocoo()
    scope = {
        "numpy": np,
        "a": SimpleNamespace(mat=SimpleNamespace(COO=lambda: (*listed.coords, listed.data))),
    }
    for code in re.findall("`(.*?)`", refusal("model.mat", A="K.txt").partition("NGSolve")[2]):
        exec(code, scope)
    example.assert_is(read_model(Path("model.mat"), A="K.npz"))


@pytest.mark.parametrize("N", [13, 16, 30])
def test_the_remedy_for_a_vector_that_mfem_wrapped(N):
    def printed(width):
        return "".join(" ".join(map(str, load[start : start + width])) + "\n" for start in range(0, N, width))

    load = np.arange(N) / 8
    np.save("K.npy", np.eye(N))
    Path("b.txt").write_text(printed(8))
    [width] = re.findall(r"MFEM.*Print\(out, (\d)\)", refusal("K.npy", B="b.txt"))
    Path("b.txt").write_text(printed(int(width)))
    np.testing.assert_array_equal(read_model(Path("K.npy"), B="b.txt").B[:, 0], load)
