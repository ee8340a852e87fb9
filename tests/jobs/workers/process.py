"""`driftgraph worker` as a separate process."""

import subprocess
from contextlib import suppress

import psutil

from tests.support.processes import COMMAND, clean_environment, wait_until


class Worker:
    """It runs in a folder of its own, as on another machine."""

    def __init__(self, folder, redis_url):
        folder.mkdir(parents=True)
        self._log = folder / "worker.log"
        options = ["--redis-url", redis_url, "--drain-s", "0.2", "--nice", "0"]
        self.pulse = folder / "pulse"
        options += ["--pulse-file", self.pulse]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "worker", *options], cwd=folder, stderr=log, env=clean_environment()
            )

    def wait_ready(self):
        def ready():
            assert self.process.poll() is None, self.log()
            return "is ready" in self.log()

        wait_until(ready, 200)

    def log(self):
        return self._log.read_text()

    def job_process(self):
        """The process that runs this worker's job, if it has one."""
        with suppress(psutil.NoSuchProcess):
            return next(filter(alive, psutil.Process(self.process.pid).children()), None)

    def kill(self):
        self.process.kill()
        self.process.wait()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
