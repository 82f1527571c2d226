"""Temperatures over time, for powers and boundaries that hold from one time to the next.

Each mode relaxes towards its own steady value, and that is exact over a step of any length. The table is
worked through in short pieces, so that memory does not grow with its length times the order.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.input_arrays import real_array
from lyapbench.errors import InputError
from lyapbench.machine.stages import report_stage
from lyapbench.machine.threads import blas_threads
from lyapbench.models.compact.network import Network
from lyapbench.models.films import require_coefficients, require_films
from lyapbench.models.small import Cooling, Modes

MOST_CHANGES = 100_000  # Each change of a film's coefficient takes new modes, for a millisecond or more.
_ENTRIES_AT_ONCE = 100_000  # So many states of a piece stay in the second-level cache.
_COMPILED_FROM = 200_000  # From this many lines on, the compiled loop makes up for the time to load it.
_SLACK = 1.01  # A table may pass the ends of the model's times by this factor, as rounded times do.
_REMEMBERED_COOLINGS = 16
_PIECES_BETWEEN_REPORTS = 100


class _Stepper(NamedTuple):
    """The model under one cooling. `modes` are those with a capacity.

    Their forcing is drives·`loads`, and the outputs are states·`readings` + drives·`direct`. The drives are
    the powers, the ambient's change since the start, and the rises of the films' other sides over the
    ambient.
    """

    modes: Modes
    loads: Floats
    readings: Floats
    direct: Floats
    is_slow: bool  # The model has not settled by its last time, so it holds no longer than that.


def simulated(
    network: Network,
    t: Any,
    power: Any,
    ambient: Any,
    temperatures: Mapping[str, Any],
    films: Mapping[str, Any],
) -> Floats:
    """Do what `CompactModel.simulate` describes."""
    times, powers = _times(t), real_array(power, "power")
    powers = powers[:, None] if powers.ndim == 1 and len(network.inputs) == 1 else powers
    if powers.shape != (len(times), len(network.inputs)):
        raise InputError(
            f"power has shape {powers.shape}. It must have shape {len(times), len(network.inputs)}: a row "
            "for each time, and a column for each input."
        )
    ambient, coefficients = _series(ambient, "ambient", times), _coefficients(network, films, times)
    require_films(network.films, temperatures)
    sides = {
        name: _series(values, f"the temperature of {name!r}", times) for name, values in temperatures.items()
    }
    sides = {name: side for name, side in sides.items() if not np.array_equal(side, ambient)}
    for name in sides:
        network.require_other_side(name, "a temperature of its own")
    if np.ptp(ambient):
        network.require_boundaries("an ambient that varies")

    is_change = np.zeros(len(times) - 1, dtype=bool)
    for values in coefficients:
        is_change |= values[1:] != values[:-1]
    if (changes := np.count_nonzero(is_change)) > MOST_CHANGES:
        raise InputError(
            f"the films' coefficients change {changes:,} times, and the limit is {MOST_CHANGES:,}. Round "
            "them, or hold each value for longer."
        )
    _require_long_enough(network, times, [*powers.T, ambient, *sides.values(), *coefficients])
    length = max(_ENTRIES_AT_ONCE // network.order, 1)
    starts = np.union1d(np.flatnonzero(is_change) + 1, np.arange(0, len(times), length))
    stepper_at = lru_cache(_REMEMBERED_COOLINGS)(lambda cooling: _stepper(network, cooling, list(sides)))
    relax, previous, unsettled = _relaxing(len(times)), None, 0.0
    result = np.empty((len(times), len(network.ports[network.output_ports])))
    with blas_threads(1):
        for number, (start, stop) in enumerate(pairwise([*starts.tolist(), len(times)])):
            if number % _PIECES_BETWEEN_REPORTS == 0:
                report_stage(f"simulating line {start + 1:,} of {len(times):,}")
            piece = slice(start, stop)
            stepper = stepper_at(tuple(float(values[start]) for values in coefficients))
            rises = (side[piece] - ambient[piece] for side in sides.values())
            drives = np.column_stack([powers[piece], ambient[piece] - ambient[0], *rises])
            stiffnesses, capacities, _, vectors = stepper.modes
            if previous is None:
                forcing = drives[0, powers.shape[1] :] @ stepper.loads[powers.shape[1] :]
                state = np.divide(forcing, stiffnesses, out=np.zeros(len(forcing)), where=stiffnesses > 0)
            elif stepper is not previous:  # The stored heat stays when the cooling changes.
                state = vectors.T @ (network.E @ (previous.modes.vectors @ state)) / capacities
            steps, which = np.unique(
                np.diff(times[piece], append=times[min(stop, len(times) - 1)]), return_inverse=True
            )
            unsettled += stepper.is_slow * (times[min(stop, len(times) - 1)] - times[start])
            if unsettled > _SLACK * network.times[1]:
                raise _beyond_its_times(
                    network,
                    f"the run lasts {times[-1] - times[0]:g}, and it has not settled by its last time",
                )
            states, previous = drives @ stepper.loads, stepper
            relax(state, states, stiffnesses, stepper.modes.step_weights(steps), which)
            result[piece] = states @ stepper.readings + drives @ stepper.direct + ambient[0]
    return result


def _stepper(network: Network, cooling: Cooling, sides: list[str]) -> _Stepper:
    modes, inputs = network.modes(cooling), len(network.inputs)
    uniform, surfaces = np.zeros(network.order), []
    if boundaries := network.boundaries:
        uniform = network.small.coordinates(boundaries.uniform, modes, cooling)
        places = [list(network.films).index(name) for name in sides]
        surfaces = [cooling[place] * boundaries.surfaces[place] @ modes.vectors for place in places]
    loads = np.vstack([modes.loads[:, :inputs].T, modes.stiffnesses * uniform, *surfaces])
    readings, lasts = modes.loads[:, network.output_ports], modes.capacities > 0
    direct = loads[:, ~lasts] / modes.stiffnesses[~lasts] @ readings[~lasts]
    # An output is the ambient plus its load times the rise over that.
    direct[inputs] += 1 - uniform @ readings
    is_slow = bool(network.steady_rises(modes).is_late.any())
    lasting = Modes(
        modes.stiffnesses[lasts], modes.capacities[lasts], modes.loads[lasts], modes.vectors[:, lasts]
    )
    return _Stepper(lasting, np.ascontiguousarray(loads[:, lasts]), readings[lasts], direct, is_slow)


def _relaxing(lines: int) -> Callable[..., None]:
    """Return the loop over the steps that is the faster for so many lines."""
    if lines < _COMPILED_FROM:
        return _relax
    from lyapbench.kernels.relaxation import relax

    return relax


def _relax(state: Floats, forcing: Floats, stiffnesses: Floats, weights: Floats, which: np.ndarray) -> None:
    """Do in NumPy what `kernels.relaxation.relax` does."""
    for row, step in zip(forcing, which.tolist(), strict=True):
        change = weights[step] * (row - stiffnesses * state)
        row[:] = state
        state += change


def _require_long_enough(network: Network, times: Floats, columns: list[Floats]) -> None:
    """Refuse a line that changes one of the `columns` and ends sooner than the model's first time."""
    short = np.flatnonzero(_SLACK * np.diff(times) < network.times[0])
    if any(np.any((values[short] != values[short - 1]) | (short == 0)) for values in columns):
        raise _beyond_its_times(network, f"the table has steps as short as {np.diff(times).min():g}")


def _beyond_its_times(network: Network, cause: str) -> InputError:
    first, last = network.times
    return InputError(
        f"the model holds only for times from {first:g} to {last:g}, but {cause}. Build it again with wider "
        "--times (times=), or without them."
    )


def _times(t: Any) -> Floats:
    times = real_array(t, "t")
    if times.ndim != 1 or not len(times):
        raise InputError(f"t has shape {times.shape}. It must be a list of one or more times.")
    if len(stalls := np.flatnonzero(times[1:] <= times[:-1])):
        before, after = times[stalls[0] : stalls[0] + 2]
        raise InputError(
            f"the times must rise, but {after:.15g} follows {before:.15g}, as time number "
            f"{stalls[0] + 2:,}. Sort the lines, and give each time once: its values hold until the next."
        )
    return times


def _series(values: Any, name: str, times: Floats) -> Floats:
    """Return a value for each time, from a number or an array."""
    series = real_array(values, name)
    if series.shape not in ((), times.shape):
        raise InputError(
            f"{name} has shape {series.shape}. It must be a number, or one for each of the {len(times):,} "
            "times."
        )
    return np.broadcast_to(series, times.shape)


def _coefficients(network: Network, films: Mapping[str, Any], times: Floats) -> list[Floats]:
    """Return each film's coefficient at each time, once all are within their ranges."""
    series = {name: _series(values, f"the coefficient of {name!r}", times) for name, values in films.items()}
    for extreme in np.min, np.max:
        require_coefficients(network.films, {name: float(extreme(values)) for name, values in series.items()})
    return [series[name] for name in network.films]
