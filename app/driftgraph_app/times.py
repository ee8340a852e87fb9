"""Samples' times: which are dates, and which are live."""

from collections.abc import Sequence
from datetime import UTC, datetime
from math import inf, nan
from time import localtime

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.order import usual_step
from driftgraph.data.times import dates_of

Time = str | float | None
Seconds = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A row under this age is live. So is one of a small request within some steps and a time zone.
LIVE_S = 15 * 60
SMALL_ROWS, _LIVE_STEPS, _ZONE_S = 100, 10, 14 * 3600

_DAY_S = 86_400


def as_text(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def clock_of(times: Sequence[Time]) -> tuple[Seconds, bool]:
    """Dates as seconds, other numbers as they are, and NaN; and whether most are dates."""
    dates = dates_of(times)
    undated = np.flatnonzero(np.isnan(dates)).tolist()
    numbers = [nan if isinstance(time := times[row], str | None) else time for row in undated]
    dates[undated] = numbers
    return dates, 2 * len(undated) < len(dates)


def live_from(times: Sequence[Time] | None, history: bool | None, now: float) -> float | None:
    """The date from which a request's rows are live. None leaves that to `is_near`."""
    if history is not None:
        return inf if history else -inf
    if not times or len(times) <= SMALL_ROWS:
        return None
    # A sender whose clock is ahead, as local time is in the east, has its own present.
    return max(now, float(np.median(np.nan_to_num(dates_of(times[-3:]))))) - LIVE_S


def is_near(dates: Seconds, now: float) -> bool:
    """Whether the last of a stream's dates is within ten of its steps of now, in any time zone."""
    step = usual_step(dates) or _DAY_S * (dates[-1] % _DAY_S == 0)
    return bool(now - dates[-1] < LIVE_S + _LIVE_STEPS * step + _ZONE_S)


def is_ahead(time: Time, now: float) -> bool:
    """Whether it is still to come in every time zone."""
    return bool(dates_of([time])[0] > now + _ZONE_S)


def nearest_zone(seconds: Seconds | float, now: float) -> Seconds:
    """Times without an offset, read in UTC or in this machine's zone: whichever is nearer now."""
    local = seconds - localtime(now).tm_gmtoff
    return np.where(np.abs(local - now) < np.abs(seconds - now), local, seconds)
