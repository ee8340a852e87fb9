"""Each variable's forecast from its own past, by the few terms that clearly help."""

from __future__ import annotations

import math

from driftgraph.numerics import Array, vectors
from driftgraph.numerics.compiler import inner
from driftgraph.numerics.symmetric import eliminate
from driftgraph.online.kernels.parts import COUNT, FINITE, Each, Numbers, Part, Row

# The terms that may forecast the next change, and last the change itself.
LEVEL, CHANGE, EARLIER_CHANGE, ABOVE_FAST, ABOVE_SLOW, SEASON, SEASON_CHANGE, TARGET = range(8)
_TERMS = 8
_FAST, _SLOW = 0.25, 0.04
_MEMORY = 500.0
# The F statistic that a term must reach: about one chance in 2,000 for a useless one.
_WORTHWHILE = 12.0
_MAX_TERMS = 5


class Autoregression(Part):
    """A variable starts as a random walk. `plain` says that it is that still, or white noise."""

    # The last three readings, then a fast and a slow average.
    past = Each(5, initial=math.nan, within=FINITE)
    means, gram = Each(_TERMS), Each(_TERMS**2)
    learned = Row(within=COUNT)  # Readings behind the means and the Gram matrix.
    coefficients, intercept = Each(_TERMS), Row()
    plain = Row(1.0, (0, 1))
    seasonal = Row(within=(0, 1))  # Whether the forecast uses the variable's cycle.
    explained = Row(within=(0, 1))  # The share of the variance that the past accounts for.
    terms, centred = (Numbers(lambda d: _TERMS, stored=False) for _ in range(2))
    swept = Numbers(lambda d: _TERMS**2, stored=False)


@inner
def begin(part: Autoregression, i: int) -> None:
    for numbers in part.coefficients[i], part.means[i], part.gram[i]:
        vectors.clear(numbers)
    part.learned[i] = part.intercept[i] = part.seasonal[i] = 0.0
    part.plain[i], part.past[i, 0] = 1.0, math.nan


@inner
def anchor(part: Autoregression, i: int, value: float) -> None:
    for k in range(5):
        part.past[i, k] = value


@inner
def remember(part: Autoregression, i: int, value: float) -> None:
    past = part.past[i]
    past[2], past[1], past[0] = past[1], past[0], value
    past[3] += _FAST * (value - past[3])
    past[4] += _SLOW * (value - past[4])


@inner
def amend(part: Autoregression, i: int, change: float) -> None:
    """Change the last reading that was remembered."""
    part.past[i, 0] += change
    part.past[i, 3] += _FAST * change
    part.past[i, 4] += _SLOW * change


@inner
def response(part: Autoregression, i: int) -> float:
    """How much of a jump in the last reading the forecast carries on."""
    weights = part.coefficients[i]
    direct = 1 + weights[LEVEL] + weights[CHANGE]
    return direct + (1 - _FAST) * weights[ABOVE_FAST] + (1 - _SLOW) * weights[ABOVE_SLOW]


@inner
def width(part: Autoregression, i: int) -> float:
    """How large the changes were that it still remembers."""
    return max(
        abs(part.past[i, 4] - part.past[i, 0]), math.sqrt(part.gram[i, CHANGE * (_TERMS + 1)])
    )


@inner
def forecast(part: Autoregression, i: int, season: tuple[float, float]) -> float:
    """The next reading, less the intercept. Leaves the `terms` for `learn`."""
    terms, past = part.terms, part.past[i]
    vectors.clear(terms)
    terms[LEVEL], terms[CHANGE] = past[0], past[0] - past[1]
    terms[EARLIER_CHANGE] = past[1] - past[2]
    terms[ABOVE_FAST], terms[ABOVE_SLOW] = past[0] - past[3], past[0] - past[4]
    terms[SEASON], terms[SEASON_CHANGE] = season
    return past[0] + vectors.dot(terms, part.coefficients[i])


@inner
def seasonal_share(part: Autoregression, i: int) -> float:
    """What the cycle added to the last forecast."""
    terms, weights = part.terms, part.coefficients[i]
    return terms[SEASON] * weights[SEASON] + terms[SEASON_CHANGE] * weights[SEASON_CHANGE]


@inner
def learn(part: Autoregression, i: int, value: float) -> None:
    part.learned[i] += 1
    rate, centred = 1 / min(part.learned[i], _MEMORY), part.centred
    part.terms[TARGET] = value - part.past[i, 0]
    vectors.copy(centred, part.terms)
    vectors.add(centred, -1.0, part.means[i])
    vectors.add(part.means[i], rate, centred)
    gram = part.gram[i]
    for k in range(_TERMS):
        vectors.add(gram[k * _TERMS : (k + 1) * _TERMS], rate * centred[k], centred)
    vectors.scale(gram, 1 - rate, gram)


@inner
def terms_in_use(part: Autoregression, i: int) -> int:
    """A bit for each."""
    bits = 0
    for k in range(TARGET):
        bits |= (part.coefficients[i, k] != 0) << k
    return bits


@inner
def select(part: Autoregression, i: int) -> float:
    """Begin from white noise or a walk, and add the best term while it helps.

    Gives the variance of the errors that the chosen terms would have made.
    """
    swept, gram = part.swept.reshape((_TERMS, _TERMS)), part.gram[i].reshape((_TERMS, _TERMS))
    weights, count = part.coefficients[i], min(part.learned[i], _MEMORY)
    vectors.copy(swept, gram)
    whole = gram[TARGET, TARGET] + 2 * gram[LEVEL, TARGET] + gram[LEVEL, LEVEL]
    white = whole < gram[TARGET, TARGET]
    if white:
        for k in range(TARGET):
            swept[k, TARGET] = swept[TARGET, k] = gram[k, TARGET] + gram[k, LEVEL]
        swept[TARGET, TARGET] = whole
    chosen = 0
    for _ in range(_MAX_TERMS):
        best = _best_term(swept, gram, count)
        if best < 0:
            break
        eliminate(swept, best, part.centred)
        chosen |= 1 << best
    for k in range(_TERMS):
        weights[k] = swept[k, TARGET] if chosen >> k & 1 else 0.0
    weights[LEVEL] -= white
    part.intercept[i] = part.means[i, TARGET] - vectors.dot(weights, part.means[i])
    part.plain[i], part.seasonal[i] = chosen == 0, chosen >> SEASON > 0
    left = max(swept[TARGET, TARGET], 0.0)
    part.explained[i] = 1 - left / whole if whole > left else 0.0
    return left


@inner
def _best_term(swept: Array, gram: Array, count: float) -> int:
    best, left = -1, swept[TARGET, TARGET]
    most = max(left * _WORTHWHILE / (count + _WORTHWHILE), 1e-12 * gram[TARGET, TARGET])
    for k in range(TARGET):
        # A term that was chosen has a negative pivot.
        if swept[k, k] > 1e-9 * gram[k, k]:
            gain = swept[k, TARGET] / swept[k, k] * swept[k, TARGET]
            if gain > most:
                best, most = k, gain
    return best
