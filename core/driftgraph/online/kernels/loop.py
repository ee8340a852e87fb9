"""The prediction-correction loop that every model shares."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner, kernel
from driftgraph.numerics.simd import LANES
from driftgraph.numerics.symmetric import half_dot, isolate
from driftgraph.online.kernels import shares
from driftgraph.online.kernels.codes import set_aside
from driftgraph.online.kernels.gradient import descend
from driftgraph.online.kernels.lowering import floats_at, opener, store_at
from driftgraph.online.kernels.moments import (
    centre,
    count_silence,
    extrapolate,
    fill_gaps,
    refresh,
    update,
)
from driftgraph.online.kernels.roles import Stream

Integers = NDArray[np.int64]
# Rounding errors in a companion matrix get no longer than this to add up.
_SETTLE_EVERY = 64
_LARGEST = 1e300
_YOUNG = 20
# A regression on all other variables costs d³, and a prepared graph makes no use of it.
_MOST_REGRESSED = 64
# Only correlations that contradict each other, from different samples, lead so far.
_UNBOUNDED = 1e12
_open_stream = opener(Stream)


@cache
def compiled() -> Any:
    samples, whole = types.Array(types.float64, 2, "C", readonly=True), types.int64
    times = types.Array(types.float64, 1, "C", readonly=True)
    state = whole, whole[:, ::1], types.float64[::1], types.boolean
    arguments = *state, samples, times, whole, types.float64[:, ::1]
    return kernel(run, types.float64(*arguments))


def run(
    address: int,
    matrices: Integers,
    memory: Array,
    unpacked: bool,
    samples: Array,
    times: Array,
    first: int,
    readings: Array,
) -> float:
    """Apply the samples from row `first` on, writing a row of `readings` for each.

    It stops after a sample that raises an alert and gives the score; otherwise it gives 0.
    Given no samples at all, it takes one coordinate sweep. `matrices` is as `Part.matrices` says.
    `memory` is zeros for their squares, or empty, or holds them `unpacked` from the last call.
    `times` are seconds, and may be empty.
    """
    stream = _open_stream(address)
    model, moments, work, d = stream.model, stream.moments, stream.work, stream.d
    width = len(moments.sample)
    if not len(memory):
        memory = np.empty(len(matrices) * d * width + LANES)
        vectors.clear(memory)
    aligned = memory[-(np.int64(memory.ctypes.data) // 8) % LANES :]
    squares = aligned[: len(matrices) * d * width].reshape((len(matrices), d, width))
    # For a plain True and False, Numba would compile the function once each.
    if not unpacked:
        _transfer(matrices, squares, np.bool_(False))
    refresh(moments)
    if stream.prepared:
        stream.evidence.derive()
        _complete_shares(stream)
    if model.settled == 0 or (len(samples) == 0 and not stream.prepared):
        _settle(stream)
        model.settled = _settle_interval(stream)
    if len(samples) == 0:
        model.sweep(stream.tracked, work)
    alert = 0.0
    for t in range(first, len(samples)):
        stream.seen += 1
        deviation = surprise = 0.0
        for i in range(d):
            stream.preparation.values[i] = samples[t, i]
        set_aside(stream.codes, stream.preparation.values)
        stream.preparation.time = times[t] if len(times) else math.nan
        if stream.preparation.prepare(stream):
            vectors.copy(model.start, model.estimate)
            _predict(stream)
            count_silence(moments)
            fill_gaps(moments, work, stream.prepared > 0 and d > _MOST_REGRESSED)
            centre(moments)
            if stream.prepared:
                stream.evidence.take(stream)
            surprise = model.surprise(stream.tracked, work)
            alert = stream.detector.watch(stream)
            update(moments, work)
            if stream.prepared:
                _correct_and_test(stream)
            else:
                _correct(stream)
            vectors.add(model.start, -1.0, model.estimate)
            deviation = math.sqrt(half_dot(model.start, model.start))
        else:
            alert = stream.detector.watch(stream)
        stream.skipped = 0.0
        readings[t, 0] = deviation if deviation < _LARGEST else _LARGEST
        readings[t, 1] = max(surprise, 0.0) if surprise < _LARGEST else _LARGEST
        readings[t, 2] = stream.evidence.edges if stream.prepared else _count_edges(model.estimate)
        if alert:
            break
    _transfer(matrices, squares, np.bool_(True))
    return alert


@inner
def _predict(stream: Stream) -> None:
    model, moments, work = stream.model, stream.moments, stream.work
    if model.by_gradient:
        # Every gradient is affine in R, so the Taylor model's drift amounts to using 2R − R₋₁.
        now, previous = moments.working, stream.descent.previous
        for i in range(stream.d):
            for j in range(stream.d):
                now[i, j], previous[i, j] = 2 * now[i, j] - previous[i, j], now[i, j]
        if model.predict_steps:
            descend(model, moments, stream.descent, np.bool_(True))
    elif model.predict_steps:
        if not stream.prepared:  # Scores cannot be forecast: the next objective will be this one.
            extrapolate(moments, work)
        for _ in range(int(model.predict_steps)):
            model.sweep(stream.tracked, work)


@inner
def _correct(stream: Stream) -> None:
    model, moments, work = stream.model, stream.moments, stream.work
    if refresh(moments) or (model.by_gradient and _scale_unknown(stream)):
        _regroup(stream)
    if not model.by_gradient:
        for _ in range(int(model.correct_steps)):
            model.sweep(moments, work)
    elif model.correct_steps:
        descend(model, moments, stream.descent, np.bool_(False))
    model.settled -= 1
    if not math.isfinite(vectors.dot(model.estimate, moments.working)):
        vectors.clear(model.estimate)  # After an overflow, start again from the empty graph.
        model.settled = 0.0
    if model.settled == 0:
        model.settle(moments, work)
        model.settled = _SETTLE_EVERY


@inner
def _correct_and_test(stream: Stream) -> None:
    model, evidence = stream.model, stream.evidence
    refresh(stream.moments)
    evidence.learn(stream)
    if stream.shares.wholes:
        _learn_shares(stream)
    for _ in range(int(model.correct_steps)):
        model.sweep(stream.tracked, stream.work)
    model.settled -= 1
    if not vectors.dot(model.estimate, model.estimate) < _UNBOUNDED * stream.d:
        vectors.clear(model.estimate)
        model.settled = 0.0
    if model.settled == 0:
        if model.needs_settling(stream.work):
            _settle(stream)
        model.settled = _settle_interval(stream)
    if stream.seen % _round(stream) == 0:
        evidence.test(stream)
    if stream.shares.wholes:  # As a restart would find it.
        evidence.derive()
        _complete_shares(stream)


@inner
def _complete_shares(stream: Stream) -> None:
    if stream.shares.wholes:
        shares.complete(stream.shares, stream.tracked.working, stream.evidence.weights)


@inner
def _learn_shares(stream: Stream) -> None:
    prepared = stream.preparation
    for i in range(stream.d):
        shares.learn_slope(
            stream.shares, i, prepared.score[i], prepared.values[i], prepared.error[i]
        )
    _complete_shares(stream)
    shares.learn_residuals(stream.shares, stream.tracked.working, stream.evidence.weights)


@inner
def _round(stream: Stream) -> int:
    """The samples in which a prediction and a correction take each column once."""
    return max(math.ceil(stream.d / max(2 * stream.model.columns, 1.0)), 1)


@inner
def _settle_interval(stream: Stream) -> float:
    return _SETTLE_EVERY * float(_round(stream)) ** 2


@inner
def _scale_unknown(stream: Stream) -> bool:
    """Whether a young variable's entries should still follow its variance.

    Started at the scale of one sample, they could take fixed steps an age to bring back.
    """
    young, moments = False, stream.moments
    if stream.model.step_size and not moments.standardize:
        for i in range(stream.d):
            young |= moments.active[i] > 0 and moments.age[i] <= _YOUNG
    return young


@inner
def _regroup(stream: Stream) -> None:
    """Go on after variables joined or left: those begin again without edges."""
    estimate, moments = stream.model.estimate, stream.moments
    for i in range(stream.d):
        lonely = True
        for j in range(stream.d):
            lonely &= i == j or estimate[i, j] == 0
        if lonely or not moments.active[i] or moments.age[i] <= _YOUNG:
            isolate(estimate, i)
    _settle(stream)


@inner
def _settle(stream: Stream) -> None:
    stream.model.settle(stream.tracked, stream.work)
    if stream.model.by_gradient:
        vectors.copy(stream.descent.previous, stream.moments.working)


@inner
def _count_edges(estimate: Array) -> int:
    count = 0
    for i in range(len(estimate)):
        for j in range(i):
            count += estimate[i, j] != 0
    return count


@inner
def _transfer(matrices: Integers, squares: Array, saving: np.bool_) -> None:
    """Give each matrix its square, and copy between that and its half-vectorised form."""
    d = squares.shape[1]
    for k in range(len(matrices)):
        square = squares[k]
        store_at(matrices[k, 0], np.int64(square.ctypes.data))
        if not matrices[k, 1]:
            continue
        half, start = floats_at(matrices[k, 1], d * (d + 1) // 2), 0
        for i in range(d):
            row, kept = square[i][i:d], half[start : start + d - i]
            _copy(kept if saving else row, row if saving else kept)
            start += d - i
            if not saving:
                for j in range(i):
                    square[i, j] = square[j, i]


@inner
def _copy(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
