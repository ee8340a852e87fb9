"""Where each number lives.

A stream's state is one vector: the registers, the kept rows, the detector's triangular factor of
order 2d + 1, then the upper triangle of each kept matrix, row by row. That order is the stored
format, so changing it needs a new format version.

While a block of samples runs, the state is unpacked into `matrices` (full and exactly symmetric)
and `rows`, both padded with zeros to a multiple of the vector width.
"""

from functools import lru_cache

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
WATCHED = 5  # Samples since the detector last started; 0 starts it afresh.
AVERAGED = 6  # Samples in its averages.
SUDDEN = 7  # Whether the quick average raised the last alert.
SLOW_NOISE, QUICK_NOISE = 8, 9  # The averages' expected sums of squares, if nothing changed.
QUICK_COUNT, QUICK_MEAN, QUICK_SCATTER = 10, 11, 12  # The history of the quick statistic.
IN_USE, WAITING, LEARNING = 13, 16, 19  # Three such histories of the slow one, oldest first.
REGISTERS = 22

# Kept rows.
LAST = 0  # The last sample before differencing.
MEAN = 1
AGE = 2  # Samples since the variable joined; 0 before that, and after a long silence.
SILENCE = 3  # Missing values in a row.
INNOVATION = 4  # The last sample added its outer product to the covariance.
SPREAD = 5  # The detector's slow variance,
BEFORE = 6  # and its last SAMPLE.
KEPT_ROWS = 7
# Working rows.
ACTIVE = 7  # 1 for the variables that may have edges, else 0.
INVERSE_SD = 8  # 0 where not active.
SAMPLE = 9  # After the transform, and with gaps filled.
CENTRED = 10  # The sample as the model sees it: on the scale of WORKING.
ROW_A, ROW_B, ROW_C = 11, 12, 13  # Scratch for any kernel. The padding must stay zero.
ROWS = 14

# Kept matrices. ESTIMATE has no stored diagonal if the model is hollow.
FACTOR_TAIL = -1  # The factor's last d rows, which are those of the newest sample.
COVARIANCE = 0
SLOW, QUICK = 1, 2  # The detector's averages.
COMPANION = 3  # The model's own, for its sweep. The gradient method keeps PREVIOUS in its place.
ESTIMATE = 4  # S
KEPT_MATRICES = 5
# Working matrices.
WORKING = 5  # R
START = 6  # S before this sample.
MATRIX_A = 7  # Scratch for any kernel.
SWEEP_MATRICES = 8
# Only the gradient method has these.
MATRIX_B = 8
PREVIOUS = 9  # R, one sample earlier.
GRADIENT = 10
DIRECTION = 11
ORIGIN = 12  # S before this step,
SLOPE = 13  # and the gradient there.
MATRICES = 14

# Settings. The model's own follow from OWN.
FORGETTING, PREDICT_STEPS, CORRECT_STEPS, BY_GRADIENT, STEP_SIZE = range(5)
CENTER, STANDARDIZE, LOGARITHM, DIFFERENCE = range(5, 9)
SLOW_THRESHOLD, QUICK_THRESHOLD = 9, 10  # 0 turns the detector off.
HOLLOW, ALPHA, NONNEGATIVE, OWN = range(11, 15)

# A model's kernels, in the order of `model.Kernels`.
SETTLE, SWEEP, SURPRISE, DIFFERENTIATE, CURVE, PROJECT = range(6)


def matrix_start(slot: int, d: int) -> int:
    """Where a kept matrix begins in the state."""
    return REGISTERS + KEPT_ROWS * d + (d + 1) * (2 * d + 1) + slot * (d * (d + 1) // 2)


def state_size(d: int, hollow: bool) -> int:
    return matrix_start(KEPT_MATRICES, d) - d * hollow


def kept_row(state: Array, slot: int, d: int) -> Array:
    return state[REGISTERS + slot * d :][:d]


def diagonal(d: int) -> NDArray[np.int64]:
    """Where the diagonal lies in a half-vectorised matrix."""
    row_lengths = np.arange(d, 0, -1)
    return np.cumsum(row_lengths) - row_lengths


@lru_cache(maxsize=16)
def upper_triangle(d: int, hollow: bool) -> NDArray[np.bool_]:
    return ~np.tri(d, k=hollow - 1, dtype=bool)


def kept_matrix(state: Array, slot: int, d: int, hollow: bool = False) -> Array:
    """A kept matrix in full."""
    upper, matrix = upper_triangle(d, hollow), np.zeros((d, d))
    matrix[upper] = matrix.T[upper] = state[matrix_start(slot, d) :][
        : d * (d + 1) // 2 - d * hollow
    ]
    return matrix
