"""Small models whose transfer function and Hankel singular values are known without lyapbench."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh


def rod(size, loss=0.0, ground=1.0):
    """Grounded at its first node and insulated at its last, with a loss along it."""
    diagonal, beside = np.full(size, 2.0 + loss), -np.ones(size - 1)
    diagonal[0] += ground - 1
    diagonal[-1] -= 1
    return sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")


def points(size, *rows):
    return np.eye(size)[:, list(rows)]


def response(model, frequencies):
    shifted = 1j * np.reshape(frequencies, (-1, 1, 1)) * np.eye(model.order) - model.A
    return model.C @ np.linalg.solve(shifted, model.B[None]) + model.D


def largest_gain(responses):
    return np.linalg.norm(responses, 2, axis=(1, 2)).max()


class Dense:
    """Eẋ = −Ax + Bu and y = Cx, from an eigendecomposition."""

    def __init__(self, A, B, C, E=None):
        A, B, C, E = (M.toarray() if sparse.issparse(M) else M for M in (A, B, C, E))
        self.rates, self.modes = eigh(A, E)
        self.B, self.C = self.modes.T @ B, C @ self.modes
        self.frequencies = np.append(0, np.geomspace(self.rates[0] / 30, self.rates[-1] * 1e3, 150))
        self.responses = np.array([self.C / (self.rates + 1j * w) @ self.B for w in self.frequencies])
        self.gain = largest_gain(self.responses)

    def error(self, model):
        return largest_gain(self.responses - response(model, self.frequencies))

    def gramian(self, loads):
        return loads @ loads.T / (self.rates + self.rates[:, None])

    def hankel_singular_values(self):
        """Good to about 1e-8 of the Gramians' norms."""
        pairs = (eigh(self.gramian(loads)) for loads in (self.C.T, self.B))
        left, right = (vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in pairs)
        return np.linalg.svd(left.T @ right, compute_uv=False)

    def h2_norm(self):
        return np.sqrt(np.trace(self.C @ self.gramian(self.B) @ self.C.T))
