"""The WebSocket."""

import socket

import pytest
from websockets.exceptions import ConnectionClosed

from tests.support.streams import Subscriber, correlated, fitted, ok, post, rewired, weights_of


def test_applying_the_updates_gives_the_graph_at_each_seq(server, http, path):
    rows = correlated(200, d=8)
    post(http, path, rows[:3])
    with Subscriber(server, path) as subscriber:
        assert subscriber.receive()["type"] == "snapshot"
        for seq in range(10, 201, 10):
            post(http, path, rows[subscriber.seq : seq])
            subscriber.reach(seq)
            assert subscriber.weights == weights_of(ok(http.get(f"{path}/graph")))
        assert any(update["removed"] for update in subscriber.of_type("update"))


def test_merged_updates_keep_the_last_and_every_change(server, http, path):
    rows = rewired(1500, changes=3)
    expected = [change.seq for change in fitted(rows).changes_]
    assert len(expected) >= 2
    post(http, path, rows[:1])
    with Subscriber(server, path, "?max_rate=1") as subscriber:
        subscriber.receive()
        for start in range(1, len(rows), 100):
            post(http, path, rows[start : start + 100])
        subscriber.reach(len(rows))
    assert len(subscriber.of_type("update")) < 30
    assert subscriber.weights == weights_of(ok(http.get(f"{path}/graph")))
    stored = ok(http.get(f"{path}/changes"))["changes"]
    assert [change["seq"] for change in stored] == expected
    assert subscriber.of_type("change") == [{"type": "change"} | change for change in stored]
    with Subscriber(server, path, f"?since={expected[0]}") as late:
        assert late.receive()["seq"] == len(rows)
        while len(late.of_type("change")) < len(expected) - 1:
            late.receive()
        assert [change["seq"] for change in late.of_type("change")] == expected[1:]


def test_a_subscriber_waits_for_the_first_sample_and_hears_of_deletion(server, http, path):
    ok(http.put(path), 201)
    with Subscriber(server, path) as subscriber:
        assert subscriber.receive()["graph"]["nodes"] == []
        post(http, path, correlated(50))
        subscriber.reach(50)
        assert subscriber.weights == weights_of(ok(http.get(f"{path}/graph"))) != {}
        http.delete(path)
        post(http, path, correlated(60))
        assert subscriber.receive()["type"] == "deleted"


@pytest.mark.parametrize(("query", "status"), [("", 404), ("?max_rate=0", 422), ("?since=x", 422)])
def test_a_refusal_says_why(server, path, query, status):
    with Subscriber(server, path, query) as subscriber:
        assert subscriber.receive()["status"] == status
        with pytest.raises(ConnectionClosed) as closed:
            subscriber.receive()
    assert closed.value.rcvd.code == 4000 + status


def test_a_subscriber_that_stops_reading_holds_nothing_up_and_then_catches_up(server, http, path):
    # Long names make each update about 2 MB, so the buffers fill at once.
    nodes = [f"{number:0250}" for number in range(90)]
    ok(http.put(path, json={"nodes": nodes, "params": {"alpha": 0.001, "prepare": False}}), 201)
    rows = correlated(240, d=90)
    post(http, path, rows[:200])
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    narrow.connect(("127.0.0.1", server.port))
    with Subscriber(server, path, sock=narrow, max_queue=1) as slow:
        with Subscriber(server, path) as quick:
            for seq in range(201, 241):
                post(http, path, rows[seq - 1])
                quick.reach(seq)
        slow.reach(240)
    assert slow.weights == quick.weights
    assert len(slow.messages) < len(quick.messages) / 2
