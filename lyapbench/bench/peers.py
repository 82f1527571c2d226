"""The solvers that a user would pick instead. They get the pencil itself, and factorise it."""

import importlib
import importlib.metadata
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from lyapbench.bench.entrant import Entrant
from lyapbench.problems.equations import Equation, laplace_matrix
from lyapbench.solvers.task import Outcome, Task


@dataclass(frozen=True)
class Peer(Entrant):
    summary: str
    package: str
    module: str

    counts_matvecs = False

    def obstacle(self) -> str | None:
        if importlib.util.find_spec(self.package) is None:
            return f"{self.package} is not installed; it comes with lyapbench's extra `peers`."
        return None

    def versions(self) -> dict[str, str]:
        return {} if self.obstacle() else {self.package: importlib.metadata.version(self.package)}

    @contextmanager
    def prepared(self, equation: Equation) -> Iterator[Callable[[Task], Outcome]]:
        solve = importlib.import_module(self.module).solve
        A, E, b = equation.pencil()
        with threadpool_limits(equation.operator.threads):
            # A small equation first, for the imports that the package puts off until its first call.
            sample, ones = laplace_matrix(2, 4), np.ones(16)
            task = Task(operator=equation.operator, c=ones, tol=1e-3, maxmem=120, max_matvecs=1)
            solve(sample, sample + sparse.eye_array(16), ones, task)
            yield lambda task: solve(A, E, b, task)

    def outcome(self, result: Outcome, task: Task) -> Outcome:
        return replace(result, factor=task.operator.from_caller(result.factor.T))


PEERS = {
    peer.name: peer
    for peer in (
        Peer("pymor-adi", "pyMOR's low-rank ADI", "pymor", "lyapbench.solvers.pymor_adi"),
        Peer("cholmod-adi", "low-rank ADI on CHOLMOD", "cvxopt", "lyapbench.solvers.cholmod_adi"),
    )
}
