"""The stream behind `serve --demo`: a simulated plant that is rewired every half minute."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

log = logging.getLogger(__name__)

STREAM_ID = "demo"
SAMPLES_PER_WIRING = 1200
# A new stream starts with this much past, which ends ten seconds before a change.
BACKFILL = 3 * SAMPLES_PER_WIRING - 400
SAMPLES_PER_TICK = 4
TICK_S = 0.1
RETRY_S = 1.0

# Each sensor's usual reading and its standard deviation.
SENSORS = {
    "feed flow": (120, 4),
    "feed temp": (41, 0.8),
    "pump speed": (1450, 20),
    "pump current": (18, 0.6),
    "pump vibration": (2.4, 0.2),
    "reactor level": (64, 1.5),
    "reactor temp": (182, 2),
    "reactor pressure": (27, 0.4),
    "stirrer torque": (310, 9),
    "coolant valve": (46, 3),
    "coolant flow": (88, 3),
    "coolant temp": (29, 0.7),
    "steam flow": (52, 2),
    "column temp": (104, 1.2),
    "column pressure": (3.1, 0.06),
    "reflux flow": (34, 1.4),
    "product purity": (97, 0.3),
    "product flow": (96, 3),
    "recycle flow": (22, 1),
    "vent valve": (12, 1.1),
}
_FIXED_LINKS = [
    ("pump speed", "pump current", 0.5),
    ("pump speed", "feed flow", 0.35),
    ("reactor temp", "reactor pressure", 0.4),
    ("coolant valve", "coolant flow", 0.5),
    ("coolant flow", "reactor temp", -0.3),
    ("steam flow", "column temp", 0.45),
    ("reflux flow", "product purity", 0.4),
    ("vent valve", "column pressure", -0.4),
]
_CHANGING_LINKS = 10
_WIRINGS = 12

# Creates the stream or appends to it, and returns its `seq`.
Ingest = Callable[[str, list[str], NDArray[np.float64]], Awaitable[int]]


@cache
def wiring(number: int) -> NDArray[np.float64]:
    """The true partial correlations: the fixed links, and others that differ in each wiring."""
    rng = np.random.default_rng(number)
    index = {name: k for k, name in enumerate(SENSORS)}
    links = np.zeros((len(index), len(index)))
    for source, target, weight in _FIXED_LINKS:
        links[index[source], index[target]] = links[index[target], index[source]] = weight
    wanted = len(_FIXED_LINKS) + _CHANGING_LINKS
    while np.count_nonzero(links) < 2 * wanted:
        i, j = rng.choice(len(index), 2, replace=False)
        trial = links.copy()
        trial[i, j] = trial[j, i] = rng.uniform(0.25, 0.45) * rng.choice([-1, 1], p=[0.4, 0.6])
        # Well inside the positive definite matrices, so that no sensor is a copy of the others.
        if not links[i, j] and np.linalg.eigvalsh(trial)[-1] < 0.8:
            links = trial
    return links


@cache
def _mixing(number: int) -> NDArray[np.float64]:
    covariance = np.linalg.inv(np.eye(len(SENSORS)) - wiring(number))
    spread = np.sqrt(np.diagonal(covariance))
    return np.linalg.cholesky(covariance / np.outer(spread, spread))


def readings(start: int, count: int) -> NDArray[np.float64]:
    """The samples after the first `start`. Only the wiring changes, never a mean or a variance."""
    noise = np.random.default_rng([1, start]).standard_normal((count, len(SENSORS)))
    numbers = np.arange(start, start + count) // SAMPLES_PER_WIRING % _WIRINGS
    for number in np.unique(numbers).tolist():
        noise[numbers == number] = noise[numbers == number] @ _mixing(number).T
    usual, spread = np.array(list(SENSORS.values())).T
    return usual + spread * noise


async def run_demo(ingest: Ingest) -> None:
    """Feed the stream until cancelled.

    The wiring follows the stream's own `seq`, so a restart carries on where it stopped, and a
    deleted stream begins again.
    """
    seq, count, failing = 0, 1, False
    while True:
        try:
            seq = await ingest(STREAM_ID, list(SENSORS), readings(seq, count))
        except Exception as error:
            if not failing:
                log.warning("the demo stream is paused, and will keep trying: %s", error)
            failing, count = True, 1
            await asyncio.sleep(RETRY_S)
            continue
        failing = False
        if seq < BACKFILL:
            count = min(BACKFILL - seq, 500)
        else:
            count = SAMPLES_PER_TICK
            await asyncio.sleep(TICK_S)
