"""A Lanczos process that keeps a compressed basis for as long as one fits the budget."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.machine.ranks import collective
from lyapbench.operators.base import Operator
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.needed_space import ShiftedResiduals, needed_space
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.lanczos.process.recurrence import Lanczos
from lyapbench.solvers.lanczos.process.replay import replay

_COMPRESSION_SHARE = 0.1  # of tol, which one compression may give away
_SHARE_HALVED_AFTER = 20  # compressions; their losses add up in a long run
# With less room than this after a compression, a second pass is quicker than compressing so often.
_LEAST_ROOM = 3
_MOST_KEPT_PER_FREE = 6
_BESIDE_BASIS = 3  # the two vectors of the process, and one for `amplification`


class CompressedLanczos:
    """`projection` is S for the compressed basis. Once `basis` is None it is T_M, of a first pass.

    Every method is collective.
    """

    def __init__(self, operator: Operator, c: Floats, tol: float, maxmem: int, name: str) -> None:
        self.operator, self.c = operator, c
        self._most = min(maxmem - 1, operator.size)
        self._tol, self._compressions = min(tol, 1), 0
        workspace = operator.workspace(self._most + _BESIDE_BASIS)
        self.process = Lanczos(operator, workspace, c, tol, operator.size * (operator.size < maxmem), name)
        self.basis: Basis | None = Basis(workspace)
        self.projection = Projection(name)
        self._residuals = ShiftedResiduals()
        self._uncompressed: list[Floats] = []  # α and β since the last compression
        self._parked: Floats | None = None
        self.replay_notes: list[str] = []

    @property
    def room(self) -> float:
        """How many more steps fit."""
        return math.inf if self.basis is None else self._most - len(self.basis)

    @property
    def second_pass_steps(self) -> int:
        """How many steps must be repeated to form the factor."""
        return self.process.steps if self.basis is None else 0

    def advance(self, steps: int) -> None:
        tridiagonal = self.process.advance(steps, self.basis)
        self.projection = self.projection.extended(tridiagonal)
        if self.basis is not None:
            self._uncompressed.append(tridiagonal)

    def compress(self) -> bool:
        """False, with the basis left as it is, if too little room would come of it."""
        assert self.basis is not None
        self.projection.checked_interval()
        self._residuals.extend(np.hstack(self._uncompressed))
        self._uncompressed = []
        accuracy = max(
            _COMPRESSION_SHARE * self._tol / (1 + self._compressions / _SHARE_HALVED_AFTER), EPSILON
        )
        self._compressions += 1
        projection, kept = collective(needed_space)(self.projection, self._residuals, accuracy)
        if self._most - len(projection) < max(_LEAST_ROOM, len(projection) // _MOST_KEPT_PER_FREE):
            return False
        self.basis.compress(kept)
        self.projection = projection
        return True

    def drop_basis(self, held: int = 0) -> None:
        """Go on as a first pass, with `held` vectors of the budget in use elsewhere."""
        if self._parked is not None:
            self.process.resume(self.operator.workspace(self._most + _BESIDE_BASIS - held), self._parked)
        elif self.basis is not None:
            self.basis.clear()
        self.process.orthogonal_steps = min(self.process.orthogonal_steps, self.process.steps)
        self.basis, self._parked, self.projection = None, None, self.process.projection

    def amplification(self, coefficients: Floats) -> float:
        """How much more Q·coefficients weighs in the residual than it would if [Q, q] were orthonormal."""
        if self.basis is None or not coefficients.any():
            return 1.0
        workspace, (slot, length) = self.process.workspace, self.process.next_vector
        spare = workspace.take(1)
        self.basis.combine(coefficients[:, None] / math.hypot(*coefficients), spare)
        square, overlap = workspace.inner([*spare, slot], spare)[:, 0]
        workspace.release(spare)
        return math.sqrt(square + (overlap / length) ** 2) if length else 1.0

    def factor(self, coefficients: Floats) -> Floats:
        """‖c‖·Q·coefficients. It gives the workspace up; `drop_basis` takes a new one."""
        coefficients = self.process.norm * coefficients
        if self.basis is None:
            slots, self.replay_notes = replay(self.process, coefficients)
        else:
            slots = self.basis.collapse(coefficients)
        self._parked = self.process.park()
        return self.process.workspace.extract(slots)
