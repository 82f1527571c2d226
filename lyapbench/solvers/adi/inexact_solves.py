"""ADI's solves, each as loose as the residual and the error of X allow.

A solve that leaves s = W − (A + pE)V adds 2s·(AV)ᵀ and its transpose to the residual. Whatever λmin is, that
changes X by at most 4‖s‖‖V‖, with ‖V‖ in the energy norm of A + pE and ‖s‖ in that of its inverse. The
bound needs s to lie on slower modes than V, and the truth is below a quarter of it.
"""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.shifted.systems import ShiftedSystems
from lyapbench.solvers.adi.growing_factor import GrowingFactor
from lyapbench.solvers.adi.residual_factor import BATCH, ResidualFactor, solution_norm
from lyapbench.solvers.adi.shifts import spacing

# Shares of the goal, for all solves together. Their parts are all but orthogonal, so the squares add up.
_IN_RESIDUAL = 0.7
_IN_ERROR = 0.4
_IN_INVERSE = 0.01
_SMOOTHNESS = 10  # AV is smooth, so E weighs up to this much more on it than on the roughest vectors
_TYPICAL_CONDITION = 1e7  # to guess among how many solves a share is divided
_LEAST_IMAGE = 2  # times the goal; s also stays in W, so even a V without an image must be solved for
# A⁻¹W is solved for until no mode can hide in the residual, unless it is this many times slower than those
# found. Multigrid's coarse grids hold slow modes, so it finds most by itself.
_UNSEEN, _UNSEEN_BY_MULTIGRID = 1e10, 1e6
_UNSEEN_AT_THE_CAP = 1e4


class InexactSolves:
    """Every method is collective.

    `error` estimates what all solves so far have changed in X, and `doubt` how much `W.missing` may lack.
    """

    def __init__(
        self, form: PencilForm, systems: ShiftedSystems, W: ResidualFactor, Z: GrowingFactor, goal: float
    ) -> None:
        self._form, self._systems, self._W, self._Z, self._goal = form, systems, W, Z, goal
        self._count = math.log(_TYPICAL_CONDITION) / spacing(goal) * len(W.batches)
        self._blocks = [np.zeros((0, 0))] * 3
        self._images, self._shift = np.full(len(W.batches), math.inf), 0.0  # ‖AV‖² at the last shift
        self._changed, self.doubt = 0.0, math.inf

    @property
    def error(self) -> float:
        """Conjugate gradients can misjudge their error, so any that ran count with their whole share."""
        return max(self._changed, _IN_ERROR * self._goal * self._Z.norm) if self._changed else 0.0

    @property
    def nearby(self) -> float:
        """‖AV‖² at the last shift, over ‖W‖²: the share of W that lies near or above that shift."""
        return float(self._images[: len(self._W.batches)].sum() / self._W.squares.sum())

    def solve(self, shift: float, batch: slice) -> tuple[Floats, Floats, Floats]:
        """The blocks V, AV and EV for a batch of W."""
        pencil, mass, systems, W = self._form.pencil, self._form.mass, self._systems, self._W
        load, V, image = self.loaded(batch)
        count, index = batch.stop - batch.start, batch.start // BATCH
        # AV is not known ahead, but changes little from one shift to the next.
        expected = np.fmin(W.squares[batch], self._images[index] if shift > self._shift / 10 else math.inf)
        expected = np.maximum(expected, _LEAST_IMAGE * self._goal * W.load_norm)
        importance = 8 * self._count / mass.low * expected / (_IN_RESIDUAL * self._goal * W.load_norm) ** 2
        started = systems.method != "direct" and self._Z.galerkin_start(shift, load, V)
        allowed = 0.0

        def excess(squares: Floats, errors: Floats) -> Floats:
            nonlocal allowed
            energies = np.abs(pencil.dots(V, load)[:count])
            norm = solution_norm(self._Z.norm, W.missing) or math.hypot(*energies) / 2 or math.hypot(*errors)
            allowed = _IN_ERROR * self._goal * norm / math.sqrt(self._count)
            return (errors / allowed) * ((energies + errors) / allowed)

        left = systems.solve(shift, load, V, importance, started, excess)
        self._changed = math.hypot(self._changed, math.sqrt(left) * allowed)
        systems.spend(count)
        AV, heavy = pencil.A.apply(V, load), min(mass.high, _SMOOTHNESS * mass.low)
        self._images[index] = pencil.dots(AV, AV, mass.weights).sum() / heavy
        self._shift = shift if batch.stop == len(W.vectors) else self._shift
        return V, AV, pencil.E.apply(V, image)

    def invert(self, top: float) -> None:
        """Solve for A⁻¹W, or go on with that, so that every later step knows its error."""
        W, goes_on = self._W, self.doubt < math.inf
        W.restore_dropped()
        try:
            excesses, doubts = zip(
                *(self._invert(EPSILON**2 * top, batch, goes_on) for batch in W.batches), strict=True
            )
        except NotEnoughMemory:
            raise
        except InputError:  # A is singular; if W holds enough of that mode, the steps will say so
            excesses = doubts = (math.inf,)
        W.is_inverted, self.doubt = max(excesses) <= 1, sum(doubts)
        W.refresh(self._Z.norm, 0.0)

    def loaded(self, batch: slice) -> list[Floats]:
        """Three blocks, with these columns of W in the first."""
        pencil, columns = self._form.pencil, batch.stop - batch.start
        if self._blocks[0].shape[1] != pencil.width(columns):
            self._blocks.clear()
            self._blocks += (pencil.block(columns) for _ in range(3))
        pencil.pack(self._W.vectors[batch], self._blocks[0])
        return self._blocks

    def _invert(self, shift: float, batch: slice, goes_on: bool) -> tuple[float, float]:
        """The excess that is left, and the doubt."""
        pencil, mass, count = self._form.pencil, self._form.mass, batch.stop - batch.start
        (load, U, _), doubt = self.loaded(batch), self.doubt

        def excess(squares: Floats, errors: Floats) -> Floats:
            nonlocal doubt
            energy, size = abs(pencil.dots(U, load)).sum(), mass.high * pencil.dots(U, U, mass.diagonal).sum()
            if not energy:
                return np.where(squares > 0, math.inf, 0.0)
            as_if_slow = squares / mass.low * (size / energy)
            doubt = min(doubt, np.sum(errors + _UNSEEN_AT_THE_CAP * as_if_slow))
            unseen = _UNSEEN_BY_MULTIGRID if self._systems.method == "multigrid" else _UNSEEN
            return (errors / _IN_INVERSE + unseen * as_if_slow) / (
                self._goal * math.hypot(self._Z.norm, energy / 2)
            )

        pencil.pack(self._W.inverse[batch], U)
        left = self._systems.solve(shift, load, U, np.zeros(count), goes_on, excess)
        pencil.unpack(U, self._W.inverse[batch])
        return left, doubt if left else 0.0
