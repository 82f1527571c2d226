"""Thermal models whose step responses are known without lyapbench, and the promise's measure of an error."""

import mpmath
import numpy as np
from scipy import sparse
from scipy.linalg import eigh


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def plate(side, seed=0, decades=2):
    """K and the diagonal of E of an insulated square grid with random conductances and capacities."""
    random, line = (
        np.random.default_rng(seed),
        sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)),
    )
    identity = sparse.eye_array(side)
    edges = sparse.vstack([sparse.kron(line, identity), sparse.kron(identity, line)])
    # Few bits in each conductance make the rows sum to exactly zero.
    conductances = np.round(64 * 10 ** random.uniform(0, decades, edges.shape[0])) / 64
    K = sparse.csr_array(edges.T @ sparse.diags_array(conductances) @ edges)
    return K, 10 ** random.uniform(-decades / 2, decades / 2, side**2)


def port_responses(K, E, ports, times):
    """The step responses between all ports. Nodes without capacity are condensed into a feedthrough."""
    K, E = dense(K), np.diag(E) if np.ndim(E) == 1 else dense(E)
    heavy = np.diag(E) > 0
    light = np.linalg.inv(K[np.ix_(~heavy, ~heavy)])
    transfer = K[np.ix_(heavy, ~heavy)] @ light
    rates, modes = eigh(
        K[np.ix_(heavy, heavy)] - transfer @ K[np.ix_(~heavy, heavy)], E[np.ix_(heavy, heavy)]
    )
    loads = modes.T @ (ports[heavy] - transfer @ ports[~heavy])
    floats = np.abs(rates) < 1e-13 * rates[-1]
    rates = np.where(floats, 1, rates)
    weights = np.where(floats, times[:, None], -np.expm1(-np.outer(times, rates)) / rates)
    return np.array([loads.T * row @ loads for row in weights]) + ports[~heavy].T @ light @ ports[~heavy]


def exact_modes(A, ports):
    """The eigenvalues of A, and the ports in its eigenvectors, from 50 digits."""
    with mpmath.workdps(50):
        rates, modes = mpmath.eigsy(mpmath.matrix(A))
        loads = modes.T * mpmath.matrix(ports)
        return np.array(rates.tolist(), dtype=float).ravel(), np.array(loads.tolist(), dtype=float)


def promise_error(found, exact):
    """The largest error over √(zᵢzⱼ). `exact` is between all ports, inputs first, and `found` from inputs."""
    outputs, inputs = found.shape[1:]
    roots = np.sqrt(np.einsum("tii->ti", exact))
    errors = np.abs(found - exact[:, -outputs:, :inputs])
    return (errors / roots[:, -outputs:, None] / roots[:, None, :inputs]).max()
