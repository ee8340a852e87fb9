import numpy as np
import pytest

from driftgraph import InputError, OnlineGGM, ParameterError, online
from driftgraph.prepare.codes import set_aside
from tests.online.streams import every_model, names, quiet

pytestmark = quiet


def one_edge(seed, n=1000):
    X = np.random.default_rng(seed).standard_normal((n, 5))
    X[:, 1] += X[:, 0]
    return X


def pairs(model):
    return {edge[:2] for edge in model.graph_.edges}


def with_codes(code, seed=0):
    """Three unrelated sensors of one logger fail together."""
    X = (2 * one_edge(seed) + 20).round(2)
    failed = np.random.default_rng(seed + 1).random(len(X)) < 0.05
    failed[:10] = False
    X[failed, 2:] = code
    return X, failed


@pytest.mark.parametrize("code", [-999, 9999, -99.99, -200, 65535, 9.9e37, np.float32(-999.9)])
def test_a_code_is_a_missing_value_in_a_stream_as_in_a_table(code):
    X, failed = with_codes(code)
    gaps = np.where(code == X, np.nan, X)
    np.testing.assert_array_equal(set_aside(X)[0], gaps)
    model, clean = OnlineGGM().fit(X), OnlineGGM().fit(gaps)
    assert model.graph_ == clean.graph_ and pairs(model) == {("x0", "x1")}
    assert np.array_equal(model.covariance_, clean.covariance_)
    assert list(model.preparation_["x2"]["codes"].values()) == [failed.sum()]
    assert "taken as missing in 3 of 5" in model.preparation_.summary
    assert "missing_codes" in model.cautions_[0]


def test_a_small_code_must_keep_coming_back():
    rng = np.random.default_rng(0)
    answers, latency = rng.integers(1, 6, 600), rng.lognormal(3, 0.5, 600)
    X, skipped = np.column_stack([answers, latency]), np.arange(600) % 20 == 19
    X[skipped] = 99, -1
    assert set_aside(X)[1] == [{"99": 30}, {"-1": 30}]
    assert [each["codes"] for each in OnlineGGM().fit(X).preparation_.values()] == [
        {"99": 28},
        {"-1": 28},
    ]


HONEST = {
    "votes": lambda rng: rng.choice([-1, 1], 2000),
    "votes with abstentions": lambda rng: rng.choice([-1, 0, 1], 2000, p=[0.45, 0.1, 0.45]),
    "set points": lambda rng: rng.choice([-200, -100, 0, 100, 200], 2000),
    "a pinned load": lambda rng: np.r_[
        rng.normal(20, 3, 1500), [99.9] * 100, rng.normal(20, 3, 400)
    ],
    "a capped reading": lambda rng: rng.normal(800, 150, 2000).round().clip(max=999),
    "a counter": lambda rng: np.arange(-1000, 1000),
    "pressure": lambda rng: rng.normal(1013, 6, 2000).round(1),
    "frost": lambda rng: rng.normal(5, 4, 2000).round(),
    "true zeros": lambda rng: rng.normal(50, 1, 2000) * (rng.random(2000) < 0.9),
    "a constant limit": lambda rng: np.full(2000, 65535),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_readings_stay(kind):
    X = np.column_stack([HONEST[kind](np.random.default_rng(seed)) for seed in range(5)]) * 1.0
    assert not any(set_aside(X)[1])
    assert not any(each["codes"] for each in OnlineGGM().fit(X).preparation_.values())


def test_users_overrule_the_codes():
    X, _ = with_codes(-999)
    for params in {"missing_codes": None}, {"missing_codes": [-5]}, {"prepare": False}:
        assert len(pairs(OnlineGGM(**params).fit(X))) > 1
    assert pairs(OnlineGGM(missing_codes=0).fit(with_codes(0)[0])) == {("x0", "x1")}
    with pytest.raises(ParameterError, match="up to 16 numbers"):
        OnlineGGM(missing_codes=list(range(17))).check_params()


def test_a_code_needs_no_logarithm():
    X, _ = with_codes(-999)
    assert pairs(OnlineGGM(transform="log").fit(X)) == {("x0", "x1")}
    with pytest.raises(InputError, match="positive"):
        OnlineGGM(transform="log", missing_codes=None).fit(X)


def test_a_run_of_codes_alerts_as_a_silent_sensor_and_does_not_expire_it():
    X = 2 * one_edge(0) + 20
    X[600:, 3] = -999
    model = (
        OnlineGGM(expire_after=100)
        .start(names(5))
        .partial_fit(dict(zip(names(5), X.T, strict=True)))
    )
    (change,) = model.changes_
    assert (change.kind, change.nodes, change.since) == ("silent", ["x3"], 601)
    assert "only the code -999" in change.summary and "x3" in model.nodes_


@every_model
@pytest.mark.parametrize("transform", [None, "clr"])
def test_shares_of_a_whole_have_the_edges_of_their_amounts(Model, transform):
    right = 0
    for seed in range(5):
        X = np.exp(0.3 * one_edge(seed))
        model = Model(transform=transform).fit(100 * X / X.sum(axis=1, keepdims=True))
        right += pairs(model) == {("x0", "x1")}
    assert right >= 4
    assert ("sum to a constant" in model.preparation_.summary) == (transform is None)


def test_codes_and_shares_do_not_depend_on_batching_or_restarts():
    X = np.exp(0.3 * one_edge(0, 300))
    X = np.column_stack([X / X.sum(axis=1, keepdims=True), with_codes(-999)[0][:300, 4]])
    pieces = OnlineGGM().start(names(6))
    for block in np.split(X, [1, 20, 31, 32, 33, 230, 256]):
        pieces = online.from_bytes(pieces.partial_fit(block).to_bytes())
    assert pieces.to_bytes() == OnlineGGM().start(names(6)).partial_fit(X).to_bytes()


@pytest.mark.parametrize("model", [OnlineGGM(0.05), online.OnlineSEM(0.05), online.OnlineSBM()])
def test_unrelated_walks_get_no_edges_whatever_the_penalty(model):
    walks = np.random.default_rng(0).standard_normal((3000, 10)).cumsum(axis=0)
    assert model.fit(walks).graph_.edges == []
    assert pairs(model.fit(one_edge(0).cumsum(axis=0))) == {("x0", "x1")}
