"""One server process on a Redis. It must hold the crowd, stay flat, and let go of it all."""

from __future__ import annotations

import argparse
import asyncio
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import mean
from typing import NamedTuple

import psutil

from benchmarks.soak.crowd import WRITERS, Crowd
from tests.support.processes import RedisServer, Server, wait_until

_READINGS = 10
_MAX_GROWTH = 0.05
# Some subscribers are always between two visits.
_SPARE_SUBSCRIBERS = 1.1


class Reading(NamedTuple):
    streams: float
    subscribers: float
    server_mib: float
    server_descriptors: float
    redis_mib: float
    redis_connections: float
    redis_channels: float


def read(server: Server, redis: RedisServer) -> Reading:
    metrics = dict(re.findall(r"^driftgraph_(\w+) (\S+)", server.http.get("/metrics").text, re.M))
    process, info = psutil.Process(server.process.pid), redis.client.info()
    return Reading(
        float(metrics["streams"]),
        float(metrics["subscribers"]),
        process.memory_info().rss / 2**20,
        process.num_fds(),
        info["used_memory"] / 2**20,
        info["connected_clients"],
        info["pubsub_channels"],
    )


def show(when: str, reading: Reading) -> Reading:
    print(f"| {when} | " + " | ".join(f"{value:,.0f}" for value in reading) + " |", flush=True)
    return reading


async def soak(
    crowd: Crowd, look: Callable[[], Reading], options: argparse.Namespace
) -> list[Reading]:
    loop, readings = asyncio.get_running_loop(), []
    rates = options.rate / WRITERS, options.turnover / WRITERS
    with ThreadPoolExecutor(WRITERS) as pool:
        async with asyncio.TaskGroup() as group:
            count = round(options.subscribers * _SPARE_SUBSCRIBERS)
            subscribers = [group.create_task(crowd.subscribe()) for _ in range(count)]
            while crowd.counts()["visits"] < count:
                await asyncio.sleep(0.1)
            writers = [loop.run_in_executor(pool, crowd.write, n, *rates) for n in range(WRITERS)]
            started = time.monotonic()
            try:
                for number in range(1, _READINGS + 1):
                    due = number * options.seconds / _READINGS
                    await asyncio.sleep(started + due - time.monotonic())
                    readings.append(show(f"{due:.0f} s", await asyncio.to_thread(look)))
            finally:
                crowd.stop.set()
            await asyncio.gather(*writers)
            async with asyncio.timeout(5):
                while not crowd.everyone_is_up_to_date():
                    await asyncio.sleep(0.05)
            for subscriber in subscribers:
                subscriber.cancel()
    return readings


def judge(readings: list[Reading], options: argparse.Namespace) -> list[str]:
    """The last three readings against the three before them."""
    failures = []
    for name, values in zip(Reading._fields, zip(*readings, strict=True), strict=True):
        before, after = mean(values[-6:-3]), mean(values[-3:])
        # The pool of connections to Redis grows in ones and twos, up to its limit.
        if after > before * (1 + _MAX_GROWTH) + 2:
            failures.append(f"{name} grew from {before:,.0f} to {after:,.0f}")
        if min(values) < getattr(options, name, 0):
            failures.append(f"only {min(values):,.0f} {name} were held")
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--streams", type=int, default=10_000)
    parser.add_argument("--subscribers", type=int, default=1000)
    parser.add_argument("--rate", type=float, default=100, help="posts a second")
    # Stored data stops growing once every stream has been replaced.
    parser.add_argument("--turnover", type=float, default=50, help="streams replaced a second")
    options = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 2 * options.subscribers + 1024), hard))
    print(
        "| Time | Streams | Subscribers | Server MiB | Server descriptors | Redis MiB "
        "| Redis connections | Redis channels |\n|---" + "|--:" * len(Reading._fields) + "|"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(folder) as redis,
        Server(folder, "--redis-url", redis.url) as server,
        ThreadPoolExecutor(WRITERS) as pool,
    ):
        crowd = Crowd(server.port, options.streams, options.subscribers)
        show("Empty", read(server, redis))
        list(pool.map(crowd.create, range(WRITERS)))
        readings = asyncio.run(soak(crowd, lambda: read(server, redis), options))
        failures = judge(readings, options)
        list(pool.map(crowd.delete, range(WRITERS)))
        wait_until(lambda: not (left := read(server, redis)).subscribers + left.redis_channels)
        show("All gone", read(server, redis))
        if keys := redis.client.keys("dg:stream*"):
            failures.append(f"{len(keys)} keys were left behind")
        if '"level":"error"' in server.log():
            failures.append("the server logged an error")
    counts = crowd.counts()
    if counts["posts"] < 0.9 * options.rate * options.seconds:
        failures.append(f"only {counts['posts'] / options.seconds:.0f} posts a second were made")
    print(
        f"\n{counts['posts']:,} posts, {counts['replaced']:,} streams replaced, "
        f"{counts['visits']:,} subscriptions and {counts['messages']:,} messages, with no refusal."
    )
    if failures:
        sys.exit("FAILED: " + "; ".join(failures))


if __name__ == "__main__":
    main()
