"""What is probably not meant is pointed out, and what is ordinary is not."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from lyapbench import InputError
from lyapbench.io.model.reader import read_model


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
    with pytest.raises(InputError, match="singular within the digits") if is_singular else nullcontext():
        assert not saved(A, form).notes


@pytest.mark.usefixtures("example")
@pytest.mark.parametrize(("ground", "is_singular"), [(0, True), (1e-9, False)])
def test_all_digits_resolve_a_weak_spring(ground, is_singular):
    with pytest.raises(InputError, match="singular within the digits") if is_singular else nullcontext():
        assert not saved(chain(30, ground), np.float64).notes


@pytest.mark.usefixtures("example")
def test_rounding_is_averaged_out_around_a_replaced_row():
    A = with_first_row_replaced(chain(30, 1) + 3e-7 * sp.eye_array(30, k=1))
    read = saved(A, "%.6e").A.toarray()
    np.testing.assert_array_equal(read[1:, 1:], read[1:, 1:].T)
    np.testing.assert_allclose(read, A.toarray(), rtol=2e-6)
