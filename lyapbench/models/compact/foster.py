"""Foster tables: each input's step response as Σ R·(1 − exp(−t/τ)), with few terms that are positive."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize, nnls
from scipy.special import softmax

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError, unknown_name
from lyapbench.io.inert import inert_cell
from lyapbench.machine.stages import report_stage
from lyapbench.machine.threads import blas_threads
from lyapbench.models.compact.network import Network
from lyapbench.models.compact.pruning import pruned
from lyapbench.models.full import Measure
from lyapbench.models.projection.coolings import Coolings
from lyapbench.models.small import Cooling, Modes, SmallModel, logarithmic_grid, stable_svd

# The table may add this share of the error that the model has left below tol. The rest is for the times
# between those that are compared, and for the two terms below.
_FILLED = 0.85
_LEAST_ROOM = 1.05  # A model that has used up tol gets a table within this multiple of its own error.
_RAMP_ERROR = 0.002  # A ramp becomes a term so slow that it bends by this fraction of tol at the last time.
_SETTLED = 100  # A feedthrough becomes a term this many times faster than the first time.
_SHIFTS_PER_DECADE = 4  # One port's responses at so many shifts span all that it needs, to rounding.
_TIMES_PER_DECADE, _CONSTANTS_PER_DECADE = 12, 6
_REACH = 20  # A fit may change the logarithm of each R and τ by this much.
_HOPELESS = 0.1  # Positive terms that miss a sensor's response by more than this are no model of it.


class FosterNetwork(NamedTuple):
    """`terms` has rows of R and τ, the fastest first. `error` is relative to the model's curve."""

    terms: Floats
    error: float


def foster_networks(
    network: Network, cooling: Cooling, most: int | None, sensors: Mapping[str, str]
) -> list[FosterNetwork]:
    """Return a network of at most `most` terms for each input, or of as many as tol needs if that is None.

    `sensors` names the output at which an input's network is taken, where that is not the input itself.
    """
    for name, sensor in sensors.items():
        if name not in network.inputs:
            raise unknown_name("input", name, network.inputs)
        if sensor not in (outputs := network.ports[network.output_ports]):
            raise unknown_name("output", sensor, outputs)
    modes, first_output, found = network.modes(cooling), network.output_ports.start, []
    with blas_threads(1):
        for source, name in enumerate(network.inputs):
            report_stage(f"finding the Foster network of input {source + 1} of {len(network.inputs)}")
            port = network.ports.index(sensors[name], first_output) if name in sensors else source
            found.append(_foster_network(network, modes, source, port, most))
    return found


def foster_table(inputs: Sequence[str], networks: Sequence[FosterNetwork]) -> str:
    """Return the text of a CSV file with the columns input, R, tau and C, and a line for each term."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["input", "R", "tau", "C"])
    for name, network in zip(distinct([inert_cell(name) for name in inputs]), networks, strict=True):
        writer.writerows([name, R, tau, tau / R] for R, tau in network.terms.tolist())
    return text.getvalue()


def distinct(names: Sequence[str]) -> list[str]:
    """Return the names, with their numbers added if some are equal."""
    is_clear = len(set(names)) == len(names)
    return list(names) if is_clear else [f"{name} ({number})" for number, name in enumerate(names, 1)]


def _foster_network(
    network: Network, modes: Modes, source: int, port: int, most: int | None
) -> FosterNetwork:
    """Return the network for the response at `port` to the input `source`."""
    if not modes.loads[:, source].any():
        return FosterNetwork(np.zeros((0, 2)), 0.0)
    first, last = network.horizons(modes)
    times = logarithmic_grid(first, last, _TIMES_PER_DECADE)
    own, wanted = (
        _terms(network, modes, modes.loads[:, source] * modes.loads[:, end]) for end in (source, port)
    )
    curve, resistance = _curve(wanted, times), wanted[:, 0].sum()
    # A sensor that lags has no relative error at first, so the input's own curve sets the least scale.
    scales = np.maximum(curve, _curve(own, times) * resistance / own[:, 0].sum())

    def with_error(terms: Floats) -> FosterNetwork:
        terms = terms[terms[:, 0] > 0]
        return FosterNetwork(
            terms[np.argsort(terms[:, 1])], float(np.max(np.abs(_curve(terms, times) - curve) / scales))
        )

    if port == source:
        few = _pruned_modes(network, modes, source)
        terms = _terms(network, few, few.loads[:, 0] ** 2, (first, last))
    else:
        terms = _positive_terms(times, curve, scales, own[:, 1]) if resistance > 0 else np.zeros((0, 2))
        if not (len(terms) and with_error(terms).error < _HOPELESS):
            raise InputError(
                f"no Foster network with positive terms follows the output {network.ports[port]!r}, which "
                f"lags behind the input {network.inputs[source]!r} or hardly feels it. Take a sensor in "
                "the heat source, or use a .cir file or `simulate`, which keep the lag."
            )
    if most is None and port == source:
        return with_error(terms)
    return with_error(_fitted(terms, min(most or len(terms), len(terms)), times, curve, scales, resistance))


def _terms(
    network: Network, modes: Modes, products: Floats, horizons: tuple[float, float] | None = None
) -> Floats:
    """Return rows of R and τ for the modes, given the `products` of each one's loads at the two ports."""
    first, last = horizons or network.horizons(modes)
    e = modes.capacities
    k = np.where(modes.stiffnesses > 0, modes.stiffnesses, e * 2 * _RAMP_ERROR * network.tol / last)
    return np.column_stack([products / k, np.where(e > 0, e / k, first / _SETTLED)])[products != 0]


def _curve(terms: Floats, times: Floats) -> Floats:
    return -np.expm1(-times[:, None] / terms[:, 1]) @ terms[:, 0]


def _pruned_modes(network: Network, modes: Modes, port: int) -> Modes:
    """Return the modes of the model once it is pruned for this port alone, which verifies the error.

    A pruned model is still symmetric, so its terms R = load²/stiffness are positive.
    """
    stiffnesses, capacities, loads = modes.stiffnesses, modes.capacities, modes.loads[:, port]
    allowed = max(network.tol, _LEAST_ROOM * network.check[1].max())

    def spent(times: Floats) -> Floats:
        return allowed - _FILLED * (allowed - network.checked_errors(times))

    decays, ramps, follows = modes.decays & (loads != 0), stiffnesses == 0, capacities == 0
    constants, roots = capacities[decays] / stiffnesses[decays], loads[decays] / np.sqrt(stiffnesses[decays])
    if len(constants) and len(constants) > len(
        shifts := logarithmic_grid(1 / constants.max(), 1 / constants.min(), _SHIFTS_PER_DECADE)
    ):
        # A model of many ports has many modes, so it is first projected on this port's responses.
        basis = np.linalg.qr(roots[:, None] / (1 + np.outer(constants, [0, *shifts])))[0]
        _, singular_values, rotation = stable_svd(np.sqrt(constants)[:, None] * basis)
        constants, roots = singular_values**2, rotation @ (roots @ basis)
    # Each row is a mode's stiffness, capacity and load. All ramps act as one, and so do all feedthroughs.
    rows = np.vstack(
        [
            np.array([0, 1, np.linalg.norm(loads[ramps] / np.sqrt(capacities[ramps]))]),
            np.column_stack([np.ones(len(roots)), constants, roots]),
            np.array([1, 0, np.linalg.norm(loads[follows] / np.sqrt(stiffnesses[follows]))]),
        ]
    )
    k, e, b = rows[rows[:, 2] != 0].T
    whole = SmallModel(np.diag(k), np.diag(e), np.zeros((0, len(k), len(k))), b[:, None])
    no_films = Coolings((), np.zeros(0))
    return pruned(whole, Measure.of_own_responses(1), no_films, network.times, allowed, spent).model.modes()


def _positive_terms(times: Floats, curve: Floats, scales: Floats, constants: Floats) -> Floats:
    """Return the best positive terms for the curve, from a grid that spans these time `constants`."""
    grid = logarithmic_grid(constants.min(), constants.max(), _CONSTANTS_PER_DECADE)
    columns = -np.expm1(-times[:, None] / grid) / scales[:, None]
    sizes = np.linalg.norm(columns, axis=0)
    resistances = nnls(columns / sizes, curve / scales, maxiter=100 * len(grid))[0] / sizes
    return np.column_stack([resistances, grid])[resistances > 0]


def _fitted(
    terms: Floats, count: int, times: Floats, curve: Floats, scales: Floats, resistance: float
) -> Floats:
    """Return `count` positive terms that sum to `resistance`, with the least largest error.

    The fit starts from these `terms`. The two neighbours whose merging costs least are merged, again and
    again.
    """

    def misfit(terms: Floats) -> Floats:
        return (_curve(terms, times) - curve) / scales

    terms = terms[np.argsort(terms[:, 1])]
    while len(terms) > count:
        pairs = terms[:-1, 0] + terms[1:, 0]
        merged = np.column_stack([pairs, pairs / np.convolve(terms[:, 0] / terms[:, 1], [1, 1], "valid")])
        choices = [np.vstack([terms[:place], term, terms[place + 2 :]]) for place, term in enumerate(merged)]
        terms = min(choices, key=lambda choice: np.linalg.norm(misfit(choice)))

    def unpacked(logs: Floats) -> Floats:
        return np.column_stack([resistance * softmax(logs[:count]), np.exp(logs[count:])])

    def slopes(logs: Floats) -> Floats:
        R, tau = unpacked(logs).T
        rises, ratios = -np.expm1(-times[:, None] / tau) * R, times[:, None] / tau
        of_shares = rises - np.outer(rises.sum(axis=1), R / resistance)
        return np.hstack([of_shares, -R * ratios * np.exp(-ratios)]) / scales[:, None]

    first = np.log(terms.T).ravel()
    ends = first - _REACH, first + _REACH
    logs = least_squares(lambda logs: misfit(unpacked(logs)), first, slopes, ends, ftol=1e-3, max_nfev=50).x
    # The largest error becomes one more unknown, which is minimised while it bounds the error at every time.
    size, ones = np.abs(misfit(unpacked(logs))).max() + EPSILON, np.ones((len(times), 1))
    bounding = {
        "type": "ineq",
        "fun": lambda x: x[-1] + np.outer([1, -1], misfit(unpacked(x[:-1])) / size).ravel(),
        "jac": lambda x: np.block([[sign * slopes(x[:-1]) / size, ones] for sign in (1, -1)]),
    }
    last = np.eye(len(logs) + 1)[-1]
    with np.errstate(all="ignore"):
        found = minimize(
            lambda x: (x[-1], last),
            np.append(logs, 1),
            method="SLSQP",
            jac=True,
            constraints=bounding,
            tol=1e-3,
        )
        return min(map(unpacked, (logs, found.x[:-1])), key=lambda fit: np.abs(misfit(fit)).max())
