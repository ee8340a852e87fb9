"""Writers that retry as the docs say, and subscribers that reconnect."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
from websockets.exceptions import WebSocketException

from tests.faults.ledger import Receipt
from tests.support.processes import wait_until
from tests.support.streams import Subscriber, body, ok

_PATIENCE_S = 240


def _client():
    # Without `verify`, each client would load the system's certificates for nothing.
    return httpx.Client(timeout=60, trust_env=False, verify=False)


def assert_told_to_wait(response):
    assert response.status_code in (429, 503), response.text
    assert int(response.headers["Retry-After"]) > 0
    assert response.json()["status"] == response.status_code


class Load:
    """Any writer posts to any stream through any URL, and repeats a request until it is taken."""

    def __init__(self, urls, ledgers, writers, pause_s):
        self.ledgers = ledgers
        self._urls, self._writers, self._pause_s = urls, writers, pause_s
        self._counts, self._lock = Counter(), threading.Lock()
        self._running, self._owed = [], []

    def counts(self):
        """Of samples, replayed answers, refusals, broken connections, and answers by URL."""
        for writer in self._running:
            if writer.done():
                writer.result()
        with self._lock:
            return self._counts.copy()

    def wait_for(self, what, more):
        goal = self.counts()[what] + more
        wait_until(lambda: self.counts()[what] >= goal, _PATIENCE_S)

    def wait_for_every_url(self):
        for url in self._urls:
            self.wait_for(url, 10)

    @contextmanager
    def running(self):
        """On leaving, every request that was begun has been acknowledged."""
        stop, abort = threading.Event(), threading.Event()
        with ThreadPoolExecutor(self._writers) as pool:
            self._running = [pool.submit(self._write, stop, abort) for _ in range(self._writers)]
            try:
                self.wait_for_every_url()
                yield
                self.wait_for_every_url()
            except BaseException:
                abort.set()
                raise
            finally:
                stop.set()
        with _client() as http:
            while self._owed:
                self._deliver(http, *self._owed.pop(), abort)
        self.counts()

    def owe(self, requests):
        """Refused requests, which may have been stored. They are sent again before the check."""
        self._owed += requests

    def _write(self, stop, abort):
        with _client() as http:
            while not stop.wait(self._pause_s):
                ledger = random.choice(self.ledgers)
                self._deliver(http, ledger, *ledger.next_request(), abort)

    def _deliver(self, http, ledger, key, rows, abort):
        deadline = time.monotonic() + _PATIENCE_S
        while not abort.is_set():
            url = random.choice(self._urls)
            try:
                response = post(http, url, ledger, key, rows)
            except httpx.TransportError:
                self._count({"broken": 1})
            else:
                if response.status_code == 200:
                    self._count({url: 1})
                    return self.record(ledger, rows, ok(response), response.headers)
                assert_told_to_wait(response)
                self._count({"refused": 1})
            assert time.monotonic() < deadline, f"{ledger.path} never took {key}"
            # Far sooner than Retry-After asks, so that retries race with the recovery.
            time.sleep(0.05)

    def record(self, ledger, rows, answer, headers):
        replayed = "Idempotent-Replayed" in headers
        assert answer["accepted"] == len(rows)
        ledger.receipts.append(Receipt(rows, answer, replayed))
        self._count({"samples": len(rows), "replayed": int(replayed)})

    def _count(self, counts):
        with self._lock:
            self._counts.update(counts)


def post(http, url, ledger, key, rows):
    headers = {"Idempotency-Key": key}
    return http.post(f"{url}{ledger.path}/samples", json=body(rows), headers=headers)


class Follower:
    """A subscriber that comes back, with `since`, only when the server closes its connection."""

    def __init__(self, server, ledger):
        self.server, self.ledger = server, ledger
        self.close_codes, self._alerts = [], []
        self._subscriber = self._failure = None
        self._stop = threading.Event()

    def check(self, expected):
        # Under the 15 s after which a server looks at a stream without being told to.
        wait_until(lambda: self.seq == expected.seq, 12)
        wait_until(lambda: len(self._alerts) >= len(expected.alerts), 5)
        assert self._alerts == expected.alerts
        wait_until(lambda: self._subscriber.weights == expected.weights, 5)

    @property
    def seq(self):
        if self._failure:
            raise self._failure
        return self._subscriber and self._subscriber.seq

    def _follow(self):
        try:
            while not self._stop.wait(0.05):
                query = f"?since={max(self._alerts, default=0)}"
                with (
                    suppress(OSError, WebSocketException),
                    Subscriber(self.server, self.ledger.path, query) as self._subscriber,
                ):
                    self._listen(self._subscriber)
        except Exception as failure:
            self._failure = failure

    def _listen(self, subscriber):
        try:
            while not self._stop.is_set():
                with suppress(TimeoutError):
                    if (message := subscriber.receive())["type"] == "change":
                        self._alerts.append(message["seq"])
                subscriber.messages.clear()
        except WebSocketException:
            if subscriber.seq >= 0:
                self.close_codes.append(subscriber.socket.close_code)

    def __enter__(self):
        threading.Thread(target=self._follow, daemon=True).start()
        wait_until(lambda: self.seq not in (None, -1))
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._subscriber.socket.close()
