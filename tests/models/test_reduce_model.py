"""reduce_model against dense eigendecompositions, published figures and mpmath."""

from importlib.util import find_spec
from unittest.mock import Mock

import mpmath
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import graded
from models.exact_models import Dense, points, response, rod
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu

from lyapbench import ConvergenceWarning, InputError, reduce_model
from lyapbench.models.projection.projection import Projection
from lyapbench.models.reduce import projected, truncation


@pytest.fixture(params=["default", "as if large"])
def either_size(monkeypatch, request):
    """A small model gets more digits than it needs. The second case takes the path of a large one."""
    if request.param == "as if large":
        monkeypatch.setattr(projected, "_SMALL", 0)


@pytest.fixture(scope="module")
def plate():
    A, E, B = graded(150, 2)
    C = points(len(B), 5, 70, 120).T
    return (A, B, C, E), Dense(A, B, C, E)


def reduced(A, B, C=None, E=None, **options):
    return reduce_model(A, B, C, E=E, **{"backend": "plain", **options})


def assert_sound(small, dense):
    assert small.converged
    assert np.linalg.eigvals(small.A).real.max() < 0
    assert dense.error(small) <= small.error_bound + 1e-11 * dense.gain  # the dense model's own rounding
    assert small.checked_error == pytest.approx(dense.error(small), rel=0.1, abs=1e-9 * dense.gain)


@pytest.mark.parametrize(
    ("files", "order", "values", "h2_norm", "gain", "bound", "error", "pole"),
    [
        ("heat-cont/{}.mtx", 5, [3.2554528e-2, 4.5659469e-3, 1.4889736e-5], 1.12630442e-2, 5.610422e-2,
         4.4826e-6, 3.6950e-6, -9.878208e-2),
        ("rail_371_c60.{}", 20, [0.1940548, 3.627469e-2, 1.589154e-2], 4.30169693e-3, 0.3597767,
         4.1150e-3, 9.197e-4, -1.770990e-5),
    ],
)  # fmt: skip
def test_benchmark_models(data, files, order, values, h2_norm, gain, bound, error, pole):
    def read(letter):
        with (data / "formats" / files.format(letter)).open("rb") as stream:
            return scipy.io.mmread(stream, spmatrix=False)

    small = reduced(*map(read, "ABCE"), order=order)
    assert small.converged and small.order == order
    assert small.hankel_singular_values[[0, 1, 4]] == pytest.approx(values, rel=1e-4)
    assert (small.h2_norm, small.largest_gain) == pytest.approx((h2_norm, gain), rel=1e-6)
    assert (small.error_bound, small.checked_error) == pytest.approx((bound, error), rel=0.01)
    assert -1 / small.slowest_time_constant == pytest.approx(pole, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"backend": "tuned", "threads": 2},
        {"inner": "direct"},
        {"inner": "cg"},
        {"method": "rational-krylov"},
    ],
    ids=str,
)
def test_against_a_dense_solve(either_size, plate, options):
    model, dense = plate
    small, values = reduced(*model, order=8, **options), dense.hankel_singular_values()
    assert_sound(small, dense)
    assert (small.A.shape, small.B.shape, small.C.shape, small.basis) == ((8, 8), (8, 2), (3, 8), None)
    assert small.hankel_singular_values[:8] == pytest.approx(values[:8], rel=1e-3)
    assert small.error_bound == pytest.approx(2 * values[8:].sum(), rel=0.02)
    assert small.h2_norm == pytest.approx(dense.h2_norm(), rel=1e-5)
    assert not small.D.any()


def test_a_lanczos_method():
    A, B, C = rod(60), points(60, 20), points(60, 50).T
    assert_sound(reduced(A, B, C, order=4, method="adaptive"), Dense(A, B, C))


def test_tol_picks_the_least_order(either_size, plate):
    model, dense = plate
    tails = 2 * np.cumsum(dense.hankel_singular_values()[::-1])[::-1]
    for tol in 1e-4, 1e-2:
        small = reduced(*model, tol=tol)
        assert_sound(small, dense)
        assert small.order == np.count_nonzero(tails > tol * dense.gain)
        assert small.error_bound <= tol * dense.gain


def test_match_dc_and_the_basis(plate):
    (A, B, C, E), dense = plate
    steady = splu(A.tocsc()).solve(B)
    small = reduced(A, B, C, E, order=9, match_dc=True, basis=True, inner="cg")
    assert_sound(small, dense)
    assert response(small, 0)[0] == pytest.approx(C @ steady, rel=1e-11, abs=0)
    assert small.dc_error < 1e-13 * dense.gain
    assert C @ small.basis == pytest.approx(small.C, abs=1e-9 * np.abs(small.C).max())
    assert small.basis @ np.linalg.solve(-small.A, small.B) == pytest.approx(steady, abs=0.01 * steady.max())


def test_the_forms_of_the_input_agree(plate):
    (A, B, C, E), dense = plate
    solves = {}

    def preconditioner(shift):
        return solves.setdefault(shift, splu(sparse.csc_array(A + shift * E)).solve)

    for small in (
        reduced(-A, sparse.csc_array(B), sparse.coo_array(C.T), E, order=6),
        reduced(lambda x: -(A @ x), B, C, aslinearoperator(E), order=6, preconditioner=preconditioner),
    ):
        assert_sound(small, dense)
    assert solves


def test_a_negative_single_precision_matrix_keeps_its_allowance_for_rounding():
    A = -rod(20).toarray().astype(np.float32)
    A[3, 4] = np.nextafter(A[3, 4], np.float32(2))
    assert reduced(A, points(20, 5), order=3).largest_gain == pytest.approx(6, rel=1e-5)


def test_without_c_the_outputs_are_collocated():
    A, B = rod(80), points(80, 30, 79)
    small = reduced(A, B, order=5, D=[[1, 2], [3, 4]])
    assert "Bᵀx" in small.notes[0]
    assert small.D.tolist() == [[1, 2], [3, 4]]
    assert small.dc_error == pytest.approx(small.error_bound, rel=0.5)  # attained, but for the second input
    assert small.matvecs == reduced(A, B, B.T, order=5).matvecs
    assert_sound(reduced(A, B, order=5), Dense(A, B, B.T))


@pytest.mark.parametrize("scales", [(1e-150, 1e160, 1), (1e30, 1, 1e-60), (1, 1e-20, 1e50)], ids=str)
def test_units(scales):
    A, B, C, E = rod(30), points(30, 10), points(30, 25).T, sparse.eye_array(30)
    inputs, outputs, matrices = scales
    plain = reduced(A, B, C, E, order=3, basis=True)
    scaled = reduced(matrices * A, inputs * B, outputs * C, matrices * E, order=3, basis=True)
    gain = inputs * outputs / matrices
    assert response(scaled, 0.1) / gain == pytest.approx(response(plain, 0.1), rel=1e-5)
    assert scaled.error_bound / gain == pytest.approx(plain.error_bound, rel=0.02)
    assert scaled.basis @ scaled.B * (matrices / inputs) == pytest.approx(plain.basis @ plain.B, abs=1e-5)


def test_weak_and_unused_ports_keep_their_steady_state():
    A, B, C = rod(100), points(100, 10, 70, 0) * [1e8, 1e-8, 0], (points(100, 99, 40) * [1e-9, 1e3]).T
    small = reduced(A, B, C, order=5, match_dc=True)
    assert_sound(small, Dense(A, B, C))
    assert response(small, 0)[0] == pytest.approx(C @ np.linalg.solve(A.toarray(), B), rel=1e-10, abs=0)


def test_a_sensor_far_from_the_heater(either_size):
    """Its Hankel singular values are 1e-9 of the Gramians' norms and less."""
    size, loss = 30, 0.5
    with mpmath.workdps(100):
        angles = [(2 * k + 1) * mpmath.pi / (2 * size + 1) for k in range(size)]
        rates = [loss + 2 - 2 * mpmath.cos(angle) for angle in angles]
        residues = [4 * mpmath.sin(angle) * mpmath.sin(size * angle) / (2 * size + 1) for angle in angles]
        factor = mpmath.cholesky(mpmath.matrix([[1 / (a + b) for b in rates] for a in rates]))
        hankel = np.array((factor.T * mpmath.diag(residues) * factor).tolist(), dtype=float)
    exact = np.linalg.svd(hankel, compute_uv=False)
    small = reduced(rod(size, loss), points(size, 0), points(size, -1).T, order=6)
    assert small.converged and small.order == 6 and exact[0] < 2e-9
    values = small.hankel_singular_values
    assert values == pytest.approx(exact[: len(values)], rel=0.01, abs=0)


@pytest.mark.parametrize("match_dc", [False, True])
@pytest.mark.parametrize("size", [1, 2, 5, 60])
def test_an_order_beyond_the_data(size, match_dc):
    A, B, C = rod(size), points(size, 0), points(size, -1).T
    small = reduced(A, B, C, order=100, match_dc=match_dc)
    assert_sound(small, Dense(A, B, C))
    assert small.order == len(small.hankel_singular_values) >= min(size, 12)
    assert small.error_bound < 1e-10
    assert f"the order is {small.order}, not 100" in small.notes[-1]


@pytest.mark.parametrize("match_dc", [False, True])
def test_a_cut_between_equal_values(match_dc):
    triplets = sparse.block_diag([rod(20)] * 3), points(60, 4, 24, 44), points(60, 15, 35, 55).T
    band_pass = np.diag([1.0, 2.0]), np.ones((2, 1)), np.array([[1.0, -2.0]])
    for model, order in (triplets, 4), (band_pass, 1):
        assert_sound(reduced(*model, order=order, match_dc=match_dc), Dense(*model))


def test_a_weakly_grounded_body():
    A, B, C = rod(50, ground=2.0**-24), points(50, 10), points(50, 40).T
    small = reduced(A, B, C, order=4)
    assert small.converged and small.order == 4
    assert abs(response(small, 0)[0, 0, 0] - (2**24 + 10)) <= small.error_bound < 10
    assert small.slowest_time_constant == pytest.approx(50 * 2**24, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sensor_on_a_held_unknown_reads_zero(sign):
    A = sparse.lil_array(sign * rod(31))
    A[0, :2] = [1, 0]
    B, C = points(31, 12), points(31, 0, 25).T
    small = reduced(A, B, C, order=4, basis=True)
    assert_sound(small, Dense(rod(30), B[1:], C[:, 1:]))
    assert not small.C[0].any() and not small.basis[0].any() and small.basis.shape == (31, 4)
    assert "held" in small.notes[0] and "Z" not in small.notes[0]


@pytest.mark.parametrize("cap", [1, 900])
def test_the_cap_leaves_a_true_bound(plate, cap):
    model, dense = plate
    with pytest.warns(ConvergenceWarning, match="max-matvecs: the projection leaves an error"):
        small = reduced(*model, order=12, max_matvecs=cap, inner="cg")
    assert small.status == "max-matvecs" and dense.error(small) <= small.error_bound


def test_a_cap_in_the_second_pass_keeps_the_first(monkeypatch):
    monkeypatch.setattr(truncation, "_FIRST_ERROR", (1e-4, 1e-4))
    monkeypatch.setattr(projected, "_SMALL", 0)
    model = rod(100), points(100, 10), points(100, 90).T
    assert reduced(*model, order=12).order == 12
    first_pass = reduced(*model, order=1).matvecs
    with pytest.warns(ConvergenceWarning):
        small = reduced(*model, order=12, max_matvecs=first_pass, basis=True)
    assert small.status == "max-matvecs" and small.order >= 3 and small.basis.shape == (100, small.order)


def test_a_tol_below_rounding():
    with pytest.warns(ConvergenceWarning, match="rounding allows no less"):
        small = reduced(rod(20), points(20, 3), tol=1e-17)
    assert small.status == "tol-missed" and small.error_bound < 1e-11


def test_pymor_has_the_same_hankel_singular_values(plate, require):
    require(find_spec("pymor"), "needs pyMOR")
    from pymor.models.iosys import LTIModel

    A, B, C, E = plate[0]
    theirs = LTIModel.from_matrices(-A.tocsc(), B, C, E=E.tocsc()).hsv()
    assert reduced(A, B, C, E, order=10).hankel_singular_values[:10] == pytest.approx(theirs[:10], rel=0.01)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(2, 40), st.floats(0, 7), st.integers(1, 12), st.booleans())
def test_the_bound_holds_on_random_models(seed, size, decades, order, match_dc):
    random = np.random.default_rng(seed)
    turn, masses = np.linalg.qr(random.standard_normal((size, size)))[0], 10 ** random.uniform(-1, 1, size)
    A = turn * 10 ** random.uniform(0, decades, size) @ turn.T
    B, C = (
        random.standard_normal((size, n)) * 10 ** random.uniform(-3, 3, n) for n in random.integers(1, 4, 2)
    )
    small = reduced((A + A.T) / 2, B, C.T, masses, order=order, match_dc=match_dc)
    dense = Dense((A + A.T) / 2, B, C.T, np.diag(masses))
    assert small.converged and np.linalg.eigvals(small.A).real.max() < 0
    assert dense.error(small) <= small.error_bound + 1e-14 * 10**decades * dense.gain


def test_every_unknown_as_an_output_is_refused_before_c_is_made_dense():
    size = 10**6
    with pytest.raises(InputError, match="For the whole field, ask for the basis"):
        reduce_model(sparse.eye_array(size), np.ones(size), sparse.eye_array(size))


@pytest.mark.parametrize(
    ("outputs", "backend", "chosen"), [(2, "auto", "plain"), (4, "auto", "tuned"), (4, "plain", "plain")]
)
def test_the_default_back_end_counts_the_outputs(monkeypatch, outputs, backend, chosen):
    monkeypatch.setattr("lyapbench.defaults.TUNED_FROM", 100)
    monkeypatch.setattr("lyapbench.models.reduce.model.Projection", spy := Mock(wraps=Projection))
    reduce_model(rod(30), points(30, 3), np.eye(30)[:outputs], backend=backend)
    assert spy.call_args.args[0].equation.backend == chosen


_INSULATED = rod(30, ground=0)
_WRITTEN = sparse.csr_array(_INSULATED + sparse.diags_array(1e-6 * np.cos(np.arange(30))))
_TWO_BODIES = sparse.block_diag([rod(15), rod(15)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"C": np.ones((2, 29))}, r"C has shape \(2, 29\), but A has 30 rows"),
        ({"C": np.ones((0, 30))}, "C has shape"),
        ({"C": np.full(30, np.nan)}, "C has entries that are .*NaN"),
        ({"D": np.ones((2, 2))}, r"D has shape \(2, 2\). It must have shape \(1, 1\)"),
        ({"D": sparse.eye_array(30)}, "If it is the mass matrix, pass it by name"),
        ({"B": np.zeros(30)}, "transfer function is zero.*B is zero"),
        ({"C": np.zeros(30)}, "transfer function is zero.*C is zero"),
        ({"A": _TWO_BODIES, "max_matvecs": 5}, "transfer function is zero|too inexact"),
        ({"A": _TWO_BODIES}, "transfer function is zero.*separate bodies"),
        ({"A": rod(30) + 0.1 * sparse.eye_array(30, k=2)}, "not symmetric"),
        ({"A": _INSULATED}, "insulated body has no steady state. To ground it"),
        ({"A": -_WRITTEN}, "insulated body"),
        ({"A": aslinearoperator(_INSULATED)}, "insulated body"),
        ({"A": sparse.block_diag([rod(15), rod(15, ground=0)])}, "body of 15 unknowns, which holds row 16"),
        ({"A": rod(30) - 0.1 * sparse.eye_array(30)}, "indefinite"),
        ({"order": 0}, "order is 0"),
        ({"order": 2.5}, "order is 2.5"),
        ({"tol": 0}, "tol is 0"),
        ({"order": 3, "tol": 1e-3}, "both order and tol"),
        ({"method": "adii"}, "Did you mean 'adi'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        reduced(**{"A": rod(30), "B": points(30, 3), "C": points(30, 25).T, **change})
