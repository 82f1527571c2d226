"""Type aliases for arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
# A dense array or a SciPy sparse one. SciPy ships no types, so the union would collapse to Any anyway.
Matrix: TypeAlias = Any
