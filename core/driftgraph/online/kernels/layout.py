"""Where each number lives.

A stream's state is one vector: the registers, the kept rows, then the upper triangle of each kept
matrix, row by row. That order is the stored format, so changing it needs a new format version.
While a block of samples runs, the state is unpacked into `matrices` (full and exactly symmetric)
and `rows`, both padded with zeros to a multiple of the vector width.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Addresses = NDArray[np.int64]

# Registers.
SEEN = 0  # Samples so far.
SETTLED = 1  # Samples until the model's companion matrix is recomputed; 0 forces it.
PERSISTENCE = 2  # The running cosine between successive innovations.
STEP = 3  # Where backtracking starts.
UNSTABLE = 4  # How many steps of a fixed size were too long to be stable.
WATCHED = 5  # Samples in the detector's reference.
NOISE = 6  # The expected sum of squares in RECENT, if nothing changed.
ECHO = 7  # The running correlation between successive whitened outer products.
HISTORY = 8  # How many statistics the next two describe.
USUAL = 9  # The mean of the detector's statistic.
SCATTER = 10  # Its variance.
REGISTERS = 11

# Kept rows.
LAST = 0  # The last sample before differencing.
MEAN = 1
AGE = 2  # Samples since the variable joined; 0 before that, and after a long silence.
SILENCE = 3  # Missing values in a row.
INNOVATION = 4  # The last sample added its outer product to the covariance.
LEVEL = 5  # The detector's slow mean,
SPREAD = 6  # variance
LAGGED = 7  # and covariance at lag one.
BEFORE = 8  # The detector's last sample
WHITENED = 9  # and the whitened form of it.
KEPT_ROWS = 10
# Working rows.
ACTIVE = 10  # 1 for the variables that may have edges, else 0.
INVERSE_SD = 11  # 0 where not active.
SAMPLE = 12  # After the transform, and with gaps filled.
CENTRED = 13  # The sample as the model sees it: on the scale of WORKING.
ROW_A, ROW_B, ROW_C = 14, 15, 16  # Scratch for any kernel.
ROWS = 17

# Kept matrices. ESTIMATE has no stored diagonal if the model is hollow.
COVARIANCE = 0
FACTOR = 1  # The detector's reference as UᵀDU, with D on the diagonal of U.
RECENT = 2  # The detector's fast average.
COMPANION = 3  # The model's own, for its sweep. The gradient method keeps PREVIOUS in its place.
ESTIMATE = 4  # S
KEPT_MATRICES = 5
# Working matrices.
WORKING = 5  # R
START = 6  # S before this sample.
MATRIX_A, MATRIX_B = 7, 8  # Scratch for any kernel.
SWEEP_MATRICES = 9
# Only the gradient method has these.
PREVIOUS = 9  # R, one sample earlier.
GRADIENT = 10
DIRECTION = 11
ORIGIN = 12  # S before this step,
SLOPE = 13  # and the gradient there.
MATRICES = 14

# Settings. The model's own follow from OWN.
FORGETTING, PREDICT_STEPS, CORRECT_STEPS, BY_GRADIENT, STEP_SIZE = range(5)
CENTER, STANDARDIZE, LOGARITHM, DIFFERENCE, THRESHOLD = range(5, 10)
HOLLOW, ALPHA, NONNEGATIVE, OWN = range(10, 14)

# A model's kernels, in the order of `model.Kernels`.
SETTLE, SWEEP, SURPRISE, DIFFERENTIATE, CURVE, PROJECT = range(6)


def matrix_start(slot: int, d: int) -> int:
    """Where a kept matrix begins in the state."""
    return REGISTERS + KEPT_ROWS * d + slot * (d * (d + 1) // 2)


def state_size(d: int, hollow: bool) -> int:
    return matrix_start(KEPT_MATRICES, d) - d * hollow


def kept_row(state: Array, slot: int, d: int) -> Array:
    return state[REGISTERS + slot * d :][:d]


def kept_matrix(state: Array, slot: int, d: int, hollow: bool = False) -> Array:
    """A kept matrix in full."""
    upper = np.triu(np.ones((d, d), dtype=bool), int(hollow))
    matrix = np.zeros((d, d))
    matrix[upper] = matrix.T[upper] = state[matrix_start(slot, d) :][: np.count_nonzero(upper)]
    return matrix
