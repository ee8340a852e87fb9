"""Each kind of incident is one alert that says what happened, and the ordinary raises none."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from driftgraph import OnlineGGM, OnlineSBM, OnlineSEM, ParameterError, online
from tests.online.streams import names

D, AT = 8, 1000


def start(d=D, **params):
    """Every model raises the same alerts, so the graph need not be tracked."""
    return OnlineSBM(predict_steps=0, correct_steps=0, prepare=False, **params).start(names(d))


def alerts(X, times=None, **params):
    return start(X.shape[1], **params).advance(X, times).changes


def linked(seed, rows=1600, d=D):
    """A chain, in which each variable follows the one before."""
    noise = np.random.default_rng(seed).normal(size=(rows, d))
    return lfilter([0.8], [1, -0.6], noise, axis=1)


def wired(seed, before, after, rows=1600):
    """Of these partial correlations, {(i, j): weight}, which change after row AT."""
    rng, parts = np.random.default_rng(seed), []
    for edges, n in (before, AT), (after, rows - AT):
        precision = np.eye(D)
        for (i, j), weight in edges.items():
            precision[i, j] = precision[j, i] = -weight
        covariance = np.linalg.inv(precision)
        parts.append(rng.multivariate_normal(np.zeros(D), covariance, n))
        parts[-1] /= np.sqrt(covariance.diagonal())
    return np.vstack(parts)


FAULTS = {
    "level": lambda x: x + 4,
    "variance": lambda x: 2 * x,
    "stuck": lambda x: 0 * x + x[0],
    "silent": lambda x: np.nan * x,
}


def broken(kind, seed=0):
    X = linked(seed)
    X[AT:, 3] = FAULTS[kind](X[AT:, 3])
    return X


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("seed", range(4))
def test_a_broken_sensor_is_one_alert_of_its_kind(kind, seed):
    (change,) = alerts(broken(kind, seed))
    assert (change.kind, change.nodes[0]) == (kind, "x3")
    assert abs(change.since - AT - 1) <= {"level": 6, "variance": 64}.get(kind, 0)
    assert change.summary.startswith(f"Since sample {change.since}, x3 has ")


def test_noise_that_stays_high_is_not_told_again_when_its_incident_is_over():
    assert sum(len(alerts(broken("variance", seed))) > 1 for seed in range(40)) <= 2


def test_a_level_is_told_in_the_sensors_units():
    X = linked(0) + 1450
    X[AT:, 3] = np.random.default_rng(0).normal(1500, 0.1, 600)
    X[AT - 1, 3] = 1450
    (change,) = alerts(X[: AT + 20])
    assert change.summary == "Since sample 1001, x3 has risen from about 1450 to 1500."


@pytest.mark.parametrize("seed", range(4))
def test_the_node_that_broke_comes_before_those_that_followed(seed):
    noise = np.random.default_rng(seed).normal(size=(1200, D))
    noise[AT:, 2] += 25
    (change,) = alerts(lfilter([0.44], [1, -0.9], noise, axis=1))
    assert change.nodes[0] == "x2" and "x3" in change.nodes


@pytest.mark.parametrize("seed", range(4))
def test_an_average_comes_after_what_it_averages(seed):
    X = linked(seed) + 10 * np.sin(np.arange(1600) / 100)[:, None]
    X[AT:, 2] += 100
    X[:, 7] = lfilter([0.05], [1, -0.95], X[:, 2])
    assert next(change for change in alerts(X) if change.seq > AT).nodes[0] == "x2"


@pytest.mark.parametrize("slope", [0.02, -0.03, 0.1])
def test_a_drift_is_told_as_a_level(slope):
    X = np.random.default_rng(0).normal(size=(1600, D))
    X[AT:, 3] += slope * np.arange(600)
    change = alerts(X)[0]
    assert (
        change.kind == "level" and f"x3 has {'risen' if slope > 0 else 'fallen'}" in change.summary
    )


@pytest.mark.parametrize("before, after", [(0, 100), (0, 2), (0.01, 1)])
@pytest.mark.parametrize("counter", [False, True])
def test_errors_that_were_rare_or_unknown_begin(before, after, counter):
    X = linked(0)
    X[:, 3] = np.random.default_rng(1).poisson(np.where(np.arange(1600) < AT, before, after))
    X[:, 3] = X[:, 3].cumsum() if counter else X[:, 3]
    (change,) = (change for change in alerts(X) if change.seq > AT)
    assert (change.kind, change.nodes) == ("level", ["x3"]) and change.seq < AT + 40


@pytest.mark.parametrize("routine", ["emptied", "shifts", "nightly job"])
def test_what_a_variable_does_every_day_stops_alerting_until_it_is_much_worse(routine):
    X, rows = linked(0, 10 * 1440), np.arange(10 * 1440)
    minute = rows % 1440
    daily = {"emptied": minute / 10, "shifts": 20 * (minute > 700)}
    X[:, 3] += daily.get(routine, 40 * (abs(minute - 700) < 5))
    X[9 * 1440 + 701 :, 3] += 400
    days = [change.seq // 1440 for change in alerts(X)]
    assert days[0] <= 1 and [day for day in days if day > 2][:1] == [9]


@pytest.mark.parametrize("fault", ["biased", "detached"])
def test_a_node_that_leaves_its_neighbours_within_its_usual_range_is_a_relation(fault):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1600, 1)) + 0.2 * rng.normal(size=(1600, 4))
    X[AT:, 1] = X[AT:, 1] + 0.9 if fault == "biased" else rng.normal(size=600)
    (change,) = alerts(X)
    assert (change.kind, change.nodes[0]) == ("relation", "x1")
    assert ("higher than expected" if fault == "biased" else "no longer") in change.summary


def test_every_metric_falling_to_zero_is_one_alert():
    for usual in (0, 3, 50):
        X = (linked(1) + usual).round(1)
        X[AT:] = 0
        (change,) = alerts(X)
        assert change.seq < AT + 30 and len(change.nodes) == 5


def test_rows_with_nothing_in_them_are_silence():
    X = linked(0)
    X[AT:] = np.nan
    (change,) = alerts(X)
    assert change.summary == "Since sample 1001, x0, x1, x2 and 5 others have sent no value."


@pytest.mark.parametrize("trouble", ["stops", "every 60th", "every 5th", "held for 5"])
def test_a_metric_that_stops_or_is_slow_leaves_the_others_watched(trouble):
    for seed in range(5):
        X, rows = linked(seed), np.arange(1600)
        X[AT:, 2] *= -1
        if trouble == "held for 5":
            X[:, 6] = X[rows // 5 * 5, 6]
        else:
            X[{"stops": rows >= 500, "every 60th": rows % 60 > 0}.get(trouble, rows % 5 > 0), 6] = (
                np.nan
            )
        *earlier, change = alerts(X)
        assert [c.kind for c in earlier] == ["silent"] * (trouble == "stops")
        assert AT < change.seq < AT + 100 and change.nodes[0] == "x2"


@pytest.mark.parametrize("weight", [0.5, 0.7, 0.95])
def test_an_edge_that_moves_is_named_where_it_was_and_where_it_is(weight):
    for seed in range(5):
        (change,) = alerts(
            wired(seed, {(0, 1): weight, (4, 5): 0.4}, {(0, 2): weight, (4, 5): 0.4})
        )
        found = {
            e[:2]: pair for e, *pair in zip(change.edges, change.before, change.after, strict=True)
        }
        assert change.kind == "edge" and found.keys() == {("x0", "x1"), ("x0", "x2")}
        assert found["x0", "x1"] == [pytest.approx(weight, abs=0.1), pytest.approx(0, abs=0.45)]
        assert found["x0", "x2"] == [pytest.approx(0, abs=0.12), pytest.approx(weight, abs=0.3)]


def test_an_edges_weight_is_how_far_it_moved():
    moves = []
    for seed in range(8):
        for change in alerts(wired(seed, {(0, 1): 0.85}, {(0, 1): 0.65}, 2000)):
            weights = [edge.weight for edge in change.edges]
            assert weights == pytest.approx(np.subtract(change.after, change.before))
            moves += [edge.weight for edge in change.edges if edge[:2] == ("x0", "x1")]
    assert len(moves) >= 6 and np.mean(moves) == pytest.approx(-0.2, abs=0.08)


def test_of_three_new_edges_those_that_are_blamed_are_right():
    old, new = {(0, 1): 0.3, (2, 3): -0.3, (3, 4): 0.3}, {(0, 5): 0.3, (2, 6): -0.3, (4, 7): 0.3}
    changes = [c for seed in range(12) for c in alerts(wired(seed, old, old | new))]
    right = [(int(s[1]), int(t[1])) in new for c in changes for s, t, _ in c.edges]
    assert 11 <= len(changes) <= 13 and np.mean(right) >= 0.85
    assert abs(np.median([change.since for change in changes]) - AT) < 40


def ordinary(kind, rng, rows=6000):
    X, t = linked(rng, rows), np.arange(rows)[:, None]
    match kind:
        case "daily cycle":
            return X + 4 * np.sin(2 * np.pi * t / 288 + rng.uniform(0, 1, D))
        case "counters":
            totals = rng.poisson(np.exp(3 + 0.2 * X)).cumsum(axis=0).astype(float)
            totals[3000:, :4] -= totals[2999, :4]
            return totals
        case "sparse counts":
            return rng.poisson(0.03, X.shape).astype(float)
        case "wild readings":
            X[[5, 20, 700, 2000], [0, 1, 2, 3]] = 1e100, -1e6, 1e100, 30
            X[4000] = 50
        case "slow cycle":
            return X + 30 * np.sin(np.arange(len(X)) / 800)[:, None]
        case "walks":
            return X.cumsum(axis=0)
    return X


@pytest.mark.parametrize(
    "kind", ["daily cycle", "slow cycle", "counters", "sparse counts", "wild readings", "walks"]
)
def test_the_ordinary_raises_nothing(kind):
    assert alerts(ordinary(kind, np.random.default_rng(0))) == []


def test_a_wild_start_does_not_blind_a_node():
    X = broken("level")
    X[[3, 20], 3] = 1e100
    assert [change.nodes[0] for change in alerts(X)] == ["x3"]


@pytest.mark.parametrize("transform", [None, "diff"])
def test_a_level_that_differs_after_a_gap_in_time_raises_nothing(transform):
    X, times = linked(0).cumsum(axis=0), np.arange(1600.0)
    X[AT:] += 300
    assert alerts(X, times) != []
    times[AT:] += 10_000
    assert alerts(X, times, transform=transform) == []


def test_all_models_raise_the_same_alerts():
    X = broken("variance")
    models = OnlineGGM(), OnlineGGM(prepare=False), OnlineSEM(), OnlineSEM(method="gradient")
    assert all(model.start(names(D)).advance(X).changes == alerts(X) != [] for model in models)


def test_restarts_and_batching_change_no_alert():
    X = np.vstack([broken("level")[:1400], broken("stuck", 1)[700:1300], linked(2, 900)])
    X[-500:, 5] *= -1
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    expected = alerts(X)
    assert {"level", "stuck", "edge"} <= {change.kind for change in expected}
    cuts = {*range(0, len(X), 37), *(c.seq + k for c in expected for k in (-1, 0, 1)), len(X)}
    model, raised = start(), []
    for a, b in itertools.pairwise(sorted(cuts)):
        raised += model.advance(X[a:b]).changes
        model = online.from_bytes(model.to_bytes())
    assert raised == model.changes_ == expected


def test_kinds_are_chosen_and_can_change_on_a_live_stream():
    assert alerts(broken("level"), alert_kinds=["edge", "stuck"]) == []
    X = linked(0) + 50
    X[AT:] = 0
    model = start(alert_kinds=["edge"])
    model.advance(X[:900])
    model.set_params(alert_kinds=["stuck"])
    assert [change.kind for change in model.advance(X[900:]).changes] == ["stuck"]
    with pytest.raises(ParameterError, match="each of alert_kinds"):
        model.set_params(alert_kinds=["loud"])


def test_alerts_are_turned_on_without_the_matrix_changing():
    X, params = (
        broken("stuck"),
        {"prepare": False, "transform": "diff", "false_alarm_interval": None},
    )
    model, plain = (OnlineGGM(0.1, **params).fit(X[:500]) for _ in range(2))
    model.set_params(alert_kinds="all", false_alarm_interval=100_000)
    assert not model.alert_status_.armed
    assert [change.kind for change in model.advance(X[500:]).changes] == ["stuck"]
    assert np.array_equal(model.matrix_, plain.partial_fit(X[500:]).matrix_)


def test_the_status_says_why_alerts_are_not_armed():
    X, model = broken("silent"), start()
    X[:, 7] = 1
    assert "warming up" in model.alert_status_.reason
    model.advance(X[:90])
    assert not model.alert_status_.armed
    model.advance(X[90:129])
    assert model.alert_status_.armed and "edge" not in model.alert_status_.kinds
    model.advance(X[129:])
    assert len(model.alert_status_.kinds) == 6
    assert model.alert_status_.summary == "Alerts are armed, except for x3 (silent), x7 (constant)."
    model.advance(np.full((20, D), np.nan))
    assert model.alert_status_.reason == "every variable is constant, stuck or silent"
    assert model.set_params(alert_kinds=[]).alert_status_.reason == "alerts are turned off"


def test_nodes_join_and_leave_quietly_and_the_others_stay_armed():
    rng = np.random.default_rng(0)
    X = lfilter([0.44], [1, -0.9], rng.normal(size=(2000, D + 1)), axis=1)
    model, stay = start(), [0, 1, 2, 4, 5, 6, 7, 8]
    model.advance(X[:AT, :D])
    model.set_nodes([f"x{i}" for i in stay])
    X[AT + 40 :, 6] = np.nan
    assert model.advance(X[AT : AT + 30, stay]).changes == []
    assert model.alert_status_.armed and model.alert_status_.unwatched == {"x8": "warming up"}
    assert [c.nodes for c in model.advance(X[AT + 30 :, stay]).changes] == [["x6"]]
    assert model.alert_status_.unwatched == {"x6": "silent"}
