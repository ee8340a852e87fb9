import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

from driftgraph import OnlineGGM, online
from driftgraph.errors import ParameterError, TooLargeError

NAMES = ["flow", "pressure", "heat"]


def pump(rng, runs=12, lag=0.0, rows=400):
    """Flow drives pressure only while it runs. Levels follow a start or stop with this `lag`."""
    running = np.repeat(np.arange(2 * runs) % 2 == 0, rows)
    X = rng.standard_normal((len(running), 3))
    X[:, 1] += X[:, 0] * running
    levels = np.repeat(50.0 * running[:, None], 3, axis=1)
    X += lfilter([1 - lag], [1, -lag], levels - 50, axis=0) + 50
    table = pd.DataFrame(X, columns=NAMES)
    return table.assign(running=running * 1.0)


def test_each_mode_has_its_own_graph_and_a_change_of_mode_is_no_incident():
    model = OnlineGGM(mode="running").fit(pump(np.random.default_rng(7)))
    assert model.incidents_ == [] and model.n_samples_seen_ == 9600
    assert model.mode_graphs_[1].adjacency[0, 1] == pytest.approx(0.71, abs=0.1)
    assert abs(model.mode_graphs_[0].adjacency[0, 1]) < 0.2
    assert model.graph_ == model.mode_graphs_[0]
    assert model.alert_status_.summary == "Alerts are armed."


@pytest.mark.parametrize("lag", [0.5, 0.9, 0.97])
def test_running_up_is_no_incident_but_a_start_that_goes_wrong_is(lag):
    table = pump(np.random.default_rng(1), lag=lag)
    table.loc[8800:9199, "heat"] += 20
    model = OnlineGGM(mode="running").fit(table)
    (incident,) = [each for each in model.incidents_ if each.opened > 1600]
    assert 8800 < incident.opened < 9100 and incident.nodes[0] == "heat"


def test_an_incident_waits_for_its_mode_to_return_but_not_for_ever():
    table = pump(np.random.default_rng(2), runs=4)
    table.loc[1800:1999, "heat"] += 20
    (incident,) = OnlineGGM(mode="running").fit(table).incidents_
    assert incident.outcome == "recovered" and 2400 < incident.closed < 2450

    stopped = pd.concat([table[:2000], *[table[table.running == 0]] * 2], ignore_index=True)
    (incident,) = OnlineGGM(mode="running").fit(stopped).incidents_
    assert (incident.outcome, incident.closed) == ("accepted", 2000 + 1440)


def test_batches_and_restarts_change_nothing():
    rng = np.random.default_rng(3)
    table = pump(rng, runs=5, lag=0.8, rows=300).assign(load=rng.standard_normal(3000))
    table.loc[1900:2099, "heat"] += 20
    table.loc[rng.random(3000) < 0.3, "running"] = np.nan
    options = {"mode": "running", "context": ["load"]}
    with pytest.warns(UserWarning, match="missing"):
        whole = OnlineGGM(**options).fit(table)
    model = OnlineGGM(**options).start(list(table))
    for rows in np.split(table.to_numpy(), np.sort(rng.integers(0, 3000, 25))):
        model.advance(rows)
        model = online.from_bytes(model.to_bytes())
    assert whole.incidents_ and model.to_bytes() == whole.to_bytes()


def test_a_rare_mode_says_that_it_is_not_armed_and_words_name_modes():
    table = pump(np.random.default_rng(4), runs=2)
    table["running"] = [
        "cleaning" if t >= 1590 else ["off", "on"][int(on)] for t, on in table.running.items()
    ]
    for frame in table, pl.DataFrame(table.to_dict("list")), table.astype({"running": "category"}):
        model = pickle.loads(pickle.dumps(OnlineGGM(mode="running").fit(frame)))
        assert set(model.mode_graphs_) == {"on", "off", "cleaning"}
        assert not model.alert_status_.armed
        assert model.alert_status_.reason.endswith("while running is cleaning")
    assert model.partial_fit(table.iloc[0].to_dict()).alert_status_.armed


def test_too_many_modes_are_refused_whole():
    table = pump(np.random.default_rng(5), runs=1)
    with pytest.raises(TooLargeError, match="800 different values, and the limit is 12"):
        OnlineGGM(mode="flow").fit(table)
    model = OnlineGGM(mode="running").fit(table)
    before = model.to_bytes()
    with pytest.raises(TooLargeError):
        model.partial_fit(table[:13].assign(running=np.arange(13)))
    for options in {"mode": "runing"}, {"context": ["outside_*"]}:
        with pytest.raises(ParameterError, match="none of the variables"):
            model.set_params(**options)
    assert model.to_bytes() == before


def test_a_mode_can_be_named_later_and_nodes_can_change():
    table = pump(np.random.default_rng(6), runs=4)
    model = OnlineGGM().fit(table[:1600]).set_params(mode="running").partial_fit(table[1600:])
    assert all(each.opened <= 1600 and each.outcome for each in model.incidents_)
    model.set_nodes(["running", "pressure", "flow"])
    assert model.n_samples_seen_ == 3200 and model.mode_graphs_[1].adjacency[1, 2] > 0.5


def test_wide_streams_have_fewer_modes():
    model = OnlineGGM(mode="x0", prepare=False).start([f"x{i}" for i in range(1000)])
    with pytest.raises(TooLargeError, match="the limit is 4 with 1,000 variables"):
        model.partial_fit(np.repeat(np.arange(5.0)[:, None], 1000, axis=1))
