"""Held (Dirichlet) unknowns, as finite-element programs leave them in A and E.

An unknown is held if its row of A has nothing off the diagonal, or a penalty on it. Such unknowns are taken
out where the equation is not sound with them, or where they would add modes that the model has not. Every
function is collective, and takes this rank's rows.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.symmetry import ROUNDING, diagonal_roots, first_row
from lyapbench.errors import InputError
from lyapbench.machine.ranks import ALONE, Ranks

Mask: TypeAlias = NDArray[np.bool_]

# A diagonal entry this many times the rest of its row says nothing about the model's own scale or sign.
_DOMINANT = 1e6
# From this multiple of its neighbours' diagonals, taking a penalty out changes X by less than keeping it
# loses to rounding: the two errors are 1/ratio and ε·ratio.
_PENALTY = 4e7
# From this multiple, no solve reaches the default tol, so a load on it is not that of a stiff spring.
_OVERWHELMING_PENALTY = 3e9
_NO_LOAD = 16 * EPSILON  # Below this share of a column's largest entry, a load is rounding, as sin(π) is.
_LISTED_ROWS = 5


@dataclass(frozen=True)
class Held:
    """`rows` marks this rank's held unknowns. `count` is that of all ranks."""

    rows: Mask
    count: int
    description: str


def find_held(
    A: Matrix, E: Matrix | None, B: Floats, name: str, ranks: Ranks, joined: Mask | None = None
) -> Held | None:
    """Return the unknowns to take out. E is None for the identity, and if its entries are not known.

    `joined` marks the unknowns that a film couples to others, so that a lone diagonal entry does not hold
    them.
    """
    first = first_row(A, ranks)
    diagonal = A.diagonal(first)
    isolated = isolated_rows(A, diagonal)
    size = np.abs(diagonal)
    if not _any(isolated, ranks) and _largest(size, ranks) < _PENALTY * _smallest(size, ranks):
        return None

    loaded = _loaded(B, ranks)
    mass = np.ones(len(size)) if E is None else E.diagonal(first)
    ordinary = ~_dominant(A, size)
    has_couplings = _any(ordinary, ranks)
    isolated_in_mass = np.ones_like(isolated) if E is None else isolated_rows(E, mass)
    signs = {f"replaced rows in {name}": _column_is_kept(A, diagonal, isolated, ranks)}
    isolated = isolated if joined is None else isolated & ~joined
    if E is not None:
        kept = _column_is_kept(E, mass, isolated_in_mass, ranks)
        signs["replaced rows in E"] = isolated & kept & (mass != 0)
        signs["zero rows in E"] = isolated & (mass == 0) & (has_couplings | ~loaded)
        replaced = np.logical_or.reduce(list(signs.values()))
        signs[f"identity rows in {name}"] = (
            isolated & (np.abs(size - 1) <= ROUNDING) & has_couplings & ~replaced
        )
    if has_couplings:
        sign = -1 if _largest(diagonal[ordinary], ranks) < 0 else 1
        signs[f"the other sign on the diagonal of {name}"] = isolated & (sign * diagonal < 0)
        replaced = np.logical_or.reduce(list(signs.values()))
        penalties = _penalties(A, E, size, mass, ordinary, replaced, loaded, ranks)
        signs[f"a penalty on the diagonal of {name}"] = penalties

    held = np.logical_or.reduce(list(signs.values()))
    if has_couplings and _any(held, ranks):
        # A corner, whose neighbours are all held, has no column left to show that it is held too.
        alike = (_smallest(size[held], ranks) <= size) & (size <= _largest(size[held], ranks))
        held |= isolated & (alike | ~loaded)
    elif has_couplings and _any(coupled := isolated & ~isolated_in_mass & (size > 0), ranks):
        raise InputError(
            f"E still couples {_unknowns(coupled, ranks)} that {name} treats as held (Dirichlet), with "
            f"nothing but a diagonal entry. If they are held, zero their rows of E. If not, give {name} a "
            "small coupling to their neighbours."
        )
    if not (_any(held, ranks) and _any(~held, ranks)):
        return None
    return Held(held, _count(held, ranks), " and ".join(text for text in signs if _any(signs[text], ranks)))


def note_on(held: Held, ranks: Ranks, is_model: bool) -> str:
    """Return the note that says which unknowns were taken out.

    For a Lyapunov equation it also says what Z holds.
    """
    verb, free = "is" if held.count == 1 else "are", _count(~held.rows, ranks)
    note = f"{_unknowns(held.rows, ranks)} {verb} held (Dirichlet) by {held.description}."
    if is_model:
        return note
    return f"{note} Z has zero rows there, and the residual is that of the {free:,} free unknowns."


def require_unloaded(held: Held, B: Floats, ranks: Ranks) -> None:
    """Raise InputError if B loads one of the `held` unknowns. Collective."""
    if _any(loaded := held.rows & _loaded(B, ranks), ranks):
        raise InputError(
            f"B loads held (Dirichlet) unknowns: it is not zero on {_unknowns(loaded, ranks)} that the model "
            f"holds by {held.description}. Set B to zero there. If the held value is itself an input, "
            "eliminate those unknowns and move their coupling into B. If such an unknown is a body of "
            "its own with the conductance 1, multiply its row of each matrix by 2."
        )


def free_part(matrix: Any, free: Mask, ranks: Ranks) -> Any:
    """Return the rows and columns of the free unknowns, of a matrix or of a function."""
    if matrix is None:
        return None
    if callable(matrix):

        def product(x: Floats) -> Any:
            whole = np.zeros(len(free))
            whole[free] = x
            image = np.asarray(matrix(whole))
            return image.reshape(-1)[free] if image.size == len(free) else image

        return product
    columns = np.flatnonzero(np.concatenate(ranks.gather(free)))
    if not sparse.issparse(matrix):
        return matrix[np.ix_(columns, columns)]
    part = matrix[np.flatnonzero(free)][:, columns]
    part.sum_duplicates()
    return part


def is_negative(A: Matrix) -> bool:
    """Say whether the diagonal of a whole A is negative, but for held unknowns, which may have
    either sign.
    """
    diagonal = A.diagonal()
    if (diagonal < 0).all() or (diagonal >= 0).all():
        return bool((diagonal < 0).all())
    with np.errstate(all="ignore"):
        ordinary = diagonal[~_dominant(A, np.abs(diagonal))]
    return len(ordinary) > 0 and _largest(ordinary, ALONE) < 0


def _loaded(B: Floats, ranks: Ranks) -> Mask:
    size = np.abs(B)
    return np.asarray(
        (size > _NO_LOAD * np.max(ranks.gather(size.max(axis=0, initial=0)), axis=0)).any(axis=1)
    )


def isolated_rows(block: Matrix, diagonal: Floats) -> Mask:
    """Return the rows with nothing off the diagonal. Stored zeros do not count."""
    if not sparse.issparse(block):
        entries = np.count_nonzero(block, axis=1)
    else:
        entries = np.diff(block.indptr)
        if not block.data.all():
            entries = entries - np.diff(np.searchsorted(np.flatnonzero(block.data == 0), block.indptr))
    return np.asarray(entries == (diagonal != 0))


def _dominant(block: Matrix, size: Floats) -> Mask:
    if sparse.issparse(block):
        sums = sparse.csr_array((np.abs(block.data), block.indices, block.indptr), block.shape).sum(axis=1)
    else:
        sums = np.abs(block).sum(axis=1)
    return np.asarray(sums - size <= size / _DOMINANT)


def _column_is_kept(block: Matrix, diagonal: Floats, isolated: Mask, ranks: Ranks) -> Mask:
    """Return the isolated rows in whose column other rows have more than rounding."""
    kept = np.zeros_like(isolated)
    if _any(isolated, ranks) and _any(~isolated, ranks):
        roots = diagonal_roots(diagonal)
        probe = np.random.default_rng(ranks.rank).uniform(1, 2, len(roots)) / roots * ~isolated
        places = ranks.gather(first_row(block, ranks) + np.flatnonzero(isolated))
        sums = ranks.sum((block.T @ probe)[np.concatenate(places)])
        start = sum(map(len, places[: ranks.rank]))
        kept[isolated] = np.abs(sums[start : start + len(places[ranks.rank])]) > ROUNDING * roots[isolated]
    return kept


def _penalties(
    A: Matrix,
    E: Matrix | None,
    size: Floats,
    mass: Floats,
    ordinary: Mask,
    replaced: Mask,
    loaded: Mask,
    ranks: Ranks,
) -> Mask:
    """Return all large diagonal entries, or, if B loads some of them, those that no solve could live with."""
    large = ~ordinary & (size >= _PENALTY * _smallest(size[ordinary], ranks))
    overwhelming = large & (size >= _OVERWHELMING_PENALTY * _largest(size[ordinary], ranks))
    # With a like penalty in E, the unknown's eigenvalue is an ordinary one.
    rate = size / np.abs(mass)
    overwhelming &= ~loaded | (rate >= _PENALTY * _smallest(rate[ordinary], ranks))
    for rows in [overwhelming] if _any(large & loaded & ~overwhelming, ranks) else [large, overwhelming]:
        if _any(rows, ranks) and _outweighs_neighbours(rows, A, E, size, rows | replaced, ranks):
            return rows
    return np.zeros_like(large)


def _outweighs_neighbours(
    rows: Mask, A: Matrix, E: Matrix | None, size: Floats, held: Mask, ranks: Ranks
) -> bool:
    """Tell a penalty from a change of units.

    Both give a large diagonal, but only units enlarge the couplings too.
    """
    first = first_row(A, ranks)
    all_sizes, all_held = (np.concatenate(ranks.gather(part)) for part in (size, held))
    outweighs = True
    for matrix in (A,) if E is None else (A, E):
        diagonal = np.concatenate(ranks.gather(matrix.diagonal(first)))
        entries = sparse.coo_array(matrix[np.flatnonzero(rows)])
        to_free = ~all_held[entries.col] & (entries.data != 0)
        row, column = entries.row[to_free], entries.col[to_free]
        coupling = np.maximum((entries.data[to_free] / diagonal[column]) ** 2, 1)
        outweighs &= bool((size[rows][row] / all_sizes[column] >= _PENALTY * coupling).all())
    return all(ranks.gather(outweighs))


def _unknowns(rows: Mask, ranks: Ranks) -> str:
    first, count = first_row(rows, ranks), _count(rows, ranks)
    numbers = np.concatenate(ranks.gather(first + 1 + np.flatnonzero(rows)[:_LISTED_ROWS]))[:_LISTED_ROWS]
    listed = ", ".join(map(str, numbers)) + (", ..." if count > _LISTED_ROWS else "")
    plural = "s" * (count > 1)
    return f"{count:,} unknown{plural} (row{plural} {listed}, counted from 1)"


def _count(rows: Mask, ranks: Ranks) -> int:
    return sum(ranks.gather(int(np.count_nonzero(rows))))


def _any(rows: Mask, ranks: Ranks) -> bool:
    return _count(rows, ranks) > 0


def _largest(values: Floats, ranks: Ranks) -> float:
    return max(ranks.gather(float(values.max(initial=-np.inf))))


def _smallest(values: Floats, ranks: Ranks) -> float:
    return -_largest(-values, ranks)
