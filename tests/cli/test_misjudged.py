"""The sweep over a misjudged λmin."""

import pytest
from bench.harness import QUICK, invoke, one_line, saved
from scipy.linalg import eigvalsh

from lyapbench.bench.planning.batches import plan_suite
from lyapbench.bench.planning.config import read_config
from lyapbench.equation.equation import Equation
from lyapbench.problems.catalog import family
from lyapbench.problems.heat3d import heat3d
from lyapbench.problems.true_spectrum import computed_spectrum
from lyapbench.solvers.lanczos.cycles import pole_count


def test_compress_suffers_and_adaptive_does_not(tmp_path):
    sweep = [
        "--solver",
        "compress",
        "--solver",
        "adaptive",
        "--lambda-min-factor",
        1,
        "--lambda-min-factor",
        10,
    ]
    assert (
        invoke("run", "laplace4d", "--N", 10_000, *QUICK, *sweep, "--repeats", 1, "--out", tmp_path).exit_code
        == 0
    )
    records = saved(tmp_path)
    assert [(record.solver, record.lambda_min_factor, record.status) for record in records] == [
        ("compress", 1, "converged"),
        ("adaptive", 1, "converged"),
        ("compress", 10, "tol-missed"),
        ("adaptive", 10, "converged"),
    ]
    assert records[1].matvecs == records[3].matvecs


def test_the_suite_tells_compress_what_gives_the_authors_poles():
    [batch] = plan_suite(read_config("misjudged"))
    poles = {
        job.lambda_min_factor or 1: pole_count(job.spectrum(batch.instance), job.tol)
        for job in batch.jobs
        if job.solver.name == "compress"
    }
    assert poles == {row.factor: row.k for row in family("laplace4d").misjudged}
    assert sum(job.solver.name == "adaptive" for job in batch.jobs) == 10


def test_a_given_spectrum_sets_the_poles_for_each_budget(tmp_path):
    run = ["run", "heat3d", "--N", 64, *QUICK, "--solver", "compress", "--out", tmp_path]
    for wrong in (9, 1), (0, 1), ("nan", 1), (1, "inf"):
        assert "0 < λmin ≤ λmax" in one_line(invoke(*run, "--spectrum", *wrong).stderr)
    invoke(*run, "--spectrum", 1e-3, 1e4, "--maxmem", 150, "--maxmem", 200)
    assert [(record.maxmem, record.spectrum, record.k) for record in saved(tmp_path)] == [
        (maxmem, [1e-3, 1e4], pole_count((1e-3, 1e4), record.tol))
        for maxmem, record in zip((150, 200), saved(tmp_path), strict=True)
    ]


def test_a_suite_gives_the_spectrum_and_the_factor_scales_it(tmp_path):
    config = tmp_path / "suite.toml"
    config.write_text('[[run]]\nproblem = "rail"\nspectrum = [1e-4, 20]\nlambda_min_factor = 2\n')
    [batch] = plan_suite(read_config(str(config)))
    assert {job.spectrum(batch.instance) for job in batch.jobs} == {(2e-4, 20)}
    config.write_text('[[run]]\nproblem = "rail"\nspectrum = 20\n')
    assert "line 3: spectrum is 20" in one_line(invoke("suite", config).stderr)


@pytest.mark.parametrize("with_mass", [True, False])
@pytest.mark.parametrize("cells", [3, 8], ids=["dense", "sparse"])
def test_a_models_spectrum_is_computed(cells, with_mass):
    A, E, B = heat3d(cells)
    values = eigvalsh(A.toarray(), E.toarray() if with_mass else None)
    low, high = computed_spectrum(Equation(A, B, E if with_mass else None, backend="plain"))
    assert low == pytest.approx(values[0], rel=1e-8)
    assert values[-1] <= high <= 1.02 * values[-1]


def test_a_model_is_swept_and_its_record_says_that_the_spectrum_was_free(tmp_path):
    run = ["run", "heat3d", "--N", 64, *QUICK, "--solver", "compress", "--out", tmp_path]
    assert "can be at most" in one_line(invoke(*run, "--lambda-min-factor", 1e5).stderr)
    invoke(*run, "--lambda-min-factor", 1, "--lambda-min-factor", 100)
    true, misjudged = saved(tmp_path)
    assert true.k > misjudged.k
    assert any("not timed" in note for note in true.notes)
