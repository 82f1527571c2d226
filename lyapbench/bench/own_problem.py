"""A user's own problem: a function from N to (A, B) or (A, B, E). docs/problems.md is the contract."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.bench.child import call_in_child
from lyapbench.bench.own_code import OwnFunction, installed
from lyapbench.equation.checks import row_count
from lyapbench.equation.equation import Equation
from lyapbench.equation.input_arrays import columns_of, real_array
from lyapbench.errors import InputError
from lyapbench.library.petsc import from_petsc
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.problems.catalog import families
from lyapbench.problems.columns import Column
from lyapbench.problems.instances import Instance

# Two calls of a function agree if their products do to this share. Threads may add in another order.
_SAME_PRODUCT = 1e-10


@dataclass(frozen=True, kw_only=True)
class OwnInstance(Instance):
    """An A or E that is a function cannot leave its process, so `matrices` has its `_probed` image."""

    function: OwnFunction
    asked_N: int = field(compare=False)

    def versions(self) -> dict[str, str]:
        return {self.problem: self.function.fingerprint}

    def given(self, ranks: Ranks = ALONE) -> tuple[Any, Matrix | None, Floats]:
        if not self.has_functions:
            return super().given(ranks)
        assert self.matrices is not None
        *kept, B = self.matrices
        given = _returned(self.function, self.asked_N)[:2]
        for first, again in zip(kept, (_probed(each, len(B)) for each in given), strict=True):
            if first is not None and abs(first - again).max() > _SAME_PRODUCT * abs(first).max():
                raise InputError(f"{self.problem} returns another A or E each time. Seed its random numbers.")
        return *given, B


def names_function(problem: str, folder: Path) -> bool:
    """Tell `mine:plate` or an entry point from a family, and from a path such as `model.mat:system`."""
    stem = problem.partition("?")[0]
    if found := re.fullmatch(r"([\w.]+):[\w.]+", stem):
        path = folder / found[1]
        holds_code = found[1].endswith(".py") or any(path.glob("*.py"))
        return holds_code or not (path.exists() or (folder / problem).exists())
    return stem not in families() and stem in installed("problem")


def own_instance(name: str, function: OwnFunction, N: int, column: Column) -> OwnInstance:
    """Call the function for `N` in a child. If that gives no equation, the instance holds the `failure`."""
    instance = OwnInstance(name, "function", N, "", column, function=function, asked_N=N)
    try:
        return call_in_child(_made, instance)
    except InputError as error:
        return replace(instance, failure=f"{name} gave no equation for N = {N:,}: {error}")


def _made(instance: OwnInstance) -> OwnInstance:
    A, E, B = _returned(instance.function, instance.N)
    Equation(A, B, E, backend="plain")  # This refuses what `solve_lyapunov` would.
    N, count = B.shape
    A, E = _probed(A, N), _probed(E, N)
    checksum = hashlib.sha256()
    matrix: Any
    for matrix in A, E, B:
        for part in (matrix.data, matrix.indices, matrix.indptr) if sparse.issparse(matrix) else [matrix]:
            checksum.update(b"" if part is None else part.tobytes())
    notes = [f"N = {instance.N} became {N:,}."] * (instance.N != N)
    notes += [f"B has {count} columns; this is column {instance.column}."] * (
        count > 1 and instance.column != "all"
    )
    return replace(instance, N=N, checksum=f"sha256:{checksum.hexdigest()}").holding(A, E, B, notes)


def _returned(function: OwnFunction, N: int) -> tuple[Any, Any, Floats]:
    """Return the function's A, E and B, with matrices in CSR form."""
    result = function(N)
    if not (isinstance(result, tuple | list) and len(result) in (2, 3)):
        found = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
        raise InputError(f"it returned {found}, and must return (A, B) or (A, B, E).")
    A, B, _, E, *_ = from_petsc(result[0], result[1], None, result[2] if len(result) == 3 else None, None)
    A, E = (
        each if each is None or callable(each) else real_array(each, name)
        for each, name in [(A, "A"), (E, "E")]
    )
    if A is None or getattr(A, "ndim", 2) != 2:
        raise InputError("the first value that it returns, A, must be a square matrix or a function.")
    B = columns_of(B, "B", row_count(A))
    if len(result) == 2 and B.shape[0] == B.shape[1] > 1:
        raise InputError(
            "it seems to return (A, E). Return (A, B, E), with None for E if the square one is B."
        )
    if not (E is None or callable(E)) and E.shape != (len(B), len(B)):
        if B.shape[0] == B.shape[1] > 1:
            raise InputError(
                "it seems to return (A, E, B). Return (A, B, E), with a square E if B is square."
            )
        if E.shape not in [(len(B),), (len(B), 1), (1, len(B))]:
            raise InputError(f"E has shape {E.shape}, but must be {len(B)} by {len(B)}, or a diagonal.")
        E = sparse.diags_array(np.ravel(E.toarray() if sparse.issparse(E) else E))
    A, E = (each if each is None or callable(each) else sparse.csr_array(each) for each in (A, E))
    return A, E, B


def _probed(matrix: Any, N: int) -> Any:
    """Return a function's product with a fixed vector, which identifies it. Anything else stays as it is."""
    if not callable(matrix):
        return matrix
    return np.array(matrix(np.random.default_rng(0).standard_normal(N)), float).ravel()
