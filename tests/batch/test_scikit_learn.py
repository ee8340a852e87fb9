"""scikit-learn's own checks. It takes anything with a `transform` for a transformer, and ours is
a parameter, so the checks see each estimator through an adapter that has the others."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from driftgraph import GraphicalLasso, InputError
from tests.batch.cases import GIVEN, make, pairs_data

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DriftgraphWarning")


class Adapter(BaseEstimator):
    def __init__(self, name="GraphicalLasso", prepare="auto"):
        self.name, self.prepare = name, prepare

    def fit(self, X, y=None, sample_weight=None):
        self.model_ = make(self.name, prepare=self.prepare).fit(X, y, sample_weight=sample_weight)
        self.n_features_in_, self.n_iter_ = self.model_.n_features_in_, self.model_.n_iter_
        return self

    def score(self, X, y=None):
        return getattr(self, "model_", make(self.name)).score(X, y)

    def __sklearn_tags__(self):
        return get_tags(make(self.name))


# The input is refused, but these checks also ask for scikit-learn's own words or a TypeError.
OWN_WORDS = dict.fromkeys(
    (
        "check_complex_data",
        "check_dtype_object",
        "check_estimators_empty_data_messages",
        "check_n_features_in_after_fitting",
    ),
    "an InputError names the cause in other words",
)


@parametrize_with_checks(
    [*map(Adapter, GIVEN), Adapter(prepare=True)],
    expected_failed_checks=lambda estimator: OWN_WORDS,
    xfail_strict=True,
)
def test_the_checks_pass(estimator, check):
    check(estimator)


def test_a_pipeline_fits_and_scores_but_says_why_it_cannot_transform():
    X, _ = pairs_data()
    pipeline = make_pipeline(StandardScaler(), GraphicalLasso(0.2))
    assert np.isfinite(pipeline.fit(X).score(X)) and len(pipeline[-1].graph_.edges) == 2
    for attempt in (pipeline.fit_transform, make_pipeline(GraphicalLasso(), StandardScaler()).fit):
        with pytest.raises(InputError, match="not a transformer"):
            attempt(X)
