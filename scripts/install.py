"""`pip install ARGUMENTS` for the Makefile, with a line of progress every few seconds.

pip prints hundreds of lines while it downloads, and then nothing while it installs.
"""

import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import suppress
from pathlib import Path

EVERY_S = 3
INSTALLING = "Installing collected packages: "


def progress(said: str, began: float) -> str:
    if INSTALLING not in said:
        return f"fetching packages: {said.count('Collecting ')} so far"
    wanted = len(said.partition(INSTALLING)[2].partition("\n")[0].split(","))
    records = Path(sysconfig.get_path("purelib")).glob("*.dist-info/RECORD")
    done = 0
    with suppress(OSError):  # pip moves a package away to upgrade it.
        done = sum(record.stat().st_mtime >= began for record in records)
    return f"installing packages: {done} of {wanted}"


def install(arguments: list[str], log: Path) -> int:
    command = [sys.executable, "-u", "-m", "pip", "install", "--disable-pip-version-check"]
    # Python compiles the few modules that are imported. pip would compile them all.
    command += [] if sys.dont_write_bytecode else ["--no-compile"]
    began = time.time()
    with log.open("w") as output, subprocess.Popen(command + arguments, stdout=output) as pip:
        while True:
            try:
                return pip.wait(EVERY_S)
            except subprocess.TimeoutExpired:
                line = progress(log.read_text(errors="replace"), began)
                print(f"{time.time() - began:4.0f} s  {line}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        try:
            sys.exit(install(sys.argv[1:], Path(folder, "pip.log")))
        except KeyboardInterrupt:
            sys.exit(130)
