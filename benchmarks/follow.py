"""Backfilling from Prometheus, against the library's time for the rows and Prometheus's own."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable

import numpy as np
import psutil

from driftgraph import OnlineGGM, simulate
from driftgraph_app.client import Client
from tests.follow.programs import PrometheusServer
from tests.support.processes import COMMAND, Server, clean_environment

_STEP = 15
_METRIC = "node_pressure_cpu_waiting_ratio"


def _cost(work: Callable[[], object]) -> np.ndarray:
    """Seconds on the clock, and of CPU in this process and in all that it started."""

    def now() -> np.ndarray:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return np.array([time.perf_counter(), sum(sum(p.cpu_times()[:4]) for p in family)])

    before = now()
    work()
    return now() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--hours", type=int, default=24)
    asked = parser.parse_args()
    rows, end = asked.hours * 3600 // _STEP, int(time.time()) // _STEP * _STEP
    # The history goes on for an hour, as loading it takes time.
    times = end + _STEP * np.arange(-rows - 1, 240)
    values = simulate.piecewise_stream("ggm", d=asked.series, n=len(times)).X
    history = {
        f'{_METRIC}{{instance="host-{j:03}.example.org:9100",job="node"}}': zip(
            times.tolist(), column.tolist(), strict=True
        )
        for j, column in enumerate(values.T)
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        PrometheusServer(folder, history) as prometheus,
        Server(folder) as server,
        Client(server.url) as client,
    ):
        OnlineGGM().fit(values[:300])
        client.send("warm", values[:300])
        command = [*COMMAND, "follow", "prometheus", prometheus.url, "--query", _METRIC, "--once"]
        command += ["--step", f"{_STEP}s", "--since", f"{asked.hours}h"]
        command += ["--stream", "day", "--url", server.url]
        following = _cost(lambda: subprocess.run(command, env=clean_environment(), check=True))
        info = client.stream("day")
        assert (info.seq, len(info.nodes)) == (rows + 1, asked.series)
        query = _METRIC, end - rows * _STEP, end, _STEP
        answering = _cost(lambda: prometheus.range(*query).raise_for_status())
        fitting = _cost(lambda: OnlineGGM(**info.params).fit(values[: info.seq]))

    print("| Seconds | Library | Prometheus | `follow`, in all | Of 2 × library + Prometheus |")
    print("|---|---|---|---|---|")
    for kind, fit, answer, follow in zip(
        ("Clock", "CPU"), fitting, answering, following, strict=True
    ):
        share = follow / (2 * fit + answer)
        print(f"| {kind} | {fit:.1f} | {answer:.1f} | {follow:.1f} | {share:.2f} |")


if __name__ == "__main__":
    main()
