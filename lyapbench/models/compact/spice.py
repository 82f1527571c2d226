"""A compact model as one SPICE subcircuit, of elements that ngspice, LTspice and PSpice share.

Each mode is a node with a resistor and a capacitor to ground, and its voltage stands for its rise over the
ambient. Controlled sources carry the terms of the equations in `network.py`: F those that follow a current,
such as an input's power, and G those that follow a voltage. An E sets each port's temperature.
"""

import hashlib
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.linalg.lapack import dpstrf

from lyapbench.arrays import Floats
from lyapbench.io.inert import printable
from lyapbench.models.compact.network import Boundaries, Network

# SPICE needs a path to ground from every node, so an insulated body gets a resistor this many times too large
# to matter at the last time.
_LEAK = 1e9
_LONGEST_LINE = 132  # PSpice reads no more.
_LONGEST_PIN, _LONGEST_NAME = 24, 80
_RESERVED = {"gnd", "ground", "ambient", "params", "t0", "time", "temper", "hertz", "poly", "value", "table"}
_DROPPED = 1e-3  # A live film leaves out what changes no mode by more than this fraction of tol.


def netlist(
    network: Network, stem: str, at: Mapping[str, float], pins: Sequence[str], live: Sequence[str]
) -> str:
    """Return the text of the subcircuit for the file with this `stem`.

    The films in `at` are fixed, and those in `live` are not. Those in `pins` have a pin for their other side.
    """
    for film in pins:
        network.require_other_side(film, "a pin")
    if live:
        network.require_boundaries("a live film")
    name, names = subcircuit_name(stem), pin_names(network, pins, live)
    roles = [
        *(f"the power and temperature of {_quoted(port)}" for port in network.inputs),
        *(f"the temperature of {_quoted(port)}" for port in network.sensors),
        *(f"the other side of the film {_quoted(film)}" for film in pins),
        *(
            "the coefficient, from {1:g} to {2:g}, of ".format(*network.films[film]) + _quoted(film)
            for film in live
        ),
        "the other side of all other cooling"
        if network.boundaries
        else "added to every rise, so hold it constant",
    ]
    first, last = network.times
    lines = [
        f"* A compact thermal model of order {network.order}, made by lyapbench ({_quoted(network.status)}).",
        f"* Its checked error is {network.check[1].max():.1e}, for times from {first:g} to {last:g}.",
        "* A current is a heat flow, and a voltage is a temperature.",
        "* With uic, the part starts at the temperature T0."
        if network.boundaries
        else "* This model has no boundaries, so ambient must be held constant.",
        *(f"* {pin}: {role}" for pin, role in zip(names, roles, strict=True)),
        *(f"* The film {_quoted(film)} is fixed at {h:g}." for film, h in at.items()),
        *textwrap.wrap(" ".join([".subckt", name, *names]), _LONGEST_LINE, subsequent_indent="+ "),
        *["+ params: T0=0"] * bool(network.boundaries),
        *_Circuit(network, name, at).elements(names, pins, live),
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"


def subcircuit_name(stem: str) -> str:
    """Return a name that SPICE takes. Where that loses more than punctuation, a hash keeps it apart."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    name = name if name[:1].isalpha() and name.lower() != "gnd" else f"model_{name}"
    return name if stem.isascii() and len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}_{_hash(stem)}"


def pin_names(network: Network, pins: Sequence[str], live: Sequence[str]) -> list[str]:
    """Return the names of all pins in their order. A port whose own name will not do gets a numbered one."""
    wishes = [
        *((name, "", f"in{number}") for number, name in enumerate(network.inputs, 1)),
        *((name, "", f"out{number}") for number, name in enumerate(network.sensors, 1)),
        *((name, "", f"film{number}") for number, name in enumerate(pins, 1)),
        *((name, "h_", f"h_film{number}") for number, name in enumerate(live, 1)),
    ]
    names: list[str] = []
    taken = _RESERVED | {numbered for _, _, numbered in wishes}
    for wish, prefix, numbered in wishes:
        letters = "".join(
            each for each in unicodedata.normalize("NFKD", wish) if not unicodedata.combining(each)
        )
        name = prefix + re.sub(r"\W+", "_", letters).strip("_")
        is_good = re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and not re.fullmatch(
            r"(column|row)_\d+|h_", name
        )
        names.append(
            name if is_good and len(name) <= _LONGEST_PIN and name.lower() not in taken else numbered
        )
        taken.add(names[-1].lower())
    return [*names, "ambient"]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]


def _quoted(text: str) -> str:
    """Return a user's text for a comment, short enough for its line.

    The closing quote keeps a backslash from joining the next line to it.
    """
    return f'"{printable(text).encode()[:48].decode(errors="ignore")}"'


class _Circuit:
    """Writes the elements. Its inner nodes start with a hash, so that no global node of a deck meets them.

    The mode eẇ + kw = f has the voltage w·√(k + e/t) for the last time t, so its square is a power times a
    temperature, whatever the ports' units. A fast mode's currents are enlarged, so that its charge stays far
    above the simulator's tolerance for charges.
    """

    def __init__(self, network: Network, name: str, at: Mapping[str, float]) -> None:
        self._network, self._prefix, self._count = network, f"n{_hash(name)[:6]}_", 0
        self._cooling = tuple(at.get(film, 0.0) for film in network.films)
        self._modes = stiffnesses, capacities, _, _ = network.modes(self._cooling)
        levels = stiffnesses + capacities / network.horizons(self._modes)[1]
        self._stiffnesses = np.where(stiffnesses > 0, stiffnesses, levels / _LEAK)
        self._roots, delays = np.sqrt(levels), capacities / levels
        self._gains = np.where((delays > 0) & (delays < 1), delays, 1) ** -0.5
        self._nodes = [f"{self._prefix}m{mode}" for mode in range(1, len(levels) + 1)]

    def elements(self, names: Sequence[str], pins: Sequence[str], live: Sequence[str]) -> Iterator[str]:
        """Yield all elements, for the pins with these `names`."""
        network, factors = self._network, self._gains / self._roots**2
        for node, k, e in zip(
            self._nodes, factors * self._stiffnesses, factors * self._modes.capacities, strict=True
        ):
            yield self._element("R", f"{node} 0", 1 / k)
            if e:
                yield self._element("C", f"{node} 0", e)
        # The power that enters a port reaches the ambient pin only through the modes, if they know the way.
        reference = f"{self._prefix}ambient" if network.boundaries else "ambient"
        for place, (pin, loads) in enumerate(zip(names, self._modes.loads.T, strict=False)):
            total, size = f"{self._prefix}sum{place + 1}", float(np.linalg.norm(loads / self._roots)) or 1.0
            if place < len(network.inputs):
                yield f"Vin{place + 1} {pin} {(pin := f'{self._prefix}set{place + 1}')} 0"
                yield from self._feeding("F", f"Vin{place + 1}", loads)
            yield self._element("E", f"{pin} {reference} {total} 0", size)
            yield self._element("R", f"{total} 0", 1)
            yield from self._reading(f"0 {total}", loads / size)
        if network.boundaries:
            of_films = names[len(network.ports) :]
            sides = dict(zip(pins, of_films, strict=False))
            controls = dict(zip(live, of_films[len(pins) :], strict=False))
            yield from self._boundaries(network.boundaries, reference, sides, controls)

    def _boundaries(
        self, boundaries: Boundaries, reference: str, sides: Mapping[str, str], controls: Mapping[str, str]
    ) -> Iterator[str]:
        """Yield what joins the modes to the ambient, to the films' other `sides` and to their `controls`.

        All heat that leaves the modes flows into the ambient pin, and each film's pin takes its share from
        there.
        """
        network, modes = self._network, self._modes
        uniform = network.small.coordinates(boundaries.uniform, modes, self._cooling)
        yield self._element("E", f"{reference} 0 ambient 0", 1)
        # The current through this source is the ambient's rate of change. With uic, its capacitor starts
        # empty.
        yield f"Vslope {reference} {self._prefix}slope {{T0}}"
        yield self._element("C", f"{self._prefix}slope 0", 1)
        yield from self._feeding("F", "Vslope", -modes.capacities * uniform)
        yield from self._reading("0 ambient", self._stiffnesses * uniform)
        for number, (film, h) in enumerate(zip(network.films, self._cooling, strict=True)):
            surface, area = modes.vectors.T @ boundaries.surfaces[number], boundaries.areas[number]
            if film in controls:
                matrix = modes.vectors.T @ network.small.films[number] @ modes.vectors
                roots = self._film_roots(matrix, surface, area, uniform, network.films[film].high)
                yield from self._live_film(number, roots, uniform, sides.get(film), controls[film])
            elif film in sides and h:
                yield self._element("R", f"{sides[film]} ambient", 1 / (h * area))
                yield from self._reading(f"ambient {sides[film]}", h * surface)
                yield from self._feeding("G", f"{sides[film]} ambient", h * surface)
                yield self._element("G", f"ambient 0 {sides[film]} ambient", h * surface @ uniform)

    def _film_roots(
        self, matrix: Floats, surface: Floats, area: float, uniform: Floats, high: float
    ) -> Floats:
        """Return the fewest rows l for which Σ(l·[w, δ])² is the film's wᵀFw − 2δ·gᵀw + aδ².

        The factorisation is in w − δ·uniform and δ, so that it leaves a uniform temperature in equilibrium.
        """
        edge = matrix @ uniform - surface  # This is zero unless the film touches held unknowns.
        corner = area + uniform @ (edge - surface)
        scales = np.append(self._roots / np.sqrt(high), np.sqrt(area) or 1.0)
        whole = np.block([[matrix, edge[:, None]], [edge, corner]]) / scales / scales[:, None]
        upper, pivots, rank, _ = dpstrf(whole, tol=_DROPPED * self._network.tol)
        roots = np.zeros((rank, len(whole)))
        roots[:, pivots - 1] = np.triu(upper[:rank])
        roots *= scales
        roots[:, -1] -= roots[:, :-1] @ uniform
        return roots

    def _live_film(
        self, number: int, roots: Floats, uniform: Floats, side: str | None, control: str
    ) -> Iterator[str]:
        """Yield one variable conductance for each row of `roots`, between the modes and the film's `side`."""
        for place, row in enumerate(roots, 1):
            size = float(np.linalg.norm(row[:-1] / self._roots)) or 1.0
            drop, flow = (f"{self._prefix}{kind}{number + 1}_{place}" for kind in "dq")
            yield self._element("R", f"{drop} 0", 1)
            yield from self._reading(f"0 {drop}", row[:-1] / size)
            yield self._element("R", f"{flow} 0", 1)
            yield f"Glive{number + 1}_{place} 0 {flow} VALUE={{V({control})*V({drop})*{size**2:.15g}}}"
            yield from self._feeding("G", f"{flow} 0", -row[:-1] / size)
            yield self._element("G", f"0 ambient {flow} 0", row[:-1] @ uniform / size)
            if side:
                yield self._element("G", f"0 {drop} {side} ambient", row[-1] / size)
                yield self._element("G", f"{side} ambient {flow} 0", row[-1] / size)

    def _reading(self, nodes: str, weights: Floats) -> Iterator[str]:
        """Yield sources whose currents through `nodes` sum to the modes times these weights."""
        for mode in np.flatnonzero(weights):
            yield self._element("G", f"{nodes} {self._nodes[mode]} 0", weights[mode] / self._roots[mode])

    def _feeding(self, kind: str, control: str, loads: Floats) -> Iterator[str]:
        """Yield sources that put these loads, times the controlling current or voltage, on the modes."""
        for mode in np.flatnonzero(loads):
            gain = loads[mode] * self._gains[mode] / self._roots[mode]
            yield self._element(kind, f"0 {self._nodes[mode]} {control}", gain)

    def _element(self, kind: str, nodes: str, value: float) -> str:
        self._count += 1
        return f"{kind}{self._count} {nodes} {value:.15g}"
