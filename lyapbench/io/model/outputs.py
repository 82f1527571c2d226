"""Reading C and D of y = Cx + Du. Other fields use these letters for capacity and damping."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.formats.triangles import is_symmetric, lists_a_pair_twice
from lyapbench.io.model.column_major import upright
from lyapbench.io.model.conversion import as_dense, as_matrix, check_type
from lyapbench.io.model.labels import labels_in, without_labels
from lyapbench.io.model.ports import ports_in
from lyapbench.io.model.roles import Choice, Roles
from lyapbench.io.model.square_tables import mass_in
from lyapbench.io.model.triplets import Numbering

_ASYMMETRY = 1e-3  # This is far more than any rounding leaves.


def has_outputs(choice: Choice, of_A: Numbering) -> bool:
    """Say whether a C that no option names holds outputs. One that may hold capacities is refused."""
    if 0 in choice.whole.values.shape:
        return False
    if of_A.N > 1 and _may_be_capacities(choice.whole, of_A):
        raise InputError(
            f"{choice.name} is {of_A.N}×{of_A.N} and symmetric, so it may be a matrix of capacities and no "
            "outputs. Give it with --E or with --C, or leave it out with --C none."
        )
    return True


def _may_be_capacities(stored: Stored, of_A: Numbering) -> bool:
    """Say whether C is an N×N matrix, other than the identity, that is symmetric with a positive diagonal."""
    N, shape = of_A.N, stored.values.shape
    if N in shape and shape != (N, N):
        return False
    try:
        stored = mass_in(stored, of_A)
        mass = sp.csr_array(as_matrix(stored, "C")) if stored.values.shape == (N, N) else None
    except InputError:
        return False
    if mass is None or not (mass - sp.eye_array(N)).count_nonzero():
        return False
    diagonal = mass.diagonal()
    if diagonal.min() < 0 or np.count_nonzero(diagonal) < (1 if shape == (N, N) else N / 2):
        return False
    coupled = ~isolated_rows(mass, diagonal)
    inner = mass[coupled][:, coupled]
    return not lists_a_pair_twice(inner) or is_symmetric(inner, _ASYMMETRY)


def feedthrough_in(
    roles: Roles, inputs: Stored, outputs: Stored | None, of_A: Numbering, *, is_asked_for: bool
) -> Floats | None:
    """Return the part of D that goes with the picked inputs and outputs, or None if there is none.

    If `outputs` is None, the outputs are Bᵀx. `is_asked_for` says that --D named the variable.
    """
    stored = roles.chosen["D"].stored
    check_type(stored)
    stored = without_labels(stored, labels_in(stored)) if stored.is_array else stored
    sides = [("C", outputs) if outputs else ("B", inputs), ("B", inputs)]
    shape = tuple(ports.values.shape[1] for _, ports in sides)
    if stored.values.shape == (of_A.N, of_A.N) != shape and not is_asked_for:
        roles.notes.append(f"{stored.label} has the size of A, so it is no feedthrough, and is left out.")
        return None
    D = as_dense(stored, "D")
    if not D.any():  # This includes MATLAB's 0 and [], which fit any size.
        return None
    D = upright(D, "D", roles, of_A.N)
    D = D.reshape(shape) if D.ndim < 2 and D.size == np.prod(shape) else D
    # Picks that settle an unclear table, or that take a label, need a D of their own.
    with suppress(ValueError):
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
