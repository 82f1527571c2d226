"""Test matrices with prescribed spectra, and dense checks that share no code with the solvers."""

import numpy as np
import scipy.linalg
from scipy import sparse

from lyapbench.equation.equation import Equation
from lyapbench.machine.ranks import ALONE
from lyapbench.problems.equations import laplace_problem

KINDS = ("uniform", "log", "clustered", "outlier")


def eigenvalues(kind, size, condition, rng):
    if kind == "uniform":
        return np.linspace(1, condition, size)
    if kind == "log":
        return np.geomspace(1, condition, size)
    if kind == "clustered":
        return np.resize(np.geomspace(1, condition, 5), size) * (1 + 1e-3 * rng.random(size))
    return np.append(1, condition * np.linspace(0.5, 1, size - 1))


def with_spectrum(values, rng):
    basis = np.linalg.qr(rng.standard_normal((len(values), len(values))))[0]
    matrix = (basis * values) @ basis.T
    return (matrix + matrix.T) / 2


def laplace_matrix(axes, side):
    """With the paper's scale."""
    return laplace_problem(axes, side)[0].entries()


def line(size):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")


def laplacian(side):
    return sparse.csr_array(sparse.kronsum(line(side), line(side)))


def mass_matrix(side):
    """Bilinear finite elements."""
    one = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(side, side)) / 6
    return sparse.csr_array(sparse.kron(one, one))


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def dense_residual(A, Z, B, E=None):
    A, B = dense(A), dense(B).reshape(len(Z), -1)
    if E is not None:
        lower = np.linalg.cholesky(dense(E))
        A, B, Z = np.linalg.solve(lower, np.linalg.solve(lower, A).T), np.linalg.solve(lower, B), lower.T @ Z
    half = (A @ Z) @ Z.T
    return np.linalg.norm(half + half.T - B @ B.T) / np.linalg.norm(B @ B.T)


def dense_solution(A, B, E=None):
    values, vectors = scipy.linalg.eigh(dense(A), None if E is None else dense(E))
    projected = vectors.T @ dense(B).reshape(len(values), -1)
    return vectors @ (projected @ projected.T / np.add.outer(values, values)) @ vectors.T


def distance(X, exact):
    return np.linalg.norm(X - exact) / np.linalg.norm(exact)


def laplace_equation(axes, side, backend, threads, ranks=ALONE):
    return Equation(*laplace_problem(axes, side, ranks), backend=backend, threads=threads, ranks=ranks)
