"""Equations on which a small residual says little about X, from a seed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from spectra import KINDS, eigenvalues, with_spectrum

BODIES = ("spectrum", "diagonal", "held", "grounded weakly", "joined weakly")
LOADS = ("random", "constant", "point", "cancelling", "uneven", "rough")


class HardEquation(NamedTuple):
    A: object
    B: np.ndarray
    E: object
    tol: float
    kind: str


def hard_equation(seed):
    """Of 130 to 300 unknowns, so that the Lanczos basis does not fit the default maxmem."""
    rng = np.random.default_rng(seed)
    body, mass = rng.choice(BODIES), rng.choice(["none", "none", "diagonal", "full"])
    A, slow = _stiffness(body, rng)
    loads = rng.choice(LOADS, rng.choice([1, 1, 1, 2, 3]))
    sizes = 10 ** np.append(0, rng.uniform(-7, 0, len(loads) - 1))
    B = np.column_stack([_load(kind, A, slow, rng) for kind in loads]) * sizes
    kind = f"{body}, mass {mass}, {' and '.join(loads)}"
    return HardEquation(A, B, _mass(mass, len(B), rng), 10 ** rng.uniform(-9, -2), kind)


def _stiffness(body, rng):
    """A, and a vector near its slowest mode."""
    if body in ("spectrum", "diagonal"):
        kind = rng.choice(KINDS)
        values = eigenvalues(kind, 150, 10 ** rng.uniform(1, 5 if kind == "log" else 9), rng)
        if body == "diagonal":
            return sparse.diags_array(values, format="csr"), np.eye(150)[0]
        A = with_spectrum(values, rng)
        return A, np.linalg.eigh(A)[1][:, 0]
    A, weak = _insulated(rng), 10 ** rng.uniform(-7, -1)
    size = A.shape[0]
    if body != "joined weakly":
        return _with_spring(A, [0], 1.0 if body == "held" else weak), np.ones(size)
    A = _with_spring(sparse.block_diag([A, _insulated(rng)]), [0], 1.0)
    return _with_spring(A, [size - 1, size], weak), (np.arange(A.shape[0]) >= size) * 1.0


def _insulated(rng):
    """A rod, a plate or a block, whose conductivity may vary from edge to edge."""
    shape = [(130,), (12, 12), (30, 5), (5, 5, 6)][rng.integers(4)]
    nodes = np.arange(np.prod(shape)).reshape(shape)
    first, second = (
        np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(nodes.ndim)]) for end in (0, -1)
    )
    edges = sparse.coo_array(
        (10 ** rng.uniform(0, rng.choice([0, 2]), len(first)), (first, second)), shape=(nodes.size,) * 2
    )
    edges = edges + edges.T
    return sparse.diags_array(edges.sum(axis=0)) - edges


def _with_spring(A, nodes, stiffness):
    """From one node to the ground, or between two."""
    stretch = np.zeros((1, A.shape[0]))
    stretch[0, nodes] = [1, -1][: len(nodes)]
    return sparse.csr_array(A + stiffness * sparse.csr_array(stretch.T @ stretch))


def _mass(kind, size, rng):
    if kind == "none":
        return None
    elements = 10 ** rng.uniform(0, rng.uniform(0, 2), size + 1)
    own, shared = elements[1:] + elements[:-1], elements[1:-1] / 2 * (kind == "full")
    return sparse.csr_array(np.diag(own) + np.diag(shared, 1) + np.diag(shared, -1))


def _load(kind, A, slow, rng):
    size, slow, little = len(slow), slow / np.linalg.norm(slow), 10 ** rng.uniform(-8, -1)
    if kind == "constant":
        return np.ones(size)
    if kind == "point":
        return np.eye(size)[rng.integers(size)]
    if kind == "uneven":  # of one sign, and faint where the slowest mode is largest
        return np.where(abs(slow) < abs(slow).max(), 1, little) * rng.uniform(1, 2, size)
    load = rng.standard_normal(size)
    if kind == "rough":
        return A @ load / abs(A).max()
    if kind == "cancelling":
        return load + (little - slow @ load) * slow
    return load
