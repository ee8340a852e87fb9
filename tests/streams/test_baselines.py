"""Holds, pins, modes and context in the service are the library's, on every way to a state."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from driftgraph import OnlineGGM, online
from driftgraph_app.client import Client
from driftgraph_app.times import as_text
from tests.support.processes import COMMAND, clean_environment
from tests.support.streams import assert_state_equals, correlated, ok, post, refusal

TIMES = [as_text(1_700_000_000 + 600 * row) for row in range(1500)]


def ends(incidents):
    return [(each["opened"], each["closed"], each["outcome"]) for each in incidents]


def assert_same_incidents(http, path, model):
    served = ok(http.get(f"{path}/incidents"))["incidents"]
    assert ends(served) == ends(each.to_dict() for each in model.incidents_) != []


def copied(http, path):
    ok(http.post(f"{path}.copy/import", content=http.get(f"{path}/export").content), 201)
    return f"{path}.copy"


@pytest.mark.parametrize("window", [(TIMES[390], TIMES[1099]), (391, 1100)])
def test_nothing_is_learned_from_maintenance(replicas, path, window):
    (first, second), rows = (each.http for each in replicas), correlated(1300)
    rows[400:1000, 1] += 12
    seconds = 1.7e9 + 600 * np.arange(1300)
    model = OnlineGGM().partial_fit(rows[:390], times=seconds[:390]).hold_learning(["x1"])
    model.partial_fit(rows[390:1100], times=seconds[390:1100]).hold_learning([])
    model.partial_fit(rows[1100:], times=seconds[1100:])
    assert [each.outcome for each in model.incidents_] == ["recovered"]
    assert OnlineGGM().fit(rows, times=seconds).incidents_[0].outcome == "accepted"

    for start, stop in (0, 300), (300, 301), (301, 302):
        post(first, path, rows[start:stop], TIMES[start:stop])
    event = {"kind": "maintenance", "start": window[0], "end": window[1], "nodes": ["*1"]}
    ok(second.post(f"{path}/events", json=event), 201)
    for http, start, stop in (first, 302, 303), (first, 303, 500), (second, 500, 700):
        post(http, path, rows[start:stop], TIMES[start:stop])
    for each in path, copied(second, path):
        post(first, each, rows[700:], TIMES[700:1300])
        assert_same_incidents(second, each, model)


def test_a_pinned_baseline_makes_drift_an_incident(replicas, path):
    (first, second), name, rows = replicas, path[12:], correlated(5000)
    rows[1500:, 2] += np.linspace(0, 4, 3500)
    model = OnlineGGM().fit(rows[:1500]).pin_baseline().partial_fit(rows[1500:])
    assert OnlineGGM().fit(rows).incidents_ == []
    ok(first.http.put(path), 201)
    assert "no samples" in refusal(first.http.put(f"{path}/baseline"), 409)
    with Client(first.url) as client, Client(second.url) as other:
        client.send(name, rows[:1500])
        assert client.pin_baseline(name).baseline_pinned and other.stream(name).baseline_pinned
        for each in path, copied(second.http, path):
            post(second.http, each, rows[1500:])
            assert_same_incidents(first.http, each, model)
        other.pin_baseline(name)
        assert client.incidents(name, "open") == [] and client.incident(name, 1).interrupted
        other.unpin_baseline(name)
        assert not client.stream(name).baseline_pinned


def pump(n=1500):
    frame = pd.DataFrame(correlated(n), columns=["flow", "pressure", "power", "temp", "outside"])
    stopped = np.arange(n) // 150 % 2 == 1
    frame.loc[stopped, ["flow", "pressure"]] -= 40
    frame.loc[1230:1280, "power"] += 15
    return frame.assign(state=np.where(stopped, "stopped", "running"))


def send(server, path, frame, folder, *flags):
    frame.to_csv(folder / "pump.csv", index=False)
    command = [*COMMAND, "send", folder / "pump.csv", "--stream", path[12:], *flags]
    env = clean_environment({"DRIFTGRAPH_URL": server.url})
    return subprocess.run(command, env=env, capture_output=True, text=True)


def test_modes_in_words_and_context_survive_a_restart_and_an_import(replicas, path, tmp_path):
    (first, second), frame, params = replicas, pump(), {"mode": "state", "context": ["out*"]}
    model = OnlineGGM(**params).fit(frame[:1420])
    earlier = online.from_bytes(model.to_bytes())
    assert [each.nodes[0] for each in model.partial_fit(frame[1420:]).incidents_] == ["power"]

    flags = "--param", "mode=state", "--param", 'context=["out*"]'
    done = send(first, path, frame[:500], tmp_path, *flags)
    assert done.returncode == 0, done.stderr
    second.kill()
    second.start()
    csv = {"content": frame[500:1000].to_csv(index=False), "headers": {"Content-Type": "text/csv"}}
    ok(second.http.post(f"{path}/samples", **csv))
    with Client(first.url) as client:
        for each in path, copied(second.http, path):
            client.send(each[12:], frame[1000:])
            assert_same_incidents(second.http, each, model)
            assert_state_equals(second.http, each, model)
            assert_state_equals(second.http, each, earlier, at=1420)


def test_too_many_modes_are_refused_whole(replicas, path, tmp_path):
    (server, _), rows = replicas, correlated(3000)
    http = server.http
    for name, params in {"plain": {}, "open": {"new_nodes": "add"}}.items():
        made = ok(http.put(f"{path}.{name}", json={"params": {"mode": "x0"} | params}), 201)
        named = {
            "names": [f"x{n}" for n in range(5)],
            "samples": [{"values": r} for r in rows.tolist()],
        }
        assert "limit is 12" in refusal(http.post(f"{path}.{name}/samples", json=named), 422)
        assert ok(http.get(f"{path}.{name}")) == made
    for column in rows[:, 0], [f"order {n}" for n in range(3000)]:
        done = send(
            server, path, pump(3000).assign(state=column), tmp_path, "--param", "mode=state"
        )
        assert done.returncode == 1 and "limit of 12" in done.stderr
        refusal(http.get(path), 404)

    rows[:, 0] = np.arange(3000) // 10
    post(http, f"{path}.plain", rows[:120])
    before = ok(http.get(f"{path}.plain"))
    assert "13 different" in refusal(
        http.post(f"{path}.plain/samples", json={"values": rows[120].tolist()}), 422
    )
    for body in (
        {"params": {"mode": "y"}},
        {"params": {"context": ["y*"]}},
        {"remove_nodes": ["x0"]},
    ):
        refusal(http.patch(f"{path}.plain", json=body), 422)
    assert ok(http.get(f"{path}.plain")) == before
