"""Keys, origins and limits."""

import base64
import json
import socket
import subprocess

import pytest
from websockets.exceptions import InvalidStatus

from tests.support.processes import COMMAND, Server, clean_environment, wait_until
from tests.support.streams import Subscriber, body, correlated, ok, post, refusal

WRITER, READER = ({"Authorization": f"Bearer {key}"} for key in ("write-secret", "read-secret"))
PATH = "/v1/streams/guarded"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    env = {
        "DRIFTGRAPH_API_KEYS": "old-secret, write-secret",
        "DRIFTGRAPH_READ_KEYS": "read-secret",
        "DRIFTGRAPH_LOG_LEVEL": "debug",
        "DRIFTGRAPH_MAX_STREAMS": 2,
        "DRIFTGRAPH_MAX_SUBSCRIBERS": 2,
        "DRIFTGRAPH_MAX_BODY_BYTES": 100_000,
        "DRIFTGRAPH_MAX_REQUEST_WORK": 5000,
        "DRIFTGRAPH_BODY_TIMEOUT_S": 0.5,
        "DRIFTGRAPH_METRICS_STREAMS": 1,
    }
    with Server(tmp_path_factory.mktemp("guarded"), env=env) as server:
        post(server.http, PATH, correlated(20), headers=WRITER)
        yield server


def test_every_data_route_needs_a_key_and_every_write_a_writing_key(guarded):
    paths = ok(guarded.http.get("/openapi.json"))["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path[-1] != "z"]
    assert len(routes) > 20
    for method, route in routes:
        url = route.replace("{id}", "guarded")
        refusal(guarded.http.request(method, url), 401)
        refusal(guarded.http.request(method, url, headers={"Authorization": "Bearer no"}), 401)
        status = guarded.http.request(method, url, headers=READER).status_code
        asks = url.endswith(("/interpolate", "/compare", "/backtest"))
        assert (status == 403) == (method != "get" and not asks), route
    for open_path in ("/", "/docs", "/healthz", "/readyz"):
        assert guarded.http.get(open_path).status_code == 200


def test_a_websocket_takes_its_key_in_a_header_or_a_subprotocol_but_not_the_url(guarded):
    encoded = base64.urlsafe_b64encode(b"read-secret").decode().rstrip("=")
    for options in (
        {"additional_headers": READER},
        {"subprotocols": ["driftgraph", f"bearer.{encoded}"]},
    ):
        with Subscriber(guarded, PATH, **options) as subscriber:
            assert subscriber.receive()["type"] == "snapshot"
    with pytest.raises(InvalidStatus, match="401"), Subscriber(guarded, PATH, "?key=read-secret"):
        pass


def test_logs_are_json_with_request_ids_and_without_keys(guarded):
    sent = guarded.http.get("/v1/streams/write-secret", headers=WRITER | {"X-Request-ID": "r-1"})
    assert sent.headers["X-Request-ID"] == "r-1"
    wait_until(lambda: "r-1" in guarded.log())
    lines = [json.loads(line) for line in guarded.log().splitlines()]
    assert [line["status"] for line in lines if line.get("request_id") == "r-1"] == [404]
    assert "secret" not in guarded.log()


def test_size_and_work_limits(guarded):
    def send(**options):
        return guarded.http.post(f"{PATH}/samples", headers=WRITER, **options)

    assert "MAX_BODY_BYTES" in refusal(send(content=b" " * 100_001), 413)
    assert "MAX_BODY_BYTES" in refusal(send(content=iter([b" " * 60_000] * 2)), 413)
    assert "at most 100 rows" in refusal(send(json=body(correlated(101))), 413)
    with socket.create_connection(("127.0.0.1", guarded.port), timeout=10) as stalled:
        head = f"POST {PATH}/samples HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n"
        stalled.sendall(f"{head}Authorization: Bearer write-secret\r\n\r\n".encode())
        assert stalled.recv(12) == b"HTTP/1.1 408"


def test_stream_subscriber_and_label_limits(guarded):
    ok(guarded.http.put("/v1/streams/second", headers=WRITER), 201)
    third = guarded.http.put("/v1/streams/third", headers=WRITER)
    assert "MAX_STREAMS" in refusal(third, 429)
    assert third.headers["Retry-After"]

    def metrics():
        return guarded.http.get("/metrics", headers=READER).text

    assert 'stream="guarded"' in metrics() and 'stream="second"' not in metrics()
    wait_until(lambda: "driftgraph_subscribers 0" in metrics())

    def subscribe():
        return Subscriber(guarded, PATH, additional_headers=READER)

    with subscribe(), subscribe(), pytest.raises(InvalidStatus, match="503"), subscribe():
        pass


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_without_keys_another_origin_can_neither_write_nor_read(server, path, headers):
    refusal(server.http.post(f"{path}/samples", content='{"values":[1]}', headers=headers), 403)
    refusal(server.http.get("/v1/streams", headers=headers), 403)
    refusal(server.http.get(path, headers={"Origin": server.url}), 404)


def test_without_keys_another_origin_cannot_subscribe(server, path):
    foreign = "https://elsewhere.example"
    with pytest.raises(InvalidStatus, match="403"), Subscriber(server, path, origin=foreign):
        pass


def test_without_keys_it_will_not_listen_beyond_loopback(tmp_path):
    command = [*COMMAND, "serve", "--host", "0.0.0.0", "--port", "0"]
    done = subprocess.run(
        command, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1
    assert "DRIFTGRAPH_API_KEYS" in done.stderr
