"""Linear algebra, vector instructions, threads and the Numba compiler, for every model."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
