"""One measured quantity beside its bound, and the verdict on the pair."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    HOLDS = "holds"
    ROUNDING = "rounding"
    NOT_APPLICABLE = "not-applicable"
    MISPRINT = "misprint"
    BROKEN = "broken"


@dataclass(frozen=True)
class Finding:
    """The claim is measured ≤ bound. `rounding` is how far the measurement itself can be off."""

    claim: str
    measured: float
    bound: float | None  # It is None where it cannot even be evaluated.
    rounding: float = 0.0
    unmet: str | None = None  # This names an assumption that does not hold.
    misprinted: bool = False

    @property
    def verdict(self) -> Verdict:
        if self.unmet or self.bound is None:
            return Verdict.NOT_APPLICABLE
        if abs(self.measured - self.bound) < self.rounding:
            return Verdict.ROUNDING
        if self.measured <= self.bound:
            return Verdict.HOLDS
        return Verdict.MISPRINT if self.misprinted else Verdict.BROKEN


@dataclass(frozen=True)
class Section:
    """A section holds the findings of one run on one case."""

    case: str
    arithmetic: str  # It is exact, as far as reorthogonalisation gives it, or finite.
    N: int
    condition: float
    tol: float
    k: int  # This is the number of poles.
    steps: int
    orthogonality_loss: float
    findings: list[Finding]
