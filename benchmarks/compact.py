"""The targets of `compact_model`: whole calls at tol 1e-3, with the check, against the multipoint peer.

Each model's error is its largest in the promise's measure, against a model at a hundredth of that tol.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from chip import chip
from multipoint import multipoint
from scipy import signal, sparse
from timing import RATIO_HEADERS, THREADS, figure_row, given, interleaved, ratio_row, table, test_model

from lyapbench import CompactModel, compact_model

_TOL, _TIMES = 1e-3, (1e-7, 1e3)
# The targets for the order refer to these. The peer gave them in an earlier trial, with other shifts.
_ORDERS = {"module": 41, "heaters": 255, "chip": 504}
_FILMS = ("bottom", "top", "sides")


def targets() -> str:
    rows: list[list[str]] = []
    with suppress(OSError):  # The test data are missing.
        for name, order in _ORDERS.items():
            model = test_model(name)
            rows += _race(f"{name}.mat", model["K"], model["M"], model["B"], 1.5, order)
        rows += _film_rows(test_model("module"))
        rows += _network_rows(test_model("module"))
    rows += _race("heat3d 50,653", *given("heat3d", 50_653, "all"), lead=10)
    tasks = {f"{count} sources": partial(_compact, *chip(count)) for count in (150, 50)}
    times = interleaved(tasks, 1, is_warm=True)
    rows.append(ratio_row("generated chip", "150 sources", "50 sources", times, 8, at_most=True))
    return table("Compact models, at tol 1e-3 for times from 1e-7 to 1e3", RATIO_HEADERS, rows)


def _compact(K: Any, E: Any, B: Any, **options: Any) -> CompactModel:
    model = compact_model(K, B, E=E, **{"tol": _TOL, "times": _TIMES, "threads": THREADS, **options})
    if not model.converged:
        raise RuntimeError(f"no compact model: {model.notes}")
    return model


def _race(name: str, K: Any, E: Any, B: Any, lead: float, order: int | None = None) -> Iterator[list[str]]:
    results: dict[str, Any] = {}
    tasks = {
        "peer": lambda: results.update(peer=multipoint(K, E, B, _TOL, _TIMES, THREADS)),
        "compact": lambda: results.update(compact=_compact(K, E, B)),
    }
    yield ratio_row(name, "peer", "compact", interleaved(tasks, 3), lead)
    ours, theirs = results["compact"].order, len(results["peer"].rates)
    if order:
        yield figure_row(name, f"order, where the peer has {theirs}", ours, 1.1 * order)
    times = np.geomspace(*_TIMES, 81)
    exact = _compact(K, E, B, tol=_TOL / 100).step_response(times)
    roots = np.sqrt(np.einsum("tii->ti", exact))
    errors = {
        solver: np.max(np.abs(model.step_response(times) - exact) / roots[:, None] / roots[:, :, None])
        for solver, model in results.items()
    }
    yield figure_row(name, f"error, where the peer has {errors['peer']:.1e}", errors["compact"], _TOL)


def _film_rows(module: dict[str, Any]) -> Iterator[list[str]]:
    films = {name: (module[name], 1, 1e5) for name in _FILMS}
    model = _compact(module["K"], module["M"], module["B"], films=films, times=(1e-6, 100))
    name, terms = "module.mat, three films, times from 1e-6 to 100", 0
    yield figure_row(name, "order", model.order, 120)
    with TemporaryDirectory() as folder:
        for cooling in itertools.product((1, 300, 1e5), repeat=len(_FILMS)):
            model.at(**dict(zip(_FILMS, cooling, strict=True))).save(path := f"{folder}/foster.csv")
            inputs = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=0)
            terms = max(terms, np.unique(inputs, return_counts=True)[1].max())
    yield figure_row(name, "most Foster terms of an input, at 27 coolings", terms, 16)


def _network_rows(module: dict[str, Any]) -> Iterator[list[str]]:
    """Time `simulate` against SciPy, and the Foster tables of many ports against those of few."""
    films = {"bottom": (module["bottom"], 1, 1e5)}
    model = _compact(module["K"], module["M"], module["B"], films=films).at(bottom=5000)
    t = np.arange(3_600_000) * 1e-3
    power = 100 * np.random.default_rng(0).random((len(t), 4))
    model.simulate(t, power)
    tasks = {
        "lsim": partial(signal.lsim, model.state_space(), power, t, interp=False),
        "simulate": partial(model.simulate, t, power),
    }
    times = interleaved(tasks, 1, is_warm=True)
    yield ratio_row(f"an hour at 1 ms, order {model.order}", "lsim", "simulate", times, 10)

    with TemporaryDirectory() as folder:
        tasks = {f"{count} ports": partial(_rods(count).save, f"{folder}/foster.csv") for count in (500, 50)}
        yield ratio_row("Foster tables", *tasks, interleaved(tasks, 1, is_warm=True), 100, at_most=True)


def _rods(count: int) -> CompactModel:
    """Return the model of a rod that has a heater on every fourth node."""
    K = sparse.diags_array([-1, 2.001, -1], offsets=[-1, 0, 1], shape=(4 * count, 4 * count))
    return _compact(K, None, np.eye(4 * count)[:, ::4])
