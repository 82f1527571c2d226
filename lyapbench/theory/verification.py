"""Which claims are checked on which case."""

from collections.abc import Iterator

from lyapbench.arrays import Floats
from lyapbench.machine.threads import blas_threads
from lyapbench.theory import cases
from lyapbench.theory.cases import Case
from lyapbench.theory.exact import exact_findings, stopped_run, zolotarev_finding
from lyapbench.theory.findings import Finding, Section
from lyapbench.theory.finite import finite_findings
from lyapbench.theory.runs import Decomposition, decomposition, solved, solver_shifts


def sections() -> Iterator[Section]:
    """Yield the findings of each case, in exact and then in finite arithmetic."""
    plan = [
        (exact_section, cases.narrow),
        (exact_section, cases.log_spaced),
        (exact_section, cases.laplacian),
        (finite_section, cases.log_spaced),
        (finite_section, cases.ill_conditioned),
    ]
    for check, case in plan:
        with blas_threads(1):
            section = check(case())
        yield section


def exact_section(case: Case) -> Section:
    """Check the bounds for exact arithmetic on a reorthogonalised run of `case`."""
    shifts = solver_shifts(case)
    run = stopped_run(case, shifts)
    findings = [zolotarev_finding(shifts, case.spectrum), *exact_findings(case, run, shifts)]
    return _section(case, "exact", shifts, run, findings)


def finite_section(case: Case) -> Section:
    """Check the bounds for finite precision on the run that `compress` makes of `case`."""
    shifts = solver_shifts(case)
    compressed, steps = solved(case, "compress")
    run = decomposition(case, steps)  # These are the vectors, bit for bit, that compress did not keep.
    return _section(case, "finite", shifts, run, finite_findings(case, run, shifts, compressed))


def _section(
    case: Case, arithmetic: str, shifts: Floats, run: Decomposition, findings: list[Finding]
) -> Section:
    return Section(
        case=case.name,
        arithmetic=arithmetic,
        N=len(case.c),
        condition=case.condition,
        tol=case.tol,
        k=len(shifts),
        steps=run.steps,
        orthogonality_loss=run.orthogonality_loss,
        findings=findings,
    )
