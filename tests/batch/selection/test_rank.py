"""How many hidden factors a latent model takes."""

import numpy as np
import pytest

from driftgraph import LatentGraphicalLasso, LatentTimeGraphicalLasso, ParameterError, simulate

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
DATA = simulate.latent_sequence(d=10, T=2, n=300, latent=2, seed=0)


def test_factors_do_not_swallow_a_strong_triangle():
    rng = np.random.default_rng(0)
    weather = rng.standard_normal((4000, 2))
    gases = rng.standard_normal((4000, 3)) @ rng.normal(0.5, 0.6, (3, 8))
    gases += weather @ rng.normal(0, 0.25, (2, 8)) + rng.normal(0, 0.5, gases.shape)
    X = np.c_[weather @ [-1, 1] + rng.normal(0, 0.4, 4000), weather, gases]
    model = LatentGraphicalLasso().fit(X)
    assert model.rank_[0] <= 3 and np.abs(model.graph_.adjacency[0, 1:3]).min() > 0.7
    (chosen,) = (entry for entry in model.search_path_ if entry["chosen"])
    assert chosen["tau"] == model.params_["tau"]


@pytest.mark.parametrize("prepare", [True, False])
@pytest.mark.parametrize("rank", [0, 1, 4])
def test_rank_fixes_the_number_of_factors(rank, prepare):
    given = {"alpha": 0.1, "rank": rank, "prepare": prepare}
    for model in (
        LatentGraphicalLasso(**given),
        LatentTimeGraphicalLasso(beta=0.1, eta=0.1, **given),
    ):
        model.fit(DATA.X, DATA.y)
        assert set(model.rank_) == {rank} and model.params_["rank"] == rank
        assert np.allclose(model.marginal_precision_ @ model.covariance_, np.eye(10))


def test_more_factors_than_any_data_can_show_are_refused():
    with pytest.raises(ParameterError, match="at most 6 for 10 variables"):
        LatentGraphicalLasso(rank=7).fit(DATA.X)


def test_an_empty_graph_promises_no_edge_that_factors_or_alpha_would_hide():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 8)) + rng.standard_normal((2000, 1))
    assert "beside the hidden factors (1)" in LatentGraphicalLasso(0.1, rank=1).fit(X).cautions_[-1]
    assert "any under about 0.90" in LatentGraphicalLasso(0.9, 50).fit(X).cautions_[-1]
    assert "It would take about 36 " in LatentGraphicalLasso(0.9, 50).fit(X[:12]).cautions_[-1]
