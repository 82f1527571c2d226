import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import ellipj, ellipk

from lyapbench.cli.main import main
from lyapbench.solvers.lanczos import cycles as protocol
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.theory import cases
from lyapbench.theory.findings import Finding, Verdict
from lyapbench.theory.verification import finite_section


def verify(*options):
    return CliRunner().invoke(main, ["verify", *options])


def parsed(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def select(records, **wanted):
    chosen = [record for record in records if wanted.items() <= record.items()]
    assert chosen
    return chosen


@pytest.fixture(scope="module")
def records():
    result = verify("--json")
    assert result.exit_code == 0, result.output
    return parsed(result)


def test_every_claim_but_the_misprint_holds_above_rounding_level_somewhere(records):
    confirmed = {record["claim"] for record in select(records, verdict="holds")}
    assert confirmed == {record["claim"] for record in records}
    assert confirmed >= {
        "Zolotarev bound",
        "projection error",
        "error against Lanczos",
        "residual against Lanczos",
        "residual estimate",
        "compress equals reference",
        "finite-precision Lanczos",
        "finite-precision compression",
    }


def test_the_figures_agree_with_a_computation_from_the_papers_formulas(records):
    """Repeat the narrow case with SciPy alone: Krylov basis, Zolotarev's poles, and Galerkin solutions."""
    found = {record["claim"]: record for record in select(records, case="narrow spectrum")}
    case, k, steps = cases.narrow(), found["projection error"]["k"], found["projection error"]["steps"]
    A, c, low, high = case.A.toarray(), case.c, 1.0, 1.25
    parameter = 1 - (low / high) ** 2
    shifts = high * ellipj((np.arange(k) + 0.5) * ellipk(parameter) / k, parameter)[2]

    def galerkin(basis):
        load = basis.T @ c
        return basis @ solve_continuous_lyapunov(basis.T @ A @ basis, np.outer(load, load)) @ basis.T

    def residual(X):
        return np.linalg.norm(A @ X + X @ A - np.outer(c, c))

    Q = c[:, None]
    for _ in range(steps - 1):
        Q = np.linalg.qr(np.column_stack([Q, A @ Q[:, -1]]))[0]
    solves = [np.linalg.solve(Q.T @ A @ Q + shift * np.eye(steps), Q.T @ c) for shift in shifts]
    lanczos, rational = galerkin(Q), galerkin(Q @ np.linalg.qr(np.column_stack(solves))[0])
    exact = solve_continuous_lyapunov(A, np.outer(c, c))
    z = np.linspace(low, high, 10_001)[:, None]
    raterr = np.prod(((z - shifts) / (z + shifts)) ** 2, axis=1).max()
    expected = {
        "Zolotarev bound": (raterr, 4 * np.exp(-(np.pi**2) * k / np.log(4 * high / low))),
        "projection error": (np.linalg.norm(rational - lanczos), raterr / low),
        "error against Lanczos": (
            np.linalg.norm(exact - rational),
            np.linalg.norm(exact - lanczos) + raterr / low,
        ),
        "residual against Lanczos": (residual(rational), residual(lanczos) + 2 * high / low * raterr),
    }
    for claim, figures in expected.items():
        assert (found[claim]["measured"], found[claim]["bound"]) == pytest.approx(figures, rel=1e-4, abs=0)


def test_the_proof_step_fails_as_printed_while_its_lemma_holds(records):
    verdicts = {record["claim"]: record["verdict"] for record in select(records, case="narrow spectrum")}
    assert verdicts.pop("proof step, printed constant 2") == "misprint"
    assert {"proof step, correct constant 4", "residual estimate"} <= set(verdicts)
    assert set(verdicts.values()) == {"holds"}


def test_the_finite_precision_runs_lose_orthogonality_and_compress(records):
    for record in select(records, arithmetic="finite"):
        assert record["orthogonality_loss"] > 0.1
        assert record["steps"] >= 2 * record["k"] + 3 * cases.log_spaced().cycle
    assert all(record["orthogonality_loss"] < 1e-13 for record in select(records, arithmetic="exact"))


def test_the_long_run_reaches_the_floor_of_the_lanczos_theorem(records):
    (record,) = select(records, case="log-spaced spectrum", claim="finite-precision Lanczos, M = N - 2")
    assert record["bound"] == pytest.approx(498 * 1e3 * 16 * 2.0**-53, rel=0.01)  # M·κ·ε₁


def test_an_unmet_assumption_is_named_and_gives_no_bound(records):
    for record in select(records, verdict="not-applicable"):
        assert (record["case"], record["bound"]) == ("three large outliers", None)
        assert "λmin" in record["unmet"]


def test_a_bound_below_rounding_level_decides_nothing(records):
    (record,) = select(records, case="2D Laplacian", claim="residual estimate")
    assert record["bound"] < record["rounding"]
    assert record["verdict"] == "rounding"


def test_the_table_fits_80_columns_and_needs_no_compiler(records):
    script = (
        "import sys; from lyapbench.cli.main import main\n"
        "main(['verify', '--help'], standalone_mode=False); assert 'scipy' not in sys.modules\n"
        "main(['verify'], standalone_mode=False); assert 'numba' not in sys.modules"
    )
    output = subprocess.check_output([sys.executable, "-X", "utf8", "-c", script], encoding="utf-8")
    assert max(map(len, output.splitlines())) <= 80
    assert all(f"  {record['claim']} " in output for record in records)
    assert " 0 broken" in output
    assert "needs λmin >" in output


@pytest.mark.parametrize("factor", [1.001, 30])
def test_spoiled_poles_break_the_zolotarev_bound(monkeypatch, factor):
    optimal = protocol.zolotarev_shifts
    monkeypatch.setattr(protocol, "zolotarev_shifts", lambda *arguments: factor * optimal(*arguments))
    result = verify("--json")
    assert result.exit_code == 1
    assert "broken" in result.stderr
    # The other inequalities are stated for any poles, so they must survive. The equality need not at κ = 1e8:
    # with bad poles, rounding moves the rational Krylov space itself.
    broken = {
        record["claim"]
        for record in select(parsed(result), verdict="broken")
        if (record["case"], record["claim"]) != ("three large outliers", "compress equals reference")
    }
    assert "Zolotarev bound" in broken
    assert broken <= {"Zolotarev bound", "stopping rule meets tol"}


def test_a_faulty_compression_breaks_the_equality(monkeypatch):
    compress = Basis.compress
    monkeypatch.setattr(Basis, "compress", lambda basis, kept: compress(basis, kept * (1 + 1e-9)))
    verdicts = {finding.claim: finding.verdict for finding in finite_section(cases.log_spaced()).findings}
    assert verdicts["compress equals reference"] is Verdict.BROKEN


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [(0.5, "holds"), (0.95, "rounding"), (1.05, "rounding"), (1.2, "broken"), (float("nan"), "broken")],
)
def test_rounding_excuses_only_a_small_excess(measured, verdict):
    assert Finding("claim", measured, bound=1.0, rounding=0.1).verdict == verdict
