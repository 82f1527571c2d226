"""The measured error of X, against dense solves."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from bench.harness import QUICK, SOLVERS_FOLDER, invoke, one_line, saved
from exact_error import exact_error
from hard_equations import hard_equation
from scipy import linalg, sparse

from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference import checked_solution
from lyapbench.bench.reference.checked_solution import reference_for
from lyapbench.equation.equation import Equation
from lyapbench.grading.error import as_exact, relative_error
from lyapbench.problems.data import obtain
from lyapbench.problems.instances import Instance, find_instances
from lyapbench.solvers.registry import SOLVERS


def job(tol=1e-6, **settings):
    return Job(solver=SOLVERS["compress"], tol=tol, threads=1, backend="plain", **settings)


def loaded(problem, N, **options):
    instance = find_instances(problem, [N], **options)[0].loaded(None)
    A, E, B = instance.given()
    return instance, Equation(A, B, E, backend="plain")


def dense_solution(equation):
    E = np.eye(equation.size) if equation.E is None else equation.E.toarray()
    values, V = linalg.eigh(equation.entries.toarray(), E)
    loads = V.T @ equation.B
    return V @ (loads @ loads.T / np.add.outer(values, values)) @ V.T, E


def dense_error(X, E, factor):
    L = linalg.cholesky(E, lower=True)
    return np.linalg.norm(L.T @ (X - factor.T @ factor) @ L) / np.linalg.norm(L.T @ X @ L)


@pytest.mark.parametrize("size", [1.0, 1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize("scale", [1.0, 1e-100, 1e100])
def test_two_factors_are_compared_far_below_the_rounding_of_gram_matrices(size, scale):
    _, equation = loaded("heat3d", 64)
    random = np.random.default_rng(0)
    Y = random.standard_normal((12, 12)) @ (np.geomspace(1, 1e-6, 12)[:, None] * random.random((12, 64)))
    Z = np.vstack([Y + size * random.standard_normal(Y.shape), size**0.5 * random.standard_normal((2, 64))])
    Z = linalg.qr(random.standard_normal((20, 14)), mode="economic")[0] @ Z  # dependent columns
    kept = scale * Z
    measured = relative_error(equation, as_exact(equation, scale * Y), kept)
    assert measured == pytest.approx(dense_error(Y.T @ Y, equation.E.toarray(), Z), rel=1e-2, abs=0)
    np.testing.assert_array_equal(kept, scale * Z)


def test_no_factor_at_all_has_the_error_one():
    instance, equation = loaded("heat3d", 27)
    figure = reference_for(instance, [job()]).error_of(equation, np.zeros((0, 27)), 1e-6)
    assert figure.relative_error == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "N", "options", "accuracy"),
    [
        ("laplace4d", 1, {}, 1e-13),
        ("laplace4d", 144, {"source": "csr"}, 1e-13),
        ("laplace6d", 216, {}, 1e-13),
        ("heat3d", 216, {"column": "all"}, 1e-10),
    ],
)
def test_the_reference_is_a_thousand_times_tighter_than_the_tightest_tol(problem, N, options, accuracy):
    instance, equation = loaded(problem, N, **options)
    reference = reference_for(instance, [job(1e-2, maxmem=4, max_matvecs=1, lambda_min_factor=9), job(1e-7)])
    assert dense_error(*dense_solution(equation), reference.exact.factor) < accuracy
    assert reference.accuracy < 10 * accuracy


@pytest.mark.parametrize("seed", range(8))
def test_the_reference_knows_its_own_error_without_a_dense_solve(seed, monkeypatch):
    monkeypatch.setattr(checked_solution, "_DENSE_UP_TO", 0)
    hard = hard_equation(seed)
    matrices = sparse.csr_array(hard.A), None if hard.E is None else sparse.csr_array(hard.E), hard.B
    reference = reference_for(Instance("hard", "file", len(hard.B), "", matrices=matrices), [job()])
    Z = Equation(hard.A, hard.B, hard.E, backend="plain").to_caller(reference.exact.factor)
    assert exact_error(hard.A, Z, hard.B, hard.E) <= reference.accuracy < 1e-6


def test_the_reference_of_a_real_model_has_its_known_trace_and_norm(data):
    instance = find_instances("thermal", [4813])[0].loaded(lambda file: obtain(file, data / "paper"))
    exact = reference_for(instance, [job(1e-3)]).exact
    assert (exact.trace, exact.norm) == pytest.approx((4.9157881e-3, 4.6078426e-3), rel=2e-8)


@pytest.mark.parametrize(
    ("spoil", "dense_up_to"),
    [(lambda factor: factor * 1.001, 0), (lambda factor: factor[:, ::-1].copy(), 64)],
    ids=["seen by the trace", "seen by the dense solve"],
)
def test_a_wrong_reference_gives_no_figure(spoil, dense_up_to, monkeypatch):
    instance, _ = loaded("heat3d", 64)
    instance = replace(instance, matrices=(instance.matrices[0], None, instance.matrices[2]))
    equation = Equation(instance.matrices[0], instance.matrices[2], backend="plain")
    right, _ = checked_solution._solved(equation, [job()])
    monkeypatch.setattr(checked_solution, "_solved", lambda equation, jobs: (spoil(right), 0.0))
    monkeypatch.setattr(checked_solution, "_DENSE_UP_TO", dense_up_to)
    figure = reference_for(instance, [job()]).error_of(equation, right, 1e-6)
    assert figure.relative_error is None
    assert figure.no_reference.startswith("the reference is exact to")


def test_an_error_that_the_reference_cannot_resolve_is_given_as_a_bound():
    instance, equation = loaded("heat3d", 125)
    reference = reference_for(instance, [job()])
    figure = reference.error_of(equation, reference.exact.factor, 1e-6)
    assert dense_error(*dense_solution(equation), reference.exact.factor) <= figure.relative_error < 1e-8
    assert "upper bound" in figure.notes[0]


def test_a_run_records_and_shows_the_error_of_a_plugin_with_a_mass_and_a_held_unknown(tmp_path, monkeypatch):
    _, equation = loaded("heat3d", 27)
    A, E = (sparse.block_diag([[[1.0]], matrix]).toarray() for matrix in (equation.A, equation.E))
    np.savez(tmp_path / "model.npz", A=A, E=E, B=1e30 * np.append(0, equation.B))
    monkeypatch.chdir(SOLVERS_FOLDER)
    result = invoke("run", tmp_path / "model.npz", *QUICK, "--solver", "own_solvers:short", "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (record.relative_error, record.no_reference) == (pytest.approx(1 - 0.9**2, rel=1e-6), None)
    assert "error 1.9e-01" in one_line(result.stderr)


@pytest.fixture
def references(monkeypatch):
    """The tols for which each reference was computed."""
    tols = []

    def counted(instance, jobs):
        tols.append(sorted({job.tol for job in jobs}))
        return checked_solution.mapped_reference(instance, jobs)

    monkeypatch.setattr("lyapbench.cli.runner.local.mapped_reference", counted)
    return tols


def test_one_reference_serves_all_solvers_tols_and_repeats(references, tmp_path):
    options = ["--solver", "compress", "--solver", "adi", "--tol", 1e-2, "--tol", 1e-5, "--repeats", 2]
    invoke("run", "heat3d", "--N", 64, *QUICK, *options, "--out", tmp_path)
    errors = {(record.solver, record.tol): record.relative_error for record in saved(tmp_path)}
    assert references == [[1e-5, 1e-2]]
    assert len(errors) == 4
    assert errors["adi", 1e-2] > 10 * errors["adi", 1e-5] > 0


def test_a_suite_runs_again_what_lacks_a_wanted_error(references, tmp_path):
    config = tmp_path / "suite.toml"
    config.write_text('[[run]]\nproblem = "laplace4d"\nN = 25\nbackend = "plain"\nsolvers = "compress"')
    suite = ["suite", config, "--out", tmp_path]
    invoke(*suite, "--no-reference")
    [record], [path] = saved(tmp_path), tmp_path.glob("*.json")
    assert (record.relative_error, record.no_reference, references) == (None, "run with --no-reference", [])
    assert "1 to run" in invoke(*suite, "--dry-run").stdout
    released = {
        key: value for key, value in vars(record).items() if key not in ("relative_error", "no_reference")
    }
    path.write_text(json.dumps(released))
    for options in ["--no-reference"], [], [], ["--no-reference"]:
        invoke(*suite, *options)
    assert [record.relative_error is None for record in saved(tmp_path)] == [True, False]
    assert len(references) == 1


@pytest.mark.parametrize(
    ("failure", "reason"), [(MemoryError, "does not fit in memory"), (None, "exit code 3")]
)
def test_without_a_reference_the_solvers_still_run(failure, reason, monkeypatch, tmp_path):
    def fail(equation, jobs):
        raise failure or os._exit(3)

    monkeypatch.setattr(checked_solution, "_solved", fail)
    result = invoke("run", "heat3d", "--N", 27, *QUICK, "--solver", "compress", "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (result.exit_code, record.status, record.relative_error) == (0, "converged", None)
    assert reason in record.no_reference
    assert record.no_reference in one_line(result.stderr)
