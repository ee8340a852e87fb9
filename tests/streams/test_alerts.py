"""A stream says whether it is armed, and an alert opens to what was seen and expected."""

import numpy as np
import pytest

from tests.support.streams import ok, post

NODES = ["pump", "flow", "heat"]


def plant():
    """Flow follows the pump, and reads 3 too high from sample 701."""
    pump, flow, heat = np.random.default_rng(0).normal(size=(3, 1000))
    flow = 2 * pump + 0.3 * flow + 3 * (np.arange(1000) >= 700)
    return np.column_stack([pump, flow, heat])


def test_the_description_and_the_metrics_say_whether_alerts_are_armed(server):
    http, path = server.http, "/v1/streams/a-armed"
    status = ok(http.put(path, json={"nodes": NODES}), 201)["alert_status"]
    assert not status["armed"] and "warming up" in status["reason"]
    line = 'driftgraph_stream_alerts_armed{{reason="{}",stream="a-armed"}} {}'
    assert line.format(status["reason"], 0) in http.get("/metrics").text
    post(http, path, plant()[:400])
    assert ok(http.get(path))["alert_status"]["summary"] == "Alerts are armed."
    assert line.format("", 1) in http.get("/metrics").text
    ok(http.patch(path, json={"params": {"alert_kinds": ["stuck"]}}))
    assert ok(http.get(path))["alert_status"]["kinds"] == ["stuck"]
    assert http.patch(path, json={"params": {"alert_kinds": ["loud"]}}).status_code == 422


def test_an_alert_opens_to_the_series_and_graphs_around_it(server):
    http, path, rows = server.http, "/v1/streams/opened", plant()
    ok(http.put(path, json={"nodes": NODES}), 201)
    post(http, path, rows)
    (alert,) = ok(http.get(f"{path}/changes"))["changes"]
    opened = ok(http.get(f"{path}/changes/{alert['seq']}"))
    assert alert.items() <= opened.items() and alert["nodes"][0] == "flow"
    flow = next(series for series in opened["series"] if series["node"] == "flow")
    first = opened["first_seq"]
    assert flow["seen"] == pytest.approx(rows[first - 1 : alert["seq"] + 200, 1])
    excess = np.subtract(flow["seen"], flow["expected"])
    assert flow["given"] == ["pump"] and flow["spread"] == pytest.approx(0.3, abs=0.1)
    assert excess[701 - first :].mean() == pytest.approx(3, abs=0.1)
    for graph in opened["graphs"]:
        assert graph["edges"] == ok(http.get(f"{path}/graph?at={graph['seq']}"))["edges"]
    assert [graph["seq"] for graph in opened["graphs"]] == [alert["since"] - 1, alert["seq"] + 200]
    assert http.get(f"{path}/changes/{alert['seq'] - 1}").status_code == 404
