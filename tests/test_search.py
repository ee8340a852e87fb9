"""The loop that every search for penalties shares."""

import numpy as np
import pytest

from driftgraph import ConvergenceWarning, GraphicalLasso, TimeVaryingIsing
from driftgraph.search import tasks_left


def test_results_are_replayed_up_to_the_first_unfinished_round():
    def rounds():
        first, second = yield ["a", "b"]
        yield [first + second, "c"]

    left = [tasks_left(rounds(), list("ABCD"[:done])) for done in range(5)]
    assert left == [["a", "b"], ["b"], ["AB", "c"], ["c"], []]


@pytest.mark.parametrize(
    "model",
    [GraphicalLasso(0.01, solver="admm", max_iter=1), TimeVaryingIsing(1e-3, 0.01, 8, max_iter=1)],
)
def test_a_warning_names_the_line_that_asked_for_the_fit(model):
    spins = np.sign(np.random.default_rng(0).standard_normal((40, 4)).cumsum(axis=1))
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(spins)
    assert {warning.filename for warning in caught} == {__file__}
