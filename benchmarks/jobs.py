"""Jobs over HTTP: the round trip, a search on two workers, and the cost to ingestion.

python -m benchmarks.jobs
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from driftgraph import simulate
from tests.jobs.calls import QUICK, body_of, endless_body, result_of, submit, wait_for_stage
from tests.jobs.workers.process import Worker
from tests.support.processes import RedisServer, Server

SEARCHES = {
    "ltgl": simulate.latent_sequence("l1", d=50, T=10, n=200, latent=3),
    "cvn": simulate.covariate_grid("erdos_renyi", d=150, n=200),
}


def timed_job(http, body, poll_s):
    started = time.perf_counter()
    result = result_of(http, submit(http, body), poll_s=poll_s)
    return time.perf_counter() - started, result


def middle_run(http, body):
    return sorted((timed_job(http, body, 0.1) for _ in range(3)), key=lambda run: run[0])[1]


def round_trips(http):
    for name, params in (("given", QUICK), ("searched", {})):
        body = body_of("tgl", params)
        times = [timed_job(http, body, 0.01)[0] for _ in range(21)][1:]
        print(
            f"| Round trip of a trivial job, penalties {name} "
            f"| median {statistics.median(times):.2f} s, slowest of 20 {max(times):.2f} s |"
        )


def samples_per_second(http, seconds=2):
    sample, count, end = {"values": list(range(20))}, 0, time.perf_counter() + seconds
    while time.perf_counter() < end:
        http.post("/v1/streams/benchmark/samples", json=sample).raise_for_status()
        count += 1
    return count / seconds


@contextmanager
def running_job(http):
    job = submit(http, endless_body())
    wait_for_stage(http, job, "solving")
    yield
    http.delete(f"/v1/jobs/{job}")


@contextmanager
def busy_loop():
    """The same demand for the CPU as a job makes, and nothing else."""
    with subprocess.Popen([sys.executable, "-c", "import os; os.nice(10)\nwhile True: 0"]) as loop:
        try:
            yield
        finally:
            loop.kill()


def ingestion(http):
    rates = {"alone": [], "beside two busy loops": [], "beside two jobs": []}
    for _ in range(3):
        for name, load in zip(
            rates, (ExitStack, busy_loop, lambda: running_job(http)), strict=True
        ):
            with load(), load():
                rates[name].append(samples_per_second(http))
    found = ", ".join(f"{statistics.median(rate):.0f} {name}" for name, rate in rates.items())
    print(f"| Samples a second from one client | {found} |")


def searches(folder):
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(folder))
        http = stack.enter_context(Server(folder, "--redis-url", redis.url)).http
        bodies = {model: body_of(model, {}, data.X, data.y) for model, data in SEARCHES.items()}
        runs = []
        for count in (1, 2):
            worker = Worker(folder / f"worker-{count}", redis.url)
            stack.callback(worker.kill)
            worker.wait_ready()
            # The first large submission and result start the server's helper process.
            timed_job(
                http, bodies["cvn"] | {"params": {"alpha": 1, "beta": 0, "prepare": False}}, 0.1
            )
            runs.append({model: middle_run(http, body) for model, body in bodies.items()})
    for model, data in SEARCHES.items():
        (one_s, first), (two_s, second) = runs[0][model], runs[1][model]
        assert first == second, "the result depends on the number of workers"
        print(
            f"| {model} search, {len(first['graphs'])} graphs of {data.X.shape[1]} variables "
            f"| {one_s:.1f} s on one worker, {two_s:.1f} s on two: {one_s / two_s:.2f} times |"
        )


def main():
    print(f"| Measure, on {os.cpu_count()} cores | Result |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder, "--job-workers", 2, env={"DRIFTGRAPH_JOB_NICE": 10}) as server:
            while "driftgraph_job_workers 2" not in server.http.get("/metrics").text:
                time.sleep(0.5)
            round_trips(server.http)
            ingestion(server.http)
        searches(Path(folder))


if __name__ == "__main__":
    main()
