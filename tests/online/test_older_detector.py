"""The detector that stored streams keep. What holds for both detectors is in test_alerts.py."""

import numpy as np
import pytest

from benchmarks.alerts_data import NOISES, draw, rewired_pair
from driftgraph import OnlineSBM
from tests.online.streams import chain, names


def alerts(X, **params):
    """The detector does not depend on the model, so the graph need not be tracked."""
    model = OnlineSBM(predict_steps=0, correct_steps=0, alert_kinds="correlation", **params)
    return model.start(names(X.shape[1])).advance(X).changes


@pytest.mark.parametrize("noise", NOISES)
def test_a_rewiring_gives_one_prompt_alert_that_blames_rewired_edges(noise):
    rng = np.random.default_rng(0)
    prompt = total = right = 0
    for _ in range(20):
        pair, rewired = rewired_pair(rng)
        changes = alerts(draw(rng, pair, [1000, 800], noise))
        total += len(changes)
        for change in changes:
            if 1000 < change.seq <= 1200:
                prompt += 1
                right += sum(rewired[int(s[1:]), int(t[1:])] for s, t, _ in change.edges[:5])
    assert prompt >= 18
    assert total <= 22
    assert right >= 0.7 * 5 * prompt


@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms_are_rare(noise):
    rng = np.random.default_rng(1)
    assert len(alerts(draw(rng, rewired_pair(rng)[0][:1], [50_000], noise))) <= 5


def test_what_is_not_a_change_of_graph_raises_no_alert():
    X = chain(6000, d=8)[:, [0, 1, 2, 3, 4, 5, 6, 7, 0]] * np.logspace(-9, 9, 9)
    X[:, 7] = 3
    X[[20, 700], 2] = 1e100
    X[1500:1560, 3] = X[2000:3000, 4] = np.nan
    X[3500:3700] = X[3499]
    X[5000:] *= 4
    assert alerts(X) == []


def test_the_status_says_when_it_pauses():
    X, model = chain(400), OnlineSBM(alert_kinds="correlation").start(names(6))
    X[390:, 2] = np.nan
    assert model.alert_status_.reason == "warming up"
    model.advance(X[:390])
    assert model.alert_status_.armed
    model.advance(X[390:])
    assert not model.alert_status_.armed and model.alert_status_.unwatched == {"x2": "silent"}
