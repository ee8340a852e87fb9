"""Samples' times: which are dates, which are out of place, and which are live."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime
from math import inf, nan
from time import localtime

import numpy as np
from numpy.typing import NDArray

Time = str | float | None
Seconds = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A row under this age is live. So is one of a small request within some steps and a time zone.
LIVE_S = 15 * 60
SMALL_ROWS, _LIVE_STEPS, _ZONE_S = 100, 10, 14 * 3600

_DAY_S = 86_400
_YEAR_S = 365 * _DAY_S
# A number in this range is seconds since 1970: the years 2001 to 2286. A smaller one is a count.
_EPOCH_SECONDS = 1e9, 1e10
# More samples than this in a row are no strays, but a clock that was set.
_MOST_STRAYS = 100


def from_text(text: str) -> datetime | None:
    """ISO 8601, in UTC unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def date_of(time: Time) -> float | None:
    """Seconds since 1970, from ISO 8601 or from s, ms, µs or ns since then."""
    if isinstance(time, str):
        moment = from_text(time)
        return moment.timestamp() if moment else None
    low, high = _EPOCH_SECONDS
    for unit in (1, 1e3, 1e6, 1e9) if time and time >= low else ():
        if time and low <= time / unit < high:
            return time / unit
    return None


def dates_of(times: Sequence[Time]) -> Seconds:
    return np.array(list(map(date_of, times)), dtype=float)


def clock_of(times: Sequence[Time]) -> tuple[Seconds, bool]:
    """Dates as seconds, other numbers as they are, and NaN; and whether most are dates."""
    dates = dates_of(times)
    undated = np.flatnonzero(np.isnan(dates)).tolist()
    numbers = [nan if isinstance(time := times[row], str | None) else time for row in undated]
    dates[undated] = numbers
    return dates, 2 * len(undated) < len(dates)


def usual_step(seconds: Seconds) -> float:
    steps = np.diff(seconds)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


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


def nearest_zone(seconds: Seconds | float, now: float) -> Seconds:
    """Times without an offset, read in UTC or in this machine's zone: whichever is nearer now."""
    local = seconds - localtime(now).tm_gmtoff
    return np.where(np.abs(local - now) < np.abs(seconds - now), local, seconds)


def far_off(seconds: Seconds) -> Mask:
    """The times of a clock that was unset: a few, and years away from all the others."""
    known = np.sort(seconds[~np.isnan(seconds)])
    low, high, count = -inf, inf, len(known)
    if count > 2:
        gaps = np.diff(known)
        reach = max(_YEAR_S, 2 * (known[-1 - count // 4 - 1] - known[(count + 1) // 4]))
        for below in (np.flatnonzero(gaps > reach) + 1).tolist():
            most = (count - 1) // 2 if gaps[below - 1] > 10 * _YEAR_S else 1 + count // 100
            if below <= most:
                low = known[below]
            elif count - below <= most:
                high = min(high, known[below - 1])
    return (seconds < low) | (seconds > high)


def _rising(seconds: Seconds) -> Mask:
    """The longest selection of times that never falls, without those that are far off."""
    keep = ~(np.isnan(seconds) | far_off(seconds))
    if (np.diff(seconds[keep]) >= 0).all():
        return keep
    ends: list[float] = []
    lengths = []
    for second in seconds[keep].tolist():
        length = bisect_right(ends, second)
        ends[length : length + 1] = [second]
        lengths.append(length)
    wanted = len(ends) - 1
    for row, length in zip(np.flatnonzero(keep)[::-1].tolist(), reversed(lengths), strict=True):
        keep[row] = chosen = length == wanted
        wanted -= chosen
    return keep


def steady(seconds: Seconds) -> Mask:
    """The samples whose times show where they are in the stream: neither late nor stray."""
    keep = _rising(seconds)
    stretch = np.cumsum(keep)
    long = np.bincount(stretch)[stretch] > _MOST_STRAYS
    return keep | (long & ~np.isnan(seconds) & ~far_off(seconds))


def in_order(seconds: Seconds) -> Seconds | None:
    """Times that never fall: one that is late, stray or missing is taken from its neighbours.

    None if that would move over a tenth of them far, or if most are missing.
    """
    keep, rows = _rising(seconds), np.arange(len(seconds))
    if 2 * np.count_nonzero(np.isnan(seconds)) >= len(seconds):
        return None
    placed = np.interp(rows, rows[keep], seconds[keep])
    moved = np.abs(placed - seconds) > (placed[-1] - placed[0]) / 20
    return placed if np.count_nonzero(moved) <= len(seconds) / 10 else None
