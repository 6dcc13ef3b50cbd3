"""Type aliases used across the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Column: TypeAlias = Any  # a NumPy array or a pandas Categorical
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
