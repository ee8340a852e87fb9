"""Runs the `python` and `sh` blocks of the README and of each docs page, and checks their links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import require_tool

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.M | re.S)
ANY_BLOCK = re.compile(r"^```.*?^```$", re.M | re.S)


def name(page):
    return page.name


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


def prose(page):
    return ANY_BLOCK.sub("", page.read_text())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_local_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []
