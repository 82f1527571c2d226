"""A reference from a child process, in a file that all later children map.

It takes no memory from the solvers, and if it dies for lack of memory, they still run.
"""

from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lyapbench.bench.child import FORKS, Child, Died
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference.checked_solution import Reference, reference_for
from lyapbench.problems.instances import Instance


def mapped_reference(instance: Instance, jobs: Sequence[Job]) -> Reference:
    """Compute the reference for `jobs` in a child process, and map its factor into memory."""
    with TemporaryDirectory(prefix="lyapbench-") as folder:
        path = Path(folder, "reference.npy")
        with Child(_save, instance, jobs, path) as child:
            reference = child.receive(None)
        if isinstance(reference, Died):
            return Reference(missing=f"the reference failed: {reference}")
        if reference.exact is None:
            return reference
        # A mapping outlives its file, and a fork inherits it. Other children are sent a copy.
        factor = np.asarray(np.load(path, mmap_mode="r" if FORKS else None))
        return replace(reference, exact=reference.exact._replace(factor=factor))


def _save(parent: Connection, instance: Instance, jobs: Sequence[Job], path: Path) -> None:
    reference = reference_for(instance, jobs)
    if reference.exact is not None:
        try:
            np.save(path, reference.exact.factor)
            reference = replace(reference, exact=reference.exact._replace(factor=np.zeros(0)))
        except OSError:
            reference = Reference(missing="the temporary folder has no room for the reference")
    parent.send(reference)
