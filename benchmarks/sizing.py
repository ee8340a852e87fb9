"""By d: the bytes that a stream takes, and the samples that a core of server or Redis takes.

Rates are per second of the process's own CPU time, so they hold while wrk shares the machine.
"""

from __future__ import annotations

import argparse
import re
import tempfile
from typing import NamedTuple

import psutil

from benchmarks.service.wrk import load
from driftgraph import simulate
from driftgraph_app.streams.storage.keys import keys_of
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import ok

_STREAMS = 100
_BATCH = 100


class Rates(NamedTuple):
    server: float
    redis: float


class Bench:
    def __init__(self, server: Server, redis: RedisServer, seconds: int) -> None:
        self._server, self._redis, self._seconds = server, redis, seconds
        self._processes = [psutil.Process(each.process.pid) for each in (server, redis)]

    def _totals(self) -> list[float]:
        found = re.search(
            r"^driftgraph_samples_total (\S+)", self._server.http.get("/metrics").text, re.M
        )
        assert found
        cpu = [sum(process.cpu_times()[:2]) for process in self._processes]
        return [float(found[1]), *cpu]

    def rates(self, bodies: list[object], connections: int) -> Rates:
        """Spread over many streams, so that requests do not share their calls to Redis."""
        before = self._totals()
        load(self._server.url, "s", bodies, self._seconds, _STREAMS, connections)
        self._settle()
        after = self._totals()
        samples, server_s, redis_s = (b - a for a, b in zip(before, after, strict=True))
        return Rates(samples / server_s, samples / redis_s)

    def _settle(self) -> None:
        wait_until(lambda: self._processes[0].cpu_percent(0.3) < 5, 120)

    def open_streams(self, sample: object) -> float:
        """The server's memory for each."""
        self._post("first", sample)
        before = self._processes[0].memory_info().rss
        for number in range(_STREAMS):
            self._post(f"s{number}", sample)
        self._settle()
        return (self._processes[0].memory_info().rss - before) / _STREAMS

    def stored_bytes(self, stream_id: str) -> int:
        client = self._redis.client
        return sum(client.memory_usage(key, samples=0) or 0 for key in keys_of(stream_id))

    def full_bytes(self, singles: list[object]) -> int:
        """Of a stream of single samples, once its oldest are being dropped."""
        self._post("full0", singles[0])
        while not ok(self._server.http.get("/v1/streams/full0"))["first_seq"]:
            load(self._server.url, "full", singles[:500], 1)
        self._settle()
        return self.stored_bytes("full0")

    def bytes_per_key(self, sample: object, count: int = 1000) -> float:
        for number in range(count):
            self._post("keyed", sample, {"Idempotency-Key": str(number)})
        keys, client = keys_of("keyed"), self._redis.client
        receipts = keys.receipts, keys.receipt_order
        return sum(client.memory_usage(key, samples=0) for key in receipts) / count

    def _post(self, stream_id: str, sample: object, headers: dict[str, str] | None = None) -> None:
        ok(self._server.http.post(f"/v1/streams/{stream_id}/samples", json=sample, headers=headers))


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=5, help="of each load")
    parser.add_argument("--nodes", type=int, nargs="+", default=[5, 20, 50, 100, 200])
    options = parser.parse_args()
    sizes = ["| d | Redis, new | Redis, full | Server |", "|--:" * 4 + "|"]
    speeds = [
        f"| d | Server, single | Server, {_BATCH} a request | Redis, single "
        f"| Redis, {_BATCH} a request |",
        "|--:" * 5 + "|",
    ]
    for d in options.nodes:
        rows = simulate.piecewise_stream("ggm", d=d, n=_STREAMS * _BATCH).X.round(5).tolist()
        singles: list[object] = [{"values": row} for row in rows]
        batches: list[object] = [
            {"samples": singles[at : at + _BATCH]} for at in range(0, len(singles), _BATCH)
        ]
        with (
            tempfile.TemporaryDirectory() as folder,
            RedisServer(folder) as redis,
            Server(folder, "--redis-url", redis.url) as server,
        ):
            bench = Bench(server, redis, options.seconds)
            cached, new = bench.open_streams(singles[0]), bench.stored_bytes("s0")
            # Batches first: they also take the streams past their first, cheaper samples.
            bulk, single = bench.rates(batches, 8), bench.rates(singles, 32)
            full = bench.full_bytes(singles)
            if d == options.nodes[0]:
                key_bytes = bench.bytes_per_key(singles[0])
        kib = (rounded(size / 1024) for size in (new, full, cached))
        figures = single.server, bulk.server, single.redis, bulk.redis
        sizes.append(f"| {d} | {' | '.join(kib)} |")
        speeds.append(f"| {d} | {' | '.join(map(rounded, figures))} |")
    print("KiB for each stream:\n", *sizes, sep="\n")
    print(f"\nA retained idempotency key takes {key_bytes:.0f} bytes more.")
    print("\nSamples a second on one core:\n", *speeds, sep="\n")


if __name__ == "__main__":
    main()
