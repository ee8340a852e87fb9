"""Range queries, from the stream's last row up to the present."""

import gc
import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from driftgraph import InputError, TooLargeError
from driftgraph.parameters import brief
from driftgraph_app.follow.prometheus.api import (
    AnswerTooLarge,
    Api,
    QueryFailed,
    QueryRefused,
    QueryTimedOut,
)
from driftgraph_app.follow.prometheus.names import Query, parse_queries
from driftgraph_app.follow.source import Notes
from driftgraph_app.tables.align import Aligned
from driftgraph_app.times import as_text

# Prometheus refuses a range of more points a series.
MAX_POINTS = 11_000
_MOST_CELLS = 250_000
# Steps without any value are asked for again until they are this old: their data may be late.
_LATE_MS = 15 * 60_000
_COUNTER_ENDINGS = ("_total", "_count", "_sum", "_bucket")

Series = tuple[Query, dict[str, Any]]


class Prometheus:
    narrowing = (
        'Narrow the query: match labels, as in metric{job="api"}, or aggregate, as in '
        "sum by (instance) (...)"
    )
    late = 0

    def __init__(
        self,
        api: Api,
        queries: Sequence[str],
        *,
        step: float,
        since: float,
        delay: float,
        max_series: int,
    ) -> None:
        self._queries, self._notes, self._max_series = parse_queries(queries), Notes(), max_series
        self._step, self._since, self._delay = (round(s * 1000) for s in (step, since, delay))
        self._api, self._width = api, 0
        # Half of a range that timed out, from where it grows with each answer.
        self._longest_ms = math.inf
        # Nothing lies between this last row and this time.
        self._searched: tuple[float | None, int] | None = None
        self._due = 0.0

    def open(self) -> None:
        """Refuse wrong or wide queries by one step of each, before any history is asked for."""
        now, found = self._api.now_ms() - self._delay, list[Series]()
        for query in self._queries:
            try:
                labels = self._api.labels_at(query.promql, now)
            except AnswerTooLarge:
                raise TooLargeError(f"{brief(query.promql)} gives far too many series") from None
            found += [(query, {"metric": each}) for each in labels]
            if not labels:
                self._notes.once(f"{brief(query.promql)} gives no series at present.")
            elif labels[0].get("__name__", "").endswith(_COUNTER_ENDINGS):
                name = labels[0]["__name__"]
                self._notes.once(f"{name} looks like a counter: follow rate({name}[1m]) instead.")
        self._check_count(found)
        self._width = len(_names(found))

    def close(self) -> None:
        self._api.close()

    def handing_over(self) -> bool:
        return False

    def wait(self) -> None:
        time.sleep(max(0.0, self._due - time.monotonic()))

    def blocks(self, after: float | None) -> Iterator[Aligned]:
        step, now = self._step, self._api.now_ms() - self._delay
        self._due = time.monotonic() + (step - now % step) / 1000
        end = now // step * step
        done = max(0, end - self._since) - 1 if after is None else round(after * 1000)
        if self._searched and self._searched[0] == after:
            done = self._searched[1]
        points = min(MAX_POINTS, max(1, _MOST_CELLS // max(50, self._width)))
        empty, self._longest_ms = True, math.inf
        for start in range((done // step + 1) * step, end + 1, points * step):
            last = min(end, start + (points - 1) * step)
            for block in self._fetch(start, last):
                if np.isfinite(block.values).any():
                    yield block
                    empty = False
            if empty:
                self._searched = after, max(done, min(last, end - _LATE_MS))

    def _fetch(self, start: int, end: int) -> Iterator[Aligned]:
        """The steps from `start` to `end`, in halves where they cannot be had at once."""
        try:
            block = self._block(start, end) if end - start <= self._longest_ms else None
        except (QueryFailed, QueryRefused, QueryTimedOut, AnswerTooLarge, TooLargeError) as error:
            if start == end:
                if isinstance(error, AnswerTooLarge):
                    raise TooLargeError("the queries give far too many series") from None
                raise
            block = None
            if isinstance(error, QueryTimedOut):
                self._longest_ms = (end - start) // 2
        if block:
            self._longest_ms += self._longest_ms / 8 + self._step
            yield block
            return
        middle = start + (end - start) // self._step // 2 * self._step
        yield from self._fetch(start, middle)
        yield from self._fetch(middle + self._step, end)

    def _block(self, start: int, end: int) -> Aligned:
        # An answer is a list for each point. Collecting while they are made doubles the time.
        gc.disable()
        try:
            found = [(q, series) for q in self._queries for series in self._range(q, start, end)]
            self._check_count(found)
            times = np.arange(start, end + 1, self._step) / 1000
            values = np.full((len(times), len(found)), np.nan)
            for column, (_, series) in enumerate(found):
                if "histograms" in series:
                    self._notes.once("Native histograms are left out: use histogram_quantile().")
                points = series.pop("values", ())
                at = np.fromiter(map(itemgetter(0), points), float, len(points))
                rows = np.rint((at * 1000 - start) / self._step).astype(int)
                numbers = np.fromiter(map(float, map(itemgetter(1), points)), float, len(points))
                # A caching proxy may widen the range.
                inside = (rows >= 0) & (rows < len(times))
                values[rows[inside], column] = numbers[inside]
        finally:
            gc.enable()
        self._note_repeats(values)
        return Aligned(times, _names(found), values)

    def _range(self, query: Query, start: int, end: int) -> list[dict[str, Any]]:
        try:
            return self._api.range(query.promql, start, end, self._step)
        except QueryFailed as error:
            if start < end:
                raise
            # Such as a join that is ambiguous during a rollout. It will fail at this step for ever.
            message = f"A query counts as missing where it fails, as at {as_text(start / 1000)}."
            self._notes.once(f"{message} {error}", query.promql)
            return []

    def _check_count(self, found: list[Series]) -> None:
        if len(found) > self._max_series:
            widest = Counter(query for query, _ in found).most_common(1)[0][0]
            pairs = {pair for q, each in found if q == widest for pair in each["metric"].items()}
            counts = Counter(label for label, _ in pairs).most_common(3)
            raise TooLargeError(
                f"the queries give {len(found):,} series, over the limit of {self._max_series:,} "
                f"(--max-series). Most come from {brief(widest.promql)}, with these numbers of "
                f"values: {', '.join(f'{label} {count:,}' for label, count in counts)}"
            )

    def _note_repeats(self, values: Any) -> None:
        rows = np.nan_to_num(values[~np.isnan(values).all(axis=1)])
        moved = np.any(rows[1:] != rows[:-1], axis=1)
        if 20 <= moved.sum() < 0.6 * len(rows):
            self._notes.once(
                "Many rows repeat the one before: is --step shorter than the scrape interval?"
            )


def _names(found: list[Series]) -> list[str]:
    names = [query.name(series["metric"]) for query, series in found]
    if len(set(names)) < len(names):
        raise InputError(
            f"two series would both be named {Counter(names).most_common(1)[0][0]}: give each "
            "query a name of its own, as in --query 'NAME=PROMQL'"
        )
    return names
