"""How long an incident lasts, and what must not hide the next."""

import numpy as np
import pytest
from scipy.signal import lfilter

from driftgraph import OnlineGGM
from tests.online.streams import names
from tests.online.test_incidents import AT, D, alerts, linked, start, wired


def incidents(X, times=None, **params):
    model = start(X.shape[1], **params)
    model.advance(X, times)
    return model.incidents_


@pytest.mark.parametrize("rows", [8, 100, 900])
@pytest.mark.parametrize("fault", ["step", "noise", "silent"])
def test_an_incident_lasts_as_long_as_its_fault(fault, rows):
    X, end = linked(0, 2400), AT + rows + 20 * (fault != "step")
    X[AT:end, 3] = {"step": X[AT:end, 3] + 20, "noise": 12 * X[AT:end, 3], "silent": np.nan}[fault]
    (incident,) = incidents(X)
    assert AT < incident.opened < AT + 15 and end < incident.closed < end + 60
    assert (incident.outcome, incident.nodes[0]) == ("recovered", "x3")


@pytest.mark.parametrize(("step", "accepted"), [(None, 1440), (30, 2880), (3600, 100)])
def test_what_lasts_is_accepted_as_the_new_normal_and_then_watched(step, accepted):
    X = linked(0, AT + accepted + 600)
    X[AT:, 3] += 20
    X[-50:, 3] += 20
    first, second = incidents(X, step and step * np.arange(len(X), dtype=float))
    assert (first.outcome, first.closed - first.opened) == ("accepted", accepted)
    assert second.opened > len(X) - 50 and second.closed is None


def test_a_fault_in_other_nodes_opens_its_own_incident_at_once():
    X = linked(0)
    X[AT:, 1] += 50
    X[AT + 15 : AT + 100, 6] += 100
    first, second = incidents(X)
    assert (first.nodes, first.closed) == (["x1"], None)
    assert (second.nodes, second.opened, second.outcome) == (["x6"], AT + 17, "recovered")


def test_a_change_of_edges_is_over_when_it_is_taken_back():
    there = wired(0, {(0, 1): 0.7}, {(0, 2): 0.7})
    (incident,) = incidents(np.vstack([there, wired(1, {(0, 1): 0.7}, {})[:300]]))
    assert incident.outcome == "recovered" and 1600 < incident.closed < 1750


def test_the_graph_forgets_an_edge_that_an_alert_says_has_gone():
    X = np.random.default_rng(0).standard_normal((2500, 60))
    X[:2000, 1] += X[:2000, 0]
    (change,) = OnlineGGM().fit(X).changes_
    assert change.edges[0][:2] == ("x0", "x1")
    assert abs(OnlineGGM().fit(X[: change.seq + 300]).graph_.adjacency[0, 1]) < 0.15


@pytest.mark.parametrize("seed", range(12))
def test_a_burst_of_any_size_and_length_leaves_no_scar(seed):
    rng = np.random.default_rng(seed)
    X = lfilter([1], [1, -0.8], linked(seed, 3200, 4), axis=0)
    end = 2000 + int(10 ** rng.uniform(0.3, 2))
    X[2000:end, 0] = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 38)
    X[end + 1000 :, 0] += 30
    model = OnlineGGM(missing_codes=None).start(names(4))
    model.advance(X[: end + 1000])
    assert model.graph_.adjacency[0, 1] > 0.3 and all(each.closed for each in model.incidents_)
    assert [c.nodes[0] for c in model.advance(X[end + 1000 :][:10]).changes] == ["x0"]


@pytest.mark.parametrize("gap", [15, 1e4, -1e9])
def test_a_gap_excuses_only_as_much_as_a_variable_usually_moves(gap):
    X, times = linked(0), 1.7e9 + np.arange(1600.0)
    times[AT:] += gap
    assert alerts(X, times) == []
    X[AT:, 2] += 30
    assert [(c.seq < AT + 5, c.nodes) for c in alerts(X, times)] == [(True, ["x2"])]


@pytest.mark.parametrize("stuck", [False, True])
def test_one_outage_does_not_excuse_the_next(stuck):
    X, starts = linked(0, 9000), AT + 2000 * np.arange(4)
    for first in starts:
        X[first : first + 30, 3] = X[first, 3] if stuck else np.nan
    assert [(change.seq - AT) // 2000 for change in alerts(X)] == [0, 1, 2, 3]


@pytest.mark.parametrize("day", [44, 48])
def test_a_day_that_breaks_the_weeks_schedule_alerts(day):
    hours = np.arange(24 * 56)
    working = (hours % 24 >= 8) & (hours % 24 < 18)
    load = 90 * (working & ((hours // 24 % 7 < 5) ^ (hours // 24 == day)))
    changes = alerts(load[:, None] + 3 * linked(0, len(hours), 3), 3600.0 * hours)
    assert {change.seq // 24 for change in changes if change.seq > 24 * 28} == {day}


def test_a_nightly_job_that_moves_several_variables_stops_alerting():
    X, rows = linked(0, 8 * 1440), np.arange(8 * 1440)
    X[abs(rows % 1440 - 700) < 10, 2:6] += [20, 30, 25, 40]
    assert [change.seq // 1440 for change in alerts(X)] == [0, 1]


def test_a_change_that_is_tiny_against_the_usual_range_is_no_incident():
    X = linked(0, 4000) + 1000 * np.sin(np.arange(4000) / 300)[:, None] * (np.arange(D) == 3)
    X[3300:, 3] += 25
    assert [change for change in alerts(X) if change.seq > 3300] == []


def test_a_huge_step_alerts_once():
    X = linked(0, 2400)
    X[AT:, 3] += 1e4
    (incident,) = incidents(X)
    assert len(incident.changes) == 1


def test_a_stream_that_never_comes_to_rest_stops_alerting_but_for_what_is_far_worse():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 100))
    for row in range(0, 3000, 6):
        X[row : row + 3, rng.integers(100)] += 50
    X[2900:, :30] += 200
    rows = np.array([change.seq for change in alerts(X)])
    assert np.count_nonzero((rows > 1000) & (rows <= 2900)) <= 2
    assert ((rows > 2900) & (rows < 2910)).any()


def test_near_copies_on_a_daily_cycle_raise_at_most_one_false_alarm_in_ten_thousand_rows():
    rng, n = np.random.default_rng(0), 100_000
    speed = rng.standard_normal(n) + np.sin(np.arange(n) * 2 * np.pi / 1440)
    assert len(alerts(speed[:, None] + rng.standard_normal((n, 3)) * [0, 0.125, 0.25])) <= 10
