"""The map that says which node each row of A belongs to."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lyapbench.arrays import Indices
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import numbers_nodes, plain
from lyapbench.io.model.columns import are_whole, picked_places
from lyapbench.io.model.conversion import as_dense, check_type
from lyapbench.io.model.locations import locate
from lyapbench.io.model.naming import only_matrix
from lyapbench.io.model.numbering import Numbering, as_node_and_dof
from lyapbench.io.model.roles import DECLINED, Choice, Roles

_MAP_SUFFIXES = (".mapping", ".dof")  # Both programs count their rows from 1.
_CALCULIX_SUFFIXES = (".con", ".sti")


def with_nodes(of_A: Numbering, text: str | None, roles: Roles, folder: Path) -> Numbering:
    """Add the map that --nodes names as `text`, or else the one beside A, to the numbering and to `roles`."""
    system = roles.chosen["A"]
    if text and text.lower() == DECLINED:
        return of_A
    if text:
        place = locate(text, roles.main, folder)
    elif beside := _map_beside(system.file):
        place = locate(str(beside))
    elif of_A.first is None and system.file.suffix.lower() in _CALCULIX_SUFFIXES:
        return replace(of_A, doubt="CalculiX drops held nodes. Give its .dof file with --nodes")
    elif of_A.first is None and system.whole.is_from_ansys:
        return replace(of_A, doubt="Ansys reorders them. Give its .mapping file with --nodes")
    else:
        return of_A
    roles.chosen["nodes"] = choice = Choice(place, only_matrix(place.variables, "nodes", place.label))
    nodes = _nodes(choice, of_A.N)
    if of_A.nodes is not None and not np.array_equal(nodes[:, 0], of_A.nodes[:, 0]):
        raise InputError(f"A names its own nodes, and {choice.name} has others. Give --nodes none.")
    for other in roles.used:
        if not text and (own := _map_beside(other.file)) and own.read_bytes() != choice.file.read_bytes():
            raise InputError(
                f"{own} differs from {choice.file}, so {other.name} may have other rows than A. Export both "
                "from one model. If their rows do agree, name the right map with --nodes."
            )
    is_from_1 = of_A.base is None and choice.file.suffix in _MAP_SUFFIXES
    return replace(of_A, nodes=nodes, source=choice.name, base=1 if is_from_1 else of_A.base)


def _map_beside(file: Path) -> Path | None:
    name = file.with_suffix("") if file.suffix in (".gz", ".bz2") else file
    return next((each for suffix in _MAP_SUFFIXES if (each := name.with_suffix(suffix)).is_file()), None)


def _nodes(choice: Choice, N: int) -> Indices:
    """Return the node and the dof of each row. The dof is 0 if all nodes have the same one."""
    check_type(table := choice.stored)
    values = as_dense(table, "the map")
    values = values.reshape(-1, 1) if values.ndim < 2 or values.shape == (1, N) else values
    table = replace(table, values=values)
    if values.ndim != 2 or len(values) != N or not values.size:
        raise InputError(
            f"{choice.name} must give the node of each of A's {N} rows, but has {len(values)}. Give the map "
            "of this A with --nodes, or --nodes none if the lists name rows."
        )
    named = [place for place, name in enumerate(table.names) if numbers_nodes(name)]
    dofs = [place for place, name in enumerate(table.names) if plain(name) == "dof"]
    places = picked_places(table) or named[:1] + dofs[:1] or [0]
    is_open = values.shape[1] > 1 and not (table.picks or named)
    if is_open or not are_whole(np.round(10 * values[:, places], 3), -np.inf):
        raise InputError(f"{choice.name} is no column of node numbers. Pick one with --nodes FILE:name.")
    nodes = values[:, places[:2]] if len(places) > 1 else as_node_and_dof(values[:, places[0]])
    return (nodes * [1, bool(np.ptp(nodes[:, 1]))]).astype(np.int64)
