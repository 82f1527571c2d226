"""Models on which a check can overlook the error, few digits, and a search through random models."""

import numpy as np
import pytest
import scipy.io
from models.networks import exact_modes
from models.random_models import (
    Case,
    axis,
    brick,
    chain,
    compact_outcome,
    exact_responses,
    face,
    reduce_outcome,
    root,
    rounded,
    worst_error,
)
from scipy import sparse

from lyapbench import InputError, compact_model, reduce_model

DIGITS = [*range(6, 16), "single"]


def assert_right(K, E, B, films, **options):
    model = compact_model(K, B, E=E, films=films, **options)
    assert (
        model.converged and worst_error(Case(K, 0 * K, K, E, B, None, films, options), model, 30) <= model.tol
    )
    return model


def copper(size, nodes, conductivity=390.0):
    """K and E of an insulated plate, the mass matrix of its bottom, and a watt on its top."""
    *sides, depth = (
        np.full(count - 1, length / (count - 1)) for length, count in zip(size, nodes, strict=True)
    )
    K, E = brick(*map(axis, sides), axis(depth, conductivity, 3.45e6))
    load = face(sides, 0, len(depth)).sum(axis=1, keepdims=True)
    return K, E, face(sides, -1, len(depth)), load / load.sum()


def steady(model):
    return model.step_response(1e12).item()


def test_the_reference_agrees_with_mpmath():
    K, capacities = chain(np.array([1e3, 2, 50, 0.1])) + np.diag([0, 0, 0, 0, 1e-4]), np.logspace(-5, 3, 5)
    rates, loads = exact_modes(
        K / np.sqrt(np.outer(capacities, capacities)), np.diag(capacities**-0.5)[:, :2]
    )
    times = np.logspace(-10, 9, 20)
    exact = [loads.T * (-np.expm1(-rates * time) / rates) @ loads for time in times]
    found = exact_responses([root(K)], np.diag(capacities), np.eye(5)[:, :2], times)
    assert np.einsum("tii->ti", found) == pytest.approx(np.einsum("tii->ti", exact), rel=1e-6)


@pytest.mark.parametrize("seed", [*range(12), 72, 152, 346, 482, 1591, 1625])
def test_random_models(seed):
    assert compact_outcome(seed)[0] in ("right", "refused")
    assert reduce_outcome(seed)[0] in ("right", "refused", "skipped")


@pytest.mark.parametrize(
    ("resistances", "capacities", "time", "impedance"),
    [
        ([0.5, 0.01, 0.02, 0.9, 0.15], [1e-4, 7e-4, 0.05, 0.07, 0.3, 2.7], 0.3, 1.4832),
        ([0.1, 1], [0, 1, 100], 3, 1.0626),
    ],
)
def test_an_insulated_ladder_keeps_its_slow_modes(resistances, capacities, time, impedance):
    model = assert_right(
        chain(1 / np.array(resistances)), np.diag(capacities), np.eye(len(capacities), 1), {}
    )
    assert model.step_response(time).item() == pytest.approx(impedance, rel=1e-3)


@pytest.mark.parametrize("count", [1, 4, 12])
def test_the_worst_cooling_of_a_plastic_plate(count):
    sides = [np.full(24, 0.1 / 24)]
    depth = 2 if count > 4 else 4
    K, E = brick(axis(sides[0]), axis(np.full(depth, 0.02 / depth), 0.3, 2e6))
    load, width = face(sides, 0, depth, slice(3)).sum(axis=1, keepdims=True), 48 // max(count, 2)
    parts = [
        face(sides, end, depth, slice(start, start + width))
        for end in (0, -1)
        for start in range(0, 24, width)
    ]
    films = {f"part {number}": (part, 1, 1e5) for number, part in enumerate(parts)}
    model = assert_right(K, E, load, {"top": (parts[0], 0, 1e12)} if count == 1 else films)
    assert not any("corners" in note for note in model.notes)


@pytest.mark.parametrize("digits", DIGITS)
def test_a_film_on_a_plate_with_few_digits(digits):
    signs = set()
    for conductivity in 390.0, 393.0, 397.0, 401.0:
        K, E, bottom, load = copper((0.034, 0.03, 0.001), (6, 6, 5), conductivity)
        K = rounded(K, digits)
        if (sign := np.sign(K.sum())) not in signs:
            model = compact_model(K, load, E=E, films={"bottom": (bottom, 10, 10)}).at(bottom=10)
            assert model.converged and steady(model) == pytest.approx(1 / (10 * 0.034 * 0.03), rel=1e-3)
        signs.add(sign)


def test_films_do_not_settle_five_digits():
    K, E, bottom, load = copper((0.034, 0.03, 0.001), (4, 4, 5))
    films = {"bottom": (bottom, 1, 10)}
    assert "counts as insulated" in str(compact_model(rounded(K, 6), load, E=E, films=films).notes)
    with pytest.raises(InputError, match=r"only 5 digits.*--insulated"):
        compact_model(rounded(K + 10 * bottom, 5), load, E=E, films=films)


@pytest.mark.parametrize("digits", [6, 7, "single"])
@pytest.mark.parametrize("function", [compact_model, reduce_model])
def test_a_cooling_that_rounding_swamps_is_refused(function, digits):
    K, E, bottom, load = copper((0.02, 0.02, 0.0003), (4, 4, 11))
    with pytest.raises(InputError, match=rf"only {digits}.*more digits.*as a film.*--insulated"):
        function(rounded(K + 10 * bottom, digits), load, E=E)


def test_enough_digits_or_short_times_need_no_question():
    K, E, bottom, load = copper((0.02, 0.02, 0.0003), (4, 4, 11))
    assert steady(compact_model(rounded(K + 10 * bottom, 12), load, E=E)) == pytest.approx(250, rel=1e-3)
    assert reduce_model(rounded(K + 10 * bottom, 13), load, E=E).largest_gain == pytest.approx(250, rel=1e-4)
    early = compact_model(rounded(K + 10 * bottom, 7), load, E=E, times=(1e-6, 1e-3)).step_response(1e-3)
    assert early == pytest.approx(
        exact_responses([root(K + 10 * bottom)], E, load, np.array([1e-3])), rel=1e-3
    )


@pytest.mark.parametrize("factor", [1, np.pi], ids=["as saved", "scaled after saving"])
def test_the_caller_may_say_that_the_body_is_insulated(factor):
    K, E, _, load = copper((0.034, 0.03, 0.003), (4, 4, 5))
    with pytest.raises(InputError, match="--insulated"):
        compact_model(factor * rounded(K, 6), load, E=E)
    model = compact_model(factor * rounded(K, 6), load, E=E, insulated=True)
    assert steady(model) == pytest.approx(1e12 / E.sum(), rel=1e-6)


def test_a_held_base_with_few_digits_and_insulated_sides():
    K, E, bottom, load = copper((0.034, 0.03, 0.03), (3, 3, 60))
    free = np.ix_(*[bottom.diagonal() == 0] * 2)
    K, E, load = rounded(K[free], 6), E[free], load[free[1][0]]
    with pytest.raises(InputError, match="6 digits"):
        reduce_model(K, load, E=E)
    assert reduce_model(K, load, E=E, insulated=True).largest_gain == pytest.approx(
        1 / (390 * 0.034), rel=1e-4
    )


def test_typed_networks_need_no_question_and_may_be_called_exact():
    assert steady(compact_model(chain(np.array([12.3457, 0.987654])), np.eye(3, 1))) == pytest.approx(
        1e12 / 3
    )
    assert steady(compact_model([[2.001, -2], [-2, 2]], [1, 0])) == pytest.approx(1000, rel=1e-3)
    K = [[123.457, -123.456], [-123.456, 123.456]]
    with pytest.raises(InputError, match="--exact"):
        compact_model(K, [1, 0])
    assert steady(compact_model(K, [1, 0], exact=True)) == pytest.approx(1000, rel=1e-3)


def test_a_long_typed_rod_is_not_taken_for_a_rounded_one():
    K = sparse.diags_array([-1, 2.001, -1], offsets=[-1, 0, 1], shape=(1990, 1990))
    assert steady(compact_model(K, np.eye(1990)[1000])) == pytest.approx(1 / np.sqrt(2.001**2 - 4), rel=1e-3)


def test_digits_that_lose_the_conduction_along_a_thin_layer_are_refused():
    K, E, bottom, _ = copper((0.05, 0.05, 0.0001), (4, 4, 5))
    with pytest.raises(InputError, match="thin elements"):
        compact_model(rounded(K, 6), np.eye(len(K), 1), E=E, films={"bottom": (bottom, 1, 1e4)})


def test_bodies_that_a_strong_contact_joins_keep_their_heat():
    K, gap = np.kron(np.eye(2), chain(np.array([1 / 3, 1 / 7]))), np.eye(6)[2] - np.eye(6)[3]
    films = {"joint": (np.outer(gap, gap), 0, 1e9), "air": (np.eye(6)[5], 0, 1)}
    model = compact_model(K, np.eye(6, 1), E=np.arange(1, 7) / 21, films=films)
    assert steady(model.at(joint=1e9, air=0)) == pytest.approx(1e12, rel=1e-6)
    assert steady(model.at(joint=1e9, air=1e-9)) == pytest.approx(1e9, rel=1e-3)


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_a_rounded_contact_does_not_leak(digits):
    gap = np.hstack([np.eye(3), -np.eye(3)])
    contact = rounded(gap.T @ axis(np.array([1 / 3, 1 / 7]))[1] @ gap, digits)
    contact[1, 1] = rounded(contact[1, 1] + 10.0**-digits, digits).item()
    model = compact_model(
        np.kron(np.eye(2), chain(np.ones(2))), np.eye(6, 1), films={"joint": (contact, 1, 1e6)}
    )
    assert model.at(joint=1e6).step_response(1e5).item() == pytest.approx(1e5 / 6, rel=1e-3)


@pytest.mark.parametrize("ground", [0.5, 1.0])
def test_a_node_that_only_a_contact_joins_is_not_held(ground):
    K, gap = [[2, -2, 0], [-2, 2, 0], [0, 0, ground]], np.array([0, 1, -1])
    model = compact_model(K, [1, 0, 0], E=[0.01, 0.5, 0], films={"contact": (np.outer(gap, gap), 1, 10)})
    assert steady(model.at(contact=10)) == pytest.approx(0.6 + 1 / ground, rel=1e-3)


def test_a_film_keeps_its_small_entries():
    K, film = np.kron(np.eye(2), chain(np.ones(1))), [0, 1, 0, 1e-10]
    model = compact_model(K, [0, 0, 1, 0], films={"both": (film, 1, 1e9)})
    assert steady(model.at(both=1e9)) == pytest.approx(11, rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_masses_at_the_level_of_rounding_count_as_zero(sign):
    K, exact = chain(np.ones(8)) + np.diag(np.eye(9)[0]), 1.0 * ~np.isin(np.arange(9), [2, 4, 6])
    masses, load = np.where(exact, exact, sign * 1e-16), np.eye(9)[4]
    small = reduce_model(K, load, E=masses)
    assert small.converged and small.D.item() == pytest.approx(0.5)
    assert compact_model(K, load, E=masses).step_response([0, 1e9]).ravel() == pytest.approx(
        [0.5, 5], rel=1e-3
    )


def test_a_huge_capacity_leaves_its_neighbours_theirs():
    model = compact_model(chain(np.ones(2)), [0, 1, 0], E=[1, 1, 1e20], times=(1e-3, 1e3))
    assert model.step_response(1e-3).item() == pytest.approx(1e-3, rel=3e-3)


@pytest.mark.parametrize(("name", "most"), [("module", (2900, 4900)), ("heaters", (9000, 9000))])
def test_the_work_stays_bounded(data, name, most):
    """The bounds are a fifth above today's counts. The method is fixed, since `auto` may factorise."""
    saved = scipy.io.loadmat(data / "models" / f"{name}.mat", spmatrix=False)
    K, E = (saved["K"] + 5000 * saved["bottom"], saved["M"]) if name == "module" else (saved["A"], saved["E"])
    loads, checks = sparse.csc_array(saved["B"])[:, :12], []
    compact_model(K, loads, E=E, inner="multigrid", callback=checks.append)
    counts = checks[-1].matvecs, reduce_model(K, loads, E=E, order=20, inner="multigrid").matvecs
    assert np.all(np.array(counts) <= most), counts
