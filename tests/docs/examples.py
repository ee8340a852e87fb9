"""The blocks of code in a manual's pages, and running them as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.processes import require_tool


def blocks_of(page, languages="python|sh"):
    """Each block as its language and its code."""
    found = re.findall(rf"^```({languages})\n(.*?)^```$", page.read_text(), re.M | re.S)
    return [list(block) for block in found]


def run(name, blocks, server, folder, monkeypatch):
    """In order, in one folder and one Python namespace."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("DRIFTGRAPH_URL", server.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    # Makes an HTTP error fail the block.
    (folder / ".curlrc").write_text("fail-with-body\n")
    monkeypatch.setenv("CURL_HOME", str(folder))
    before, namespace = _stream_ids(server), {"__name__": "example"}
    try:
        for language, code in blocks:
            code = code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
            if language == "python":
                exec(compile(code, name, "exec"), namespace)
                continue
            if "curl" in code:
                require_tool("curl")
            shell = ["bash", "-e", "-o", "pipefail", "-c", code]
            done = subprocess.run(shell, capture_output=True, text=True, stdin=subprocess.DEVNULL)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    finally:
        # Pages may use the same ids.
        for stream_id in _stream_ids(server) - before:
            server.http.delete(f"/v1/streams/{stream_id}")


def _stream_ids(server):
    return {info["id"] for info in server.http.get("/v1/streams?limit=1000").json()["streams"]}
