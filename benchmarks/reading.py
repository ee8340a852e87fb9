"""Reading a 100 MB CSV against polars alone, how pivoting scales, and the commands' memory.

python -m benchmarks.reading [--megabytes 100] [--skip-commands]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from driftgraph_app.tables import read_table
from tests.support.processes import Server

VARIABLES = 20
BYTES_PER_ROW = 168

# Each way of saving the table: how polars writes it, and what polars must be told to read it.
FILES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "plain": ({}, {}),
    "CRLF, 1% of cells `NA`": (
        {"line_terminator": "\r\n", "null_value": "NA"},
        {"null_values": "NA"},
    ),
    "semicolons, decimal commas": ({"separator": ";", "decimal_comma": True},) * 2,
    "dates like 31/01/2024 10:00:00": ({"datetime_format": "%d/%m/%Y %H:%M:%S"}, {}),
}


def make_frame(megabytes: float, gaps: float = 0.0) -> pl.DataFrame:
    rows, random = int(megabytes * 1e6 / BYTES_PER_ROW), np.random.default_rng(0)
    values = random.normal(size=(rows, VARIABLES)).round(4)
    values[random.random(values.shape) < gaps] = np.nan
    times = np.datetime64("2024-01-01", "ms") + np.arange(rows).astype("m8[m]")
    frame = pl.DataFrame(values, [f"sensor{j}" for j in range(VARIABLES)]).fill_nan(None)
    return frame.insert_column(0, pl.Series("time", times))


def write(frame: pl.DataFrame, path: Path, **options: Any) -> Path:
    frame.write_csv(path, **{"datetime_format": "%Y-%m-%d %H:%M:%S"} | options)
    return path


def best_times(*calls: Callable[[], object]) -> list[tuple[float, float]]:
    """The least wall and CPU seconds of each call, in five alternating rounds."""
    rounds = []
    for _ in range(5):
        for call in calls:
            wall, cpu = time.perf_counter(), time.process_time()
            call()
            rounds.append((time.perf_counter() - wall, time.process_time() - cpu))
    return [tuple(pair) for pair in np.reshape(rounds, (5, len(calls), 2)).min(axis=0)]


def compare_with_polars(folder: Path, megabytes: float) -> None:
    print(f"| File of {megabytes:g} MB | `polars.read_csv` | `read_table` | Ratio | CPU ratio |")
    print("|---|---|---|---|---|")
    for name, (writing, reading) in FILES.items():
        frame = make_frame(megabytes, 0.01 if "null_value" in writing else 0)
        path = write(frame, folder / "table.csv", **writing)
        table = read_table(path)
        np.testing.assert_array_equal(table.values, frame.drop("time").to_numpy())
        np.testing.assert_array_equal(table.times, frame["time"].to_numpy())
        del frame, table
        alone, ours = best_times(partial(pl.read_csv, path, **reading), partial(read_table, path))
        ratios = " | ".join(f"{b / a:.2f}" for a, b in zip(alone, ours, strict=True))
        print(f"| {name} | {alone[0]:.2f} s | {ours[0]:.2f} s | {ratios} |")


def time_small_bodies() -> None:
    print("\n| Rows in a CSV body | `read_table` |\n|---|---|")
    for rows in (1, 100, 1000):
        body = make_frame(1).head(rows).write_csv().encode()
        seconds = min(timeit.repeat(partial(read_table, body), number=1, repeat=50))
        print(f"| {rows:,} | {1000 * seconds:.2f} ms |")


def time_pivots(folder: Path, megabytes: float) -> None:
    """Each in a process of its own. Memory is the rise of the peak while reading."""
    child = (
        "import pathlib, sys, time, polars; from driftgraph_app.tables import read_table;"
        "status = lambda: pathlib.Path('/proc/self/status').read_text();"
        "peak = lambda: int(status().split('VmHWM:')[1].split()[0]) / 1024;"
        "before, start = peak(), time.process_time(); read_table(pathlib.Path(sys.argv[1]));"
        "print(f'{time.process_time() - start:.2f} s | {peak() - before:.0f} MiB')"
    )
    print("\n| Readings in a long table | CPU | Memory |\n|---|---|---|")
    for size in (megabytes / 50, megabytes / 5):
        frame = make_frame(size).unpivot(index="time")
        command = [sys.executable, "-c", child, str(write(frame, folder / "long.csv"))]
        print(f"| {len(frame):,} | {subprocess.check_output(command, text=True).strip()} |")


def run_command(*arguments: str) -> str:
    """Time and peak memory. A small parent starts it, since a child inherits its parent's peak."""
    parent = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    started = time.perf_counter()
    command = [sys.executable, "-c", parent, sys.executable, "-m", "driftgraph_app", *arguments]
    peak = int(subprocess.check_output(command)) / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{time.perf_counter() - started:.0f} s, {peak:.0f} MiB"


def measure_commands(folder: Path, megabytes: float) -> None:
    print("\n| File | `track --report` | `send` |\n|---|---|---|")
    with Server(folder / "server", "--job-workers", "0") as server:
        for size in (megabytes / 4, megabytes, 2 * megabytes):
            path = str(write(make_frame(size), folder / "table.csv"))
            track = run_command("track", path, "--report", str(folder / "report.html"))
            send = run_command("send", path, "--url", server.url, "--stream", f"s{size:.0f}")
            print(f"| {os.path.getsize(path) / 1e6:.0f} MB | {track} | {send} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    parser.add_argument("--skip-commands", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        compare_with_polars(Path(name), arguments.megabytes)
        time_small_bodies()
        if sys.platform == "linux":
            time_pivots(Path(name), arguments.megabytes)
        if not arguments.skip_commands:
            measure_commands(Path(name), arguments.megabytes)


if __name__ == "__main__":
    main()
