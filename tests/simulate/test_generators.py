"""Each generator's samples against its truth, and its truth against the paper's recipe."""

import itertools

import networkx as nx
import numpy as np
import pytest

from driftgraph import ParameterError, TooLargeError, simulate
from driftgraph.simulate.binary import draw_spins

GENERATORS = [
    simulate.piecewise_stream,
    simulate.smooth_stream,
    simulate.latent_sequence,
    simulate.wave_sequence,
    simulate.covariate_grid,
    simulate.ising_sequence,
    simulate.ising_cycles,
]


def edges(matrices):
    rows, cols = np.triu_indices(matrices.shape[-1], 1)
    return matrices[..., rows, cols]


def assert_white(X, covariances):
    """Rows whitened by the covariance that each should have are standard normal."""
    white = np.linalg.solve(np.linalg.cholesky(covariances), X[:, :, None])[:, :, 0]
    error = white.T @ white / len(X) - np.eye(X.shape[1])
    assert np.abs(error).max() < 6 / np.sqrt(len(X))


@pytest.mark.parametrize("generate", GENERATORS)
def test_the_seed_alone_decides_the_data(generate):
    first, again, other = (generate(n=40, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.X, again.X)
    assert np.array_equal(first.truth, again.truth)
    assert not np.array_equal(first.X, other.X)
    assert np.array_equal(first.truth, first.truth.mT)
    assert len(first.y) == len(first.X)
    assert len(np.unique(first.y, axis=0)) == len(first.truth)


@pytest.mark.parametrize("generate", GENERATORS)
def test_bad_arguments_are_named(generate):
    for name, value in [("d", 1), ("d", 8.5), ("n", 0), ("seed", -1), ("seed", "a")]:
        with pytest.raises(ParameterError, match=f"^{name} must"):
            generate(**{name: value})
    for name in ("d", "n"):
        with pytest.raises(TooLargeError, match="limit"):
            generate(**{name: 10**12})


@pytest.mark.parametrize("model", ["ggm", "sem", "sbm"])
@pytest.mark.parametrize(
    ("generate", "options"),
    [
        (simulate.piecewise_stream, {}),
        (simulate.piecewise_stream, {"change": "rewire"}),
        (simulate.smooth_stream, {"rate": 1e-5}),
    ],
)
def test_streams_follow_their_model(model, generate, options):
    data = generate(model, d=6, n=10_001, **options)
    identity = np.eye(6)
    if model == "ggm":
        covariances = np.linalg.inv(data.truth)
    elif model == "sem":
        mixing = np.linalg.inv(identity - data.truth)
        covariances = 0.5 * mixing @ mixing.mT
    else:
        laplacians = data.truth.sum(axis=1)[:, None] * identity - data.truth
        covariances = np.linalg.pinv(laplacians, rcond=1e-10) + 0.5 * identity
    assert_white(data.X, covariances[data.y])


def test_stream_weights_change_as_in_the_paper():
    data = simulate.piecewise_stream("sbm", d=21, n=101)
    before, after = data.truth
    assert data.y.tolist() == [0] * 50 + [1] * 51
    assert set(after[before != 0] / before[before != 0]) == {1, 2}
    assert (after == 2 * before).all(axis=1).sum() >= 11

    smooth = simulate.smooth_stream("sbm", d=5, n=3000).truth
    nodes = np.arange(1, 6)
    assert np.allclose(smooth[9], smooth[-1] * (1 + np.exp(-0.01 * np.outer(nodes, nodes) * 10)))


@pytest.mark.parametrize("perturbation", ["l1", "l2"])
@pytest.mark.parametrize("latent", [0, 3])
def test_latent_sequences(perturbation, latent):
    data = simulate.latent_sequence(perturbation, d=10, T=40, n=400, latent=latent, epsilon=0.05)
    assert_white(data.X, np.linalg.inv(data.truth - data.latent)[data.y])
    assert (np.linalg.matrix_rank(data.latent) == latent).all()
    assert np.linalg.eigvalsh(data.latent).min() > -1e-12
    steps = np.diff(data.truth, axis=0)
    if perturbation == "l1":
        assert (np.count_nonzero(steps, axis=(1, 2)) == 2).all()
    else:
        assert np.allclose(np.linalg.norm(steps, axis=(1, 2)), 0.05)


@pytest.mark.parametrize("shape", ["square", "sine"])
def test_waves(shape):
    data = simulate.wave_sequence(shape, d=10, T=100, n=200)
    assert_white(data.X, np.linalg.inv(data.truth)[data.y])
    courses = edges(data.truth)[:, edges(data.truth).any(axis=0)]
    assert courses.shape[1] == 20
    assert courses.min() == 0
    jumps = np.abs(np.diff(courses, axis=0)).max(axis=0) / courses.max(axis=0)
    assert np.median(jumps) == 1 if shape == "square" else np.median(jumps) < 0.15


@pytest.mark.parametrize(("graph", "expected"), [("erdos_renyi", 78), ("barabasi_albert", 39)])
def test_each_covariate_rewires_its_half_of_the_grid(graph, expected):
    data = simulate.covariate_grid(graph, d=40, n=500, change=(0.05, 0.1))
    assert_white(data.X, np.linalg.inv(data.truth)[(data.y - 1) @ [3, 1]])
    assert np.allclose(np.linalg.eigvalsh(data.truth)[:, 0], 0.2)
    grid = (data.truth * (1 - np.eye(40))).reshape(3, 3, 40, 40)
    assert nx.is_tree(nx.from_numpy_array(grid[0, 0])) == (graph == "barabasi_albert")
    for axis, share, half in [(0, 0.05, slice(20)), (1, 0.1, slice(20, 40))]:
        steps = np.diff(grid, axis=axis)
        for moved in (steps > 0, steps < 0):
            assert (edges(moved).sum(axis=-1) == round(share * expected)).all()
            assert moved[..., half, half].sum() == moved.sum()


@pytest.mark.parametrize(("motif", "count", "size"), [("triangle", 14, 3), ("edge", 66, 1)])
def test_ising_sequences_mix_disjoint_patterns(motif, count, size):
    data = simulate.ising_sequence(patterns=count, active=4, duration=20, motif=motif)
    assert (edges(data.patterns).sum(axis=1) == size).all()
    assert data.patterns.sum(axis=0).max() == 1
    assert np.allclose(data.truth, np.einsum("nk,kij->nij", data.time_courses, data.patterns))
    centres = data.time_courses[::20]
    assert (np.count_nonzero(centres, axis=1) == 4).all()
    assert 2 <= centres[centres > 0].min() < centres.max() <= 6
    assert (np.count_nonzero(np.diff(centres, axis=0), axis=1) == 4).all()
    assert set(data.X.ravel()) == {-1, 1}


def test_patterns_that_cannot_fit_are_refused():
    with pytest.raises(ParameterError, match="shared edge"):
        simulate.ising_sequence(d=4, patterns=2)


@pytest.mark.parametrize("scale", [0.4, 3.0])
def test_spins_follow_the_enumerated_distribution(scale):
    rng = np.random.default_rng(0)
    couplings = np.triu(scale * rng.random((4, 4)) ** 3, 1)
    states = np.array(list(itertools.product([-1, 1], repeat=4)))
    exact = np.exp(np.einsum("si,ij,sj->s", states, couplings, states))
    spins = draw_spins(rng, np.tile(couplings + couplings.T, (20_000, 1, 1)))
    found = np.bincount((spins > 0) @ [8, 4, 2, 1], minlength=16) / len(spins)
    assert np.abs(found - exact / exact.sum()).max() < 0.012
