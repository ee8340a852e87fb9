import json
import pickle

import numpy as np
import pytest

from benchmarks.alerts_data import NOISES, draw, rewired_pair
from driftgraph import OnlineSBM, online
from tests.online.streams import chain, every_model, names


def alerts(X, **params):
    """The detector does not depend on the model, so the graph need not be tracked."""
    model = OnlineSBM(predict_steps=0, correct_steps=0, prepare=False, **params)
    return model.start(names(X.shape[1])).advance(X).changes


every_noise = pytest.mark.parametrize("noise", NOISES)


@every_noise
def test_half_a_graph_rewired_gives_one_prompt_alert_that_blames_rewired_edges(noise, request):
    if noise == "AR(1) 0.9 and t(4)":
        request.applymarker(pytest.mark.xfail(reason="three false alerts, not two", strict=True))
    rng = np.random.default_rng(0)
    prompt, total, right = 0, 0, []
    for _ in range(20):
        pair, rewired = rewired_pair(rng)
        changes = alerts(draw(rng, pair, [1000, 500], noise))
        total += len(changes)
        for change in changes:
            if 1000 < change.seq <= 1200:
                prompt += 1
                right += [rewired[int(s[1:]), int(t[1:])] for s, t, _ in change.edges]
    assert prompt >= 18
    assert total <= 22
    assert np.mean(right) >= 0.8


@every_noise
def test_false_alarms_are_rare(noise):
    rng = np.random.default_rng(1)
    assert len(alerts(draw(rng, rewired_pair(rng)[0][:1], [30_000], noise))) <= 2


def test_the_setting_is_the_interval_between_false_alarms():
    X = chain(100_000, d=8)
    for interval in (1000, 5000):
        raised = alerts(X, false_alarm_interval=interval)
        assert 0.5 < len(X) / len(raised) / interval < 2
    flipped = X[:20_000] * np.repeat([1, -1], 10_000)[:, None] ** np.arange(8)
    assert alerts(flipped, false_alarm_interval=None) == []


def test_each_of_many_changes_gives_one_alert():
    rng = np.random.default_rng(2)
    changes = alerts(draw(rng, list(rewired_pair(rng, edges=26)[0]) * 5, [700] * 10))
    assert [change.seq // 700 for change in changes] == list(range(1, 10))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_new_edge_is_blamed_with_its_sign(sign):
    X = np.random.default_rng(3).normal(size=(1500, 8))
    X[1000:, 5] = 0.8 * X[1000:, 5] + sign * 0.6 * X[1000:, 2]
    (change,) = alerts(X * np.logspace(-3, 3, 8))
    assert change.edges[0][:2] == ("x2", "x5")
    assert 0.2 < sign * change.edges[0].weight < 1
    assert set(change.nodes[:2]) == {"x2", "x5"}


@every_model
def test_alerts_are_neither_lost_nor_repeated_by_a_restart(Model):
    X = chain(1200)
    X[600:, 2] *= -1
    (change,) = Model().fit(X).changes_
    model, raised = Model().start(names(6)), []
    for block in np.split(X, [change.seq - 1, change.seq, change.seq + 1]):
        raised += model.advance(block).changes
        model = pickle.loads(pickle.dumps(online.from_bytes(model.to_bytes())))
    assert raised == model.changes_ == [change]
    assert json.loads(json.dumps(change.to_dict())) == change.to_dict()


def test_only_the_latest_alerts_are_kept():
    model = OnlineSBM(false_alarm_interval=100).start(names(4))
    raised = model.advance(chain(40_000, d=4)).changes
    assert len(raised) > 100
    assert model.changes_ == raised[-100:]
