"""Tables such as `sensor,node,weight`, in which each line gives one node of an input or an output."""

import unicodedata
from dataclasses import replace

import numpy as np

from lyapbench.errors import InputError
from lyapbench.io.formats.headings import (
    is_coordinate,
    is_load,
    is_weights,
    names_ports,
    numbers_ports,
    numbers_rows,
    plain,
)
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.labels import COORDINATE, NUMBERING, labels_in
from lyapbench.io.model.picks import picking
from lyapbench.io.model.row_order import in_row_order
from lyapbench.io.model.triplets import Numbering, are_whole


def ports_from_list(stored: Stored, letter: str, of_A: Numbering) -> Stored | None:
    """Return B or Cᵀ with a column for each port that the table names, or None if it is no such list."""
    if not (stored.is_table and stored.is_array) or stored.values.shape[1] == of_A.N > 3:
        return None
    labels = _labels(stored, of_A.N)
    if letter == "C":  # A sensor's x, y and z say where it is, while those of a load may be its components.
        labels |= {
            place: COORDINATE
            for place, name in enumerate(stored.names)
            if stored.row_names and is_coordinate(name)
        }
    nodes = [place for place in sorted(labels) if labels[place] == NUMBERING]
    others = [place for place in range(stored.values.shape[1]) if place not in labels]
    if not nodes or _picks_columns(stored):
        return None
    if (numbered := _numbering_of_ports(stored, letter, nodes[0], others, of_A.N)) is not None:
        others.remove(numbered)
        ports = [f"{_kind(letter)} {number:.0f}" for number in stored.values[:, numbered]]
        names = [ports[line] for line in np.unique(stored.values[:, numbered], return_index=True)[1]]
    elif _has_names_of_ports(stored, letter, others, of_A.N):
        ports = _names_by_line(stored, nodes[0])
        names = list(dict.fromkeys(ports))
    else:
        return None
    if not others and len(names) < len(ports):
        raise InputError(
            f"{stored.label} gives some {_kind(letter)} several nodes, which may stand for their sum or "
            "their mean. Add a column 'weight', with 1 for a sum or 1/n for the mean of n nodes."
        )
    places, lines = np.unique(stored.values[:, nodes], axis=0, return_inverse=True)
    columns = {name: column for column, name in enumerate(names)}
    weights = np.zeros((len(places), len(names)))
    np.add.at(
        weights,
        (lines.ravel(), np.array([columns[port] for port in ports])),
        stored.values[:, others[0]] if others else 1,
    )
    note = f"{stored.label} is read as a list of {_kind(letter)}s and their nodes."
    note += " Each has the weight 1, since there is no column 'weight'." * (not others)
    wide = replace(
        stored,
        values=np.c_[places, weights],
        names=(*(stored.names[place] if stored.names else "node" for place in nodes), *names),
        numbers=(*[0] * len(nodes), *range(1, len(names) + 1)),
        notes=(),
        row_names=(),
        lists_ports=True,
    )
    ports_in_columns = in_row_order(wide, letter, dict.fromkeys(range(len(nodes)), NUMBERING), of_A)
    return replace(ports_in_columns, notes=(note, *ports_in_columns.notes))


def _kind(letter: str) -> str:
    return "input" if letter == "B" else "sensor"


def _names_by_line(stored: Stored, node: int) -> list[str]:
    """Return the port of each line. A slip in a name would split a port in two, so it is refused."""
    names = [unicodedata.normalize("NFKC", name) for name in stored.row_names]
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            raise InputError(
                f"{stored.label} has both {other!r} and {name!r}. Spell them alike, or rename one."
            )
    nodes = stored.values[:, node]
    if plain(names[-1]) in ("total", "sum") and nodes[-1] == nodes[:-1].sum():
        raise InputError(f"{stored.label} ends in a line that adds up the node numbers. Remove that line.")
    return names


def _labels(stored: Stored, N: int) -> dict[int, str]:
    """Find the nodes and coordinates. Beside a column of names, the nodes need no heading."""
    count, width = stored.values.shape
    if not stored.row_names:
        return labels_in(stored)
    if labels := labels_in(stored):
        return labels
    is_headed = bool(stored.names) and numbers_rows(stored.names[0])
    may_be_nodes = is_headed or (not stored.names and count < N and width <= 2)
    return {0: NUMBERING} if may_be_nodes and are_whole(stored.values[:, 0]) else {}


def _picks_columns(stored: Stored) -> bool:
    """Say whether the picks name the table's own columns, and not the ports that it lists."""
    if not stored.names:
        return any(map(str.isdecimal, stored.picks))
    return any(plain(pick) in map(plain, stored.names) for pick in stored.picks) or (
        any(map(str.isdecimal, stored.picks))
        and not any(map(names_ports, (stored.row_names_heading, *stored.names)))
    )


def _numbering_of_ports(stored: Stored, letter: str, node: int, others: list[int], N: int) -> int | None:
    """Return the column that numbers the ports. One headed `sensor` may just as well hold its weights."""
    candidates = [place for place in others if stored.names and names_ports(stored.names[place])]
    if not candidates or len(others) > 2 or names_ports(stored.row_names_heading):
        return None
    place = candidates[0]
    name, numbers = stored.names[place], stored.values[:, place]
    rest = [stored.names[other] for other in others if other != place]
    if not are_whole(numbers):
        return None
    is_short = len(numbers) < N
    if numbers_ports(name) or any(map(is_weights, rest)) or (is_short and place < node and not is_load(name)):
        return place
    distinct = np.unique(numbers)
    may_count = not is_load(name) or (distinct[0] == 1 and distinct[-1] == len(distinct))
    if is_short and not rest and len(distinct) > 1 and may_count:
        raise InputError(
            f"{stored.label} can be read two ways. If the column {name!r} numbers the {_kind(letter)}s, "
            f"head it '{_kind(letter)} number'. If it holds the weights of one, "
            f"give {picking(stored, letter, [place])}."
        )
    return None


def _has_names_of_ports(stored: Stored, letter: str, others: list[int], N: int) -> bool:
    """Say whether the column of words names the ports. It may just as well name the parts of a body."""
    if not stored.row_names or len(others) > 1:
        return False
    is_short = len(stored.values) < N
    if names_ports(stored.row_names_heading) or (is_short and not others):
        return True
    if is_short and len(set(stored.row_names)) > 1:
        advice = (
            f"head it '{_kind(letter)}'" if stored.names else f"add the header '{_kind(letter)},node,weight'"
        )
        raise InputError(
            f"{stored.label} can be read two ways. If the column of words names the {_kind(letter)}s, "
            f"{advice}. If all lines belong to one {_kind(letter)}, give {picking(stored, letter, others)}."
        )
    return False
