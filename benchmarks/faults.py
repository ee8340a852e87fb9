"""Two API replicas and two workers take samples through every fault, checked after each."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections import Counter
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from tests.faults.cluster import Cluster
from tests.faults.faults import FAULTS

_COLUMNS = ("samples", "refused", "broken", "replayed")


def row(name: str, counts: Counter[str]) -> None:
    print(f"| {name} | " + " | ".join(f"{counts[each]:,}" for each in _COLUMNS) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000, help="at least this many in all")
    parser.add_argument("--streams", type=int, default=100)
    options = parser.parse_args()
    share, started = -(-options.samples // len(FAULTS)), time.monotonic()
    print("| Fault | Samples taken | 429 or 503 | Broken requests | Retries found stored |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack, threadpool_limits(1):
        cluster = Cluster(folder, stack, options.streams, followed=10, writers=12, pause_s=0.01)
        for fault in FAULTS:
            name = fault.__name__.replace("_", " ").capitalize().replace("redis", "Redis")
            row(name, cluster.endure(fault, share))
        alerts = cluster.check_streams()
        cluster.check_jobs()
        row("In all", cluster.load.counts())
    print(
        f"\nNothing was lost or doubled. {options.streams} streams with {alerts:,} alerts, "
        f"{len(cluster.followers)} subscribers and {len(cluster.jobs)} jobs match the library "
        f"({time.monotonic() - started:.0f} s)."
    )


if __name__ == "__main__":
    main()
