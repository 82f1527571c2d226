"""The paper's protocol: the first cycle, the poles, and the steps at which the residual is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lyapbench.arrays import Floats
from lyapbench.grading.noise import least_useful_estimate, rounding_noise
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.projected_equation import rational_estimate, rational_solution
from lyapbench.solvers.lanczos.process.projection import WORST_CONDITION, Projection
from lyapbench.solvers.lanczos.process.rational import rational_basis
from lyapbench.solvers.lanczos.process.recurrence import Lanczos
from lyapbench.solvers.request import Answer, BudgetError, Request
from lyapbench.solvers.zolotarev import Interval, shifts_needed, zolotarev_shifts

# The paper's factors on the first cycle's Ritz values. The smallest is the slowest to converge.
_WIDEN_LOW, _WIDEN_HIGH = 0.1, 1.1
_BESIDE_STEPS = 3  # vectors; a run that the cap keeps short needs no more than these and one for each step
_LEAST_ACCURACY = 1e-300  # keeps k finite where tol/κ underflows


def pole_count(spectrum: Interval, tol: float) -> int:
    """k = ⌈log(8κ/tol)·log(4κ)/π²⌉."""
    condition = spectrum[1] / spectrum[0]
    return shifts_needed(condition, max(tol / (2 * condition), _LEAST_ACCURACY))


def require_maxmem(
    solver: str, vectors: Callable[[int], int], maxmem: int, k: int, worst_k: int | None
) -> None:
    """`vectors(k)` is the solver's need. `worst_k` is the most that k can be with an estimated spectrum."""
    if maxmem >= vectors(k):
        return
    enough = vectors(worst_k or k)
    # A larger maxmem makes the first cycle longer, which widens an estimated spectrum.
    need = (
        f"{vectors(k)} vectors, and k can grow with maxmem. Often a little more will do, and any "
        f"spectrum fits maxmem ≥ {enough}"
        if worst_k
        else f"maxmem ≥ {enough}"
    )
    raise BudgetError(
        f"maxmem = {maxmem} is too small for {solver}: this spectrum and tol take k = {k} poles, which need "
        f"{need}. Raise it, or use the solver adaptive.",
        enough,
    )


@dataclass
class Cycles:
    """A Lanczos process in the paper's cycles. `projection` is S for the current, compressed basis.

    Every method is collective.
    """

    request: Request
    process: Lanczos
    basis: Basis
    projection: Projection
    shifts: Floats
    most_steps: int
    largest: float  # the first cycle's largest Ritz value
    capped: bool = False
    noise: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def k(self) -> int:
        return len(self.shifts)

    @property
    def worst_k(self) -> int | None:
        """The k of the widest spectrum that a first cycle of any length can estimate; None if it is given."""
        return (
            None
            if self.request.spectrum
            else pole_count((_WIDEN_LOW, _WIDEN_HIGH * WORST_CONDITION), self.request.tol)
        )

    @property
    def compiled(self) -> bool:
        return self.process.workspace.compiled

    @property
    def next_steps(self) -> int:
        """m, within the cap. A solver that needs no room for compression goes on where m < 1."""
        m = self.request.maxmem - 2 * self.k - 1
        return min(m if m > 0 else self.request.maxmem - 1, self.most_steps - self.process.steps)

    def finished(self) -> bool:
        """Check the residual estimate against tol/2."""
        return self.judged(*collective(rational_estimate)(self.projection, self.shifts, self.compiled))

    def solution(self, projection: Projection) -> Floats:
        """‖c‖·U·Y^½, the coefficients of Z in the basis that `projection` belongs to."""
        return self.process.norm * collective(rational_solution)(projection, self.shifts, self.compiled)

    def judged(self, estimate: float, solution_norm: float) -> bool:
        """Whether the run ends here: at tol/2, at the level of rounding, or at the cap."""
        self.request.report(estimate)
        self.noise = rounding_noise(2 * self.largest, solution_norm)
        met = estimate <= self.request.tol / 2 or self.process.exhausted
        if not met and (met := estimate <= least_useful_estimate(self.noise)):
            self.notes.append(f"stopped at the level of rounding: that is about {self.noise:.0e}, above tol")
        self.capped = not met and self.process.steps >= self.most_steps
        return met or self.capped

    def answer(self, slots: Slots, k: int | None) -> Answer:
        """End the workspace, with the factor in `slots`."""
        return Answer(
            self.process.workspace.extract(slots), capped=self.capped, k=k, notes=self.notes, noise=self.noise
        )

    def compress_projection(self) -> Floats:
        """Project S onto Q(S, [start, e_last], poles), and return that space's basis W."""
        self.projection, kept = collective(_compressed)(self.projection, self.shifts, self.compiled)
        return kept

    def advance(self, basis: Basis | None) -> None:
        self.projection = self.projection.extended(self.process.advance(self.next_steps, basis))


def first_cycle(request: Request, passes: int = 1) -> Cycles:
    """Take maxmem − 1 steps, reorthogonalised unless a spectrum is given, and choose poles. Collective."""
    operator, most_steps = request.operator, request.matvecs_left // passes
    steps = min(request.maxmem - 1, most_steps, operator.size)
    orthogonal = request.spectrum is None or operator.size < request.maxmem
    workspace = operator.workspace(min(request.maxmem, operator.size + 1, most_steps + _BESIDE_STEPS) + 1)
    process, basis = (
        Lanczos(operator, workspace, request.c, request.tol, steps * orthogonal),
        Basis(workspace),
    )
    process.advance(steps, basis if passes == 1 or orthogonal else None)
    projection = process.projection
    low, high = projection.checked_interval()
    spectrum = request.spectrum or (_WIDEN_LOW * low, _WIDEN_HIGH * high)
    shifts = collective(zolotarev_shifts)(*spectrum, pole_count(spectrum, request.tol))
    return Cycles(request, process, basis, projection, shifts, most_steps, high)


def _compressed(projection: Projection, shifts: Floats, compiled: bool) -> tuple[Projection, Floats]:
    return projection.compressed(
        rational_basis(projection, [projection.last, projection.start], shifts, compiled)
    )
