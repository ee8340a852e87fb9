"""The change detector: do moving averages of the whitened samples still look like the identity?

Each average's sum of squares is divided by what it would be were the samples independent, and made
near normal by a cube root. It is then scored against the stream's own history of such values.
"""

import math

from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import inner
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.kernels.reference import whiten

# The slow average finds small lasting changes, and the quick one large sudden ones.
SLOW_RATE, QUICK_RATE = 1 / 128, 1 / 16
_LONGEST_GAP = 3
_ARMED_AFTER = 30
_QUICK_ARMED_AFTER, _QUICK_CARRIED_OVER, _QUICK_MEMORY = 150.0, 100.0, 1000.0
# Theory counts as this many samples of history.
_QUICK_PRIOR, _SLOW_PRIOR = 5.0, 600.0
_SLOW_MEMORY = 3000.0
# The slow history in use is one to two such blocks old, or a change would soon count as usual.
_BLOCK = 200


@inner
def watch(matrices: Array, rows: Array, state: Array, settings: Array, scratch: Array) -> float:
    """Take in SAMPLE. Gives the score if it raises an alert, and otherwise 0."""
    d, active = matrices.shape[1], rows[at.ACTIVE]
    factor = state[at.REGISTERS + at.KEPT_ROWS * d :][: (d + 1) * (2 * d + 1)]
    count, rank = lanes.dot(active, active), 0.0
    # A repeated row, or a run of guesses, would look like perfect correlation.
    moved = guessing = False
    for i in range(d):
        if active[i]:
            moved |= rows[at.SAMPLE, i] != rows[at.BEFORE, i]
            guessing |= rows[at.SILENCE, i] > _LONGEST_GAP
    if state[at.WATCHED] == 0:
        for i in range(len(factor)):
            factor[i] = 0.0
        lanes.clear(rows[at.SPREAD])
        lanes.clear(matrices[at.SLOW])
        lanes.clear(matrices[at.QUICK])
        state[at.AVERAGED] = state[at.SLOW_NOISE] = state[at.QUICK_NOISE] = 0.0
        state[at.QUICK_COUNT] = min(state[at.QUICK_COUNT], _QUICK_CARRIED_OVER)
        state[at.WATCHED] = 1.0
    elif moved and not guessing:
        rank = whiten(factor, rows, scratch, state[at.WATCHED], count)
        state[at.WATCHED] = 0.0 if rank < 0 else state[at.WATCHED] + 1
    lanes.copy(rows[at.BEFORE], rows[at.SAMPLE])
    if rank < 2:
        return 0.0
    state[at.AVERAGED] += 1
    quick = _quick_score(matrices[at.QUICK], rows, state, rank)
    slow = _slow_score(matrices[at.SLOW], rows, state, rank)
    sudden = quick > settings[at.QUICK_THRESHOLD]
    if state[at.AVERAGED] < _ARMED_AFTER or not (sudden or slow > settings[at.SLOW_THRESHOLD]):
        return 0.0
    # The run-up to a change is not usual, unless alerts come so fast that there is nothing else.
    kept = at.IN_USE if state[at.AVERAGED] > _BLOCK else at.LEARNING
    for k in range(3):
        state[at.IN_USE + k] = state[at.WAITING + k] = state[at.LEARNING + k] = state[kept + k]
    state[at.WATCHED], state[at.SUDDEN] = 0.0, sudden
    return quick if sudden else slow


@inner
def _average(average: Array, rows: Array, rate: float) -> tuple[float, float, float, float]:
    """Average in uuᵀ − I, for u in ROW_A.

    Gives the sums of squares of the average, off and on the diagonal, then those of the new term.
    """
    whitened, root = rows[at.ROW_A], rows[at.ROW_B]
    lanes.scale(root, math.sqrt(rate), whitened)
    lanes.scale(average, 1 - rate, average)
    diagonal = length = fourth = new_diagonal = 0.0
    for i in range(len(average)):
        if whitened[i]:
            square = whitened[i] * whitened[i]
            lanes.add(average[i], root[i], root)
            average[i, i] -= rate
            length += square
            fourth += square * square
            new_diagonal += (square - 1) * (square - 1)
        diagonal += average[i, i] * average[i, i]
    return lanes.dot(average, average) - diagonal, diagonal, length * length - fourth, new_diagonal


@inner
def _normal(ratio: float, terms: float) -> float:
    """Wilson and Hilferty's normal score for χ² / terms."""
    variance = 2 / (9 * terms)
    return (min(max(ratio, 0.0), 1e6) ** (1 / 3) - 1 + variance) / math.sqrt(variance)


@inner
def _learn(history: Array, value: float, prior: float, memory: float) -> None:
    """Update a history: its count, its mean, and its variance less 1."""
    history[0] += 1
    rate, error = 1 / min(history[0] + prior, memory), value - history[1]
    history[1] += rate * error
    history[2] += rate * (error * error - 1 - history[2])


@inner
def _quick_score(average: Array, rows: Array, state: Array, rank: float) -> float:
    off, on, new_off, new_on = _average(average, rows, QUICK_RATE)
    noise = (1 - QUICK_RATE) ** 2 * state[at.QUICK_NOISE] + QUICK_RATE**2 * (new_off + new_on)
    state[at.QUICK_NOISE] = noise
    value = _normal((off + on) / (noise + 1e-12), rank * (rank + 1) / 2)
    excess = value - max(state[at.QUICK_MEAN], 0.0)
    score = excess / math.sqrt(1 + max(state[at.QUICK_SCATTER], 0.0))
    _learn(state[at.QUICK_COUNT :], value, _QUICK_PRIOR, _QUICK_MEMORY)
    return score if state[at.QUICK_COUNT] >= _QUICK_ARMED_AFTER else 0.0


@inner
def _slow_score(average: Array, rows: Array, state: Array, rank: float) -> float:
    off, _, new_off, _ = _average(average, rows, SLOW_RATE)
    noise = (1 - SLOW_RATE) ** 2 * state[at.SLOW_NOISE] + SLOW_RATE**2 * new_off
    state[at.SLOW_NOISE] = noise
    # Autocorrelation that the reference missed inflates both averages; the quick one shows it soon.
    root = 1 + max(state[at.QUICK_MEAN], 0.0) * math.sqrt(4 / (9 * rank * (rank + 1)))
    inflation = root * root * root
    value = _normal(off / (noise + 1e-12) / inflation, rank * (rank - 1) / 2)
    if state[at.AVERAGED] < _ARMED_AFTER:
        return 0.0
    variance = max(inflation, 1 + state[at.IN_USE + 2])
    score = (value - max(state[at.IN_USE + 1], 0.0)) / math.sqrt(variance)
    _learn(state[at.LEARNING :], value, _SLOW_PRIOR, _SLOW_MEMORY)
    if int(state[at.AVERAGED]) % _BLOCK == 0:
        for k in range(at.IN_USE, at.LEARNING):
            state[k] = state[k + 3]
    return score
