import numpy as np
import pytest

from driftgraph import ConvergenceWarning, DataWarning, InputError, OnlineGGM, online
from driftgraph.prepare.transforms import LOGARITHMIC, TRANSFORMS
from tests.online.streams import (
    OPERATORS,
    assert_sound,
    chain,
    correlation,
    every_model,
    every_operator,
    names,
    quiet,
    unprepared,
)

# An exception inside a model's kernel cannot be raised, only reported.
pytestmark = [
    quiet,
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]


@every_model
@every_operator
@pytest.mark.parametrize("d", [1, 2, 30])
def test_works_from_the_first_sample(Model, operator, d):
    model = Model(**operator)
    for row in chain(6, d):
        assert_sound(model.partial_fit(row))


@every_model
@every_operator
def test_a_constant_variable_is_isolated_and_changes_nothing(Model, operator):
    X = chain(300)
    with pytest.warns(DataWarning, match="isolated.*x6"):
        model = Model(**operator).fit(np.column_stack([X, np.full(300, 0.1)]))
    assert not model.graph_.adjacency[6].any()
    model = unprepared(Model, **operator).fit(np.column_stack([X, np.full(300, 0.1)]))
    assert not model.graph_.adjacency[6].any()
    expected = unprepared(Model, **operator).fit(X).matrix_
    np.testing.assert_allclose(model.matrix_[:6, :6], expected, atol=1e-6)


@every_model
@pytest.mark.parametrize("method", ["coordinate", "gradient"])
def test_a_duplicate_is_the_strongest_edge(Model, method):
    model = Model(method=method).fit(chain(500)[:, [0, 1, 2, 3, 4, 5, 0]])
    assert_sound(model)
    assert max(model.graph_.edges, key=lambda edge: edge.weight)[:2] == ("x0", "x6")


def test_an_unpenalised_model_outlives_a_singular_stretch():
    X = chain(6000)
    X[:3000, 5] = X[:3000, 0]
    model = OnlineGGM(alpha=0, prepare=False).fit(X[:3000])
    assert_sound(model)
    expected = np.linalg.inv(correlation(model.partial_fit(X[3000:]).covariance_))
    np.testing.assert_allclose(model.matrix_, expected, atol=0.02)


@every_model
@every_operator
def test_units_never_change_the_graph(Model, operator):
    X = chain(500)
    scaled = Model(**operator).fit(X * np.logspace(-9, 9, 6))
    np.testing.assert_allclose(scaled.matrix_, Model(**operator).fit(X).matrix_, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("method", ["coordinate", "gradient"])
@every_model
def test_raw_units_with_a_penalty_to_match(Model, method, unit):
    def graph(unit):
        own = (
            {"ridge": unit**2, "barrier": unit**2}
            if Model.name == "sbm"
            else {"alpha": unit**2 / 10}
        )
        model = Model(standardize=False, method=method, correct_steps=50, **own)
        return model.fit(chain(300) * unit).graph_.adjacency

    np.testing.assert_allclose(graph(unit), graph(1), atol=1e-3)


@every_model
@every_operator
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("columns", [2, slice(None)])
def test_a_wild_outlier_is_forgotten(Model, operator, standardize, columns):
    X = chain(4000)
    clean = Model(forgetting=0.97, standardize=standardize, **operator).fit(X)
    X[300, columns] = 1e12
    model = Model(**clean.get_params()).fit(X[:302])
    assert_sound(model)
    np.testing.assert_allclose(model.partial_fit(X[302:]).matrix_, clean.matrix_, atol=0.02)


@every_model
@every_operator
@pytest.mark.parametrize("forgetting", [0.99, 1])
def test_silent_sensors_lose_their_edges_and_get_them_back(Model, operator, forgetting):
    X = chain(6000)
    X[1000:4000, [0, 3]] = np.nan
    model = Model(forgetting=forgetting, **operator).fit(X[:1000])
    before = np.abs(model.graph_.adjacency[[0, 3]])
    for block in np.split(X[1000:4000], 100):
        assert (np.abs(model.partial_fit(block).graph_.adjacency[[0, 3]]) < before + 0.15).all()
    assert not model.graph_.adjacency[[0, 3]].any()
    assert_sound(model)
    assert model.partial_fit(X[4000:]).graph_.adjacency[0, 1] > 0.1


@every_model
@every_operator
def test_a_sensor_may_first_speak_late(Model, operator):
    X = chain(2000) + 1000
    complete = Model(**operator).fit(X)
    X[:1000, 2] = np.nan
    model = Model(**operator).fit(X[:1000])
    assert not model.graph_.adjacency[2].any()
    model.partial_fit(X[1000:1030])
    assert model.covariance_[2, 2] == pytest.approx(X[1000:1030, 2].var())
    np.testing.assert_allclose(model.partial_fit(X[1030:]).matrix_, complete.matrix_, atol=0.02)


def test_scattered_gaps_do_not_shrink_the_covariance():
    X = chain(20_000)
    expected = np.cov(X.T)
    X[np.random.default_rng(1).random(X.shape) < 0.3] = np.nan
    with pytest.warns(DataWarning, match="is missing"):
        model = OnlineGGM(forgetting=0.9998).fit(X)
    np.testing.assert_allclose(model.covariance_, expected, atol=0.08)


@every_model
def test_an_empty_row_is_counted_and_changes_nothing(Model):
    X = chain(100)
    model = Model().fit(np.insert(X, [0, 50, 50], np.nan, axis=0))
    assert model.n_samples_seen_ == 103
    assert np.array_equal(model.matrix_, Model().fit(X).matrix_)


@every_model
def test_a_diverging_step_is_reported_and_can_be_corrected(Model):
    X = chain(3000)
    with pytest.warns(ConvergenceWarning, match="step_size=50 is too large"):
        model = Model(method="gradient", step_size=50).fit(X[:1000])
    assert_sound(model)
    model.set_params(step_size=None).partial_fit(X[1000:])
    np.testing.assert_allclose(model.matrix_, unprepared(Model).fit(X).matrix_, atol=0.05)


@every_model
@pytest.mark.parametrize(
    ("value", "transform", "message"),
    [
        (0, "log_return", "row 3, column 'x1' is 0.*positive"),
        (-1, "log", "row 3, column 'x1' is -1"),
        (np.inf, None, "row 3, column 1 is infinite"),
        (1e200, "diff", "row 3, column 'x1' is 1e.200, too large"),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(Model, value, transform, message):
    X = np.exp(chain(50))
    model = Model(transform=transform).fit(X)
    before, X[3, 1] = model.to_bytes(), value
    for method in (model.partial_fit, model.fit, model.score):
        with pytest.raises(InputError, match=message):
            method(X)
        assert model.to_bytes() == before


def mangled(rng, n, d):
    """A stream with a random mix of everything that goes wrong with sensors."""
    X = chain(n, d, rng.integers(1000)) * 10.0 ** rng.choice([0, 0, -9, 9, -140, 140], d)
    for _ in range(rng.integers(8)):
        start, length = rng.integers(n), rng.choice([1, 1, 5, 150, n])
        columns = rng.random(d) < rng.choice([0.3, 1])
        cells = X[start : start + length]
        choices = [
            np.nan,
            np.nan,
            0,
            7,
            1e150,
            -1e150,
            1e-320,
            cells[:, :1],
            cells[:, columns] * 1e6,
        ]
        cells[:, columns] = choices[rng.integers(len(choices))]
    X[rng.random(X.shape) < rng.choice([0, 0.05, 0.6])] = np.nan
    return X.clip(-1e150, 1e150)


@pytest.mark.parametrize("seed", range(10))
@every_model
def test_nothing_that_is_accepted_breaks_a_model_or_depends_on_batching(Model, seed):
    rng = np.random.default_rng(seed)
    for _ in range(12):
        params = {
            "forgetting": rng.choice([0, 1e-9, 0.5, 0.99, 0.99, 1]),
            "predict_steps": rng.integers(3),
            "correct_steps": rng.integers(3),
            "center": rng.random() < 0.7,
            "standardize": rng.random() < 0.5,
            "transform": rng.choice(TRANSFORMS),
            "false_alarm_interval": 100,
            "ridge" if Model.name == "sbm" else "alpha": rng.choice([1e-30, 0.1, 0.1, 1e9]),
        } | rng.choice([*OPERATORS.values(), {}, {"method": "gradient", "step_size": 1e6}])
        if Model.name != "sbm" and rng.random() < 0.5:
            params |= {"center": True, "standardize": True, "method": "coordinate", "prepare": True}
            params["forgetting"] = params["forgetting"] or 0.99
        d = rng.choice([1, 2, 3, 8, 9, 27])
        X = mangled(rng, 400, d)
        if params["transform"] in LOGARITHMIC:
            X = np.abs(X) * 1e100 + 1e-300
        online.check_samples(X, params["transform"], names(d))
        whole, pieces = (Model(**params).start(names(d)) for _ in range(2))
        trace, traces = whole.advance(X), []
        for block in np.split(X, np.sort(rng.integers(len(X), size=6))):
            traces.append(pieces.advance(block))
            assert_sound(pieces)
            pieces = online.from_bytes(pieces.to_bytes())
        assert pieces.to_bytes() == whole.to_bytes()
        assert np.isfinite(trace[:3]).all()
        assert np.array_equal(np.hstack([part[:3] for part in traces]), trace[:3])
