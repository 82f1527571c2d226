"""Finds and starts PETSc, which is optional, and reads its options."""

import atexit
import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from lyapbench.machine.ranks import Ranks

PREFIX = "lyapbench_"


def running_petsc() -> Any:
    """Return the module PETSc if it has been started, or else None. This imports nothing."""
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc if petsc and petsc.Sys.isInitialized() and not petsc.Sys.isFinalized() else None


def petsc_on(ranks: Ranks) -> Any:
    """Return the module PETSc, where it is to do the work, or else None. Collective.

    One process has faster kernels of its own, and takes PETSc only when it is given options.
    """
    if ranks.count == 1:
        return running_petsc() if given_options() and _has_doubles() else None
    if obstacle(ranks):
        return None
    return running_petsc()


def obstacle(ranks: Any) -> str | None:
    """Starts PETSc on several ranks, or returns what the user must do first. Collective."""
    from mpi4py import MPI

    if found := next(filter(None, ranks.gather(_unfit_library(MPI))), None):
        return found
    if not all(ranks.gather(running_petsc() is not None)):
        if ranks.count < MPI.COMM_WORLD.Get_size():  # Starting PETSc takes all the ranks.
            return "import petsc4py.PETSc on all ranks first, since comm has only some of them"
        import petsc4py

        petsc4py.init(["lyapbench", "-no_signal_handler"])
    _abort_before_petsc_ends(MPI)
    return None if _has_doubles() else "install a petsc4py for real numbers in double precision"


def given_options() -> dict[str, str]:
    """Return the PETSc options that were given for lyapbench, without their prefix."""
    petsc = running_petsc()
    return petsc.Options(PREFIX).getAll() if petsc else {}


@contextmanager
def temporary_options(values: dict[str, str]) -> Iterator[None]:
    """Some settings can be made through the options alone. After this block they are the user's again."""
    options, given = running_petsc().Options(PREFIX), given_options()
    changed = [name for name, value in values.items() if name not in given or given[name] != value]
    for name in changed:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in changed:
            if name in given:
                options[name] = given[name]
                options.hasName(name)  # Without this, -options_left would call the option unused.
            else:
                del options[name]


@cache
def _abort_before_petsc_ends(mpi: Any) -> None:
    """`python -m mpi4py` ends the job after an exception, but PETSc would first wait for the other ranks."""
    if "mpi4py.run" in sys.modules:
        atexit.register(lambda: hasattr(sys, "last_value") and mpi.COMM_WORLD.Abort(1))


def _has_doubles() -> bool:
    return running_petsc().ScalarType is np.float64


def _unfit_library(mpi: Any) -> str | None:
    """Starting PETSc on a second MPI library would end the process, so its binary is looked at first."""
    try:
        from petsc4py.lib import getPathArchPETSc

        spec = PathFinder.find_spec("PETSc", [str(Path(*getPathArchPETSc()))])
        library = ctypes.CDLL(spec.origin) if spec else None
    except (ImportError, OSError):
        library = None
    if library is None:
        return "install petsc4py, which conda-forge has"
    starts = (getattr(binary, "MPI_Init", 0) for binary in (library, ctypes.CDLL(mpi.__file__)))
    if len({ctypes.cast(start, ctypes.c_void_p).value for start in starts}) > 1:
        return "install a petsc4py that was built with the MPI library of mpi4py"
    return None
