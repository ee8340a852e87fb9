"""Runs the `python` and `sh` blocks of the README and of each docs page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.pages import PAGES, name
from tests.support.processes import require_tool

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name
)
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("DRIFTGRAPH_URL", server.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    # Makes an HTTP error fail the block.
    (tmp_path / ".curlrc").write_text("fail-with-body\n")
    monkeypatch.setenv("CURL_HOME", str(tmp_path))
    before, namespace = stream_ids(server), {"__name__": "example"}
    try:
        for language, code in BLOCK.findall(page.read_text()):
            code = code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
            if language == "python":
                exec(compile(code, str(page), "exec"), namespace)
                continue
            if "curl" in code:
                require_tool("curl")
            shell = ["bash", "-e", "-o", "pipefail", "-c", code]
            done = subprocess.run(shell, capture_output=True, text=True, stdin=subprocess.DEVNULL)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    finally:
        # Pages may use the same ids.
        for stream_id in stream_ids(server) - before:
            server.http.delete(f"/v1/streams/{stream_id}")


def stream_ids(server):
    return {info["id"] for info in server.http.get("/v1/streams?limit=1000").json()["streams"]}
