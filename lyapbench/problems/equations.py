"""Turns a grid or a model's matrices into the equation that solvers are given."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.krylov.zolotarev import Interval
from lyapbench.operators.base import Operator
from lyapbench.operators.build import is_diagonal, make_operator
from lyapbench.operators.distributed import RowBlock, distributed_operator
from lyapbench.operators.plain import StoredMatrix
from lyapbench.ranks import ALONE, Ranks
from lyapbench.solvers.warm_up import warm_up


@dataclass(frozen=True)
class Equation:
    """AX + XA = ccᵀ in the operator's variables. `pencil` builds A, E and b for solvers that factorise."""

    operator: Operator
    c: Floats
    spectrum: Interval | None
    setup_s: float
    pencil: Callable[[], tuple[Matrix, Matrix | None, Floats]]


def grid_side(axes: int, N: int) -> int:
    """The largest side with side^axes ≤ N."""
    side = round(N ** (1 / axes))
    return side - (side**axes > N)


def laplace_spectrum(axes: int, side: int) -> Interval:
    angle, scale = math.pi / (2 * side + 2), 4 * axes * _laplace_scale(axes, side)
    low, high = sorted([scale * math.sin(angle) ** 2, scale * math.cos(angle) ** 2])
    return low, high


def laplace_equation(axes: int, side: int, backend: str, threads: int, ranks: Ranks = ALONE) -> Equation:
    """The Laplacian and a product of Gaussians, scaled as in the paper: A by 1/‖c‖², and c by 1/‖c‖."""
    warm_up(_laplace_operator(axes, 4, backend, 1, ALONE))
    started = time.perf_counter()
    operator = _laplace_operator(axes, side, backend, threads, ranks)
    profile, layers = _gaussian(side) / math.hypot(*_gaussian(side)), ranks.block(side)
    c = functools.reduce(
        np.multiply.outer, [profile[layers.start : layers.stop]] + [profile] * (axes - 1)
    ).ravel()
    seconds = time.perf_counter() - started
    return Equation(
        operator, c, laplace_spectrum(axes, side), seconds, lambda: (laplace_matrix(axes, side), None, c)
    )


def model_equation(
    A: Matrix, E: Matrix | None, b: Floats, backend: str, threads: int, ranks: Ranks = ALONE
) -> Equation:
    """AXE + EXA = bbᵀ, from whole matrices. Each rank keeps its block of rows."""
    if not b.any():
        raise InputError("this column of B is zero, so the solution is zero. Pick another with --column.")
    A, E = sparse.csr_array(A), None if E is None else sparse.csr_array(E)
    sample = laplace_matrix(2, 4)
    warm_up(make_operator(sample, None if E is None or is_diagonal(E) else sample, 16, backend, 1))
    started = time.perf_counter()
    block = ranks.block(len(b))
    rows = slice(block.start, block.stop)
    if ranks.count == 1:
        operator = make_operator(A, E, len(b), backend, threads)
    else:
        operator = distributed_operator(
            A[rows], None if E is None else E[rows], len(block), backend, threads, ranks
        )
    c = operator.right_hand_side(np.ascontiguousarray(b[rows]))
    return Equation(operator, c, None, time.perf_counter() - started, lambda: (A, E, b))


def laplace_matrix(axes: int, side: int, layers: range | None = None) -> Matrix:
    """The rows of the scaled Laplacian that belong to `layers`, by default all."""
    layers = range(side) if layers is None else layers
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side), format="csr")
    layer = functools.reduce(sparse.kronsum, [line] * (axes - 1))
    chosen = sparse.eye_array(side, format="csr")[layers.start : layers.stop]
    across = sparse.kron(chosen @ line, sparse.eye_array(layer.shape[0]), format="csr")
    return sparse.csr_array((across + sparse.kron(chosen, layer, format="csr")) * _laplace_scale(axes, side))


def _laplace_operator(axes: int, side: int, backend: str, threads: int, ranks: Ranks) -> Operator:
    if backend == "tuned":
        from lyapbench.operators.stencil import Stencil

        return Stencil(axes, side, _laplace_scale(axes, side), threads, ranks)
    rows = laplace_matrix(axes, side, ranks.block(side))
    return (
        StoredMatrix(rows, backend, threads)
        if ranks.count == 1
        else RowBlock(rows, None, backend, threads, ranks)
    )


def _gaussian(side: int) -> Floats:
    # math.exp, because NumPy's vectorised one rounds differently on unlike processors.
    return math.sqrt(2 / math.pi) * np.array(
        [math.exp(-2 * (i / (side + 1) - 0.5) ** 2) for i in range(1, side + 1)]
    )


def _laplace_scale(axes: int, side: int) -> float:
    return (side + 1) ** 2 / math.hypot(*_gaussian(side)) ** (2 * axes)
