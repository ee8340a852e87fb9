"""Codes for missing values in batch fits. The rule itself is tested beside its streaming form."""

import numpy as np
import pytest

from driftgraph import DataWarning, GraphicalLasso, compare
from tests.online.test_codes_and_shares import pairs, with_codes

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_fit_is_that_of_the_table_with_gaps(transform):
    X, failed = with_codes(-999)
    with pytest.warns(DataWarning, match=f"-999 was taken for a missing value, {3 * failed.sum()}"):
        model = GraphicalLasso(transform=transform).fit(X)
    clean = GraphicalLasso(transform=transform).fit(np.where(X == -999, np.nan, X))
    assert model.graph_ == clean.graph_ and pairs(model) == {("x0", "x1")}
    assert model.preparation_["x4"]["codes"] == {"-999": failed.sum()}
    assert (X == -999).sum() == 3 * failed.sum()


def test_users_overrule_the_codes_and_the_parameters_repeat_that():
    X = with_codes(-999)[0]
    kept = GraphicalLasso(missing_codes=None).fit(X)
    assert len(pairs(kept)) > 1 and GraphicalLasso(**kept.params_).fit(X).graph_ == kept.graph_
    assert pairs(GraphicalLasso(missing_codes=[5]).fit(with_codes(5)[0])) == {("x0", "x1")}


def test_codes_on_one_side_are_no_difference():
    clean = with_codes(np.nan, seed=2)[0]
    assert compare(with_codes(9999)[0], clean).edges == []
    assert compare(with_codes(9999)[0], clean, missing_codes=None).edges
