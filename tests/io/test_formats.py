"""Every way to store a model gives the same matrices."""

import gzip
import hashlib
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.model.reader import positive_form, read_model


def write_set(matrices, pattern):
    paths = [Path(pattern.format(letter, letter.lower())) for letter in matrices]
    for path, matrix in zip(paths, matrices.values(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        with (gzip.open if path.suffix == ".gz" else open)(path, "wb") as stream:
            scipy.io.mmwrite(stream, matrix)
    return paths


@pytest.fixture(params=["v5", "v7", "v7.3"])
def save_mat(request, save_mat73):
    if request.param == "v7.3":
        return save_mat73
    return lambda path, variables: scipy.io.savemat(path, variables, do_compression=request.param == "v7")


@pytest.mark.parametrize(
    "arrange",
    [
        lambda A, E, B: {"A": A, "E": E, "B": B, "C": B.T, "X0": E},
        lambda A, E, B: {"a": A, "e": E, "b": B},
        lambda A, E, B: {"A": A, "a": E, "E": E, "B": B, "b": 2 * B},
        lambda A, E, B: {"sys": {"A": A, "E": E, "B": B}},
        lambda A, E, B: {"Problem": {"A": A, "aux": {"E": E, "B": B}}},
        lambda A, E, B: {"A": A.toarray().astype(np.int16), "E": E.toarray(), "B": sp.csc_array(B)},
        lambda A, E, B: {"A": A.toarray().astype(np.float32), "E": E, "B": B.T.astype(np.float32)},
    ],
    ids=["plain", "lower-case", "both-cases", "struct", "nested", "integer", "single-and-rows"],
)
def test_mat_files(example, save_mat, arrange):
    save_mat("model.mat", arrange(**example.matrices))
    example.assert_is(read_model(Path("model.mat")))


def test_an_empty_E_is_the_identity_and_an_empty_sparse_B_is_zero(example, save_mat):
    save_mat("model.mat", {"A": example.A, "E": np.empty((0, 0)), "B": sp.csc_array((6, 1))})
    model = read_model(Path("model.mat"))
    assert model.E is None
    np.testing.assert_array_equal(model.B, np.zeros((6, 1)))


def test_a_vector_E_is_the_diagonal(example):
    np.savez("model.npz", A=example.A.toarray(), E=np.arange(1, 7), B=np.ones(6))
    model = read_model(Path("model.npz"))
    np.testing.assert_array_equal(model.E.toarray(), np.diag(np.arange(1.0, 7)))
    assert model.B.shape == (6, 1)


def test_a_matlab_object_does_not_hide_the_other_variables(example):
    flags, name = struct.pack("<4I", 6, 8, 17, 0), struct.pack("<HH4s", 1, 3, b"sys")
    opaque = struct.pack("<II", 14, 24) + flags + name
    for file, variables in {"both.mat": example.matrices, "object.mat": {}}.items():
        scipy.io.savemat(file, variables)
        Path(file).write_bytes(Path(file).read_bytes() + opaque)
    example.assert_is(read_model(Path("both.mat")))
    with pytest.raises(InputError, match="MATLAB"):
        read_model(Path("object.mat"), B="both.mat")


def test_plain_hdf5_is_not_transposed(example):
    lower = np.tril(np.ones((6, 6)))
    with h5py.File("model.h5", "w") as file:
        file["A"], file["B"] = example.A.toarray(), lower
    np.testing.assert_array_equal(read_model(Path("model.h5")).B, lower)


@pytest.mark.parametrize(
    ("pattern", "given"),
    [
        ("rail.{0}", "rail"),
        ("rail.{0}", "rail.A"),
        ("rail_v1.5.{0}.gz", "rail_v1.5"),
        ("rail_{0}.mtx", "rail"),
        ("set/{0}.mtx", "set"),
        ("set/{0}.mtx", "set/A.mtx"),
        ("set/{1}.mtx.gz", "set"),
        ("set/{0}_371.MTX", "set"),
        ("set/inner/a_model.{0}", "set"),
    ],
)
def test_sets_of_files(example, pattern, given):
    paths = write_set(example.matrices, pattern)
    write_set({"C": example.B.T}, pattern)
    model = read_model(Path(given))
    example.assert_is(model)
    assert set(model.files) == set(paths)


def test_a_zip_with_a_folder_and_clutter(example):
    with zipfile.ZipFile("model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in write_set(example.matrices, "model/rail.{0}"):
            archive.write(path)
        for clutter in ("__MACOSX/model/._rail.A", "model/README.txt", "model/rail.B.names"):
            archive.writestr(clutter, "words\n")
    example.assert_is(read_model(Path("model.zip")))


def test_a_folder_of_mixed_formats(example):
    sp.save_npz("A.npz", example.A)
    scipy.io.savemat("E.mat", {"mass": example.E})
    np.savetxt("B.csv", example.B, delimiter=",")
    example.assert_is(read_model(Path()))


def test_a_folder_with_one_mat_file_and_an_earlier_result(example):
    scipy.io.savemat("model.mat", example.matrices)
    np.savez("Z.npz", Z=example.B, status="converged")
    model = read_model(Path())
    example.assert_is(model)
    assert model.files == (Path("model.mat"),)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_and_numpy_files(example, layout):
    sp.save_npz("stiffness.npz", example.A.asformat(layout))
    np.save("load.npy", np.asfortranarray(example.B.astype(">f4")))
    example.assert_is(read_model(Path("stiffness.npz"), B="load.npy"), has_mass=False)


@pytest.mark.parametrize(
    ("path", "options"),
    [
        (None, {"A": "fem.mat:K", "E": "fem.mat:parts.M", "B": "fem.mat:load"}),
        (Path("fem.mat"), {"A": "K", "E": ":parts.m", "B": "fem.mat:LOAD"}),
    ],
)
def test_variables_chosen_by_option(example, path, options):
    scipy.io.savemat("fem.mat", {"K": example.A, "parts": {"M": example.E}, "load": example.B})
    example.assert_is(read_model(path, **options))


def test_a_colon_may_be_part_of_a_file_name(example):
    scipy.io.savemat("run 12:30.mat", {"K": example.A, "B": example.B})
    example.assert_is(read_model(None, A="run 12:30.mat:K", B="run 12:30.mat"), has_mass=False)


def test_two_models_are_never_mixed(example):
    scipy.io.savemat("two.mat", {"fom": {"A": example.A, "B": example.B}, "rom": {"A": 1, "E": 2, "B": 3}})
    with pytest.raises(InputError, match=r"more than one A: fom\.A, rom\.A"):
        read_model(Path("two.mat"))
    example.assert_is(read_model(Path("two.mat:fom")), has_mass=False)
    example.assert_is(read_model(Path("two.mat"), A="fom.A"), has_mass=False)
    example.assert_is(read_model(Path("two.mat"), A="two.mat:fom.A"), has_mass=False)


def test_the_checksum_follows_what_is_read(example):
    scipy.io.savemat("model.mat", example.matrices | {"B2": 2 * example.B})
    path = Path("model.mat")
    assert read_model(path).checksum == f"sha256:{hashlib.sha256(path.read_bytes()).hexdigest()}"
    assert read_model(path, B="B").checksum != read_model(path, B="B2").checksum
    assert read_model(path, B="B").checksum == read_model(path, A="A").checksum


@pytest.mark.parametrize(("signs", "negated"), [([1] * 6, False), ([-1] * 6, True), ([-1] * 5 + [1], False)])
def test_positive_form_negates_a_negative_diagonal_only(example, signs, negated):
    np.savez("model.npz", A=np.diag(signs), B=example.B)
    model = read_model(Path("model.npz"))
    positive, was_negated = positive_form(model)
    assert was_negated == negated
    np.testing.assert_array_equal(positive.A, -model.A if negated else model.A)
    np.testing.assert_array_equal(model.A.diagonal(), signs)


def test_the_rail_model_is_the_same_from_mat_and_from_its_set(data):
    from_mat, from_set = (read_model(data / "formats" / name) for name in ("Rail371.mat", "rail_371_c60"))
    assert (from_set.name, from_set.B.shape) == ("rail_371_c60", (371, 7))
    for letter in "AEB":
        one, other = getattr(from_mat, letter), getattr(from_set, letter)
        assert abs(one - other).max() <= 1e-14 * abs(one).max()


def test_the_heat_folder_agrees_with_scipy(data):
    folder = data / "formats" / "heat-cont"
    model = read_model(folder)
    assert (scipy.io.mmread(folder / "A.mtx", spmatrix=False) != model.A).nnz == 0
    np.testing.assert_array_equal(model.B, scipy.io.mmread(folder / "B.mtx"))


def test_a_file_without_A_lists_its_variables(data):
    path = data / "formats" / "ODE_unit_matrices_371.mat"
    with pytest.raises(InputError, match=r"has no A\. It holds: M, S, M_GAMMA, B, M_GAMMA_0"):
        read_model(path)
    assert read_model(path, A="S", E="M", with_outputs=True).B.shape == (371, 1)


@pytest.mark.parametrize("triangle", [sp.tril, sp.triu, lambda matrix: np.triu(matrix.toarray())])
def test_mirror_completes_one_triangle(example, triangle):
    scipy.io.savemat("model.mat", {"A": triangle(example.A), "E": triangle(example.E), "B": example.B})
    model = read_model(Path("model.mat"), mirror=True)
    example.assert_is(model)
    assert model.checksum != read_model(Path("model.mat")).checksum


def test_mirror_does_not_double_a_whole_matrix(example):
    scipy.io.savemat("model.mat", example.matrices | {"A": sp.tril(example.A)})
    model = read_model(Path("model.mat"), mirror=True)
    example.assert_is(model)
