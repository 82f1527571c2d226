"""`accurate_from` and `field_error` against dense solves, and the notes that send the user to `compact`."""

import numpy as np
import pytest
import scipy.io
from models.networks import plate, port_responses, promise_error
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from lyapbench import ConvergenceWarning, InputError, reduce_model

K, CAPACITIES = plate(10)
EDGE = sparse.diags_array(1.0 * (np.arange(100) < 10))
K = K + EDGE
B, C = np.eye(100)[:, [33, 77]], np.eye(100)[[35]]


def step_response(small, times):
    steady = np.linalg.solve(-small.A, small.B)
    return np.array([small.C @ (steady - expm(small.A * time) @ steady) + small.D for time in times])


def has_note(small, words):
    return any(words in note and "`compact`" in note for note in small.notes)


@pytest.mark.parametrize(("order", "match_dc"), [(2, True), (8, False), (6, True)])
def test_accurate_from_is_where_the_error_falls_below_one_percent(order, match_dc):
    small = reduce_model(K, B, E=CAPACITIES, order=order, match_dc=match_dc)

    def error(first, last):
        times = np.geomspace(first, last, 100)
        return promise_error(step_response(small, times), port_responses(K, CAPACITIES, B, times))

    start = small.accurate_from
    assert error(start, 1e4) < 1.05e-2 and error(start / 1.4, start) > 1e-2
    rates = np.linalg.eigvalsh(K.toarray() / np.sqrt(np.outer(CAPACITIES, CAPACITIES)))
    is_late = start > min(0.01 / rates[0], (rates[0] * rates[-1]) ** -0.5)
    assert has_note(small, "right to 1% only from") == is_late


def test_a_model_that_is_always_right_and_one_that_never_is():
    good, poor = (reduce_model(K, B, E=CAPACITIES, basis=True, order=order) for order in (20, 1))
    assert good.accurate_from == 0 and good.field_error < 1e-2 and not has_note(good, "")
    assert poor.accurate_from == np.inf and has_note(poor, "not even at the steady state")


@pytest.mark.parametrize(("order", "match_dc"), [(1, False), (3, True), (8, False)])
def test_field_error(order, match_dc):
    small = reduce_model(K, B, C, E=CAPACITIES, order=order, match_dc=match_dc, basis=True)
    exact = spsolve(K.tocsc(), B)
    errors = small.basis @ np.linalg.solve(-small.A, small.B) - exact
    expected = np.sqrt((CAPACITIES @ errors**2) / (CAPACITIES @ exact**2)).max()
    assert small.field_error == pytest.approx(expected, rel=1e-3, abs=1e-8)
    assert has_note(small, "steady field") == (expected > 1e-2)
    assert reduce_model(K, B, C, E=CAPACITIES, order=order).field_error is None


@pytest.fixture(scope="module")
def module(data):
    return scipy.io.loadmat(data / "models" / "module.mat", spmatrix=False)


@pytest.mark.parametrize(
    ("h", "options", "wrong_at"),
    [(1, {"tol": 1e-4}, 1e-3), (0.01, {"tol": 1e-4}, 1e-2), (5000, {"order": 20, "match_dc": True}, 1e-4)],
)
def test_the_power_module_gets_a_note_where_it_is_wrong(module, h, options, wrong_at):
    small = reduce_model(module["K"] + h * module["bottom"], module["B"], E=module["M"], **options)
    assert small.accurate_from > wrong_at and has_note(small, "step responses")


@pytest.mark.parametrize(("h", "most"), [(5000, 56), (0.01, 65)])
def test_the_power_module_is_right_by_default(module, h, most):
    small = reduce_model(module["K"] + h * module["bottom"], module["B"], E=module["M"])
    assert small.converged and small.accurate_from == 0 and small.order <= most
    # Until 0.01 s no heat has reached the bottom. These values are from a contour integral on the full model.
    found = step_response(small, [1e-6, 1e-2])[:, [0, 2], [0, 2]].T
    assert found == pytest.approx(np.array([[1.10899e-5, 3.51417e-2], [1.44219e-4, 0.446494]]), rel=1e-2)


@pytest.mark.parametrize(("ground", "units"), [(1, [1, 1]), (1e-4, [1, 1]), (1, [1, 1e-3])], ids=str)
def test_the_default_is_the_least_order_that_is_right_at_every_time(ground, units):
    stiffness, loads, times = plate(10)[0] + ground * EDGE, B * units, np.logspace(-7, 8, 150)
    small, bounded = (reduce_model(stiffness, loads, E=CAPACITIES, **tol) for tol in ({}, {"tol": 1e-4}))
    exact = port_responses(stiffness, CAPACITIES, loads, times)
    assert small.converged and promise_error(step_response(small, times), exact) < 1e-2
    assert small.error_bound <= 1e-4 * small.largest_gain and small.order >= bounded.order
    for order in range(max(bounded.order, small.order - 3), small.order):
        lower = reduce_model(stiffness, loads, E=CAPACITIES, order=order)
        assert promise_error(step_response(lower, times), exact) > 0.95e-2


def test_a_port_that_rounding_hides_is_a_miss():
    with pytest.warns(ConvergenceWarning, match="rounding hides"):
        assert reduce_model(K, B * [1, 1e-9], E=CAPACITIES).status == "tol-missed"


def test_the_power_module_insulated_or_with_one_sensor(module):
    with pytest.raises(InputError, match="lyapbench compact"):
        reduce_model(module["K"], module["B"], E=module["M"])
    cooled, loads = module["K"] + 5000 * module["bottom"], module["B"]
    small = reduce_model(cooled, loads, loads[:, 0], E=module["M"], basis=True)
    assert small.field_error > 0.1 and has_note(small, "steady field")
