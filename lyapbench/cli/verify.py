"""`lyapbench verify`: the paper's bounds beside measured errors."""

from collections import Counter
from collections.abc import Iterator

import click

from lyapbench.cli.options import json_line
from lyapbench.theory.findings import Finding, Section, Verdict

_MEANINGS = {
    Verdict.HOLDS: "the measured value is within the bound",
    Verdict.ROUNDING: "the two differ by less than rounding, so this decides nothing",
    Verdict.NOT_APPLICABLE: "an assumption of the theorem does not hold",
    Verdict.MISPRINT: "a known slip in a proof; its lemma is true all the same",
    Verdict.BROKEN: "the measured value exceeds the bound",
}
_RUNS = {"exact": "reorthogonalised", "finite": "no reorthogonalisation"}


@click.command("verify")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON record for each check.")
@click.pass_context
def command(context: click.Context, as_json: bool) -> None:
    """Check the paper's bounds against measured errors.

    Runs the solvers' own code on equations small enough for a dense solution. Takes a few seconds, needs no
    data, and exits 1 if a bound is broken.
    """
    from lyapbench.theory.verification import sections

    counts: Counter[Verdict] = Counter()
    for section in sections():
        counts.update(finding.verdict for finding in section.findings)
        click.echo("\n".join(_records(section) if as_json else _table(section)))
    if not as_json:
        for verdict, meaning in _MEANINGS.items():
            click.echo(f"{counts[verdict]:>2} {verdict:<15} {meaning}")
    if broken := counts[Verdict.BROKEN]:
        click.echo(f"Error: {broken} of {counts.total()} checks found a broken bound.", err=True)
        context.exit(1)


def _table(section: Section) -> Iterator[str]:
    yield click.style(f"{section.case}, {_RUNS[section.arithmetic]}", bold=True)
    yield (
        f"N = {section.N}, κ = {section.condition:.3g}, tol = {section.tol:.0e}, k = {section.k}, "
        f"M = {section.steps}, max|QᵀQ - I| = {section.orthogonality_loss:.0e}"
    )
    yield f"  {'claim':<36}{'measured':>11}{'bound':>12}  verdict"
    for finding in section.findings:
        bound = "-" if finding.bound is None else f"{finding.bound:.3e}"
        yield f"  {finding.claim:<36}{finding.measured:>11.3e}{bound:>12}  {_styled(finding)}"
        if finding.unmet:
            yield f"    {finding.unmet}"
    yield ""


def _styled(finding: Finding) -> str:
    verdict = finding.verdict
    return click.style(verdict.upper(), fg="red", bold=True) if verdict is Verdict.BROKEN else verdict


def _records(section: Section) -> Iterator[str]:
    """The names of a section's and a finding's fields are the keys, which scripts rely on."""
    for finding in section.findings:
        record = vars(section) | vars(finding) | {"verdict": finding.verdict}
        yield json_line(
            {key: value for key, value in record.items() if key not in ("findings", "misprinted")}
        )
