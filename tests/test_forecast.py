"""`forecast_covariance_` against the truth, batch and online."""

import pickle

import numpy as np
import pytest

from driftgraph import GraphicalLasso, OnlineGGM, TimeGraphicalLasso
from driftgraph.prepare.next_row import covariance_of
from driftgraph_app.client import Client

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
TRUTH = 1e-4 * (0.4 + 0.6 * np.eye(6)) * np.outer(*[np.linspace(1, 2, 6)] * 2)
RETURNS = np.random.default_rng(0).multivariate_normal(np.zeros(6), TRUTH, 1200)
each_model = pytest.mark.parametrize("model", [GraphicalLasso, OnlineGGM])


def assert_near(found, truth, factor=1.6):
    """In the variance of every portfolio."""
    ratios = np.linalg.eigvals(np.linalg.solve(truth, found)).real
    assert 1 / factor < ratios.min() and ratios.max() < factor, ratios
    assert np.allclose(found, found.T, atol=0)


@each_model
def test_it_is_of_the_next_row_in_the_transformed_units(model):
    prices = 50 * np.exp(RETURNS.cumsum(axis=0))
    assert_near(model().fit(RETURNS).forecast_covariance_, TRUTH)
    assert_near(model(transform="log_return").fit(prices).forecast_covariance_, TRUTH)
    walk = RETURNS.cumsum(axis=0)
    assert_near(model().fit(walk).forecast_covariance_, TRUTH)
    assert_near(model().fit(prices).forecast_covariance_, TRUTH * np.outer(*prices[[-1, -1]]), 2.2)


@each_model
def test_it_follows_volatility_but_not_a_split(model):
    split, wild = RETURNS.copy(), RETURNS.copy()
    split[[5, 900, -20], [0, 1, 2]] -= np.log([2, 10, 4])
    wild[-100:] *= 3
    assert_near(model().fit(split).forecast_covariance_, TRUTH)
    assert (model().fit(wild).forecast_covariance_.diagonal() > 3 * TRUTH.diagonal()).all()


@each_model
def test_gaps_constants_and_pickles(model):
    X = np.c_[RETURNS, np.ones(len(RETURNS))]
    X[:800, 0] = X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    fitted = model().fit(X)
    found = pickle.loads(pickle.dumps(fitted)).forecast_covariance_
    assert np.array_equal(found, fitted.forecast_covariance_) and not found[-1].any()
    assert_near(found[:-1, :-1], TRUTH, 1.8)


def test_rows_that_are_no_series_give_the_models_covariance():
    model = GraphicalLasso(rows="independent").fit(RETURNS)
    assert np.allclose(model.forecast_covariance_, model.covariance_)
    assert_near(
        TimeGraphicalLasso().fit(RETURNS, np.arange(1200) // 300).forecast_covariance_, TRUTH
    )


@pytest.mark.parametrize("rows", [20, 100, 400])
def test_shrinkage_removes_the_spread_that_sampling_gives(rows):
    X = np.random.default_rng(0).standard_normal((rows, 40))
    assert_near(covariance_of(np.ones(40), X.T @ X, rows), np.eye(40), 1.5)


def test_the_service_gives_the_same(server):
    client, names = Client(server.url), list("abcdef")
    client.create_stream("forecasts", nodes=names)
    client.send("forecasts", RETURNS)
    expected = OnlineGGM().fit(RETURNS).forecast_covariance_
    assert np.allclose(client.forecast_covariance("forecasts"), expected, atol=0)

    job = client.submit_stream("tgl", "forecasts", window=600, columns=names[::-1], drop=["b"]).id
    result, kept = client.wait(job), [5, 4, 3, 2, 0]
    model = TimeGraphicalLasso().fit(RETURNS[:, kept], np.arange(1200) // 600)
    assert result.graphs[0].nodes == list("fedca") and result.finding == model.finding_
    assert np.allclose(result.extras["forecast_covariance"], model.forecast_covariance_, atol=0)
    frame = result.to_frame("pandas")
    assert list(frame) == ["label", "source", "target", "weight", "p_value", "low", "high"]
    assert frame["low"].tolist() == [x[1] for graph in result.graphs for x in graph.evidence()]
    assert frame["label"].unique().tolist() == result.labels
    with pytest.raises(Exception, match="drop: there is no column 'z'"):
        client.submit_stream("glasso", "forecasts", drop=["z"])
    client.delete_stream("forecasts")
