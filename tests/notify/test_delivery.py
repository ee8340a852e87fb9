"""Alerts on their way from two servers on a Redis Cluster to Alertmanager and a webhook."""

import asyncio
import subprocess
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from driftgraph_app.client import Client
from driftgraph_app.follow.target import Target
from driftgraph_app.notify import outbox
from driftgraph_app.redis import Router
from driftgraph_app.settings import Settings
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.keys import keys_of
from driftgraph_app.streams.storage.records import TimedRows
from driftgraph_app.streams.storage.store import Append
from driftgraph_app.tables.align import Aligned
from tests.notify.programs import SECRET, Alertmanager, Receiver
from tests.support.processes import COMMAND, Server, clean_environment, wait_until
from tests.support.streams import correlated, fitted, ok, post, rewired
from tests.support.topologies import RedisCluster

ROWS = rewired(1500, changes=2)


@pytest.fixture(scope="module")
def seqs():
    found = [change.seq for change in fitted(ROWS).changes_]
    assert len(found) >= 2
    return found


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notify")
    with ExitStack() as stack:
        programs = RedisCluster(folder, replicas=False), Alertmanager(folder), Receiver(folder)
        store, manager, receiver = map(stack.enter_context, programs)
        env = {
            "DRIFTGRAPH_REDIS_URL": store.url,
            "DRIFTGRAPH_ALERTMANAGER_URL": manager.url,
            "DRIFTGRAPH_WEBHOOK_URL": f"{receiver.url}/hook?token=s3cret",
            "DRIFTGRAPH_WEBHOOK_SECRET": f"whsec_b2xkIGtleQ==,{SECRET}",
            "DRIFTGRAPH_PUBLIC_URL": "https://graphs.example.org/",
        }
        servers = [stack.enter_context(Server(folder, env=env)) for _ in range(2)]
        yield SimpleNamespace(store=store, manager=manager, receiver=receiver, servers=servers)


@pytest.fixture
def stream(path):
    return path.rpartition("/")[2]


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"driftgraph_notifications_{name}"
        and sample.labels | labels == sample.labels
    )


def assert_delivered(system, stream, seqs, earlier=()):
    """Each alert once, to both, under one id. One may have been resolved since it was seen."""
    seen = {alert["labels"]["id"]: alert for alert in earlier}

    def arrived():
        seen.update((alert["labels"]["id"], alert) for alert in system.manager.alerts(stream))
        return min(len(seen), len(system.receiver.requests(stream))) >= len(seqs)

    wait_until(arrived, 60, 0.1)
    wait_until(lambda: arrived() and not metric(system.servers[0], "pending"), 60, 0.1)
    requests = sorted(system.receiver.requests(stream), key=lambda r: r["event"]["data"]["seq"])
    assert [request["event"]["data"]["seq"] for request in requests] == seqs
    assert sorted(seen) == sorted(request["id"] for request in requests)
    assert all(request["genuine"] for request in requests)
    return [seen[request["id"]] for request in requests], requests


def test_replicas_send_each_alert_once(system, path, stream, seqs):
    for start in range(0, len(ROWS), 50):
        post(system.servers[start // 50 % 2].http, path, ROWS[start : start + 50])
    alerts, requests = assert_delivered(system, stream, seqs)
    changes = ok(system.servers[0].http.get(f"{path}/changes"))["changes"]
    for change, alert, request in zip(changes, alerts, requests, strict=True):
        labels = {"stream": stream, "kind": change["kind"], "node": change["nodes"][0]}
        assert alert["labels"] | labels == alert["labels"]
        assert alert["annotations"]["summary"] == change["summary"]
        link = f"https://graphs.example.org/#/streams/{stream}?alert={change['seq']}"
        assert alert["generatorURL"] == request["event"]["data"]["url"] == link
        assert request["event"]["data"] | change == request["event"]["data"]


def test_history_and_imports_page_no_one(system, path, stream, seqs):
    http, now = system.servers[0].http, time.time()
    ages = [16 * 60 if seq < seqs[-1] else 14 * 60 for seq in range(1, len(ROWS) + 1)]
    moments = (datetime.fromtimestamp(now - age + row / 100, UTC) for row, age in enumerate(ages))
    times = [moment.isoformat() for moment in moments]
    post(http, path, ROWS, times)
    ok(http.post(f"{path}.copy/import", content=http.get(f"{path}/export").content), 201)
    post(http, f"{path}.numbers", ROWS, [now - age for age in ages])
    assert_delivered(system, f"{stream}.numbers", seqs[-1:])
    (alert,), (request,) = assert_delivered(system, stream, seqs[-1:])
    change = request["event"]["data"]
    assert change["since_time"] == times[change["since"] - 1]
    assert alert["annotations"]["description"].endswith(f" It began at {change['since_time']}.")
    assert system.receiver.requests(f"{stream}.copy") == []


def test_rows_after_an_exports_snapshot_page_no_one(system, path, stream, seqs):
    """As in a backup under load: the import has to apply them, and finds their alerts."""
    http = system.servers[0].http
    post(http, f"{path}-old", ROWS[: seqs[0]])
    export = ok(http.get(f"{path}-old/export"))
    export |= {"states": export["states"][:1], "history": [], "changes": [], "incidents": []}
    ok(http.post(f"{path}/import", json=export), 201)
    # Live rows would show that the imported incident goes on.
    post(http, path, ROWS[seqs[0] : seqs[1] - 1], params={"history": "true"})
    post(http, path, ROWS[seqs[1] - 1 :])
    assert [each["seq"] for each in ok(http.get(f"{path}/changes"))["changes"]] == seqs
    assert_delivered(system, stream, seqs[1:])


def jump():
    """Rows whose one alert comes within the last ten."""
    rows = correlated(400, 4)
    rows[390:, 0] += 15
    return rows


def clock(step_s, age_s, form=lambda moment: moment.replace(tzinfo=None).isoformat()):
    seconds = (time.time() - age_s - step_s * back for back in range(399, -1, -1))
    return [form(datetime.fromtimestamp(second, UTC)) for second in seconds]


def assert_paged(system, stream, live, history):
    """Each stream has alerts. Those of `live` are sent, and the others counted."""
    http = system.servers[0].http
    alerts = {
        name: ok(http.get(f"/v1/streams/{stream}.{name}/changes"))["changes"]
        for name in [*live, *history]
    }
    assert [name for name, found in alerts.items() if not found] == []
    for name in live:
        assert_delivered(system, f"{stream}.{name}", [change["seq"] for change in alerts[name]])
    assert not any(system.receiver.requests(f"{stream}.{name}") for name in history)
    return sum(len(alerts[name]) for name in history)


def withheld(system):
    labels = {"target": "webhook", "outcome": "withheld"}
    return sum(metric(server, "total", **labels) for server in system.servers)


def test_live_rows_page_in_any_clock(system, path, stream):
    live = {
        "west": clock(1, 8 * 3600),
        "east": clock(1, -9 * 3600),
        "dates": clock(86_400, 86_400, lambda moment: moment.date().isoformat()),
        "hours": clock(3600, 7200),
        "millis": clock(1, 5 * 3600, lambda moment: round(moment.timestamp() * 1000)),
        "back": clock(1, 0)[:385] + clock(1, 3600)[385:],
    }
    history = {"old": clock(60, 86_400), "weeks": clock(86_400, 21 * 86_400)}
    before, (one, other) = withheld(system), (server.http for server in system.servers)
    for name, times in (live | history).items():
        for http, part in ((one, slice(380)), (other, slice(380, 390)), (one, slice(390, 400))):
            post(http, f"{path}.{name}", jump()[part], times[part])
    post(one, f"{path}.upload", jump(), live["west"])
    post(one, f"{path}.ahead", jump(), clock(600, -30 * 86_400))
    post(one, f"{path}.marked", jump(), params={"history": "true"})
    post(one, f"{path}.vouched", jump(), live["west"], params={"history": "false"})
    count = assert_paged(
        system, stream, [*live, "vouched"], [*history, "upload", "ahead", "marked"]
    )
    wait_until(lambda: withheld(system) == before + count)


def test_a_replay_pages_no_one_and_a_live_pipe_does(system, stream, tmp_path):
    def lines(times):
        rows = [",".join(map(str, row)) + "\n" for row in [list("abcd"), *jump().tolist()]]
        return (
            [f"{t},{row}" for t, row in zip(["time", *times], rows, strict=True)] if times else rows
        )

    def start(name, *words):
        command = [*COMMAND, "send", *words, "--stream", f"{stream}.{name}"]
        env = clean_environment({"DRIFTGRAPH_URL": system.servers[0].url})
        return subprocess.Popen(command, env=env, stdin=subprocess.PIPE, text=True)

    for name, times in {"hours": clock(1, 7200), "bare": None, "fresh": clock(1, 0)}.items():
        (tmp_path / "rows.csv").write_text("".join(lines(times)))
        with start(name, tmp_path / "rows.csv", "--rate", "1000") as replay:
            assert replay.wait() == 0
    with start("pipe", "-") as pipe:
        piped, meta = lines(clock(1, 5 * 3600)), f"/v1/streams/{stream}.pipe"
        print(*piped[:381], sep="", end="", file=pipe.stdin, flush=True)
        wait_until(lambda: system.servers[0].http.get(meta).json().get("seq") == 380)
        pipe.communicate("".join(piped[381:]))
    assert_paged(system, stream, ["fresh", "pipe"], ["hours", "bare"])


def test_a_followers_backlog_pages_no_one(system, stream):
    with Client(system.servers[0].url) as client:
        for name, age_s in {"backlog": 7200, "present": 0}.items():
            target = Target(client, f"{stream}.{name}", None, {}, 1)
            seconds = np.array(clock(1, age_s, datetime.timestamp))
            for part in (slice(380), slice(380, 400)):
                target.append(Aligned(seconds[part], list("abcd"), jump()[part]))
    assert_paged(system, stream, ["present"], ["backlog"])


def test_alerts_outlast_both_receivers_and_then_every_server(system, path, stream, seqs):
    first, second = system.servers
    system.manager.kill()
    system.receiver.kill()
    post(first.http, path, ROWS)
    for target in ("alertmanager", "webhook"):
        wait_until(lambda t=target: metric(second, "pending", target=t) == len(seqs), interval=0.2)
        failed = {"target": target, "outcome": "failed"}
        wait_until(lambda f=failed: sum(metric(each, "total", **f) for each in system.servers))
    assert "s3cret" not in first.log() + second.log()
    for server in system.servers:
        server.kill()
    for program in (system.manager, system.receiver, first, second):
        program.start()
    assert_delivered(system, stream, seqs)


def test_a_server_killed_while_a_receiver_hangs(system, path, stream, seqs):
    first, second = system.servers
    system.receiver.answer("hang")
    post(first.http, path, ROWS[: seqs[0]])
    (hung,) = wait_until(lambda: system.receiver.requests(stream, "hang"))
    post(first.http, path, ROWS[seqs[0] :])
    # The samples went in while that one request was still waiting, and so does the other target.
    wait_until(lambda: len(system.manager.alerts(stream)) == len(seqs), 10)
    earlier = system.manager.alerts(stream)
    for server in (first, second):
        server.kill()
    system.receiver.answer(204)
    for server in (first, second):
        server.start()
    requests = assert_delivered(system, stream, seqs, earlier)[1]
    assert (requests[0]["id"], requests[0]["event"]) == (hung["id"], hung["event"])


def test_a_redirect_is_a_failure(system, path, stream, seqs):
    system.receiver.answer(307)
    post(system.servers[0].http, path, ROWS[: seqs[0]])
    wait_until(lambda: len(system.receiver.requests(stream, 307)) >= 2)
    system.receiver.answer(204)
    assert_delivered(system, stream, seqs[:1])
    assert {each["path"] for each in system.receiver.requests(stream, 307)} == {
        "/hook?token=s3cret"
    }


def test_samples_that_a_server_stored_just_before_it_died(system, path, stream, seqs):
    async def store_and_die():
        async with Router(system.store.url) as redis:
            streams = Streams(redis, Settings())
            await streams.put(stream, None, [f"x{i}" for i in range(ROWS.shape[1])], {})
            meta, (at, token, *_) = await streams.store.load(stream)
            appends = [Append([TimedRows(ROWS, None)])]
            await streams.store.exchange(meta.definition, at, token, appends, 0, at, None)

    asyncio.run(store_and_die())
    earlier = assert_delivered(system, stream, seqs)[0]
    # As if it had died between queueing an alert and clearing its mark.
    meta = keys_of(stream).meta
    (node := system.store.owner_of(meta).client).hset(meta, "unsent", seqs[0])
    wait_until(lambda: not node.hget(meta, "unsent"))
    assert_delivered(system, stream, seqs, earlier)


def test_a_full_outbox_drops_its_oldest(system, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_PENDING", 2)

    async def overfill():
        async with Router(system.store.url) as redis:
            box = outbox.Outbox(redis, "spare")
            dropped = [await box.add({"id": name}) for name in "abbc"]
            return dropped, [await box.claim(10, 1) for _ in range(3)]

    dropped, claims = asyncio.run(overfill())
    assert dropped == [0, 0, 0, 1]
    assert [[claim.message["id"] for claim in each] for each in claims] == [["b"], ["c"], []]
