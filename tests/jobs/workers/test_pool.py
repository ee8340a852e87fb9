"""The workers that `driftgraph serve` looks after."""

import tempfile

import psutil

from tests.jobs.calls import endless_body, submit, wait_for_stage
from tests.jobs.workers.process import alive
from tests.support.processes import Server, wait_until


def workers_of(server):
    children = filter(alive, psutil.Process(server.process.pid).children())
    return [child for child in children if "worker" in child.cmdline()]


def test_a_dead_worker_is_replaced_and_none_outlives_a_killed_server():
    env = {"DRIFTGRAPH_JOB_NICE": 0}
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--job-workers", 1, env=env) as s:
        [first] = wait_until(lambda: workers_of(s))
        first.kill()
        wait_for_stage(s.http, submit(s.http, endless_body()), "solving")
        [second] = workers_of(s)
        assert second.pid != first.pid and second.children()
        family = psutil.Process(s.process.pid).children(recursive=True)
        s.kill()
        wait_until(lambda: not any(map(alive, family)))
