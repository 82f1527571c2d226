"""C and D of y = Cx + Du. Other fields use these letters for capacity and damping."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.model.conversion import as_dense, check_type
from lyapbench.io.model.labels import labels_in, without_labels
from lyapbench.io.model.ports import ports_in
from lyapbench.io.model.roles import Roles
from lyapbench.io.model.spare_mass import could_be_mass
from lyapbench.io.model.triplets import Numbering


def outputs_in(roles: Roles, A: Matrix, of_A: Numbering, *, is_asked_for: bool) -> Stored | None:
    """C transposed. An empty one is none."""
    choice = roles.chosen["C"]
    if not is_asked_for and 0 in choice.whole.values.shape:
        return None
    loaded = replace(choice.variable, load=lambda: choice.whole)
    if (
        not is_asked_for
        and of_A.N > 1
        and could_be_mass(loaded, A, np.empty((of_A.N, 0)), of_A, as_vector=False)
    ):
        raise InputError(
            f"{choice.name} is {of_A.N}×{of_A.N} and symmetric, so it may be a matrix of capacities and no "
            "outputs. Give it with --E or with --C, or leave it out with --C none."
        )
    return ports_in(choice.stored, "C", of_A)


def feedthrough_in(
    roles: Roles, inputs: Stored, outputs: Stored | None, of_A: Numbering, *, is_asked_for: bool
) -> Floats | None:
    """The part of D that goes with the picked inputs and outputs. Without C, the outputs are Bᵀx."""
    stored = roles.chosen["D"].stored
    check_type(stored)
    stored = without_labels(stored, labels_in(stored)) if stored.is_array else stored
    sides = [("C", outputs) if outputs else ("B", inputs), ("B", inputs)]
    shape = tuple(ports.values.shape[1] for _, ports in sides)
    if stored.values.shape == (of_A.N, of_A.N) != shape and not is_asked_for:
        roles.notes.append(f"{stored.label} has the size of A, so it is no feedthrough, and is left out.")
        return None
    D = as_dense(stored, "D")
    if not D.any():  # also MATLAB's 0 and [], which fit any size
        return None
    D = D.reshape(shape) if D.ndim < 2 and D.size == np.prod(shape) else D
    with suppress(ValueError):  # picks that settle an unclear table, or take a label, need a D of their own
        numbers = [
            (ports_in(roles.chosen[letter].whole, letter, of_A) if ports.picks else ports).column_numbers
            for letter, ports in sides
        ]
        if D.shape == tuple(map(len, numbers)):
            picked = [ports.column_numbers for _, ports in sides]
            return D[np.ix_(*([*map(numbers[side].index, picked[side])] for side in (0, 1)))]
    if D.shape != shape:
        raise InputError(
            f"D ({stored.label}) is {shape_text(D.shape)}, but the outputs and inputs need "
            f"{shape_text(shape)}. Choose another with --D, or leave it out with --D none."
        )
    return D
