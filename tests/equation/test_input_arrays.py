"""Arrays as other libraries hand them over: each gives the clean result, or names its fault."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sparse as pydata
from scipy import sparse

from lyapbench import InputError, solve_lyapunov, solve_sylvester

N = 12
A = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)).toarray()
MASSES = np.arange(1.0, N + 1)
E, B = np.diag(MASSES), np.arange(N)[:, None] % 3.0


def with_indices(kind, dtype):
    def convert(array):
        matrix = kind(array)
        if matrix.format == "coo":
            matrix.coords = tuple(axis.astype(dtype) for axis in matrix.coords)
        else:
            matrix.indices, matrix.indptr = matrix.indices.astype(dtype), matrix.indptr.astype(dtype)
        return matrix

    return convert


def wrapped(array):
    """As numpy.load returns a sparse matrix that numpy.save was given."""
    return np.array(sparse.csr_matrix(array))


def gramian(A, B, E):
    Z = solve_lyapunov(A, B, E=E, tol=1e-12, backend="plain").Z
    return Z @ Z.T


@pytest.mark.parametrize(
    "convert",
    [
        lambda array: pd.DataFrame(array).astype("Float64"),
        lambda array: pd.DataFrame(array).convert_dtypes(),
        lambda array: pd.DataFrame(array).astype(pd.SparseDtype(float, 0)),
        lambda array: np.ma.masked_invalid(array),
        lambda array: np.vectorize(Fraction)(array),
        lambda array: array.astype(">f8"),
        pydata.COO,
        pydata.DOK,
        wrapped,
        *(with_indices(kind, np.uint32) for kind in (sparse.csr_array, sparse.csc_matrix, sparse.bsr_array)),
        *(with_indices(kind, np.uint64) for kind in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array)),
        with_indices(sparse.csr_array, np.uint8),
    ],
)
def test_every_argument_may_come_in_any_kind(convert):
    np.testing.assert_allclose(gramian(*map(convert, (A, B, E))), gramian(A, B, E), atol=1e-11)
    clean, given = (
        solve_sylvester(*map(kind, (A, E, B, B)), tol=1e-12, backend="plain") for kind in (np.array, convert)
    )
    np.testing.assert_allclose(given.left @ given.right.T, clean.left @ clean.right.T, atol=1e-11)


@pytest.mark.parametrize(
    "masses",
    [
        sparse.csr_matrix(E).sum(axis=1),
        sparse.csr_matrix(E).sum(axis=0),
        sparse.csc_array(MASSES[:, None]),
        sparse.coo_array(MASSES),
        pydata.COO(MASSES),
        pd.Series(MASSES, dtype="Int64"),
    ],
)
def test_a_lumped_mass_may_be_a_row_or_a_column(masses):
    np.testing.assert_allclose(gramian(A, B, masses), gramian(A, B, E), atol=1e-11)


def out_of_range(array):
    matrix = sparse.csr_array(array)
    matrix.indices[-1] = array.shape[1]
    return matrix


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda array: np.ma.masked_equal(array, 0), "has masked entries"),
        (lambda array: list(np.ma.masked_equal(array, 0)), "has masked entries"),
        (
            lambda array: pd.DataFrame(array).astype("Float64").replace(0, pd.NA),
            "has entries that are missing",
        ),
        (lambda array: pd.DataFrame(array).astype(str), "has entries that are of the type str"),
        (lambda array: (1j * array).astype(object), "is complex"),
        (lambda array: pydata.COO(array) + 1, "cannot be read.*fill.value"),
        (lambda array: np.rec.fromarrays([array]), "must be .* numbers, not of the type"),
        (out_of_range, "cannot be read.*ind"),
    ],
)
def test_a_fault_is_named_with_its_argument(spoil, cause):
    for solve, arguments in (
        (solve_lyapunov, {"A": A, "B": B, "E": E}),
        (
            solve_sylvester,
            {"A1": A, "A2": A, "c1": B, "c2": B},
        ),
    ):
        for name, clean in arguments.items():
            with pytest.raises(InputError, match=f"^{name} {cause}"):
                solve(**arguments | {name: spoil(clean)})


def test_the_rounding_of_a_single_precision_table_is_no_asymmetry():
    noisy = A * (1 + 2e-7 * np.triu(A))
    np.testing.assert_allclose(
        gramian(pd.DataFrame(noisy, dtype="Float32"), B, E), gramian(A, B, E), atol=1e-5
    )
