"""Takes PETSc's Mats and Vecs apart into each rank's rows, which then pass the checks of any input."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.equation.input_arrays import columns_of, real_array
from lyapbench.errors import InputError
from lyapbench.library.arguments import ranks_of, require_agreement
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.distributed.petsc_runtime import running_petsc

# A Mat has entries if the name of its type contains one of these.
_WITH_ENTRIES = ("aij", "dense", "sell", "diagonal", "hypre")


class Model(NamedTuple):
    A: Any
    B: Any
    C: Any
    E: Any
    comm: Any
    notes: list[str]


def from_petsc(A: Any, B: Any, C: Any, E: Any, comm: Any) -> Model:
    """Whatever is not PETSc's stays as it is. Collective."""
    petsc, given = running_petsc(), {"A": A, "B": B, "C": C, "E": E}
    if petsc and isinstance(comm, petsc.Comm):
        comm = comm.tompi4py()
    objects = {name: parts for name, value in given.items() if petsc and (parts := _objects(value, name))}
    if not objects:
        return Model(A, B, C, E, comm, [])
    comm = _shared_communicator(objects, comm)
    ranks = ranks_of(comm)
    require_agreement(ranks, *((name, len(parts)) for name, parts in objects.items()))
    with ranks.together():
        for name, parts in objects.items():
            for part in parts:
                _require_usable(part, name)
        rows = _local_rows(objects.get("A", objects.get("B", [B]))[0])
    bounds = np.cumsum([0, *ranks.gather(rows)])
    for name, parts in objects.items():
        given[name] = _converted(parts, name, bounds, ranks)
    model = Model(**given, comm=comm, notes=[])
    if "A" in objects and not callable(model.A):
        model = _without_held_loads(model, bounds[ranks.rank], ranks)
        model.A.eliminate_zeros()  # Multigrid would carry stored zeros down to its coarse grids.
    return model


def _objects(value: Any, name: str) -> list[Any]:
    petsc, parts = running_petsc(), list(value) if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, petsc.Object) for part in parts):
        return []
    kinds = {"A": petsc.Mat, "E": (petsc.Mat, petsc.Vec)}.get(name, (petsc.Mat, petsc.Vec))
    is_list = name in "BC" and all(isinstance(part, petsc.Vec) for part in parts)
    if not (is_list or isinstance(value, kinds)):
        forms = {"A": "a Mat", "E": "a Mat, or its diagonal as a Vec"}.get(name, "a Mat, a Vec or Vecs alone")
        raise InputError(f"{name} holds a PETSc {type(parts[0]).__name__}. It must be {forms}.")
    if not all(part.handle and part.getType() for part in parts):
        raise InputError(f"{name} is an empty PETSc object: it was never set up, or has been destroyed.")
    return parts


def _shared_communicator(objects: dict[str, list[Any]], comm: Any) -> Any:
    """Return the objects' communicator, or None for a single process, which then needs no mpi4py."""
    theirs = [(name, part.getComm()) for name, parts in objects.items() for part in parts]
    if comm is None and all(other.getSize() == 1 for _, other in theirs):
        return None
    from mpi4py import MPI

    ranks_of(comm)  # This call refuses what is no communicator.
    label, shared = (theirs[0][0], theirs[0][1].tompi4py()) if comm is None else ("comm", comm)
    for name, other in theirs:
        if other.tompi4py().Compare(shared) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(
                f"{name} and {label} are not on the same ranks. Create all PETSc objects on one "
                "communicator, and leave comm out."
            )
    return shared


def _require_usable(part: Any, name: str) -> None:
    if not isinstance(part, running_petsc().Mat):
        return
    if _has_entries(part) and not part.isAssembled():
        raise InputError(f"{name} is not assembled. Call {name}.assemble() first.")
    if name in "BC" and not _has_entries(part):
        raise InputError(f"{name} is a {part.getType()} Mat, without entries. Pass a list of Vecs.")


def _has_entries(mat: Any) -> bool:
    if (kind := mat.getType()) == "nest":
        blocks = (mat.getNestSubMatrix(*place) for place in np.ndindex(mat.getNestSize()))
        return all(_has_entries(block) for block in blocks if block.handle)
    return kind == "is" or any(part in kind for part in _WITH_ENTRIES)


def _local_rows(value: Any) -> int:
    if not isinstance(value, running_petsc().Object):
        return np.shape(value)[0]
    first, end = value.getOwnershipRange()
    return end - first


def _converted(parts: list[Any], name: str, bounds: Any, ranks: Ranks) -> Any:
    """Return this rank's rows of A, B or E, or its columns of C. A Mat without entries becomes a function."""
    petsc, size, first = running_petsc(), bounds[-1], parts[0]
    if isinstance(first, petsc.Vec):
        for vector in parts:
            _require_size((vector.getSize(),), vector.getSize() == size, name, size)
        columns = np.hstack([_with_bounds(_real(vector.array_r[:, None]), bounds, ranks) for vector in parts])
        return columns.T if name == "C" else columns
    shape = first.getSize()
    fits = {"B": shape[0] == size, "C": size in shape}.get(name, shape == (size, size))
    _require_size(shape, fits, name, size)
    if not _has_entries(first):
        return _as_function(first, name, bounds, ranks)
    if name in "AE":
        return _with_bounds(_entries(first), bounds, ranks)
    if name == "C" and shape[1] == size:
        entries = _entries(first)
        pieces = ranks.swap([entries[:, start:end] for start, end in pairwise(bounds)])
        return sparse.vstack(pieces).toarray()
    columns = _with_bounds(_entries(first), bounds, ranks).toarray()
    return columns.T if name == "C" else columns


def _require_size(shape: tuple[int, ...], fits: bool, name: str, size: int) -> None:
    if not fits:
        needs = "It must be square." if name == "A" else f"It must fit the {size} rows of A."
        raise InputError(f"{name} has the global shape {shape}. {needs}")


def _entries(mat: Any) -> Matrix:
    """Return a copy of this rank's rows."""
    petsc = running_petsc()
    if "dense" in mat.getType():
        return sparse.csr_array(_real(mat.getDenseArray(readonly=True)))
    # Without `out`, the conversion would change the caller's Mat.
    plain = mat if mat.getType() in ("seqaij", "mpiaij") else mat.convert("aij", out=petsc.Mat())
    starts, columns, values = plain.getValuesCSR()
    if plain is not mat:
        plain.destroy()
    return sparse.csr_array((_real(values), columns, starts), shape=(len(starts) - 1, mat.getSize()[1]))


def _real(values: Any) -> Any:
    """Return the values as real numbers, since a complex PETSc holds real matrices too."""
    return values.real.copy() if np.iscomplexobj(values) and not values.imag.any() else values


def _with_bounds(block: Matrix, bounds: Any, ranks: Ranks) -> Matrix:
    """Send the rows of `block` to the ranks that hold them in A."""
    own = np.cumsum([0, *ranks.gather(block.shape[0])])
    if np.array_equal(own, bounds):
        return block
    cuts = np.clip(bounds - own[ranks.rank], 0, block.shape[0])
    pieces = ranks.swap([block[start:end] for start, end in pairwise(cuts)])
    return sparse.vstack(pieces, format="csr") if sparse.issparse(block) else np.vstack(pieces)


def _as_function(mat: Any, name: str, bounds: Any, ranks: Ranks) -> Any:
    rows = bounds[ranks.rank + 1] - bounds[ranks.rank]
    if not all(ranks.gather(mat.getLocalSize() == (rows, rows))):
        raise InputError(
            f"{name} is a {mat.getType()} Mat, without entries. Its rows and its columns must be "
            "divided among the ranks as the rows of A are."
        )
    x, image = mat.createVecs()

    def product(local: Floats) -> Any:
        x.setArray(local)
        mat.mult(x, image)
        return _real(image.array_r.copy())

    return product


def _without_held_loads(model: Model, first: int, ranks: Ranks) -> Model:
    """FEniCSx zeroes a load on the held unknowns only in a call of its own, which is easily left out.

    A held row has a 1 on its diagonal, and its other entries stored as zeros. Either marks it, since A may
    have been scaled or thinned.
    """
    A, E = model.A, model.E
    with ranks.together():
        B, diagonal = columns_of(model.B, "B", A.shape[0]), A.diagonal(first)
        isolated = isolated_rows(A, diagonal)
        loaded = isolated & ((np.abs(diagonal) == 1) | (np.diff(A.indptr) > 1)) & B.any(axis=1)
        if not (E is None or callable(E)) and (E := real_array(E, "E")).shape == A.shape:
            loaded &= isolated_rows(E, E.diagonal(first))
    if all(ranks.gather(isolated.all())) or not (count := ranks.total(loaded.sum())):
        return model
    note = f"B is taken to be zero on the held (Dirichlet) unknowns, of which it loads {count:,.0f}"
    return model._replace(B=B * ~loaded[:, None], notes=[note])
