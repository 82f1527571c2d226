"""The sweep over a misjudged λmin."""

import pytest
from bench.harness import QUICK, invoke, one_line, saved
from scipy.linalg import eigvalsh

from lyapbench.bench.planning.batches import plan_suite
from lyapbench.bench.planning.config import read_config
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
    assert invoke("run", "laplace4d", "--N", 10_000, *QUICK, *sweep, "--out", tmp_path).exit_code == 0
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


@pytest.mark.parametrize("cells", [3, 6], ids=["dense", "sparse"])
def test_a_models_spectrum_is_computed(cells):
    A, E, _ = heat3d(cells)
    values, (low, high) = eigvalsh(A.toarray(), E.toarray()), computed_spectrum(A, E)
    assert low == pytest.approx(values[0], rel=1e-8)
    assert values[-1] <= high <= 1.02 * values[-1]


def test_a_model_is_swept_and_its_record_says_that_the_spectrum_was_free(tmp_path):
    run = ["run", "heat3d", "--N", 64, *QUICK, "--solver", "compress", "--out", tmp_path]
    assert "can be at most" in one_line(invoke(*run, "--lambda-min-factor", 1e5).stderr)
    invoke(*run, "--lambda-min-factor", 1, "--lambda-min-factor", 100)
    true, misjudged = saved(tmp_path)
    assert true.k > misjudged.k
    assert any("not timed" in note for note in true.notes)
