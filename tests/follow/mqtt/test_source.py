import itertools
import json
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from paho.mqtt import publish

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
