"""One server process at d = 20 against an empty route and against the library."""

from __future__ import annotations

import argparse
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.service.subscribers import subscribers
from benchmarks.service.wrk import Load, load
from driftgraph import OnlineGGM, simulate
from tests.support.processes import Server, free_port, wait_until

ROWS = simulate.piecewise_stream("ggm", d=20, n=20_000).X.round(6)
SINGLES: list[object] = [{"values": row} for row in ROWS.tolist()]
THOUSANDS: list[object] = [{"samples": SINGLES[at : at + 1000]} for at in range(0, 20_000, 1000)]


@contextmanager
def empty_route() -> Iterator[str]:
    port = free_port()
    flags = ["--port", str(port), "--no-access-log", "--log-level", "warning"]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service.baseline:app", *flags]

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command) as process:
        try:
            wait_until(listens)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def library_rate() -> float:
    model = OnlineGGM().partial_fit(ROWS[:1000])
    with threadpool_limits(1):
        started = time.perf_counter()
        for block in 10 * np.split(ROWS, len(ROWS) // 1000):
            model.partial_fit(block)
        return 10 * len(ROWS) / (time.perf_counter() - started)


def start_seconds(folder: Path) -> tuple[float, float]:
    """With an empty cache of compiled kernels, then with a full one. Two job workers start too."""
    server = Server(folder, "--job-workers", 2, env={"NUMBA_CACHE_DIR": folder / "kernels"})
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        server.start()
        seconds.append(time.perf_counter() - started)
        server.stop()
    return seconds[0], seconds[1]


def row(name: str, runs: list[Load], ratio: str = "") -> None:
    rate, p50, p99 = (median(column) for column in zip(*runs, strict=True))
    print(f"| {name} | {rate:,.0f} | {p50:.1f} | {p99:.1f} | {ratio} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=5, help="of each run")
    parser.add_argument("--runs", type=int, default=3, help="of each case; medians are shown")
    options = parser.parse_args()
    seconds, runs = options.seconds, range(options.runs)
    print("| Case | Requests/s | p50, ms | p99, ms | Ratio |\n|---|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder) as server, empty_route() as empty:
            # In turns, so that a drift in the machine's speed touches both alike.
            pairs = [
                [load(url, "one", SINGLES, seconds) for url in (empty, server.url)] for _ in runs
            ]
            ratio = median(ours.per_second / theirs.per_second for theirs, ours in pairs)
            row("Empty FastAPI route", [theirs for theirs, _ in pairs])
            row("Single samples, one stream", [ours for _, ours in pairs], f"{ratio:.2f} of that")
            row("The same, one connection", [load(server.url, "one", SINGLES, seconds, 1, 1)])
            with subscribers(server, "one0", 100):
                row(
                    "With 100 subscribers",
                    [load(server.url, "one", SINGLES, seconds) for _ in runs],
                )
            bulk, rates = [], []
            for _ in runs:
                rates.append(library_rate())
                bulk.append(load(server.url, "bulk", THOUSANDS, 2 * seconds))
                # Waits for the requests that wrk left behind.
                server.http.get("/v1/streams/bulk0/graph")
            ratio = median(1000 * run.per_second / r for run, r in zip(bulk, rates, strict=True))
            row(
                "1,000 rows a request", bulk, f"{ratio:.2f} of the library's {median(rates):,.0f}/s"
            )
            load(server.url, "many", SINGLES, 3 * seconds, 1000)  # Makes them, and warms them up.
            pairs = [
                [load(url, "many", SINGLES, seconds, 1000) for url in (empty, server.url)]
                for _ in runs
            ]
            ratio = median(ours.per_second / theirs.per_second for theirs, ours in pairs)
            many = [ours for _, ours in pairs]
            row("Single samples, 1,000 streams", many, f"{ratio:.2f} of an empty route")
        first, later = start_seconds(Path(folder))
    print(f"\nReady after {first:.1f} s on the first start, and after {later:.1f} s on the next.")


if __name__ == "__main__":
    main()
