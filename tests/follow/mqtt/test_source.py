import itertools
import json
import re
import signal
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from paho.mqtt import client as paho
from paho.mqtt import publish

from tests.faults.proxy import Proxy
from tests.follow.programs import Follower, Mosquitto, seq_of, stored
from tests.support.processes import Server, free_port, require_tool


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@contextmanager
def publishing(broker, messages, **access):
    """Publishes `messages(n, now)` 20 times a second. Yields the (n, now) that the broker took."""
    stop, taken = threading.Event(), []

    def work():
        for n in itertools.count():
            if stop.wait(0.05):
                return
            now = time.time()
            batch = [(topic, payload, 1) for topic, payload in messages(n, now).items()]
            try:
                publish.multiple(batch, "127.0.0.1", broker.port, **access)
            except Exception:
                continue
            taken.append((n, now))

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield taken
    finally:
        stop.set()
        thread.join()


def following(folder, source, server, stream, *more, env=None):
    place = ["--stream", stream, "--url", server.url]
    return Follower(
        folder, "mqtt", source, "--topic", "p/#", "--step", "200ms", *place, *more, env=env
    )


def more_rows(follower, server, stream, count=5):
    goal = seq_of(server, stream) + count
    follower.wait_for(lambda: seq_of(server, stream) >= goal)


def test_topics_on_one_grid_through_kills(tmp_path, broker, server, stream):
    def messages(n, now):
        slow = {} if n % 16 else {"p/slow": n}
        return {"p/flow": n, "p/pump": json.dumps({"rpm": 5, "ts": now}), "p/s": "idle"} | slow

    for topic in ("p/old", "p/flow"):
        publish.single(topic, -1e9, 1, True, "127.0.0.1", broker.port)
    with publishing(broker, messages), following(tmp_path, broker.url, server, stream) as follower:
        more_rows(follower, server, stream)
        for side in (follower, broker):
            side.kill()
            side.start()
            more_rows(follower, server, stream, 8)
    times, columns = stored(server, stream)
    assert sorted(columns) == ["p/flow", "p/pump.rpm", "p/slow"]
    steps = times * 5
    assert (np.diff(times) > 0).all()
    assert np.allclose(steps, steps.round(), rtol=0, atol=1e-4)
    assert abs(times[-1] - time.time()) < 60
    flow, slow = (columns[name][np.isfinite(columns[name])] for name in ("p/flow", "p/slow"))
    assert flow.min() >= 0
    assert (np.diff(flow) > 0).all()
    assert 0 < len(set(slow)) == len(slow) < len(flow)
    assert "one on 'p/s', as it is neither" in follower.log()
    assert "is lost" in follower.log()


def test_timed_readings_outlast_the_follower_and_the_service(tmp_path, broker, stream):
    def messages(n, now):
        return {"p/a": json.dumps({"at": now, "n": n, "m": n % 7})}

    with Server(tmp_path) as service:
        timed = ["--time-field", "at", "--delay", "3s"]
        with following(tmp_path, broker.url, service, stream, *timed) as follower:
            follower.wait_for("Subscribed")
            with publishing(broker, messages) as taken:
                more_rows(follower, service, stream)
                follower.kill()
                time.sleep(3.5)
                more_rows(follower.start(), service, stream)
                service.kill()
                follower.wait_for("Waiting: no answer")
                service.start()
            expected = {}
            for n, now in taken:
                expected.setdefault(round(now * 1e6) // 200_000, []).append(n)
            follower.wait_for(lambda: seq_of(service, stream) >= len(expected))
        times, columns = stored(service, stream)
    assert np.rint(times * 5).tolist() == list(expected)
    assert columns["p/a.n"].tolist() == pytest.approx([np.mean(n) for n in expected.values()])


class Gateway(Proxy):
    """Has Mosquitto send no more than 32 unacknowledged messages, whatever a client asks for."""

    unavailable = 0

    def _carry(self, client):
        connect = client.recv(65536)
        if self.unavailable:
            self.unavailable -= 1
            with client:
                return client.sendall(b"\x20\x03\0\x88\0" if connect[8] == 5 else b"\x20\x02\0\x03")
        self._relay(client, connect.replace(b"\x21\xff\xff", b"\x21\x00\x20"))


@contextmanager
def device(broker):
    """Yields a function that publishes its fields as JSON."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    yield lambda topic, **fields: client.publish(topic, json.dumps(fields), 1).wait_for_publish()
    client.disconnect()
    client.loop_stop()


@pytest.mark.parametrize(("event", "queue"), [("second copy", 1000), ("kill", 50_000)])
def test_a_cap_loses_nothing(tmp_path, server, stream, event, queue):
    """At 500 messages a second. A row's means show which of them it holds."""
    sent, stop = {}, threading.Event()

    def work(send):
        start = time.time()
        for n in itertools.count():
            if stop.wait(max(0, start + n / 500 - time.time())):
                return
            at = round(start + n / 500, 4)
            send("p/a", at=at, x=(x := 2 ** (n % 40)), n=n)
            sent.setdefault(round(at * 1e6) // 200_000, []).append((x, n))

    timed = "--time-field", "at", "--delay", "1s" if event == "kill" else "2500ms"
    conf = "allow_anonymous true", f"max_queued_messages {queue}"
    with Mosquitto(tmp_path, *conf) as broker, Gateway(broker.port) as cap, device(broker) as send:
        cap.unavailable, url = 2, f"127.0.0.1:{cap.port}"
        publisher = threading.Thread(target=work, args=[send])
        with following(tmp_path, url, server, stream, *timed) as one:
            one.wait_for("Subscribed")
            publisher.start()
            try:
                more_rows(one, server, stream, 1)
                if event == "kill":
                    one.kill()
                with following(tmp_path, url, server, stream, *timed) as other:
                    other.wait_for("Subscribed")
                    if event == "second copy":
                        # As on a busy machine. The newer copy lacks what overflowed the queue.
                        one.process.send_signal(signal.SIGSTOP)
                        time.sleep(5)
                        one.process.send_signal(signal.SIGCONT)
                        more_rows(one, server, stream, 1)
                    one.stop()
                    stop.set()
                    publisher.join()
                    other.wait_for(lambda: seq_of(server, stream) >= len(sent))
            finally:
                stop.set()
    times, columns = stored(server, stream)
    assert np.rint(times * 5).tolist() == list(sent)
    means = np.array([np.mean(row, axis=0) for row in sent.values()])
    np.testing.assert_allclose(np.c_[columns["p/a.x"], columns["p/a.n"]], means, rtol=1e-12)
    assert "Waiting: " in one.log() and "Server unavailable" in one.log()
    assert "are left out" not in one.log() + other.log()


def test_a_backlog_is_kept_and_what_is_too_late_is_counted(tmp_path, broker, server, stream):
    def late():
        metrics = server.http.get("/metrics").text
        return float(re.search(r"^driftgraph_late_readings_total (.*)", metrics, re.M)[1])

    more = "--time-field", "at", "--delay", "1s", "--client-id", "mill-1", "--name-field", "dev"
    start, before = time.time() // 1 - 100.1, late()
    with following(tmp_path, broker.url, server, stream, *more) as follower, device(broker) as send:
        follower.wait_for("Subscribed")
        send("p/x", dev="a", at=start, v=0)
        more_rows(follower, server, stream, 1)
        # Back from an outage: the present first, and then the buffers, slowly and one by one.
        send("p/x", dev="a", at=time.time(), v=-1)
        for name, n in itertools.product("ab", range(1, 41)):
            send("p/x", dev=name, at=start + n, v=n)
            time.sleep(0.02)
        follower.wait_for(lambda: seq_of(server, stream) == 42)
        for n in range(3):
            send("p/x", dev="c", at=time.time() - 20, v=n)
        follower.wait_for(lambda: late() == before + 3)
    columns = stored(server, stream)[1]
    assert columns["p/x/a.v"].tolist() == [*range(41), -1]
    assert columns["p/x/b.v"][1:-1].tolist() == list(range(1, 41))
    assert "--delay 32s would keep them" in follower.log()
    assert " as mill-1 " in broker.log()


def test_a_held_value_and_a_shared_topic(run, broker, server, stream, monkeypatch):
    monkeypatch.setattr("driftgraph_app.follow.mqtt.source.FIRST_LOOK_S", 0.1)
    start = time.time() // 1 - 100

    def messages(n, now):
        if seq_of(server, stream):
            return {"p/all": json.dumps({"at": now, "device_id": "ab"[n % 2], "t": n})}
        changes = {0.1: 0, 0.9: 1, 3.5: 0, 12.5: 1}
        return {"p/s": json.dumps([{"at": start + t, "on": on} for t, on in changes.items()])}

    with publishing(broker, messages):
        place = "--stream", stream, "--url", server.url, "--time-field", "at", "--delay", "0"
        done = run("follow", "mqtt", broker.url, "--topic", "p/#", "--hold", "4s", *place)
    times, columns = stored(server, stream)
    assert (times[:13] - start).tolist() == [*range(8), *range(12, 17)]
    assert columns["p/s.on"][:13].tolist() == [0.5, 1, 1, *[0] * 5, *[1] * 5]
    assert (done.code, "--name-field device_id" in done.err) == (1, True)


def test_tls_and_a_password(run, tmp_path, certificate, server, stream):
    users = tmp_path / "users"
    users.write_text("me:s3cret\n")
    subprocess.run([require_tool("mosquitto_passwd"), "-U", users], check=True)
    settings = f"certfile {certificate[0]}", f"keyfile {certificate[1]}", f"password_file {users}"
    with Mosquitto(tmp_path, *settings) as guarded:
        url, trust = guarded.url.replace("mqtt", "mqtts"), ["--ca-file", certificate[0]]
        command = ["follow", "mqtt", url, "--topic", "#", "--stream", stream, "--url", server.url]
        assert "see --ca-file" in run(*command).err
        assert "check --user" in run(*command, *trust, "--user", "me").err
        secret = {"DRIFTGRAPH_SOURCE_PASSWORD": "s3cret"}
        with following(tmp_path, url, server, stream, *trust, "--user", "me", env=secret) as each:
            each.wait_for("Subscribed")


def test_too_many_series(run, broker, server, stream, monkeypatch):
    monkeypatch.setattr("driftgraph_app.follow.mqtt.source.FIRST_LOOK_S", 0.1)
    with publishing(broker, lambda n, now: {"p": json.dumps(dict.fromkeys(range(501), n))}):
        place = ["--stream", stream, "--url", server.url]
        done = run("follow", "mqtt", broker.url, "--topic", "#", *place)
    assert "501 series" in done.err
    assert "Narrow the filter" in done.err
    assert server.http.get(f"/v1/streams/{stream}").status_code == 404


@pytest.mark.parametrize(
    ("topic", "message"),
    [("a/#/b", "not a filter"), ("a+", "not a filter"), ("", "not a filter"), ("a", "no answer")],
)
def test_refusals(run, server, stream, monkeypatch, topic, message):
    monkeypatch.setattr("driftgraph_app.follow.loop.FIRST_CONTACT_S", 0.1)
    place = ["--stream", stream, "--url", server.url]
    done = run("follow", "mqtt", f"127.0.0.1:{free_port()}", "--topic", topic, *place)
    assert done.code == 1
    assert message in done.err
