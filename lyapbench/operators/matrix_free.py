"""A user's function as the operator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.base import Operator

_PROBE_TOLERANCE = 1e-9
_SINGLE_PROBE_TOLERANCE = 1e-5


class MatrixFree(Operator):
    """The function gets a copy, so it may change its argument, keep it or return it, or reuse its output."""

    def __init__(
        self,
        function: Callable[[Floats], Any],
        name: str,
        rows: int,
        backend: str,
        threads: int,
        ranks: Ranks,
    ) -> None:
        super().__init__(int(ranks.total(rows)), rows, backend, threads, ranks)
        self._function, self._name = function, name
        self.single_precision = False

    def product(self, x: Floats, out: Floats) -> Floats:
        try:
            out[:] = self._checked(self._function(x.copy()))
        except Exception as error:
            self.ranks.fail_later(error)
            out[:] = 0
        return out

    def apply(self, x: Floats, out: Floats) -> None:
        with blas_threads(self.threads):
            super().apply(x, out)

    def scaled(self, scale: Floats) -> "MatrixFree":
        """Return diag(scale) · A · diag(scale). Collective."""

        def product(x: Floats) -> Floats:
            return scale * self.product(scale * x, x)

        return MatrixFree(product, self._name, self.rows, self.backend, self.threads, self.ranks)

    def _checked(self, result: Any) -> Floats:
        image = np.asarray(result)
        if image.dtype.kind == "c":
            raise InputError(f"{self._name} returned complex values. Only real equations are solved.")
        if image.dtype.kind not in "fiub" or image.shape not in (
            (self.rows,),
            (self.rows, 1),
            (1, self.rows),
        ):
            returned = f"an array of shape {image.shape}" if image.ndim else repr(result)
            raise InputError(
                f"{self._name} returned {returned}, but the right-hand side has {self.rows} rows. "
                f"It must return the product as a vector of that length."
            )
        if not np.isfinite(image).all():
            raise InputError(f"{self._name} returned NaN or Inf. Check the function that applies it.")
        self.single_precision |= image.dtype == np.float32
        return image.reshape(-1)


def probed_function(
    function: Any, name: str, rows: int, backend: str, threads: int, ranks: Ranks
) -> MatrixFree:
    """Return the operator of a callable or a LinearOperator, probed for symmetry. Collective."""
    with ranks.together():
        if isinstance(function, LinearOperator) and function.shape != (rows, rows):
            raise InputError(
                f"{name} has shape {function.shape}. It must be square, with the {rows} rows of B."
            )
    operator = MatrixFree(function, name, rows, backend, threads, ranks)
    require_symmetric(operator, name)
    return operator


def require_symmetric(operator: Operator, name: str, single_precision: bool = False) -> None:
    """Compare xᵀAy with yᵀAx for two random vectors."""
    ranks = operator.ranks
    x, y = np.random.default_rng(ranks.rank).standard_normal((2, operator.rows))
    Ax, Ay = (operator.product(vector, np.empty(operator.rows)).copy() for vector in (x, y))
    peak = max(ranks.gather(np.abs(Ax).max(initial=0))) or 1.0
    Ax, Ay = Ax / peak, Ay / peak
    # For such vectors the gap is about ‖A − Aᵀ‖_F, and ‖Ax‖ about ‖A‖_F.
    gap, squares = ranks.sum(np.array([y @ Ax - x @ Ay, (Ax @ Ax + Ay @ Ay) / 2]))
    single_precision = any(ranks.gather(single_precision or getattr(operator, "single_precision", False)))
    if abs(gap) > (_SINGLE_PROBE_TOLERANCE if single_precision else _PROBE_TOLERANCE) * np.sqrt(squares):
        raise InputError(
            f"{name} is not symmetric: a probe with random vectors puts its relative asymmetry near "
            f"{abs(gap) / np.sqrt(squares):.1e}. The method needs a linear, symmetric {name}."
        )
