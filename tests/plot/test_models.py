import numpy as np
import pytest

import driftgraph as dg
from driftgraph import simulate

DATA = simulate.latent_sequence(d=6, T=3, n=80, latent=1, seed=0)
SPINS = simulate.ising_sequence(d=8, n=42, seed=0).X
OVER_TIME = ["change", "edges", "deviation"]

MODELS = {
    "ggm": (lambda: dg.OnlineGGM().partial_fit(DATA.X), []),
    "sem": (lambda: dg.OnlineSEM().partial_fit(DATA.X), []),
    "sbm": (lambda: dg.OnlineSBM().partial_fit(DATA.X), []),
    "glasso": (lambda: dg.GraphicalLasso(0.05).fit(DATA.X), []),
    "latent": (lambda: dg.LatentGraphicalLasso(0.05, 0.05).fit(DATA.X), ["latent"]),
    "no factors": (lambda: dg.LatentGraphicalLasso(0.05, 50).fit(DATA.X), ["latent"]),
    "tgl": (lambda: dg.TimeGraphicalLasso(0.05, 0.02).fit(DATA.X, DATA.y), OVER_TIME),
    "ltgl": (
        lambda: dg.LatentTimeGraphicalLasso(0.05, 0.1, 0.02, 0.02).fit(DATA.X, DATA.y),
        [*OVER_TIME, "rank", "latent"],
    ),
    "cvn": (
        lambda: dg.CovariateVaryingNetwork(0.05, 0.02).fit(DATA.X, DATA.y),
        ["grid", "hamming", "core"],
    ),
    "ising": (
        lambda: dg.TimeVaryingIsing(1e-3, 0.01, 10).fit(SPINS),
        [*OVER_TIME, "patterns", "time_courses"],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_draws_each_kind_that_it_lists(name):
    fit, others = MODELS[name]
    model, kinds = fit(), ["network", "heatmap", *others, *["grid"] * ("change" in others)]
    with pytest.raises(dg.ParameterError, match=f"one of {', '.join(map(repr, kinds))}, not"):
        model.plot(kind="pie")
    for kind in kinds:
        assert model.plot(kind=kind, title=kind).layout.title.text == kind
    last = model.graphs_[-1] if hasattr(model, "graphs_") else model.graph_
    assert np.array_equal(model.plot(kind="heatmap").data[0].z, last.adjacency)


def test_a_sequence_has_a_slider_and_at_picks_one_graph():
    model = MODELS["tgl"][0]()
    assert len(model.plot().frames) == 3
    assert not model.plot(at=-2).frames
    assert np.array_equal(model.plot(kind="heatmap", at=1).data[0].z, model.graphs_[1].adjacency)
    with pytest.raises(dg.ParameterError, match="at"):
        model.plot(at=3)


def test_the_latent_figure_does_not_depend_on_units():
    model = dg.LatentGraphicalLasso(0.05, 0.05)
    plain, rescaled = (
        np.array(model.fit(DATA.X * units).plot(kind="latent").data[0].z)
        for units in (1, 10.0 ** np.arange(6))
    )
    assert plain.any()
    np.testing.assert_allclose(rescaled, plain, atol=1e-4)


@pytest.mark.parametrize("kind", [dg.OnlineGGM, dg.TimeGraphicalLasso, dg.TimeVaryingIsing])
def test_an_unfitted_model_says_so(kind):
    with pytest.raises(ValueError, match=r"not fitted|no samples"):
        kind().plot()
