"""Foster tables: each input's own step response as Σ R·(1 − exp(−t/τ)), with few terms that are positive."""

import csv
import io

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.io.inert import inert_cell
from lyapbench.models.compact.modal_form import ModalForm
from lyapbench.models.compact.pruning import SymmetricModel, pruned

# The table may add this share of the error that the model has left below tol. The rest is for the times
# between those that are compared, and for the two terms below.
_FILLED = 0.85
_LEAST_ROOM = 1.05  # A model that has used up tol gets a table within this multiple of its own error.
_RAMP_ERROR = 0.002  # A ramp becomes a term so slow that it bends by this fraction of tol at the last time.
_SETTLED = 100  # A feedthrough becomes a term this many times faster than the first time.


def foster_table(model: ModalForm) -> str:
    """Return the text of a CSV file with the columns input, R and tau, and a line for each term."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["input", "R", "tau"])
    for name, loads in zip(_distinct(model.inputs), model._loads.T, strict=False):
        writer.writerows([name, *term] for term in _terms(model, loads).tolist())
    return text.getvalue()


def _distinct(names: tuple[str, ...]) -> list[str]:
    """Return the names as cells.

    Equal ones get their inputs' numbers, or their terms would read as one network.
    """
    cells = [inert_cell(name) for name in names]
    is_clear = len(set(cells)) == len(cells)
    return cells if is_clear else [f"{cell} ({number})" for number, cell in enumerate(cells, 1)]


def _terms(model: ModalForm, loads: Floats) -> Floats:
    """Rows of R and τ, the fastest first, for the port that has these loads on the model's modes.

    The model is pruned for this port alone, which verifies the error. A pruned model is still symmetric, so
    its terms R = load²/stiffness are positive.
    """
    stiffnesses, capacities, _ = model._modes
    allowed = max(model.tol, _LEAST_ROOM * model.checked_error)

    def spent(times: Floats) -> Floats:
        own = np.interp(np.log(times), np.log(model._check[0]), model._check[1])
        return allowed - _FILLED * (allowed - own)

    decays = (stiffnesses > 0) & (capacities > 0) & (loads != 0)
    ramps, follows = (stiffnesses == 0) & (loads != 0), (capacities == 0) & (loads != 0)
    # Each row is a mode's stiffness, capacity and load. All ramps act as one, and so do all feedthroughs.
    rows = np.vstack(
        [
            [0, 1, np.linalg.norm(loads[ramps] / np.sqrt(capacities[ramps]))],
            np.column_stack([stiffnesses, capacities, loads])[decays],
            [1, 0, np.linalg.norm(loads[follows] / np.sqrt(stiffnesses[follows]))],
        ]
    )
    k, e, b = rows[rows[:, 2] != 0].T
    whole = SymmetricModel(np.diag(k), e, np.zeros((0, len(k), len(k))), b[:, None])
    small = pruned(whole, [()], model.times, allowed, spent).model
    k, e, vectors = small.modes(())

    first, last = model._horizons
    k = np.where(k > 0, k, e * 2 * _RAMP_ERROR * model.tol / last)
    terms = np.column_stack(
        [(vectors.T @ small.ports)[:, 0] ** 2 / k, np.where(e > 0, e / k, first / _SETTLED)]
    )
    terms = terms[terms[:, 0] > 0]
    return terms[np.argsort(terms[:, 1])]
