"""What only large streams do: keep their matrices unpacked, and guess gaps roughly."""

import numpy as np
import pytest

from driftgraph import OnlineGGM, online
from driftgraph.online.kernels import squares
from tests.online.streams import assert_sound, chain, every_model, quiet

pytestmark = quiet
D = squares.LARGE + 3


@every_model
def test_kept_matrices_change_nothing(Model, monkeypatch):
    X = chain(700, D)
    X[::7, 3], X[560:, 9] = np.nan, X[560:, 9] + 9
    expected, first, second = Model().fit(X), Model(), Model()
    for k, rows in enumerate(np.split(X, 100)):
        first.partial_fit(rows)
        second = online.from_bytes(second.partial_fit(rows).to_bytes())
        if k == 50:
            monkeypatch.setattr(squares, "_BUDGET_BYTES", 0)
    assert expected.changes_ and first.to_bytes() == second.to_bytes() == expected.to_bytes()
    assert len(squares._kept) <= 1


def test_rough_guesses_keep_a_gappy_variables_spread():
    X = chain(1500, D)
    whole = OnlineGGM(forgetting=0.999).fit(X).covariance_
    X[np.random.default_rng(0).random(len(X)) < 0.4, 5] = np.nan
    model = OnlineGGM(forgetting=0.999).fit(X)
    assert model.covariance_[5, 5] == pytest.approx(whole[5, 5], rel=0.15)
    assert model.graph_.adjacency[5, [4, 6]].all()
    assert_sound(model)
