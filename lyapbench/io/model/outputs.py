"""Reading C and D of y = Cx + Du. Other fields use these letters for capacity and damping."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.model.column_major import upright
from lyapbench.io.model.columns import labels_in, other_places
from lyapbench.io.model.conversion import as_dense, check_type
from lyapbench.io.model.forgotten import as_possible_mass
from lyapbench.io.model.numbering import Numbering
from lyapbench.io.model.roles import Roles


def has_outputs(roles: Roles, of_A: Numbering) -> bool:
    """Say whether a C that no option names holds outputs. One that may hold capacities is refused."""
    choice, N = roles.chosen["C"], of_A.N
    shape = choice.whole.values.shape
    if 0 in shape:
        return False
    is_sensor = roles.is_state_space and N in shape and shape != (N, N)
    if N > 1 and not is_sensor and as_possible_mass(choice, of_A) is not None:
        name = choice.name if choice.place.folder else choice.variable.name
        raise InputError(
            f"{choice.name} may hold capacities or damping, and no outputs. If it is E, give --E {name}. If "
            f"it does hold the outputs, give --C {name}. To leave it out, give --C none."
        )
    return True


def feedthrough_in(
    roles: Roles, inputs: Stored, outputs: Stored | None, N: int, all_ports: Callable[[str], Sequence[int]]
) -> Floats | None:
    """Return the part of D that goes with the picked inputs and outputs, or None if there is none.

    If `outputs` is None, the outputs are Bᵀx. `all_ports` gives the numbers of B's or C's ports before picks.
    """
    stored = roles.chosen["D"].stored
    check_type(stored)
    stored = stored.columns(other_places(stored, labels_in(stored))) if stored.is_array else stored
    sides = [("C", outputs) if outputs else ("B", inputs), ("B", inputs)]
    shape = tuple(ports.values.shape[1] for _, ports in sides)
    D = as_dense(stored, "D")
    if not D.any():  # This includes MATLAB's 0 and [], which fit any size.
        return None
    D = upright(D, "D", roles, N)
    D = D.reshape(shape) if D.ndim < 2 and D.size == np.prod(shape) else D
    # Picks that settle an unclear table, or that take a label, need a D of their own.
    with suppress(ValueError):
        numbers = [all_ports(letter) if ports.picks else ports.column_numbers for letter, ports in sides]
        if D.shape == tuple(map(len, numbers)):
            picked = [ports.column_numbers for _, ports in sides]
            return D[np.ix_(*([*map(numbers[side].index, picked[side])] for side in (0, 1)))]
    if D.shape != shape:
        raise InputError(
            f"D ({stored.label}) is {shape_text(D.shape)}, but the outputs and inputs need "
            f"{shape_text(shape)}. Choose another with --D, or leave it out with --D none."
        )
    return D
