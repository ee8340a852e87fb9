"""The context, a pinned baseline, and maintenance."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from driftgraph import OnlineGGM, online


def server(rng, load):
    n, noise = len(load), rng.standard_normal((4, len(load)))
    heat = lfilter([0.1], [1, -0.9], load - load[0])
    columns = {"cpu": 5 + 0.5 * load + noise[0], "heat": 40 + 0.3 * heat + noise[1]}
    return pd.DataFrame(columns | {"disk": noise[2], "errors": rng.poisson(0.05, n), "load": load})


@pytest.mark.parametrize("seed", range(3))
def test_what_the_context_explains_is_no_incident(seed):
    rng = np.random.default_rng(seed)
    load = 100 + lfilter([2], [1, -0.8], rng.standard_normal(6000))
    load[3000:4000] += 150
    table = server(rng, load)
    table.loc[1500:1504, "load"] = 3.4e38
    table.loc[5000:5100, "cpu"] += 25
    assert any(3000 < each.opened < 3010 for each in OnlineGGM().fit(table).incidents_)
    model = OnlineGGM(context=["lo*"]).fit(table)
    (incident,) = model.incidents_
    assert 5000 < incident.opened < 5010 and incident.nodes == ["cpu"]
    assert "given the context" in incident.summary and incident.outcome == "recovered"
    assert model.graph_.adjacency[0, 4] > 0.3


def test_a_fault_that_the_context_would_hide_is_found():
    rng = np.random.default_rng(0)
    table = server(rng, np.repeat(rng.uniform(50, 250, 100), 50))
    table.loc[4020:4120, "cpu"] += 15
    (incident,) = OnlineGGM(context=["load"]).fit(table).incidents_
    assert 4020 < incident.opened < 4030 and incident.nodes == ["cpu"]


def plant(rng, n):
    speed, flow, pressure, room = rng.standard_normal((4, n))
    daily = np.sin(np.arange(n) * 2 * np.pi / 1440)
    speed += daily
    columns = {"speed": 1450 + 20 * speed, "flow": 120 + 4 * speed + 0.5 * flow}
    return pd.DataFrame(
        columns | {"pressure": 27 + 0.4 * speed + 0.1 * pressure, "room": room + daily}
    )


@pytest.mark.parametrize("node, loss", [("flow", 6), ("pressure", 1), ("room", -10)])
def test_slow_wear_is_one_lasting_incident_only_against_a_pinned_baseline(node, loss):
    table = plant(np.random.default_rng(0), 30_000)
    table.loc[10_000:, node] -= np.linspace(0, loss, 20_000)
    assert OnlineGGM().fit(table).incidents_ == []
    model = OnlineGGM().fit(table[:5000]).pin_baseline()
    model = online.from_bytes(model.to_bytes()).partial_fit(table[5000:])
    (incident,) = model.incidents_
    assert model.baseline_pinned_ and incident.nodes[0] == node and incident.closed is None
    assert 10_000 < incident.opened < 22_000 and "baseline" in incident.summary

    worn = plant(np.random.default_rng(1), 36_000)[30_000:]
    worn[node] -= loss
    (incident,) = model.pin_baseline().partial_fit(worn).incidents_
    assert (incident.closed, incident.outcome) == (30_000, "accepted")
    assert not model.unpin_baseline().baseline_pinned_


def test_nothing_is_learned_or_accepted_during_maintenance():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((7000, 4))
    X[1000:4000, 0] *= 30
    X[6000:6100, 0] += 12
    assert OnlineGGM().fit(X[:4000]).incidents_[0].outcome == "accepted"
    model = OnlineGGM().fit(X[:1000]).hold_learning(["x0"]).partial_fit(X[1000:4000])
    assert [each.outcome for each in model.incidents_] == [None]
    first, second = (
        model.partial_fit(X[4000:4100]).hold_learning([]).partial_fit(X[4100:]).incidents_
    )
    assert first.outcome == "recovered" and 6000 < second.opened < 6010


def test_an_incident_that_outlasts_a_long_maintenance_stays_open():
    X = np.random.default_rng(0).standard_normal((4100, 4))
    X[1000:, 0] += 20
    model = OnlineGGM().fit(X[:1000]).hold_learning().partial_fit(X[1000:4000])
    (incident,) = model.hold_learning([]).partial_fit(X[4000:]).incidents_
    assert incident.closed is None
