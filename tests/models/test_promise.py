"""compact_model against dense eigendecompositions, mpmath and the power module's known step responses."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import MODELS
from models.exact_models import points, response, rod
from models.networks import exact_modes, plate, port_responses, promise_error
from scipy import sparse

from lyapbench import ConvergenceWarning, InputError, compact_model, reduce_model

ALL_TIMES = np.logspace(-9, 7, 97)
K, E = plate(12)
N = len(E)
B, C = points(N, 5, 77) * [1e6, 1e-3], points(N, 30, 143, 6).T
BOTTOM, LEFT = (sparse.diags_array(1.0 * rows) for rows in (np.arange(N) < 12, np.arange(N) % 12 == 0))


def assert_promise(model, K, E, B, C=None, times=ALL_TIMES, tol=1e-3):
    ports = B if C is None else np.hstack([B, C.T])
    error = promise_error(model.step_response(times), port_responses(K, E, ports, times))
    assert model.converged and error <= 1.1 * model.checked_error + 1e-9 and model.checked_error <= tol
    assert error <= tol
    for matrix in model.K, model.E:
        assert np.array_equal(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] >= -1e-12 * matrix.max()


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-7])
@pytest.mark.parametrize("cooling", [0, 1e-3, 100])
def test_every_time_for_any_cooling_and_units(cooling, tol):
    model = compact_model(K + cooling * BOTTOM, B, C, E=E, tol=tol)
    assert_promise(model, K + cooling * BOTTOM, E, B, C, tol=tol)
    assert model.order < N and model.basis is None


@pytest.mark.parametrize(
    "options",
    [{"backend": "tuned", "threads": 2}, {"inner": "direct"}, {"inner": "multigrid"}, {"inner": "cg"}],
    ids=str,
)
@pytest.mark.parametrize("massless", [False, True])
def test_every_way_of_solving(options, massless):
    capacities = E * (np.arange(N) % 3 != 2) if massless else E
    assert_promise(compact_model(-K, B, C, E=capacities, **options), K, capacities, B, C)


def test_another_solvers_gramians():
    assert_promise(compact_model(K + BOTTOM, B, E=E, method="adaptive"), K + BOTTOM, E, B)


@pytest.mark.parametrize("name", MODELS)
def test_finite_element_models(name):
    A, M, loads = MODELS[name](400, 3)
    assert_promise(compact_model(A, loads, E=M), A, M, loads, times=np.logspace(-14, 6, 101))


@pytest.mark.parametrize("times", [(1e-3, 1e-1), (1, 1e3), (1e5, np.inf), (0, 1e-6)])
def test_a_narrow_range_of_times_gives_a_smaller_model(times):
    model = compact_model(K, B, C, E=E, times=times)
    assert_promise(model, K, E, B, C, np.geomspace(*np.clip(times, 1e-12, 1e9), 40))
    assert model.order < compact_model(K, B, C, E=E).order


def test_separate_bodies_of_which_two_float_and_one_has_no_port():
    stiffness = sparse.block_diag([K, rod(20), rod(9, ground=0), [[0.0]], rod(5, ground=0)], format="csr")
    capacities = np.append(E, np.ones(35))
    loads = points(N + 35, 5, N + 19, N + 22, N + 29)
    loads[N + 23, 0] = 2.0  # One input heats two bodies.
    for inner in "auto", "direct":
        model = compact_model(stiffness, loads, E=capacities, inner=inner)
        assert_promise(model, stiffness, capacities, loads)
        assert np.count_nonzero(np.diag(model.state_space()[0]) == 0) == 3


def test_a_port_without_capacity_has_a_feedthrough_in_both_functions():
    A, capacities, loads = rod(30, 0.1), 1.0 * (np.arange(30) % 4 != 0), points(30, 8, 13)
    exact = port_responses(A, capacities, loads, np.array([0, 1e9]))
    model = compact_model(A, loads, E=capacities)
    assert_promise(model, A, capacities, loads, times=np.append(1e-20, ALL_TIMES))
    assert model.state_space()[3] == pytest.approx(exact[0], abs=1e-3 * exact[0].max())
    small = reduce_model(A, loads, E=capacities, D=np.eye(2), tol=1e-6)
    assert small.converged and pytest.approx(exact[0] + np.eye(2), abs=1e-6) == small.D
    assert response(small, 0)[0] == pytest.approx(exact[1] + np.eye(2), abs=small.error_bound)
    full = loads.T @ np.linalg.solve(A.toarray() + 0.7j * np.diag(capacities), loads)
    assert response(small, 0.7)[0] == pytest.approx(full + np.eye(2), abs=small.error_bound)


def test_ports_that_reach_no_capacity():
    A, capacities = sparse.block_diag([rod(5), rod(5)]), np.repeat([0.0, 1.0], 5)
    model = compact_model(A, points(10, 2), E=capacities)
    assert model.converged and model.step_response([0, 1e9]).ravel() == pytest.approx([3, 3])
    with pytest.raises(InputError, match="no dynamics to reduce"):
        reduce_model(A, points(10, 2), E=capacities)


def test_a_capacitor_between_two_nodes_without_one_to_ground():
    A, loads = rod(12, 0.2).toarray(), points(12, 3, 9)
    M, turn = np.diag(1.0 * (np.arange(12) != 4)), np.eye(12)
    turn[3, 4] = -1  # The capacity of unknown 3 acts on the difference of nodes 3 and 4.
    back = np.linalg.inv(turn)
    model = compact_model(A, loads, E=turn.T @ M @ turn, times=(1e-6, 1e3))
    assert_promise(model, back.T @ A @ back, M, back.T @ loads, times=np.logspace(-6, 3, 50))


def test_films_hold_at_the_corners_and_between():
    films = {"bottom": (BOTTOM, 0, 1e4), "left side": (LEFT.diagonal(), 0.1, 1e3)}
    model = compact_model(K, B, C, E=E, films=films, basis=True)
    assert model.order < N and model.films["bottom"][1:] == (0, 1e4)
    between = 10 ** np.random.default_rng(0).uniform([-3, -1], [4, 3], (10, 2))
    for bottom, left in [*itertools.product((0, 1e4), (0.1, 1e3)), *between]:
        cooled, stiffness = model.at(bottom=bottom, **{"left side": left}), K + bottom * BOTTOM + left * LEFT
        assert not cooled.films
        assert_promise(cooled, stiffness, E, B, C)
        field, exact = (
            cooled.basis @ np.linalg.solve(cooled.K, cooled.B),
            np.linalg.solve(stiffness.toarray(), B),
        )
        assert np.all(np.abs(field - exact).max(axis=0) < 0.05 * exact.max(axis=0))


def test_three_films_hold_where_all_are_weak():
    (stiffness, capacities), load = plate(6, 5105, 0.33), points(36, 16)
    nodes = [0, 21, 22, 24, 27], [1, 3, 7, 8, 17, 26], [2, 11, 17, 20, 27, 32, 35]
    a, b, c = surfaces = np.array([points(36, *each).sum(axis=1) for each in nodes])
    films = {"a": (a, 0, 802), "b": (b, 0, 203), "c": (c, 0.65, 312)}
    model = compact_model(stiffness, load, E=capacities, films=films, times=(1.7e-4, 1.3e3), tol=5e-5)
    times = np.logspace(-2, 3, 11)
    for cooling in itertools.product((0, 0.1, 0.7, 3), (0, 0.1, 0.7, 3), (0.65, 3)):
        exact = port_responses(stiffness + np.diag(cooling @ surfaces), capacities, load, times)
        found = model.at(**dict(zip(films, cooling, strict=True))).step_response(times)
        assert model.converged and promise_error(found, exact) <= 5e-5


def test_a_film_that_joins_two_insulated_bodies():
    stiffness, joint = sparse.block_diag([rod(15, ground=0)] * 2), points(30, 14) - points(30, 15)
    model = compact_model(stiffness, points(30, 2, 20), films={"contact": (joint @ joint.T, 0, 10)})
    for h in 0, 1e-3, 10:
        assert_promise(model.at(contact=h), stiffness + h * joint @ joint.T, np.ones(30), points(30, 2, 20))


@pytest.mark.parametrize("lowest", [0, 0.1])
@pytest.mark.parametrize("kind", ["surface", "contact"])
@pytest.mark.parametrize(
    ("sides", "massless"), [((2, 2), False), ((5, 4), False), ((5, 4), True), ((9, 2), False)]
)
def test_a_body_stays_insulated_beside_a_film(sides, massless, kind, lowest):
    """A surface film cools only the first body. A contact joins the two, and leaves the pair insulated."""
    blocks, capacities = zip(*(plate(side, seed) for seed, side in enumerate(sides)), strict=True)
    stiffness, capacities = sparse.block_diag(blocks, format="csr"), np.concatenate(capacities)
    capacities[::5] *= not massless
    size = len(capacities)
    touched = points(size, 1) - (kind == "contact") * points(size, size - 2)
    film, loads = touched @ touched.T, points(size, 0, size - 1)
    model = compact_model(stiffness, loads, E=capacities, films={"film": (film, lowest, 1024)})
    for h in lowest, 0.125, 8, 1024:
        cooled = model.at(film=h)
        assert_promise(cooled, stiffness + h * film, capacities, loads, times=np.logspace(-7, 5, 49))
        assert np.count_nonzero(np.diag(cooled.state_space()[0]) == 0) == (1 if h else 2)


def test_two_rods_of_three_nodes_with_a_film_on_one():
    stiffness, loads = sparse.block_diag([rod(3, ground=0)] * 2).toarray(), points(6, 0, 3)
    model = compact_model(stiffness, loads, films={"end": (np.eye(6)[2], 0, 100)})
    assert_promise(model.at(end=3), stiffness + np.diag(3 * np.eye(6)[2]), np.ones(6), loads)


@pytest.mark.parametrize("scale", [1e-20, 1e25])
def test_extreme_units_and_held_unknowns(scale):
    held = sparse.block_diag([[[scale]], scale * K], format="csr")
    films = {"bottom": (sparse.block_diag([[[0.0]], scale * BOTTOM]), 1, 10)}
    loads = np.vstack([[0, 0], 1e30 * B])
    model = compact_model(held, loads, E=np.append(0, scale * E), films=films, basis=True).at(bottom=3)
    assert_promise(model, scale * (K + 3 * BOTTOM), scale * E, 1e30 * B)
    assert not model.basis[0].any() and loads.T @ model.basis == pytest.approx(model.C, rel=1e-6)


def test_a_network_that_was_divided_by_its_capacities():
    divided = sparse.diags_array(1 / E)
    films = {"bottom": (divided @ BOTTOM, 1, 10)}
    model = compact_model(-divided @ K, divided @ B, C, films=films)
    assert_promise(model.at(bottom=2), K + 2 * BOTTOM, E, B, C)


def test_the_state_space_form_has_the_same_response():
    capacities = E * (np.arange(N) != 5)
    model = compact_model(K + BOTTOM, B, C, E=capacities)
    A, inputs, outputs, D = model.state_space()
    small = outputs @ np.linalg.solve(2j * np.eye(len(A)) - A, inputs) + D
    assert small == pytest.approx(model.C @ np.linalg.solve(model.K + 2j * model.E, model.B), rel=1e-9)


@pytest.mark.parametrize(
    ("cooling", "own", "cross"),
    [
        (
            (5000, 0, 0),
            [[1.10899e-5, 3.51417e-2, 0.209165, 0.317424], [1.44219e-4, 0.446494, 1.41336, 1.52772]],
            [0.013634, 0.075343],
        ),
        (
            (0, 0, 0),
            [[1.10899e-5, 3.51417e-2, 0.224675, 3.77028], [1.44219e-4, 0.446494, 1.43429, 4.99450]],
            [0.017088, 3.44392],
        ),
        (
            (100, 1e4, 10),
            [[1.10897e-5, 3.28187e-2, 0.142769, 0.231017], [1.44217e-4, 0.415812, 1.07193, 1.23859]],
            [0.008911, 0.079144],
        ),
    ],
)
def test_the_power_module(data, cooling, own, cross):
    module = scipy.io.loadmat(data / "models" / "module.mat", spmatrix=False)
    films = (h * module[name] for h, name in zip(cooling, ("bottom", "top", "sides"), strict=True))
    model = compact_model(sum(films, module["K"]), module["B"], E=module["M"], times=(1e-6, 100))
    z = model.step_response([1e-6, 1e-2, 1, 100])
    assert model.converged and pytest.approx(np.array(own), rel=1e-3) == z[:, [0, 2], [0, 2]].T
    assert np.all(np.abs(z[2:, 0, 1] - cross) < 1e-3 * np.sqrt(z[2:, 0, 0] * z[2:, 1, 1]))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(2, 14), st.floats(0, 14), st.booleans())
def test_no_reported_error_is_too_small_up_to_the_edge_of_rounding(seed, size, decades, match_dc):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.standard_normal((size, size)))[0]
    A, loads = turn * np.logspace(0, decades, size) @ turn.T, random.standard_normal((size, 2))
    A = (A + A.T) / 2
    rates, modal = exact_modes(A, loads)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model, small = compact_model(A, loads), reduce_model(A, loads, order=5, match_dc=match_dc)

    times = np.logspace(-decades - 2, 2, 60)
    exact = np.array([modal.T * (-np.expm1(-rates * time) / rates) @ modal for time in times])
    error = promise_error(model.step_response(times), exact)
    assert error <= 1.1 * model.checked_error + 1e-13 and (error <= 1e-3 or not model.converged)
    assert model.converged or decades > 11

    frequencies = np.append(0, 1 / times)
    exact = np.array([modal.T / (rates + 1j * omega) @ modal for omega in frequencies])
    errors = np.linalg.norm(exact - response(small, frequencies), 2, axis=(1, 2))
    assert errors[0] <= 2 * small.dc_error + 1e-15 * small.largest_gain
    assert errors.max() <= small.error_bound or not small.converged


def test_the_cap_and_rounding_give_an_honest_miss():
    with pytest.warns(ConvergenceWarning, match="max-matvecs"):
        model = compact_model(K, B, E=E, max_matvecs=10)
    assert promise_error(model.step_response(ALL_TIMES), port_responses(K, E, B, ALL_TIMES)) > 1e-3
    with pytest.warns(ConvergenceWarning, match="rounding keeps it above tol"):
        assert compact_model(rod(20), points(20, 3), tol=1e-17).status == "tol-missed"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"films": {"top": (-BOTTOM, 1, 2)}}, "'top' is not positive semidefinite"),
        ({"films": {"top": (K - 0.5 * sparse.diags_array(K.diagonal()), 1, 2)}}, "not positive semidefinite"),
        ({"films": {"top": (BOTTOM + sparse.eye_array(N, k=1), 1, 2)}}, "not symmetric"),
        ({"films": {"top": (sparse.eye_array(N - 1), 1, 2)}}, f"but K has {N} rows"),
        ({"films": {"top": (0 * BOTTOM, 1, 2)}}, "is zero"),
        ({"films": {"top": (BOTTOM, 2, 1)}}, "empty or negative"),
        ({"films": {"top": (BOTTOM, -1, 1)}}, "empty or negative"),
        ({"films": {"top": BOTTOM}}, "needs a name, a matrix"),
        ({"films": [BOTTOM]}, "films must map"),
        ({"times": (1, 1)}, "times is"),
        ({"times": (-1, 1)}, "times is"),
        ({"times": 5}, "times is"),
        ({"tol": 0}, "tol is 0"),
        ({"tol": 2}, "between 0 and 1"),
        ({"B": np.zeros(N)}, "B is zero"),
        ({"C": np.zeros(N)}, "C is zero"),
        ({"K": K - 0.01 * sparse.eye_array(N)}, "indefinite"),
        ({"E": sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(N, N))}, "indefinite"),
        ({"K": np.kron(np.eye(2), [[1, -1], [-1, 1]]), "B": np.ones(4), "E": [1, 1, 0, 0]}, "has a capacity"),
        ({"E": -E}, "E is not positive"),
        ({"E": 0 * E}, "E is zero"),
        ({"K": K.__matmul__}, "must be sparse or dense matrices"),
        ({"method": "compress"}, "insulated body"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        compact_model(**{"K": K, "B": B, "E": E, **change})


def test_bad_coefficients_and_times():
    model = compact_model(rod(9), points(9, 3), films={"top": (np.ones(9), 1, 10)})
    for call, message in (
        (model.at, "'top' has no coefficient"),
        (lambda: model.at(top=11), "holds only from 1 to 10"),
        (lambda: model.at(top=2, tpo=2), "Did you mean 'top'"),
        (lambda: model.at(top=2).at(top=2), "has no films"),
        (lambda: model.step_response(1), "must be fixed first"),
        (model.state_space, "must be fixed first"),
        (lambda: model.at(top=2).step_response([-1]), "not negative"),
    ):
        with pytest.raises(InputError, match=message):
            call()
