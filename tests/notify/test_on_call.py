"""From a real Prometheus to a real Alertmanager and a webhook, through what goes wrong."""

import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from driftgraph_app.client import Client
from driftgraph_app.streams.storage.keys import keys_of
from driftgraph_app.times import as_text
from tests.follow.programs import Follower, PrometheusServer, seq_of
from tests.notify.programs import SECRET, Alertmanager, Receiver
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import correlated, post

TYPES = "incident.opened", "incident.closed", "no_data.opened", "no_data.closed"
# Between the history and the first scrape, a plain selector would repeat its last value.
QUERY = "last_over_time(load[1s])"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder = tmp_path_factory.mktemp("on-call")
    with ExitStack() as stack:
        programs = RedisServer(folder), Alertmanager(folder), Receiver(folder)
        store, manager, receiver = map(stack.enter_context, programs)
        env = {
            "DRIFTGRAPH_REDIS_URL": store.url,
            "DRIFTGRAPH_ALERTMANAGER_URL": manager.url,
            "DRIFTGRAPH_WEBHOOK_URL": receiver.url,
            "DRIFTGRAPH_WEBHOOK_SECRET": SECRET,
            "DRIFTGRAPH_WEBHOOK_TYPES": ",".join(f"driftgraph.{each}" for each in TYPES),
        }
        server = stack.enter_context(Server(folder, env=env))
        client = stack.enter_context(Client(server.url))
        yield SimpleNamespace(
            store=store, manager=manager, receiver=receiver, server=server, client=client
        )


@pytest.fixture
def source(tmp_path):
    """A Prometheus with ten minutes of four gauges. The first is far off while `fault` is set."""
    rng, fault, registry = np.random.default_rng(0), threading.Event(), CollectorRegistry()
    gauge = Gauge("load", "", ["pod"], registry=registry)
    for n, pod in enumerate("abcd"):
        gauge.labels(pod).set_function(lambda n=n: rng.normal() + 30 * (fault.is_set() and not n))
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    job = {
        "job_name": "pods",
        "scrape_interval": "250ms",
        "static_configs": [{"targets": [f"127.0.0.1:{exporter.server_port}"]}],
        "metric_relabel_configs": [{"action": "labeldrop", "regex": "job|instance"}],
    }
    past = range(int(time.time()) - 600, int(time.time()))
    history = {f'load{{pod="{pod}"}}': [(at, rng.normal()) for at in past] for pod in "abcd"}
    with exporter, PrometheusServer(tmp_path, history, {"scrape_configs": [job]}) as prometheus:
        yield prometheus.url, fault
        exporter.shutdown()


def firing(system, stream, /, **labels):
    found = system.manager.alerts(stream)
    return [each for each in found if labels.items() <= each["labels"].items()]


def told(system, stream, incident):
    events = (request["event"] for request in system.receiver.requests(stream))
    return [each for each in events if each["data"].get("incident") == incident]


def within_a_minute(condition):
    return wait_until(condition, 60, 0.2)


def test_an_incident_fires_while_it_lasts_and_a_dead_follower_is_noticed(system, source, tmp_path):
    (url, fault), client, server = source, system.client, system.server
    flags = "--query", QUERY, "--step", "1s", "--delay", "1s", "--since", "9m", "--stream", "pods"
    with Follower(tmp_path, "prometheus", url, "--url", server.url, *flags) as follower:
        follower.wait_for(lambda: seq_of(server, "pods") > 500)
        assert client.set_labels("pods", team="db").expect_every == "1s"
        client.add_event("pods", "deploy", "v2")
        fault.set()
        (alert,) = within_a_minute(lambda: firing(system, "pods", node='load{pod="a"}', team="db"))
        labels, number = alert["labels"], int(alert["labels"]["incident"])
        assert (labels["alertname"], labels["severity"]) == ("DriftgraphAlert", "critical")
        assert "load (a) has risen" in alert["annotations"]["summary"]
        assert 'after the deploy "v2"' in alert["annotations"]["summary"]
        assert "likeliest cause is load" in alert["annotations"]["diagnosis"]

        system.manager.kill()
        system.manager.start()
        within_a_minute(lambda: firing(system, "pods", **labels))
        server.kill()
        restarted = as_text(time.time())
        server.start()
        follower.kill()
        within_a_minute(lambda: firing(system, "pods", alertname="DriftgraphNoData", team="db"))
        (again,) = firing(system, "pods", **labels)
        assert again["updatedAt"] > restarted and again["startsAt"] == alert["startsAt"]
        metrics = server.http.get("/metrics").text
        assert 'stream_open_incidents{severity="critical",stream="pods"} 1' in metrics
        assert 'stream_silent{stream="pods"} 1' in metrics

        follower.start()
        within_a_minute(lambda: not firing(system, "pods", alertname="DriftgraphNoData"))
        assert firing(system, "pods", **labels) or client.incident("pods", number).outcome
        fault.clear()
        closed = follower.wait_for(lambda: client.incident("pods", number).closed)
        within_a_minute(lambda: not firing(system, "pods", incident=str(number)))
    within_a_minute(lambda: len(told(system, "pods", number)) == 2)
    events = [*told(system, "pods", number), *told(system, "pods", None)[:2]]
    assert [each["type"].removeprefix("driftgraph.") for each in events] == list(TYPES)
    assert [each["data"]["closed"] for each in events[:2]] == [None, closed]


def test_a_trial_pages_no_one(system, tmp_path):
    rows, past = correlated(600, 4), range(int(time.time()) - 610, int(time.time()) - 10)
    rows[570:, 0] += 30
    history = {f"m{n}": list(zip(past, rows[:, n], strict=True)) for n in range(4)}
    flags = "--query", 'last_over_time({__name__=~"m."}[1s])', "--step", "1s", "--since", "1h"
    with PrometheusServer(tmp_path, history) as prometheus:
        flags = "prometheus", prometheus.url, "--url", system.server.url, "--once", *flags
        for name, more in ("trial", ["--no-page"]), ("once", []):
            with Follower(tmp_path, *flags, "--stream", name, *more) as follower:
                assert follower.process.wait(90) == 0
            assert ("may page" in follower.log()) == (not more)
            assert system.client.incidents(name) and not system.client.stream(name).expect_every
    within_a_minute(lambda: firing(system, "once"))
    assert firing(system, "trial") == []


def faulty(**spans):
    """Rows in which each of these nodes sends no value for a while."""
    rows = correlated(700, 6)
    for node, span in spans.items():
        rows[span, int(node[1])] = np.nan
    return rows


def waiting(system, stream):
    return len((system.store.client.hget(keys_of(stream).meta, "unsent") or b"").split())


@pytest.mark.parametrize("clock", ["utc", "west", "seq"])
def test_only_what_outlasts_the_maintenance_is_sent(system, path, clock):
    client, name, now = system.client, path[12:], time.time() - 8 * 3600 * (clock == "west")
    rows = faulty(x1=slice(400, 440), x4=slice(560, None))
    times = [as_text(now - 700 + row) for row in range(700)]

    def send(start, stop):
        client.send(name, rows[start:stop], times=times[start:stop], history=False)

    send(0, 380)
    start, end = (391, 650) if clock == "seq" else (times[390], times[649])
    event = client.add_event(name, "maintenance", start=start, end=end)
    send(380, 590)
    first, second = client.incidents(name)
    assert (first.outcome, second.outcome, second.events) == ("recovered", None, [event])
    wait_until(lambda: waiting(system, name) == 1)
    assert firing(system, name) == system.receiver.requests(name) == []
    send(590, 700)
    within_a_minute(lambda: told(system, name, 2) and firing(system, name))
    assert [alert["labels"]["node"] for alert in firing(system, name)] == ["x4"]
    assert told(system, name, 1) == []


def test_a_deploy_is_quiet_for_its_nodes_until_it_is_deleted(system, path):
    client, name, rows = system.client, path[12:], faulty(x1=slice(400, None), x4=slice(450, None))
    client.send(name, rows[:380])
    event = client.add_event(name, "deploy", "v3", end="1h", nodes="x[01]")
    client.send(name, rows[380:480])
    assert [each["labels"]["node"] for each in within_a_minute(lambda: firing(system, name))] == [
        "x4"
    ]
    wait_until(lambda: waiting(system, name) == 1)
    client.delete_event(name, event.id)
    within_a_minute(lambda: firing(system, name, node="x1"))


def test_an_incident_of_a_backlog_is_sent_once_it_goes_on_in_live_rows(system, path):
    http, name, rows = (
        system.server.http,
        path[12:],
        faulty(x1=slice(400, 440), x4=slice(560, None)),
    )
    post(http, path, rows[:590], params={"history": "true"})
    assert len(system.client.incidents(name)) == 2 and not waiting(system, name)
    post(http, path, rows[590:600])
    (alert,) = within_a_minute(lambda: firing(system, name))
    assert alert["labels"]["node"] == "x4"
