"""The embedded store on a small disk of its own."""

import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from tests.support.processes import Server, wait_until
from tests.support.streams import body, ok, refusal

ROWS = np.random.default_rng(0).standard_normal((2000, 20))


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_refuses_writes_until_streams_are_deleted(tmp_path, disk):
    with Server(tmp_path, "--data-dir", disk) as server:
        http, kept = server.http, []

        def add(name):
            return http.post(f"/v1/streams/{name}/samples", json=body(ROWS))

        while "is full, so writes are refused" not in server.log():
            if (answer := add(len(kept))).is_success:
                kept.append(f"/v1/streams/{len(kept)}")
            elif "disk" in refusal(answer, 503):
                break
        assert len(kept) > 4
        assert all(len(ok(http.get(f"{path}/graph"))["nodes"]) == 20 for path in kept)
        used = shutil.disk_usage(disk).used
        for path in kept[2:]:
            assert http.delete(path).status_code == 204
        wait_until(lambda: shutil.disk_usage(disk).used < used * 0.7)
        wait_until(lambda: add("again").is_success)
        assert "restarting" not in server.log()

        # Another program takes all that is left, and the service is started on that disk.
        server.stop()
        with suppress(OSError):
            (disk / "other").write_bytes(bytes(24 * 2**20))
        server.start()
        assert f"the disk of {disk} is full" in server.log()
        assert "disk" in refusal(add("more"), 503)
        assert ok(http.get(kept[0]))["seq"] == len(ROWS)
        assert http.delete(kept[1]).status_code == 204
        (disk / "other").unlink()
        wait_until(lambda: add(0).is_success)
        assert ok(http.get(kept[0]))["seq"] == 2 * len(ROWS)
        assert "restarting" not in server.log()
