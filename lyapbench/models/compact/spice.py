"""A compact model as one SPICE subcircuit of the standard elements R, C, V, E, F and G.

Each mode is a node with a resistor and a capacitor to ground. The current into an input's pin feeds the modes
(F). Their voltages are summed for each port (G), and the sum sets that pin's voltage over ambient (E).
"""

import re
from collections.abc import Iterator

import numpy as np

from lyapbench.io.inert import printable
from lyapbench.models.compact.modal_form import ModalForm

# SPICE needs a path to ground from every node, so an insulated body gets a resistor this many times too large
# to matter at the last time.
_LEAK = 1e9
_LONGEST_REMARK = 200  # Some simulators wrap a long line, and read its rest as an element.
_PINS_PER_LINE = 10


def netlist(model: ModalForm, name: str) -> str:
    """Return the text of the subcircuit.

    It is called `name`, with underscores for what SPICE would not take.
    """
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    name = name if name[:1].isalpha() else f"model_{name}"
    pins = [f"in{number + 1}" for number in range(len(model.inputs))]
    pins += [f"out{number + 1}" for number in range(len(model._port_names) - len(pins))]
    lines = [
        f"* A compact thermal model of order {model.order}, made by lyapbench ({_quoted(model.status)}).",
        f"* Its checked error is {model.checked_error:.1e}, for times from {model.times[0]:g} to "
        f"{model.times[1]:g}.",
        "* The current into an input is its power. The voltage of a pin is its temperature.",
        *(f"* {pin} is {_quoted(port)}" for pin, port in zip(pins, model._port_names, strict=True)),
        f".subckt {name} "
        + "\n+ ".join(" ".join(pins[at : at + _PINS_PER_LINE]) for at in range(0, len(pins), _PINS_PER_LINE))
        + " ambient",
        *_elements(model, pins),
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    """Return a user's text for a comment.

    The closing quote keeps a backslash from joining the next line to it.
    """
    return f'"{printable(text)[:_LONGEST_REMARK]}"'


def _elements(model: ModalForm, pins: list[str]) -> Iterator[str]:
    """Return the elements of all modes and ports.

    The mode eẋ + kx = bᵀu has the voltage x·√(k + e/t) for the last time t, so its square is a power times a
    temperature, whatever the ports' units. A fast mode's currents are enlarged, so that its charge stays far
    above the simulator's tolerance for charges.
    """
    stiffnesses, capacities, _ = model._modes
    levels = stiffnesses + capacities / model._horizons[1]
    loads, delays = model._loads / np.sqrt(levels)[:, None], capacities / levels
    gains = np.where((delays > 0) & (delays < 1), delays, 1) ** -0.5
    resistances = 1 / (gains * np.where(stiffnesses > 0, stiffnesses / levels, 1 / _LEAK))
    for mode, (resistance, capacitance) in enumerate(zip(resistances, gains * delays, strict=True), 1):
        yield f"Rm{mode} m{mode} 0 {resistance:.15g}"
        if capacitance:
            yield f"Cm{mode} m{mode} 0 {capacitance:.15g}"
    for place, (pin, own) in enumerate(zip(pins, loads.T, strict=True)):
        is_input, size = place < len(model.inputs), np.linalg.norm(own) or 1.0
        if is_input:
            yield f"V{pin} {pin} {pin}_set 0"
        yield f"E{pin} {pin}{'_set' * is_input} ambient {pin}_sum 0 {size:.15g}"
        yield f"R{pin} {pin}_sum 0 1"
        for mode in np.flatnonzero(own).tolist():
            yield f"G{pin}_{mode + 1} 0 {pin}_sum m{mode + 1} 0 {own[mode] / size:.15g}"
            if is_input:
                yield f"F{pin}_{mode + 1} 0 m{mode + 1} V{pin} {own[mode] * gains[mode]:.15g}"
