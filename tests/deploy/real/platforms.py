"""Numba has wheels where the README says that driftgraph runs, and not where it says otherwise."""

import subprocess
import sys

from tests.deploy.files import ROOT

HAS_WHEELS = {
    "manylinux_2_28_x86_64": True,
    "manylinux_2_28_aarch64": True,
    "macosx_14_0_arm64": True,
    "macosx_14_0_x86_64": False,
    "musllinux_1_2_x86_64": False,
}


def check(folder):
    pip = sys.executable, "-m", "pip", "download", "--no-deps", "-c", ROOT / "constraints.txt"
    for platform, expected in HAS_WHEELS.items():
        command = [*pip, "-d", folder, "--platform", platform, "--only-binary=:all:", "numba"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode == 0) == expected, f"{platform}: {done.stdout}{done.stderr}"
