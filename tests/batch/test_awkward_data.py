"""Data that is ordinary in practice and breaks a textbook implementation."""

import numpy as np
import pytest

from driftgraph import DataWarning, GraphicalLasso, InputError, TimeGraphicalLasso
from tests.batch.cases import GIVEN, GROUPED, assert_sound, draw, linked, make, pairs_data, weights

pytestmark = pytest.mark.filterwarnings("error")

every_model = pytest.mark.parametrize("name", GIVEN)
grouped_models = pytest.mark.parametrize("name", GROUPED)
both_ways = pytest.mark.parametrize("auto", [False, True])


def with_gaps(X, share, columns=slice(None), seed=0):
    X = X.copy()
    cells = X[:, columns]
    X[:, columns] = np.where(np.random.default_rng(seed).random(cells.shape) < share, np.nan, cells)
    return X


@every_model
@both_ways
def test_far_fewer_rows_than_variables(name, auto):
    X, y = pairs_data((4, 4), d=24)
    with pytest.warns(DataWarning, match="too few rows"):
        model = make(name, auto).fit(X, y)
    assert_sound(model)
    assert max(len(graph.edges) for graph in model.graphs_) <= 6
    assert_sound(make(name, auto, prepare=False).fit(X, y))


@every_model
@both_ways
def test_duplicated_and_nearly_collinear_columns(name, auto):
    X, y = pairs_data((60, 60))
    X[:, 4] = X[:, 0]
    X[:, 5] = X[:, 2] + 1e-5 * X[:, 5]
    with pytest.warns(DataWarning, match="copies of 'x0'.*: 'x4'$"):
        model = make(name, auto, **({} if auto else {"alpha": 0.005})).fit(X, y)
    assert_sound(model)
    assert weights(model)[:, 2, 5].min() > 0.5 and not weights(model)[:, 4].any()


@every_model
@both_ways
def test_constant_and_empty_columns_are_isolated(name, auto):
    X, y = pairs_data()
    padded = np.column_stack([X, np.full(len(X), 0.1), np.full(len(X), np.nan)])
    with pytest.warns(DataWarning, match="isolated nodes: 'x6', 'x7'"):
        model = make(name, auto).fit(padded, y)
    assert_sound(model)
    assert not weights(model)[:, 6:].any()
    assert np.allclose(weights(model)[:, :6, :6], weights(make(name, auto).fit(X, y)), atol=0.02)


@grouped_models
@both_ways
@pytest.mark.parametrize("filler", [np.nan, 3.3])
def test_a_column_that_starts_late_has_no_edge_until_then(name, auto, filler):
    X, y = pairs_data((100,) * 4)
    X[y < 2, 0] = filler
    with pytest.warns(DataWarning, match="2 of 4 groups.*'x0'"):
        model = make(name, auto).fit(X, y)
    assert_sound(model)
    assert not weights(model)[:2, 0].any()
    assert weights(model)[2:, 0, 1].min() > 0.15


@every_model
@both_ways
def test_missing_cells_keep_real_edges_and_add_none(name, auto):
    X, y = pairs_data((300, 300))
    complete = weights(make(name, auto).fit(X, y))
    X = with_gaps(X + 50, 0.3)
    X[np.arange(len(X)) % 10 > 0, 4:] = np.nan  # Two unrelated columns, missing together.
    with pytest.warns(DataWarning, match="values are missing"):
        model = make(name, auto).fit(X, y)
    assert_sound(model)
    assert not weights(model)[:, 4:].any()
    assert np.allclose(weights(model), complete, atol=0.1)


def test_gaps_in_the_middle_of_a_chain_do_not_join_its_ends():
    X, _ = draw([linked(3, [(0, 1), (1, 2)], 0.5)], 4000)
    with pytest.warns(DataWarning):
        found = GraphicalLasso(0.001).fit(with_gaps(X, 0.5, [1])).graph_.adjacency
    assert found[[0, 1, 0], [1, 2, 2]] == pytest.approx([0.5, 0.5, 0], abs=0.05)


def test_gaps_that_depend_on_another_variable_do_not_bias_the_fit():
    X, _ = draw([linked(2, [(0, 1)], 0.8)], 4000)
    X[X[:, 0] > 0.5, 1] = np.nan
    with pytest.warns(DataWarning):
        model = GraphicalLasso(0.001).fit(X)
    assert model.graph_.adjacency[0, 1] == pytest.approx(0.8, abs=0.03)
    assert model.location_ == pytest.approx([0, 0], abs=0.12)


@grouped_models
@both_ways
def test_a_group_of_one_row(name, auto):
    X, y = pairs_data((100, 1, 100))
    model = make(name, auto).fit(X, y)
    assert_sound(model)
    assert weights(model)[[0, 2], 0, 1].min() > 0.25


@grouped_models
@both_ways
def test_one_row_per_time_point(name, auto):
    X, y = draw([linked(3, [(0, 1)], 0.85)] * 40, 1)
    model = make(name, auto, **({} if auto else {"beta": 3.0})).fit(X + 100, y)
    assert_sound(model)
    assert len(model.graphs_) == 40
    assert np.median(weights(model)[:, 0, 1]) > 0.1


@grouped_models
def test_a_group_with_no_values_keeps_its_place(name):
    X, y = pairs_data()
    X[y == 1] = np.nan
    with pytest.warns(DataWarning):
        model = make(name).fit(X, y)
    assert [len(graph.edges) for graph in model.graphs_] == [2, 0, 2]


def test_shifts_between_groups_are_not_edges():
    X, y = pairs_data()
    shifted = X + 1000 * y[:, None]
    model = TimeGraphicalLasso(0.2, 0.2)
    assert np.allclose(weights(model.fit(shifted, y)), weights(model.fit(X, y)), atol=1e-4)
    for center, mean in (("pooled", (X + 1).mean(axis=0)), (False, 0)):
        assert np.allclose(model.set_params(center=center).fit(X + 1, y).location_, mean)


def test_the_steps_of_a_steady_counter_are_constant():
    X, _ = pairs_data()
    X[:, 5] = 1e6 + 0.1 * np.arange(len(X))
    with pytest.warns(DataWarning, match="constant.*'x5'"):
        GraphicalLasso(0.1, transform="diff").fit(X)


def test_a_zero_variance_in_given_covariances_is_an_isolated_node():
    S = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]])
    with pytest.warns(DataWarning, match="'c'"):
        model = GraphicalLasso(0.1).fit_covariances(S, 50, nodes=["a", "b", "c"])
    assert model.graph_.edges == [("a", "b", pytest.approx(0.5, abs=1e-3))]


def test_no_penalty_on_singular_data_is_refused():
    with pytest.raises(InputError, match="alpha"):
        GraphicalLasso(0).fit(pairs_data((4,))[0])
