"""Turns a factor's columns until they are E-orthogonal and descend, which leaves ZZᵀ as it is.

The functions that take a form are collective.
"""

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.lapack import dgejsv

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective

_ENOUGH = 1e-5  # a departure from orthogonality changes the residual by at most twice this share
_MOST_ROUNDS = 6  # each resolves eight more digits of the columns' lengths
_NOISE = 1e-15  # of the longest column: what turning the others leaves behind
_GRADED = 1e-9  # lengths further apart need an SVD with relative accuracy


def mass_gram(form: PencilForm, vectors: Floats, batch: int) -> Floats:
    pencil, columns = form.pencil, min(len(vectors), batch)
    if form.equation.E is None:
        return pencil.gram(vectors, lambda block: block, pencil.block(columns))
    image = pencil.block(columns)
    return pencil.gram(vectors, lambda block: pencil.E.apply(block, image), pencil.block(columns))


def orthogonalised(form: PencilForm, vectors: Floats, negligible: float = 0.0) -> tuple[Floats, Floats]:
    """The leading rows of `vectors`, which are overwritten, and their Gram matrix.

    Columns are dropped while their part of ZZᵀ has a norm below `negligible`.
    """
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        gram = mass_gram(form, vectors, form.batch) if len(vectors) else np.zeros((0, 0))
        if not rounds_left or collective(departure)(gram) <= _ENOUGH:
            break
        rotation = collective(principal_rotation)(gram, negligible, form.equation.size)
        form.pencil.rotate(vectors, rotation, vectors[: rotation.shape[1]])
        mapped_arrays.release(vectors[rotation.shape[1] :])
        vectors = vectors[: rotation.shape[1]]
    return vectors, gram


def departure(gram: Floats) -> float:
    """The distance from the identity, once the columns have length one."""
    if not np.all(np.diag(gram) > 0):
        return np.inf
    lengths = np.sqrt(np.diag(gram))
    return float(np.linalg.norm(gram / lengths / lengths[:, None] - np.eye(len(gram))))


def principal_rotation(gram: Floats, negligible: float, most: int) -> Floats:
    """The right singular vectors that are worth keeping, from the Gram matrix."""
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    used = np.flatnonzero(lengths > _NOISE * lengths.max())
    if not len(used):
        return np.zeros((len(gram), 0))
    lengths = lengths[used]
    values, directions = eigh(gram[np.ix_(used, used)] / lengths / lengths[:, None], driver="evd")
    # What the Gram matrix does not resolve counts as this large, so it is kept for the next round.
    values = np.maximum(values, 0) + 4 * EPSILON * values[-1] + 2 * max(-values[0], 0)
    factor = np.sqrt(values)[:, None] * directions.T * (lengths / lengths.max())
    if lengths.min() > _GRADED * lengths.max():
        _, singular, transposed = svd(factor)
        right = transposed.T
    else:
        singular, _, right, *_ = dgejsv(factor, joba=2, jobu=0, jobv=0)
    tails = np.sqrt(np.cumsum(singular[::-1] ** 4))[::-1] * lengths.max() ** 2
    kept = min(int(np.sum((tails > negligible) & (singular > _NOISE))), most)
    rotation = np.zeros((len(gram), kept))
    rotation[used] = right[:, :kept]
    return rotation
