"""The moving mean and covariance, with missing values, and the working matrix made from them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.arrays import MAX_VALUE
from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.numerics.symmetric import eliminate, isolate
from driftgraph.online.kernels.parts import COUNT, Number, Part, Row, Setting, Square, Symmetric

# A variable may be silent for this long, or for the covariance's memory, before it is dropped.
PATIENCE = 100.0
# Below these a variance is underflow, or the rounding error of the mean.
_TINY_VARIANCE = 1e-290
_TINY_RELATIVE_VARIANCE = 1e-26
_PERSISTENCE_RATE = 0.02


class Workspace(Part):
    """Scratch space for any kernel."""

    row_a, row_b, row_c = (Row(stored=False) for _ in range(3))
    matrix_a = Square()


class Statistics(Part):
    """What a model is fitted to: the data's moments, or the correlations of its scores."""

    centred = Row(stored=False)  # The sample on the scale of the working matrix.
    active = Row(stored=False)  # 1 for the variables that may have edges, else 0.
    inverse_sd = Row(stored=False)  # 0 where not active.
    floor = Row(stored=False)  # The least penalty on the edges of a variable with few samples.
    working = Square()  # R: the correlations, or the covariance.


class Moments(Statistics):
    mean = Row(within=(-3 * MAX_VALUE, 3 * MAX_VALUE))
    covariance = Symmetric(within=(-100 * MAX_VALUE**2, 100 * MAX_VALUE**2))
    age = Row(within=COUNT)  # Samples since the variable joined; 0 after a long silence.
    silence = Row(within=COUNT)  # Missing values in a row.
    # The last sample added its outer product to the covariance.
    innovation = Row(within=(-10 * MAX_VALUE, 10 * MAX_VALUE))
    persistence = Number(within=(-3, 3))  # The running cosine between successive innovations.

    sample = Row(stored=False)  # As prepared, and then with its gaps filled.
    forgetting, center, standardize = Setting(), Setting(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.forgetting, self.center = params["forgetting"], params["center"]
        self.standardize = params["standardize"]

    def varying(self) -> NDArray[np.bool_]:
        """Which variables may have edges: those that vary, and have not been silent for long."""
        return varies.py_func(self.age, self.mean, self.covariance.diagonal())  # type: ignore[attr-defined]

    def is_sound(self, seen: float) -> bool:
        covariance = self.covariance
        if not (super().is_sound(seen) and (covariance.diagonal() >= 0).all()):
            return False
        # Generous, since a variance may have underflowed.
        sd = np.sqrt(covariance.diagonal() + 1e-300)
        return bool((np.abs(covariance) <= 2 * sd * sd[:, None]).all())


@inner
def varies(age: float, mean: float, variance: float) -> bool:
    return (age > 0) & (variance > _TINY_VARIANCE + _TINY_RELATIVE_VARIANCE * mean * mean)


@inner
def refresh(moments: Moments) -> bool:
    """Derive `active`, `inverse_sd` and `working`. True if `active` is not as before."""
    covariance, working = moments.covariance, moments.working
    active, inverse_sd = moments.active, moments.inverse_sd
    changed = False
    for i in range(len(covariance)):
        live = varies(moments.age[i], moments.mean[i], covariance[i, i])
        changed |= live != (active[i] > 0)
        active[i] = 1.0 if live else 0.0
        inverse_sd[i] = 1 / math.sqrt(covariance[i, i]) if live else 0.0
    unit = inverse_sd if moments.standardize else active
    for i in range(len(covariance)):
        vectors.multiply(working[i], unit[i], unit, covariance[i])
        if moments.standardize or not active[i]:
            working[i, i] = 1.0
    return changed


@inner
def fill_gaps(moments: Moments, work: Workspace, roughly: bool) -> None:
    """Guess each missing active value by ridge regression on the rest, as in an EM step.

    The covariance of the guesses' errors, on the correlation scale, is left in `work.matrix_a`.
    `roughly` regresses on the one variable that is most alike.
    """
    covariance, table = moments.covariance, work.matrix_a
    sample, mean, inverse_sd = moments.sample, moments.mean, moments.inverse_sd
    d, known = len(covariance), work.row_b
    gaps, age = 0, 1.0
    for i in range(d):
        gaps += inverse_sd[i] > 0 and math.isnan(sample[i])
        age = max(age, moments.age[i])
    if gaps == 0:
        return
    if roughly:
        _guess_from_the_nearest(moments, table)
        return
    # The fewer samples there are for each variable, the more a regression overfits.
    ridge = 1e-6 + 0.25 * d * max(1 / age, 1 - moments.forgetting)
    vectors.clear(known)
    for i in range(d):
        vectors.multiply(table[i], inverse_sd[i], inverse_sd, covariance[i])
    for i in range(d):
        if inverse_sd[i] > 0 and not math.isnan(sample[i]):
            known[i] = (sample[i] - mean[i]) * inverse_sd[i]
            table[i, i] += ridge
            eliminate(table, i, work.row_a)
    for i in range(d):
        if inverse_sd[i] > 0 and math.isnan(sample[i]):
            guess = mean[i] + vectors.dot(table[i], known) / inverse_sd[i]
            sample[i] = guess if abs(guess) < MAX_VALUE else mean[i]


@inner
def _guess_from_the_nearest(moments: Moments, errors: Array) -> None:
    sample, mean, inverse_sd = moments.sample, moments.mean, moments.inverse_sd
    for i in range(moments.d):
        if inverse_sd[i] > 0 and math.isnan(sample[i]):
            nearest, slope = 0.0, 0.0
            for j in range(moments.d):
                alike = moments.covariance[i, j] * inverse_sd[i] * inverse_sd[j]
                if abs(alike) > abs(slope) and not moments.silence[j]:
                    nearest, slope = (sample[j] - mean[j]) * inverse_sd[j], alike
            guess = mean[i] + slope * nearest / inverse_sd[i]
            sample[i] = guess if abs(guess) < MAX_VALUE else mean[i]
            vectors.clear(errors[i])
            errors[i, i] = max(1 - slope * slope, 0.0)


@inner
def count_silence(moments: Moments) -> None:
    for i in range(moments.d):
        moments.silence[i] = moments.silence[i] + 1 if math.isnan(moments.sample[i]) else 0.0


@inner
def centre(moments: Moments) -> None:
    unit = moments.inverse_sd if moments.standardize else moments.active
    for i in range(moments.d):
        error = moments.sample[i] - moments.mean[i]
        moments.centred[i] = error * unit[i] if unit[i] else 0.0


@inner
def update(moments: Moments, work: Workspace) -> None:
    """Take in the sample. Each variable has its own age, so a late one has no start-up bias."""
    covariance, errors = moments.covariance, work.matrix_a
    decay, doubt, innovation = work.row_a, work.row_b, moments.innovation
    d, forgetting = len(covariance), moments.forgetting
    agreement = old_length = new_length = 0.0
    for i in range(d):
        old = innovation[i] * moments.inverse_sd[i]
        decay[i], doubt[i], innovation[i] = 1.0, 0.0, 0.0
        if not math.isnan(moments.sample[i]):
            moments.age[i] += 1
            rate = max(1 - forgetting, 1 / moments.age[i])
            error = moments.sample[i] - moments.mean[i]
            decay[i] = math.sqrt(1 - rate)
            innovation[i] = math.sqrt(rate) * error
            if moments.center:
                innovation[i] *= decay[i]
                moments.mean[i] = moments.sample[i] if rate == 1 else moments.mean[i] + rate * error
            if moments.silence[i]:
                doubt[i] = math.sqrt(rate * covariance[i, i])
        new = innovation[i] * moments.inverse_sd[i]
        agreement += old * new
        old_length += old * old
        new_length += new * new
    for i in range(d):
        vectors.multiply(covariance[i], decay[i], decay, covariance[i])
        vectors.add(covariance[i], innovation[i], innovation)
        if doubt[i]:
            for j in range(d):
                if doubt[j] and abs(errors[i, j]) < 2:
                    covariance[i, j] += doubt[i] * doubt[j] * errors[i, j]
    for i in range(d):
        silence = moments.silence[i]
        if silence > PATIENCE and silence > min(1 / (1 - forgetting), moments.age[i] / 2) > 0:
            variance = covariance[i, i]
            isolate(covariance, i)
            covariance[i, i], moments.age[i], innovation[i] = variance, 0.0, 0.0
    cosine = agreement / math.sqrt(old_length * new_length)
    if abs(cosine) < 2:
        moments.persistence += _PERSISTENCE_RATE * (cosine - moments.persistence)


@inner
def extrapolate(moments: Moments, work: Workspace) -> None:
    """Replace R by its expected next value, were the samples a first-order autoregression.

    That repeats the last change, damped by the squared autocorrelation. It is a positive
    combination of R and an outer product, so it is a valid covariance.
    """
    working, push, unit = moments.working, work.row_a, work.row_b
    d, damping = len(working), min(abs(moments.persistence), 0.99)
    scales = moments.inverse_sd if moments.standardize else moments.active
    vectors.multiply(push, damping, scales, moments.innovation)
    for i in range(d):
        if moments.standardize:
            unit[i] = 1 / math.sqrt(1 + push[i] * push[i])
        else:
            rate = max(1 - moments.forgetting, 1 / max(moments.age[i], 1.0))
            unit[i] = math.sqrt(1 - moments.active[i] * rate * damping * damping)
    for i in range(d):
        vectors.add(working[i], push[i], push)
        vectors.multiply(working[i], unit[i], unit, working[i])
