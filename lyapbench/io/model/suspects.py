"""Columns that are used as inputs or outputs, although they look like a numbering or a coordinate."""

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.io.formats.headings import is_coordinate, is_load
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.labels import is_spread, may_number_nodes
from lyapbench.io.model.picks import picking

_SAMPLED_ROWS = 500
_MOST_EXAMINED = 50
_BALANCE = 1e-3  # Fluxes cancel to this share for coordinates of six digits, with 100 cells to a side.


def warnings_on(ports: Stored, letter: str, A: Matrix) -> dict[int, str]:
    """Return a warning for each column of B or Cᵀ that looks like a label, by the column's place."""
    width = ports.values.shape[1]
    looks = {place: look for place in range(min(width, _MOST_EXAMINED)) if (look := _look(ports, place, A))}
    others = [place for place in range(width) if place not in looks]
    remedy = (
        f"pick the others with {picking(ports, letter, others)}"
        if others
        else "pick others, as FILE:name,name"
    )
    role = "a load" if letter == "B" else "an output"
    return {
        place: f"{ports.label}: {ports.title(place)!r} is used as {role}, but looks like {look}. "
        f"If it is one, {remedy}."
        for place, look in looks.items()
    }


def _look(ports: Stored, place: int, A: Matrix) -> str | None:
    column, name = ports.values[:, place], ports.names[place] if ports.names else ""
    if is_load(name) or not is_spread(column) or not np.ptp(column):
        return None
    if may_number_nodes(column):
        return "a numbering"
    if is_coordinate(name):
        return "a coordinate"
    if ports.values.shape[1] == 1:  # A lone column has nothing that it could label.
        return None
    steps = np.diff(column)
    is_sorted = np.count_nonzero(steps) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    return "a coordinate or a numbering" if is_sorted or _is_linear_in_space(column, A) else None


def _is_linear_in_space(column: Floats, A: Matrix) -> bool:
    """Say whether the column passes the patch test: a linear field's fluxes cancel at each inner node."""
    rows = np.random.default_rng(0).permutation(len(column))[:_SAMPLED_ROWS]
    entries = sp.coo_array(A[rows])
    fluxes = entries.data * (column[entries.col] - column[rows[entries.row]])
    net, gross = (np.bincount(entries.row, each, len(rows)) for each in (fluxes, np.abs(fluxes)))
    return bool(4 * np.count_nonzero(np.abs(net) < _BALANCE * gross) >= len(rows))
