"""Rotates a factor's columns until they are E-orthogonal and descend in length, which leaves ZZᵀ as it is.

The functions that take a form are collective.
"""

import numpy as np
from scipy.linalg import qr, svd
from scipy.linalg.lapack import dgejsv, dpstrf

from lyapbench.arrays import EPSILON, Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective

_ENOUGH = 1e-5  # This departure from orthogonality for each column changes the residual too little to show.
_MOST_ROUNDS = 6  # Each round resolves eight more digits of the columns' lengths.
_NOISE = 1e-15  # Rotating leaves this fraction of the longest column in the others.
_RESOLVED = 1e-11  # Down to this fraction of ZZᵀ, the eigenvectors of the Gram matrix are exact enough.
_GRADED = 1e-9  # A length below this fraction of the longest needs an SVD with relative accuracy.


def orthogonalised(
    form: PencilForm, vectors: Floats, negligible: float = 0.0, known: Floats | None = None
) -> tuple[Floats, Floats]:
    """Overwrite the leading rows of `vectors` with orthogonal columns. Return them and their Gram matrix.

    A part of ZZᵀ with a norm below `negligible` is dropped. `known` is the Gram matrix of the leading
    vectors.
    """
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        gram, known = form.pencil.gram(vectors, form.pencil.E, form.batch, known), None
        if not rounds_left or collective(departure)(gram) <= _ENOUGH * max(len(gram) / form.batch, 1):
            break
        vectors = compressed(form, vectors, gram, negligible)
    return vectors, gram


def compressed(form: PencilForm, vectors: Floats, gram: Floats, negligible: float) -> Floats:
    """Do one round of `orthogonalised` for `vectors` with this Gram matrix, and return the rows kept.

    It frees the rows that it drops.
    """
    rotation = collective(principal_rotation)(gram, negligible, form.equation.size)
    kept = form.pencil.rotate(vectors, rotation, vectors[: rotation.shape[1]])
    mapped_arrays.release(vectors[len(kept) :])
    return kept


def departure(gram: Floats) -> float:
    """Return the Frobenius distance of a Gram matrix from the identity, once its diagonal is scaled to one.

    The distance is infinite if a column is zero.
    """
    if not np.all(np.diag(gram) > 0):
        return np.inf
    lengths = np.sqrt(np.diag(gram))
    return float(np.linalg.norm(gram / lengths / lengths[:, None] - np.eye(len(gram))))


def principal_rotation(gram: Floats, negligible: float, most: int) -> Floats:
    """Return the eigenvectors of `gram` = ZᵀEZ, largest first, which make Z's columns E-orthogonal.

    There are at most `most` of them. Those left out otherwise make up a part of ZZᵀ with a norm below
    `negligible`, or one that is rounding.
    """
    if not (scale := np.diag(gram).max(initial=0)) > 0:
        return np.zeros((len(gram), 0))
    if negligible > _RESOLVED * frobenius_norm(gram):
        values, directions = (part[..., ::-1] for part in np.linalg.eigh(gram / scale))
        tails = np.sqrt(np.cumsum(values[::-1] ** 2))[::-1]
        return directions[:, : min(int(np.count_nonzero(tails > negligible / scale)), most)]
    root, allowed = _pivoted_root(gram / scale), negligible / scale
    # The trailing rows of the root take half of what may be dropped, so that the SVD is a smaller one.
    tails = _tail_norms(root)
    leading = max(int(np.count_nonzero(tails > max(allowed / 2, _NOISE**2))), 1)
    span = qr(root[:leading].T, mode="economic", check_finite=False)[0]
    triangle = qr(root @ span, mode="r", check_finite=False)[0][:leading]
    if abs(triangle[-1, -1]) > _GRADED:
        _, singular, transposed = svd(triangle, check_finite=False)
        right = transposed.T
    else:
        singular, _, right, *_ = dgejsv(triangle, joba=2, jobu=0, jobv=0)
    dropped = np.sqrt(np.cumsum(singular[::-1] ** 4))[::-1] + np.append(tails, 0)[leading]
    return span @ right[:, : min(int(np.sum((dropped > allowed) & (singular > _NOISE))), most)]


def numerical_rank(gram: Floats, negligible: float) -> int:
    """Estimate how many columns `principal_rotation` keeps, by a cheap pivoted Cholesky factorisation."""
    return int(dpstrf(gram, tol=max(negligible, len(gram) * EPSILON**2 * np.diag(gram).max()))[2])


def _pivoted_root(gram: Floats) -> Floats:
    """Return R with RᵀR = gram, whose rows descend in length.

    A direction that the Gram matrix does not resolve counts as being as large as the rounding, so that it is
    kept for the next round. The diagonal is raised for that, until the Cholesky factorisation goes through.
    """
    squares = np.diag(gram)
    used = np.flatnonzero(squares > _NOISE**2)
    part, margin, rank = gram[np.ix_(used, used)], 4 * EPSILON, 0
    while rank < len(used) and margin < 1:
        upper, pivots, rank, _ = dpstrf(part + np.diag(margin * squares[used]), tol=0.0)
        margin *= 4
    root = np.zeros((rank, len(gram)))
    root[:, used[pivots - 1]] = np.triu(upper[:rank])
    return root


def _tail_norms(root: Floats) -> Floats:
    """Return, for each k, the Frobenius norm of the part of RᵀR that the rows of R from k on make up."""
    squares = np.triu((root @ root.T) ** 2)
    return np.sqrt(np.cumsum((2 * squares.sum(axis=1) - np.diag(squares))[::-1]))[::-1]
