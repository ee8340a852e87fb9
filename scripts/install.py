"""`pip install ARGUMENTS` for the Makefile, with a line of progress every few seconds.

pip prints hundreds of lines while it downloads, and then nothing while it installs. It keeps one
core busy, so Numba is installed first, and compiles the streams' kernels on another meanwhile.
When pip is done, its core takes the kernels from the other end.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

EVERY_S = 3
INSTALLING = "Installing collected packages: "
ROOT = Path(__file__).parents[1]
COMPILER = ["numba", "scipy"]
COMPILE = "from driftgraph import online; online.warm_up()"
COMPILE_BACKWARDS = "driftgraph_app.server.warm_up"
STARTED = time.time()


def progress(said: str, began: float) -> str:
    if INSTALLING not in said:
        return f"fetching packages: {said.count('Collecting ')} so far"
    wanted = len(said.partition(INSTALLING)[2].partition("\n")[0].split(","))
    records = Path(sysconfig.get_path("purelib")).glob("*.dist-info/RECORD")
    done = 0
    with suppress(OSError):  # pip moves a package away to upgrade it.
        done = sum(record.stat().st_mtime >= began for record in records)
    return f"installing packages: {done} of {wanted}"


def wait(process: subprocess.Popen[bytes], doing: Callable[[], str]) -> int:
    while True:
        try:
            return process.wait(EVERY_S)
        except subprocess.TimeoutExpired:
            print(f"{time.time() - STARTED:4.0f} s  {doing()}", flush=True)


def pip(arguments: list[str], log: Path) -> int:
    command = [sys.executable, "-u", "-m", "pip", "install", "--disable-pip-version-check"]
    command += ["--constraint", str(ROOT / "constraints.txt")]
    # Python compiles the few modules that are imported. pip would compile them all.
    command += [] if sys.dont_write_bytecode else ["--no-compile"]
    began = time.time()
    with log.open("w") as output, subprocess.Popen(command + arguments, stdout=output) as process:
        return wait(process, lambda: progress(log.read_text(errors="replace"), began))


@contextmanager
def python(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Whatever it fails at, the server does itself, and reports."""
    command, env = [sys.executable, *arguments], os.environ | {"PYTHONPATH": str(ROOT / "core")}
    with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def install(arguments: list[str], log: Path) -> int:
    if failure := pip(COMPILER, log):
        return failure
    with python("-c", COMPILE) as compiler:
        if failure := pip(arguments, log):
            return failure
        with ExitStack() as stack:
            if compiler.poll() is None and (os.cpu_count() or 1) > 1:
                stack.enter_context(python("-m", COMPILE_BACKWARDS))
            wait(compiler, lambda: "compiling kernels")
    return 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        try:
            sys.exit(install(sys.argv[1:], Path(folder, "pip.log")))
        except KeyboardInterrupt:
            sys.exit(130)
