"""Ansys's .mapping, which gives the node and the label of the dof for each equation."""

import re
from dataclasses import replace

from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored

_HEADER = re.compile(r"^\s*Matrix\s+Eqn\s+Node\s+DOF\b", re.IGNORECASE | re.MULTILINE)
_LABEL = re.compile(r"[A-Z]\w*")
# These are the numbers that Abaqus and CalculiX give to the same dofs.
_DOFS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6, "TEMP": 11}


def read_ansys_mapping(text: str, label: str) -> Stored | None:
    """Return the node and the dof of each row, or None if the text is no such file."""
    if not (header := _HEADER.search(text, 0, 4096)):
        return None
    dofs = dict(_DOFS)  # Any other label gets a number of its own.
    numbers = _LABEL.sub(lambda name: str(dofs.setdefault(name[0], 100 + len(dofs))), text[header.end() :])
    table = read_delimited(numbers, label)
    if table.values.shape[1] != 3:
        raise damaged(label, "each line must have an equation, a node and a dof")
    return replace(table, values=table.values[table.values[:, 0].argsort(), 1:], names=("node", "dof"))
