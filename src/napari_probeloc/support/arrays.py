"""Array types that mypy can follow through arithmetic. A bare `np.ndarray` decays to `Any` at its first sum."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Integers = NDArray[np.integer]
Mask = NDArray[np.bool_]
