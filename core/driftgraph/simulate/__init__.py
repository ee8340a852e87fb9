"""Seeded data with known graphs, in the setting of each paper, and scores against that truth.

>>> from driftgraph import simulate
>>> data = simulate.wave_sequence("square", d=10, T=4, n=50, seed=0)
>>> data.X.shape, data.y.shape, data.truth.shape
((200, 10), (200,), (4, 10, 10))
>>> simulate.f1(data.truth, data.truth)
1.0
"""

from driftgraph.simulate.binary import ising_cycles, ising_sequence
from driftgraph.simulate.grid import covariate_grid
from driftgraph.simulate.sampling import Simulation
from driftgraph.simulate.scores import (
    accuracy,
    auc,
    f1,
    path_auc,
    rank_error,
    relative_squared_error,
    squared_error,
)
from driftgraph.simulate.sequences import latent_sequence, wave_sequence
from driftgraph.simulate.series import SERIES_KINDS, series
from driftgraph.simulate.streams import piecewise_stream, smooth_stream

__all__ = [
    "SERIES_KINDS",
    "Simulation",
    "accuracy",
    "auc",
    "covariate_grid",
    "f1",
    "ising_cycles",
    "ising_sequence",
    "latent_sequence",
    "path_auc",
    "piecewise_stream",
    "rank_error",
    "relative_squared_error",
    "series",
    "smooth_stream",
    "squared_error",
    "wave_sequence",
]
