"""Every solver of the library on random equations, graded in exact arithmetic against A, E and B as given.

`python tests/test_never_wrong.py 10000` runs as many equations, each with one solver, and prints the counts.
Under pytest, LYAPBENCH_TEST_EQUATIONS sets their number.
"""

import argparse
import multiprocessing
import os
import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import mpmath
import numpy as np
import pytest
from exact_residual import exact_residuals
from random_equations import random_equation
from spectra import dense
from tabulate import tabulate

from lyapbench import ConvergenceWarning, InputError, solve_lyapunov
from lyapbench.machine.threads import usable_cores
from lyapbench.solvers.registry import SOLVERS

METHODS = [name for name, solver in SOLVERS.items() if not solver.is_peer]
EQUATIONS = int(os.environ.get("LYAPBENCH_TEST_EQUATIONS", "150"))
EPSILON = np.finfo(float).eps
MATVECS_PER_COLUMN = 1000  # a slow run is a case of its own, and need not be a long one
SINGULAR = 1e13  # a condition number beyond which "singular to working precision" is a true answer
AGREEMENT = 0.05  # of a reported residual with the exact one,
ROUNDINGS = 50  # beside this many roundings of the factor's entries


class Wrong(AssertionError):
    pass


def solved(equation, method, **changes):
    options = equation.options | changes
    if SOLVERS[method].takes_inner and not equation.as_function:
        options["inner"] = equation.inner
    A = equation.A.__matmul__ if equation.as_function else equation.A
    cap = MATVECS_PER_COLUMN * equation.B.shape[1]
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        return solve_lyapunov(
            A, equation.B, E=equation.E, method=method, max_matvecs=cap, threads=1, **options
        )


def status_of(seed, method):
    """The solution's status, or the kind of refusal. Raises Wrong where either is untrue."""
    equation = random_equation(seed)
    try:
        try:
            solution = solved(equation, method)
        except InputError as refusal:
            if not (advice := re.search(r"maxmem ≥ (\d+)", str(refusal))):
                raise
            solution = solved(equation, method, maxmem=int(advice[1]))
    except InputError as refusal:
        low, high = equation.spectrum()
        if "singular to working precision" in str(refusal) and high > SINGULAR * low:
            return "singular"
        raise Wrong(f"a sound equation with κ = {high / low:.0e} is refused: {refusal}") from refusal
    require_true(equation, solution)
    return solution.status


def require_true(equation, solution):
    exact, tol = exact_residuals(equation.A, solution.Z, equation.B, equation.E), equation.options["tol"]
    if solution.converged and exact[0] > tol:
        raise Wrong(f"converged at {solution.residual:.2e}, but the residual is {exact[0]:.2e} > {tol:.2e}")
    for name, true, noise in zip(
        ("residual", "unweighted_residual"), exact, noises(equation, solution.Z), strict=True
    ):
        if abs(getattr(solution, name) - true) > AGREEMENT * true + ROUNDINGS * noise:
            raise Wrong(f"{name} is {true:.2e}, but {getattr(solution, name):.2e} is reported")


def noises(equation, Z):
    """What one rounding adds to the two residuals: in the standard form, and in the products as given."""
    A, size = dense(equation.A), np.abs(equation.B).max()
    E, B, Z = np.eye(len(A)) if equation.E is None else dense(equation.E), equation.B / size, Z / size
    weighted = (
        equation.spectrum()[1] * np.linalg.norm(Z.T @ E @ Z) / np.linalg.norm(B.T @ np.linalg.solve(E, B))
    )
    plain = np.linalg.norm(abs(A) @ abs(Z) @ (abs(E) @ abs(Z)).T) / np.linalg.norm(B.T @ B)
    # In the norm of a full E, an entry's rounding weighs up to √κ more. As a worst case, it counts once.
    unit = np.diag(E) ** -0.5
    weighted += np.linalg.cond(E * unit * unit[:, None]) ** 0.5 / ROUNDINGS
    return EPSILON * (1 + weighted), EPSILON * (1 + plain)


def trial(seed, method):
    """The status, and a line that describes the failure, if there is one."""
    try:
        return status_of(seed, method), None
    except Exception as error:
        return "WRONG", f"seed {seed}, {method}, mass {random_equation(seed).mass}: {error!r}"


@pytest.mark.parametrize("method", METHODS)
def test_no_answer_is_untrue(method):
    trials = [trial(seed, method) for seed in range(METHODS.index(method), EQUATIONS, len(METHODS))]
    assert not [failure for _, failure in trials if failure]
    assert ("converged", None) in trials


def test_the_exact_residuals_agree_with_mpmath():
    equation = next(
        each
        for each in map(random_equation, range(999))
        if each.mass == "ill-conditioned" and len(each.B) == 5
    )
    Z = solved(equation, "adi", tol=1e-12).Z
    with mpmath.workdps(80):
        A, E, B, factor = (mpmath.matrix(dense(each)) for each in (equation.A, equation.E, equation.B, Z))
        half, load, inverse = A * factor * factor.T * E, B * B.T, mpmath.cholesky(E) ** -1
        expected = [
            float(mpmath.mnorm(W * (half + half.T - load) * W.T, "F") / mpmath.mnorm(W * load * W.T, "F"))
            for W in (inverse, mpmath.eye(5))
        ]
    np.testing.assert_allclose(exact_residuals(equation.A, Z, equation.B, equation.E), expected, rtol=1e-14)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("equations", type=int, nargs="?", default=EQUATIONS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--solver", action="append", choices=METHODS, help="these solvers only")
    parser.add_argument("--processes", type=int, default=usable_cores())
    given = parser.parse_args()
    methods, seeds = given.solver or METHODS, range(given.first, given.first + given.equations)
    turns, counts = [methods[seed % len(methods)] for seed in seeds], Counter()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.processes, multiprocessing.get_context("spawn")) as pool:
        for method, (status, failure) in zip(turns, pool.map(trial, seeds, turns, chunksize=20), strict=True):
            counts.update([(method, status), ("all", status)])
            if failure:
                print(failure, flush=True)
    statuses = ["converged", "tol-missed", "max-matvecs", "singular", "WRONG"]
    rows = [[method, *(counts[method, status] for status in statuses)] for method in (*methods, "all")]
    print(tabulate(rows, ["solver", *statuses]))
    return 1 if counts["all", "WRONG"] else 0


if __name__ == "__main__":
    sys.exit(main())
