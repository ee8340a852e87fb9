"""Under a sub-path behind a real nginx, set up as the manual says."""

import gzip
import json
import re
import zlib
from contextlib import suppress
from types import SimpleNamespace

import httpx
import pytest

from tests.deploy.files import ROOT
from tests.jobs.calls import QUICK, body_of
from tests.support.processes import Server, _Process, free_port, require_tool
from tests.support.streams import Subscriber, body, correlated, ok, post, refusal

GZIP = {"Content-Encoding": "gzip", "Content-Type": "application/json"}
LIMIT = 2**20


class Nginx(_Process):
    """The manual's block, which strips /driftgraph. `keeping` is a port that passes it on."""

    def __init__(self, folder, upstream):
        self.folder, self.port, self.keeping = folder / "nginx", free_port(), free_port()
        manual = (ROOT / "docs/guides/production.md").read_text()
        block = re.search(r"```nginx\n(.*?)```", manual, re.S)[1]
        blocks = (block.replace("127.0.0.1:8000/", f"127.0.0.1:{upstream}{end}") for end in "/ ")
        self._servers = [
            f"server {{ listen 127.0.0.1:{port}; {block} }}"
            for port, block in zip((self.port, self.keeping), blocks, strict=True)
        ]

    def start(self):
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        lines = [*(f"{kind}_temp_path {kind};" for kind in kinds), "access_log off;"]
        self.folder.mkdir()
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; error_log stderr; events {}\n"
            f"http {{ {' '.join(lines + self._servers)} }}"
        )
        self._spawn([require_tool("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])
        return self.wait_ready()

    def _answers(self):
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{self.port}/", trust_env=False)


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    require_tool("nginx")
    folder, env = tmp_path_factory.mktemp("proxy"), {"DRIFTGRAPH_MAX_BODY_BYTES": LIMIT}
    with (
        Server(folder, "--root-path", "/driftgraph/", env=env) as server,
        Nginx(folder, server.port) as proxy,
    ):
        yield proxy


@pytest.fixture(params=["port", "keeping"])
def http(request, nginx):
    origin = f"http://127.0.0.1:{getattr(nginx, request.param)}"
    with httpx.Client(
        base_url=f"{origin}/driftgraph", headers={"Origin": origin}, trust_env=False, timeout=120
    ) as client:
        yield client


def follow(http, link):
    return http.get(http.base_url.join(link)).raise_for_status()


def test_the_page_the_docs_and_locations_stay_under_the_sub_path(http):
    for page in ("/", "/docs"):
        links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", http.get(page).text)
        assert len([follow(http, link) for link in links]) > 3
    assert ok(http.get("/openapi.json"))["servers"] == [{"url": "/driftgraph"}]
    accepted = http.post("/v1/jobs", json=body_of("tgl", QUICK))
    assert follow(http, accepted.headers["Location"]).json()["id"] == ok(accepted, 202)["id"]


def test_its_own_page_may_write_and_subscribe_and_no_other(http, path):
    post(http, path, correlated(3))
    proxy = SimpleNamespace(ws_url=str(http.base_url).replace("http", "ws", 1).rstrip("/"))
    with Subscriber(proxy, path, origin=http.headers["Origin"]) as subscriber:
        subscriber.reach(post(http, path, correlated(3))["seq"])
    other_port = {"Origin": "http://127.0.0.1:1"}
    for headers in (
        {"Origin": "https://elsewhere.example"},
        other_port | {"Sec-Fetch-Site": "same-site"},
        other_port | {"X-Forwarded-Port": str(http.base_url.port)},
    ):
        refusal(http.get(path, headers=headers), 403)
    # The sub-path is taken off once, for the gate and the router alike.
    twice = http.get(f"/driftgraph{path}", headers={"Origin": "https://elsewhere.example"})
    assert twice.status_code in (403, 404)


def test_head_answers_as_get_does(http, path):
    post(http, path, correlated(3))
    for each in ("/", "/docs", "/healthz", "/readyz", f"{path}/graph", f"{path}.none"):
        head, get = http.head(each), http.get(each)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["Content-Length"] == get.headers["Content-Length"]
    assert http.post("/healthz").headers["Allow"] == "GET, HEAD"


def test_compressed_bodies(http, path):
    text = json.dumps(body(correlated(4000))).encode()
    packed, joined = gzip.compress(text), gzip.compress(text[:99]) + gzip.compress(text[99:])

    def send(content, encoding="gzip"):
        headers = GZIP | {"Content-Encoding": encoding}
        return http.post(f"{path}/samples", content=content, headers=headers)

    assert "cut short" in refusal(send(packed[:-3]), 400)
    assert "not compressed" in refusal(send(text), 400)
    assert "gzip" in refusal(send(packed, "br"), 415)
    assert "MAX_BODY_BYTES" in refusal(send(gzip.compress(text.ljust(LIMIT + 1))), 413)
    whole = (
        send(gzip.compress(text.ljust(LIMIT))),
        send(joined),
        send(zlib.compress(text), "deflate"),
    )
    assert [ok(answer)["seq"] for answer in whole] == [4000, 8000, 12_000]
    job = gzip.compress(json.dumps(body_of("tgl", QUICK)).encode())
    ok(http.post("/v1/jobs", content=job, headers=GZIP), 202)
