"""What is probably not meant is pointed out, and what is ordinary is not."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.io.model.reader import read_model


def unused(model):
    [note] = model.notes
    return set(re.split(" (?:was|were) not used", note)[0].split(", "))


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
def test_unused_arrays_of_the_right_size_are_listed(example, save_mat73, version):
    fitting = {"C": 2 * example.E, "Dc": example.E, "lumped": example.E.sum(axis=1)[:, None]}
    variables = {"Kc": example.A, "Lc": example.B, "larger": np.eye(7), "rho": np.ones((1, 1))} | fitting
    if version == "7.3":
        save_mat73("fem.mat", variables)
    else:
        scipy.io.savemat("fem.mat", variables, format=version)
    assert unused(read_model(Path("fem.mat"), A="Kc", B="Lc")) == {f"fem.mat:{name}" for name in fitting}
    for E in ("Dc", "none"):
        assert not read_model(Path("fem.mat"), A="Kc", B="Lc", E=E).notes


def test_unused_files_of_a_folder_are_listed(example):
    for name, matrix in {"A": example.A, "B": example.B, "capacity": example.E}.items():
        scipy.io.mmwrite(f"{name}.mtx", matrix)
    assert unused(read_model(Path())) == unused(read_model(None, A="A.mtx", B="B.mtx")) == {"capacity.mtx"}


@pytest.mark.parametrize(
    ("A", "E"), [("bar.sti", "bar.mas"), ("G.mat", "C.mat"), ("K.out", "M.out"), ("K.mat", "capacities.txt")]
)
def test_unused_files_beside_A_are_listed_but_no_other_model(example, A, E):
    def save(name, matrix):
        if name.endswith(".mat"):
            scipy.io.savemat(name, {"X": matrix})
        else:
            np.savetxt(name, matrix.toarray() if sp.issparse(matrix) else matrix)

    save(A, example.A)
    save("load.txt", example.B)
    scipy.io.savemat("other model.mat", {"Em": example.E, "Am": example.A})
    save("other_A.txt", example.A)
    save("other_E.txt", example.E)
    np.savez("result.npz", Z=example.B, status="converged")
    Path("damaged.mat").write_text("MATLAB 5.0")
    assert not read_model(Path(A), B="load.txt").notes
    save(E, example.E)
    assert unused(read_model(Path(A), B="load.txt")) == {E}


def chain(N, ground=0.0):
    """Springs in a row, the first of which is tied to the ground."""
    stretch = sp.eye_array(N - 1, N) - sp.eye_array(N - 1, N, k=1)
    springs = sp.diags_array(np.random.default_rng(N).uniform(1, 2, N - 1))
    return sp.csr_array(stretch.T @ springs @ stretch + sp.diags_array(ground * np.eye(1, N)[0]))


def with_first_row_replaced(A):
    A = sp.lil_array(A)
    A[0] = np.eye(1, A.shape[0])
    return A.tocsr()


def saved(A, form):
    A = sp.coo_array(A)
    np.save("load.npy", np.ones(A.shape[0]))
    if isinstance(form, str):
        np.savetxt("K.txt", np.c_[A.row, A.col, A.data], f"%d %d {form}")
    else:
        sp.save_npz("K.npz", A.astype(form))
    return read_model(Path("K.txt" if isinstance(form, str) else "K.npz"), B="load.npy")


UNITS = sp.diags_array(np.linspace(1, 9, 30))


@pytest.mark.usefixtures("example")
@pytest.mark.parametrize("form", ["%.7e", "%g", "%.5f", "%.12g", np.float32])
@pytest.mark.parametrize(
    ("A", "is_singular"),
    [
        (chain(30), True),
        (-1e3 * chain(30), True),
        (UNITS @ chain(30) @ UNITS, True),
        (sp.block_diag([chain(3000, 1), chain(9)]), True),
        (sp.kron(chain(1600), [[2, 1], [1, 2]]) + sp.kron(sp.eye_array(1600), [[0, 0], [0, 1]]), True),
        (chain(30, 1), False),
        (chain(30, 1e30), False),
        (UNITS @ chain(30, 1) @ UNITS, False),
        (chain(30) + 1e-3 * sp.eye_array(30), False),
        (with_first_row_replaced(1e11 * chain(30)), False),
    ],
)
def test_singular_within_the_saved_digits(A, is_singular, form):
    assert any("A is singular within" in note for note in saved(A, form).notes) == is_singular


@pytest.mark.usefixtures("example")
@pytest.mark.parametrize(("ground", "is_singular"), [(0, True), (1e-9, False)])
def test_all_digits_resolve_a_weak_spring(ground, is_singular):
    assert bool(saved(chain(30, ground), np.float64).notes) == is_singular


@pytest.mark.usefixtures("example")
def test_rounding_is_averaged_out_around_a_replaced_row():
    A = with_first_row_replaced(chain(30) + 3e-7 * sp.eye_array(30, k=1))
    read = saved(A, "%.6e").A.toarray()
    np.testing.assert_array_equal(read[1:, 1:], read[1:, 1:].T)
    np.testing.assert_allclose(read, A.toarray(), rtol=2e-6)
