"""A Lanczos process that keeps a compressed basis for as long as one fits the budget."""

import math
from functools import cached_property

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.equation import Equation
from lyapbench.machine.ranks import collective
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.needed_space import ShiftedResiduals, needed_space
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.lanczos.process.recurrence import Lanczos, replay
from lyapbench.solvers.lanczos.process.slow_load import least_body_load, least_entry

PASS_VECTORS = 2  # A second pass needs this many vectors of the budget beside the factor.

_COMPRESSION_SHARE = 0.1  # One compression may give away this share of tol.
_SHARE_HALVED_AFTER = 20  # Losses add up in a long run, so the share has halved after this many compressions.
# A compression must free 3 vectors, and one for every 6 that it keeps. With less room, a second pass is
# quicker than compressing so often.
_LEAST_ROOM = 3
_MOST_KEPT_PER_FREE = 6
_BESIDE_BASIS = 3  # The process holds two vectors beside the basis, and `amplification` needs one.


class CompressedLanczos:
    """A Lanczos process on the standard form of `equation`, from the vector c. Every method is collective.

    `tol` is for the residual and `error_tol` for the error of X; `name` is A's, for messages. `projection` is
    the matrix S of the compressed basis. Once `basis` is None, the run is a first pass and `projection` is
    T_M. `safe_steps` is the last step at which the residual was met, and `lost` is the share of X that
    compression has given away.
    """

    def __init__(
        self, equation: Equation, c: Floats, tol: float, error_tol: float, maxmem: int, name: str
    ) -> None:
        operator = equation.standard_form().operator
        self._equation, self.operator, self.c = equation, operator, c
        self._most = min(maxmem - 1, operator.size)
        self._tols = min(tol, 1), min(error_tol, 1)
        self._compressions = self._compressed_at = self._compressed_away = self.safe_steps = 0
        self.lost = 0.0
        workspace = operator.workspace(self._most + _BESIDE_BASIS)
        self.process = Lanczos(
            operator, workspace, c, min(tol, error_tol), operator.size * (operator.size < maxmem), name
        )
        self.basis: Basis | None = Basis(workspace)
        self.projection = Projection(name)
        self._residuals = ShiftedResiduals()
        self._parked: Floats | None = None
        self.replay_notes: list[str] = []

    @property
    def room(self) -> float:
        """How many more steps fit before the basis must be compressed."""
        return math.inf if self.basis is None else self._most - len(self.basis)

    @property
    def second_pass_steps(self) -> int:
        """How many steps must be repeated to form the factor."""
        return self.process.steps if self.basis is None else 0

    @property
    def reserved_steps(self) -> int:
        """How many steps must be repeated to form the factor, if the run may first be rewound."""
        return self.second_pass_steps or self.safe_steps * (self._compressed_at > self.safe_steps)

    @cached_property
    def least_load(self) -> float:
        """The share of c that the slowest mode is trusted to have at least, or 0 if nothing is known."""
        everywhere = least_entry(self.c, self.operator.ranks) / self.process.norm
        return everywhere or least_body_load(self._equation, self._tols[1])

    def advance(self, steps: int) -> None:
        self.projection = self.projection.extended(self.process.advance(steps, self.basis))

    def compress(self) -> bool:
        """Compress the basis, keeping what the residual needs and, if there is room, what the error needs.

        Return False, with the basis as it was, if that would free too few vectors.
        """
        assert self.basis is not None
        self.projection.checked_interval()
        self._residuals.extend(self.process.tridiagonal)
        share = _COMPRESSION_SHARE / (1 + self._compressions / _SHARE_HALVED_AFTER)
        accuracy, for_error = (max(share * tol, EPSILON) for tol in self._tols)
        for error_accuracy in for_error, math.inf:
            projection, kept, lost = collective(needed_space)(
                self.projection, self._residuals, accuracy, error_accuracy
            )
            if self._most - len(projection) >= max(_LEAST_ROOM, len(projection) // _MOST_KEPT_PER_FREE):
                self.basis.compress(kept)
                self.projection, self.lost = projection, math.hypot(self.lost, lost)
                self._compressions, self._compressed_at = self._compressions + 1, self.process.steps
                self._compressed_away = self.process.steps - len(projection)
                return True
        return False

    def rewind(self) -> None:
        """Put `projection` back to `safe_steps`. After a later compression, that takes a second pass."""
        if self._compressed_at > self.safe_steps:
            self.drop_basis()
        self.projection = self.projection.leading(self.safe_steps - self._compressed_away)

    def drop_basis(self, held: int = 0) -> None:
        """Go on as a first pass, with `held` vectors of the budget in use elsewhere."""
        if self._parked is not None:
            self.process.resume(self.operator.workspace(self._most + _BESIDE_BASIS - held), self._parked)
        elif self.basis is not None:
            self.basis.clear()
        self.process.orthogonal_steps = min(self.process.orthogonal_steps, self.process.steps)
        self.basis, self._parked, self.projection = None, None, self.process.projection
        self.lost, self._compressed_away = 0.0, 0

    def amplification(self, coefficients: Floats) -> float:
        """Return how many times more Q·coefficients weighs in the residual than with orthonormal [Q, q]."""
        if self.basis is None or not coefficients.any():
            return 1.0
        workspace, (slot, length) = self.process.workspace, self.process.next_vector
        spare = workspace.take(1)
        self.basis.combine(coefficients[:, None] / math.hypot(*coefficients), spare)
        square, overlap = workspace.inner([*spare, slot], spare)[:, 0]
        workspace.release(spare)
        return math.sqrt(square + (overlap / length) ** 2) if length else 1.0

    def factor(self, coefficients: Floats) -> Floats:
        """Return ‖c‖·Q·coefficients. This gives up the workspace, and `drop_basis` takes a new one."""
        coefficients = self.process.norm * coefficients
        if self.basis is None:
            slots, self.replay_notes = replay(self.process, coefficients)
        else:
            slots = self.basis.collapse(
                np.pad(coefficients, [(0, len(self.basis) - len(coefficients)), (0, 0)])
            )
        self._parked = self.process.park()
        return self.process.workspace.extract(slots)
