"""NumPy's .npy arrays and SciPy's sparse .npz matrices. Nothing is ever unpickled."""

import math
import zipfile

import scipy.sparse as sp
from numpy.lib import format as npy

from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged, zip_member
from lyapbench.io.formats.stored import Stored, require_dense_memory, shape_text
from lyapbench.machine.memory import format_bytes, require_memory


def pickled(label: str) -> InputError:
    """Return the error for a file that holds pickled objects."""
    return InputError(
        f"{label} holds pickled Python objects, which are never loaded because they can run code. Save a "
        "sparse matrix with scipy.sparse.save_npz, a dense one with numpy.save, or all with scipy.io.savemat."
    )


def read_npy(source: Source) -> Stored:
    """Read a .npy array, after checking that the file is as long as its header claims."""
    require_dense_memory(source.label, _checked_shape(source))
    with source.open() as stream:
        return Stored(npy.read_array(stream, allow_pickle=False), source.label)


def is_sparse_npz(members: list[zipfile.ZipInfo]) -> bool:
    """Say whether a zip archive has the members that scipy.sparse.save_npz writes."""
    return {"format.npy", "shape.npy", "data.npy"} <= {member.filename for member in members}


def read_sparse_npz(source: Source, members: list[zipfile.ZipInfo]) -> Stored:
    """Read a SciPy sparse matrix, after checking the size of each of the archive's `members`."""
    require_memory(2 * sum(member.file_size for member in members), f"unpacking {source.label}", TOO_LARGE)
    for member in members:
        _checked_shape(zip_member(source, member))
    with source.open() as stream:
        return Stored(sp.load_npz(stream), source.label)


def _checked_shape(source: Source) -> tuple[int, ...]:
    with source.open() as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
            stream
        )
        held = source.size - stream.tell()
    if dtype.hasobject:
        raise pickled(source.label)
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > held:
        raise damaged(
            source.label,
            f"its header claims {shape_text(shape)} entries ({format_bytes(claimed)}), "
            f"but it holds {format_bytes(held)}",
        )
    return shape
