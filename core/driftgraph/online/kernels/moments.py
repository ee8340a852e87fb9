"""The moving mean and covariance, with missing values, and the working matrix made from them."""

import math

from driftgraph.numerics import vectors as lanes
from driftgraph.numerics.compiler import inner
from driftgraph.numerics.symmetric import eliminate, isolate
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array

# A variable may be silent for this long, or for the covariance's memory, before it is dropped.
PATIENCE = 100.0
# Below these a variance is underflow, or the rounding error of the mean.
_TINY_VARIANCE = 1e-290
_TINY_RELATIVE_VARIANCE = 1e-26
# Keeps a guess from a wild sample within the range that real samples have.
_LARGEST_GUESS = 1e150
_PERSISTENCE_RATE = 0.02


@inner
def read_sample(values: Array, rows: Array, settings: Array) -> int:
    """Transform the values into SAMPLE, and count those that are present."""
    present = 0
    for i in range(len(values)):
        value = math.log(values[i]) if settings[at.LOGARITHM] else values[i]
        if settings[at.DIFFERENCE]:
            value, rows[at.LAST, i] = value - rows[at.LAST, i], value
        rows[at.SAMPLE, i] = value
        present += not math.isnan(value)
    return present


@inner
def varies(age: float, mean: float, variance: float) -> bool:
    return (age > 0) & (variance > _TINY_VARIANCE + _TINY_RELATIVE_VARIANCE * mean * mean)


@inner
def refresh(matrices: Array, rows: Array, settings: Array) -> bool:
    """Derive ACTIVE, INVERSE_SD and WORKING. True if the active variables are not as before."""
    covariance, working = matrices[at.COVARIANCE], matrices[at.WORKING]
    active, inverse_sd = rows[at.ACTIVE], rows[at.INVERSE_SD]
    changed = False
    for i in range(len(covariance)):
        live = varies(rows[at.AGE, i], rows[at.MEAN, i], covariance[i, i])
        changed |= live != (active[i] > 0)
        active[i] = 1.0 if live else 0.0
        inverse_sd[i] = 1 / math.sqrt(covariance[i, i]) if live else 0.0
    unit = inverse_sd if settings[at.STANDARDIZE] else active
    for i in range(len(covariance)):
        lanes.multiply(working[i], unit[i], unit, covariance[i])
        if settings[at.STANDARDIZE] or not active[i]:
            working[i, i] = 1.0
    return changed


@inner
def fill_gaps(matrices: Array, rows: Array, settings: Array) -> None:
    """Guess each missing active value by ridge regression on the rest, as in an EM step.

    The covariance of the guesses' errors, on the correlation scale, is left in MATRIX_A.
    """
    covariance, table = matrices[at.COVARIANCE], matrices[at.MATRIX_A]
    sample, mean, inverse_sd = rows[at.SAMPLE], rows[at.MEAN], rows[at.INVERSE_SD]
    d, known = len(covariance), rows[at.ROW_B]
    gaps, age = 0, 1.0
    for i in range(d):
        gaps += inverse_sd[i] > 0 and math.isnan(sample[i])
        age = max(age, rows[at.AGE, i])
    if gaps == 0:
        return
    # The fewer samples there are for each variable, the more a regression overfits.
    ridge = 1e-6 + 0.25 * d * max(1 / age, 1 - settings[at.FORGETTING])
    lanes.clear(known)
    for i in range(d):
        lanes.multiply(table[i], inverse_sd[i], inverse_sd, covariance[i])
    for i in range(d):
        if inverse_sd[i] > 0 and not math.isnan(sample[i]):
            known[i] = (sample[i] - mean[i]) * inverse_sd[i]
            table[i, i] += ridge
            eliminate(table, i, rows[at.ROW_A])
    for i in range(d):
        if inverse_sd[i] > 0 and math.isnan(sample[i]):
            guess = mean[i] + lanes.dot(table[i], known) / inverse_sd[i]
            sample[i] = guess if abs(guess) < _LARGEST_GUESS else mean[i]


@inner
def count_silence(rows: Array, d: int) -> None:
    for i in range(d):
        rows[at.SILENCE, i] = rows[at.SILENCE, i] + 1 if math.isnan(rows[at.SAMPLE, i]) else 0.0


@inner
def centre(rows: Array, settings: Array, d: int) -> None:
    """Put the sample on the scale of WORKING, in CENTRED."""
    unit = rows[at.INVERSE_SD] if settings[at.STANDARDIZE] else rows[at.ACTIVE]
    for i in range(d):
        error = rows[at.SAMPLE, i] - rows[at.MEAN, i]
        rows[at.CENTRED, i] = error * unit[i] if unit[i] else 0.0


@inner
def update(matrices: Array, rows: Array, registers: Array, settings: Array) -> None:
    """Take in SAMPLE. Each variable has its own age, so a late one has no start-up bias either."""
    covariance, errors = matrices[at.COVARIANCE], matrices[at.MATRIX_A]
    decay, doubt, innovation = rows[at.ROW_A], rows[at.ROW_B], rows[at.INNOVATION]
    d, forgetting = len(covariance), settings[at.FORGETTING]
    agreement = old_length = new_length = 0.0
    for i in range(d):
        old = innovation[i] * rows[at.INVERSE_SD, i]
        decay[i], doubt[i], innovation[i] = 1.0, 0.0, 0.0
        if not math.isnan(rows[at.SAMPLE, i]):
            rows[at.AGE, i] += 1
            rate = max(1 - forgetting, 1 / rows[at.AGE, i])
            error = rows[at.SAMPLE, i] - rows[at.MEAN, i]
            decay[i] = math.sqrt(1 - rate)
            innovation[i] = math.sqrt(rate) * error
            if settings[at.CENTER]:
                innovation[i] *= decay[i]
                rows[at.MEAN, i] = (
                    rows[at.SAMPLE, i] if rate == 1 else rows[at.MEAN, i] + rate * error
                )
            if rows[at.SILENCE, i]:
                doubt[i] = math.sqrt(rate * covariance[i, i])
        new = innovation[i] * rows[at.INVERSE_SD, i]
        agreement += old * new
        old_length += old * old
        new_length += new * new
    for i in range(d):
        lanes.multiply(covariance[i], decay[i], decay, covariance[i])
        lanes.add(covariance[i], innovation[i], innovation)
        if doubt[i]:
            for j in range(d):
                if doubt[j] and abs(errors[i, j]) < 2:
                    covariance[i, j] += doubt[i] * doubt[j] * errors[i, j]
    for i in range(d):
        silence = rows[at.SILENCE, i]
        if silence > PATIENCE and silence > min(1 / (1 - forgetting), rows[at.AGE, i] / 2) > 0:
            variance = covariance[i, i]
            isolate(covariance, i)
            covariance[i, i], rows[at.AGE, i], innovation[i] = variance, 0.0, 0.0
    cosine = agreement / math.sqrt(old_length * new_length)
    if abs(cosine) < 2:
        registers[at.PERSISTENCE] += _PERSISTENCE_RATE * (cosine - registers[at.PERSISTENCE])


@inner
def extrapolate(matrices: Array, rows: Array, registers: Array, settings: Array) -> None:
    """Replace WORKING by its expected next value, were the samples a first-order autoregression.

    That repeats the last change, damped by the squared autocorrelation. It is a positive
    combination of R and an outer product, so it is a valid covariance.
    """
    working, push, unit = matrices[at.WORKING], rows[at.ROW_A], rows[at.ROW_B]
    d, damping = len(working), min(abs(registers[at.PERSISTENCE]), 0.99)
    scales = rows[at.INVERSE_SD] if settings[at.STANDARDIZE] else rows[at.ACTIVE]
    lanes.multiply(push, damping, scales, rows[at.INNOVATION])
    for i in range(d):
        if settings[at.STANDARDIZE]:
            unit[i] = 1 / math.sqrt(1 + push[i] * push[i])
        else:
            rate = max(1 - settings[at.FORGETTING], 1 / max(rows[at.AGE, i], 1.0))
            unit[i] = math.sqrt(1 - rows[at.ACTIVE, i] * rate * damping * damping)
    for i in range(d):
        lanes.add(working[i], push[i], push)
        lanes.multiply(working[i], unit[i], unit, working[i])
