"""The checker: what a stream acknowledged, held against what it serves and against the library."""

import itertools
from typing import NamedTuple

import numpy as np

from driftgraph import online
from tests.support.streams import assert_state_equals, correlated, fitted, ok, weights_of

NODES = [f"n{number}" for number in range(10)]
_REQUESTS_PER_WIRING = 60


class Receipt(NamedTuple):
    rows: np.ndarray
    answer: dict
    replayed: bool


class Expected(NamedTuple):
    """What a subscriber must end up with."""

    seq: int
    weights: dict
    alerts: list


class Ledger:
    """Many writers share a stream, so only the `seq` of each answer tells the order."""

    def __init__(self, number):
        self.path = f"/v1/streams/s{number}"
        self.model = ("ggm", "sem", "sbm")[number % 3]
        self.receipts = []
        self._number, self._requests = number, itertools.count()

    def next_request(self):
        """An idempotency key and 1 to 7 rows. The wiring changes now and then, to raise alerts."""
        request = next(self._requests)
        wiring = np.random.default_rng([self._number, request // _REQUESTS_PER_WIRING])
        rows = correlated(1 + request % 7, len(NODES), seed=[self._number, request, 1])
        if request % 10 == 9:
            rows[0, 0] = np.nan
        return f"request-{request}", rows[:, wiring.permutation(len(NODES))]

    def acknowledged_rows(self):
        """In the stream's order. The receipts must cover 1 to n, with no gap and no overlap."""
        receipts, seq = sorted(self.receipts, key=lambda receipt: receipt.answer["seq"]), 0
        for rows, answer, _ in receipts:
            seq += len(rows)
            assert answer["seq"] >= seq, f"{self.path}: samples before {seq} were lost"
            assert answer["seq"] <= seq, f"{self.path}: samples before {seq} were doubled"
        return np.concatenate([receipt.rows for receipt in receipts])

    def check(self, clients):
        """Every request must have been answered. Each client talks to another replica."""
        rows = self.acknowledged_rows()
        trace = online.MODELS[self.model]().start(NODES).advance(rows)
        for _, answer, replayed in self.receipts:
            # A repeated answer has its own figures only while its samples are retained.
            if not replayed:
                for name in ("deviation", "surprise", "edges"):
                    assert answer[name] == getattr(trace, name)[answer["seq"] - 1], (name, answer)
        library, alerts = fitted(rows, self.model), [change.seq for change in trace.changes]
        for http in clients:
            assert_state_equals(http, self.path, library)
            served = ok(http.get(f"{self.path}/changes"))["changes"]
            assert [change["seq"] for change in served] == alerts
            history = ok(http.get(f"{self.path}/history", params={"limit": 200}))["history"]
            assert [reading["surprise"] for reading in history] == trace.surprise[-200:].tolist()
        graph = ok(clients[0].get(f"{self.path}/graph"))
        return Expected(len(rows), weights_of(graph), alerts)
