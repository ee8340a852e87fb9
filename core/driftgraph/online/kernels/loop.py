"""The prediction-correction loop that every model shares."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import call, inner, kernel
from driftgraph.numerics.symmetric import half_dot, isolate
from driftgraph.online.kernels import detector, moments
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.gradient import descend
from driftgraph.online.kernels.layout import Addresses, Array

# Rounding errors in a companion matrix get no longer than this to add up.
_SETTLE_EVERY = 64
VECTOR, MATRIX, STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
_LARGEST = 1e300
_YOUNG = 20


@cache
def compiled() -> Any:
    samples = types.Array(types.float64, 2, "C", readonly=True)
    integers = types.int64[::1]
    return kernel(
        run, types.float64(VECTOR, VECTOR, integers, samples, types.int64, MATRIX, integers)
    )


def run(
    state: Array,
    settings: Array,
    kernels: Addresses,
    samples: Array,
    first: int,
    readings: Array,
    edges: NDArray[np.int64],
) -> float:
    """Apply the samples from row `first` on, writing deviations, surprises and edge counts.

    It stops after a sample that raises an alert and gives the score; otherwise it gives 0.
    Given no samples at all, it takes one coordinate sweep.
    """
    d = samples.shape[1]
    width = -(-d // lanes.LANES) * lanes.LANES
    count = at.MATRICES if settings[at.BY_GRADIENT] else at.SWEEP_MATRICES
    memory = np.empty((count * d + at.ROWS + 4) * width)
    # Rows that start on a cache line load and store faster.
    start = -(np.int64(memory.ctypes.data) // 8) % lanes.LANES
    split = start + count * d * width
    matrices = memory[start:split].reshape((count, d, width))
    rows = memory[split : split + at.ROWS * width].reshape((at.ROWS, width))
    scratch = memory[split + at.ROWS * width :][: 2 * d + 1]
    lanes.clear(memory)
    # For a plain True and False, Numba would compile the function once each.
    _transfer(state, matrices, rows, settings, np.bool_(False))
    moments.refresh(matrices, rows, settings)
    if state[at.SETTLED] == 0 or len(samples) == 0:
        call(kernels[at.SETTLE], (matrices, rows, settings))
        state[at.SETTLED] = _SETTLE_EVERY
        if settings[at.BY_GRADIENT]:
            lanes.copy(matrices[at.PREVIOUS], matrices[at.WORKING])
    if len(samples) == 0:
        call(kernels[at.SWEEP], (matrices, rows, settings))
    alert = 0.0
    estimate, before = matrices[at.ESTIMATE], matrices[at.START]
    for t in range(first, len(samples)):
        state[at.SEEN] += 1
        deviation = surprise = 0.0
        if moments.read_sample(samples[t], rows, settings):
            lanes.copy(before, estimate)
            steps = int(settings[at.PREDICT_STEPS])
            if settings[at.BY_GRADIENT]:
                _extrapolate_linearly(matrices[at.WORKING], matrices[at.PREVIOUS])
                if steps:
                    descend(matrices, rows, state, settings, kernels, np.bool_(True))
            elif steps:
                moments.extrapolate(matrices, rows, state, settings)
                for _ in range(steps):
                    call(kernels[at.SWEEP], (matrices, rows, settings))
            moments.count_silence(rows, d)
            moments.fill_gaps(matrices, rows, settings)
            moments.centre(rows, settings, d)
            surprise = call(kernels[at.SURPRISE], (matrices, rows, settings))
            if settings[at.SLOW_THRESHOLD]:
                alert = detector.watch(matrices, rows, state, settings, scratch)
            moments.update(matrices, rows, state, settings)
            if moments.refresh(matrices, rows, settings):
                state[at.WATCHED] = 0.0
                _regroup(matrices, rows, settings, kernels)
            elif settings[at.BY_GRADIENT] and _scale_unknown(rows, settings):
                _regroup(matrices, rows, settings, kernels)
            steps = int(settings[at.CORRECT_STEPS])
            if not settings[at.BY_GRADIENT]:
                for _ in range(steps):
                    call(kernels[at.SWEEP], (matrices, rows, settings))
            elif steps:
                descend(matrices, rows, state, settings, kernels, np.bool_(False))
            _keep_sound(matrices, rows, state, settings, kernels)
            lanes.add(before, -1.0, estimate)
            deviation = math.sqrt(half_dot(before, before))
        readings[0, t] = deviation if deviation < _LARGEST else _LARGEST
        readings[1, t] = max(surprise, 0.0) if surprise < _LARGEST else _LARGEST
        edges[t] = _count_edges(estimate)
        if alert:
            break
    _transfer(state, matrices, rows, settings, np.bool_(True))
    return alert


@inner
def _extrapolate_linearly(working: Array, previous: Array) -> None:
    """Every gradient is affine in R, so the Taylor model's drift term amounts to using 2R − R₋₁."""
    for i in range(len(working)):
        for j in range(len(working)):
            working[i, j], previous[i, j] = 2 * working[i, j] - previous[i, j], working[i, j]


@inner
def _scale_unknown(rows: Array, settings: Array) -> bool:
    """Whether a young variable's entries should still follow its variance.

    Started at the scale of one sample, they could take fixed steps an age to bring back.
    """
    young = False
    if settings[at.STEP_SIZE] and not settings[at.STANDARDIZE]:
        for i in range(rows.shape[1]):
            young |= rows[at.ACTIVE, i] > 0 and rows[at.AGE, i] <= _YOUNG
    return young


@inner
def _regroup(matrices: Array, rows: Array, settings: Array, kernels: Addresses) -> None:
    """Go on after variables joined or left: those begin again without edges."""
    estimate = matrices[at.ESTIMATE]
    for i in range(len(estimate)):
        lonely = True
        for j in range(len(estimate)):
            lonely &= i == j or estimate[i, j] == 0
        if lonely or not rows[at.ACTIVE, i] or rows[at.AGE, i] <= _YOUNG:
            isolate(estimate, i)
    call(kernels[at.SETTLE], (matrices, rows, settings))
    if settings[at.BY_GRADIENT]:
        lanes.copy(matrices[at.PREVIOUS], matrices[at.WORKING])


@inner
def _keep_sound(
    matrices: Array, rows: Array, registers: Array, settings: Array, kernels: Addresses
) -> None:
    """Start again from the empty graph after an overflow, and settle the model now and then."""
    estimate = matrices[at.ESTIMATE]
    registers[at.SETTLED] -= 1
    if not math.isfinite(lanes.dot(estimate, matrices[at.WORKING])):
        lanes.clear(estimate)
        registers[at.SETTLED] = 0.0
    if registers[at.SETTLED] == 0:
        call(kernels[at.SETTLE], (matrices, rows, settings))
        registers[at.SETTLED] = _SETTLE_EVERY


@inner
def _count_edges(estimate: Array) -> int:
    count = 0
    for i in range(len(estimate)):
        for j in range(i):
            count += estimate[i, j] != 0
    return count


@inner
def _transfer(
    state: Array, matrices: Array, rows: Array, settings: Array, saving: np.bool_
) -> None:
    """Copy between the half-vectorised state and the workspace."""
    d = matrices.shape[1]
    for slot in range(at.KEPT_ROWS):
        kept, row = state[at.REGISTERS + slot * d :][:d], rows[slot][:d]
        _copy(kept if saving else row, row if saving else kept)
    start = at.REGISTERS + at.KEPT_ROWS * d + (d + 1) * (2 * d + 1)
    for slot in range(at.KEPT_MATRICES):
        swapped = slot == at.COMPANION and settings[at.BY_GRADIENT]
        matrix = matrices[at.PREVIOUS if swapped else slot]
        skip = 1 if slot == at.ESTIMATE and settings[at.HOLLOW] else 0
        for i in range(d):
            row, kept = matrix[i][i + skip : d], state[start : start + d - i - skip]
            _copy(kept if saving else row, row if saving else kept)
            start += len(row)
            if not saving:
                for j in range(i):
                    matrix[i, j] = matrix[j, i]


@inner
def _copy(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
