"""Whatever carries labels is used by them, in any container."""

from collections import namedtuple
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

from driftgraph import InputError
from driftgraph.data.arrays import as_matrix
from driftgraph.data.indexes import by_index, row_index
from driftgraph.data.labels import Ordered, group_rows, read_labels

DAYS = pd.date_range("2025-01-01", periods=4)
FRAME = pd.DataFrame({"a": [1, np.nan, 3, 4], "b": [5, 6, 7, np.nan]}, DAYS)
MASKED = np.ma.array(FRAME.fillna(-9999).to_numpy(int), mask=FRAME.isna())
ROW = namedtuple("Row", "a b")

NAMED = {
    "rows as dicts": [{"a": 1, "b": 5}, {"b": 6}, {"b": 7, "a": 3}, {"a": 4, "b": None}],
    "rows as series": [row[:: (-1) ** k] for k, (_, row) in enumerate(FRAME.iterrows())],
    "named tuples": [ROW(*row) for row in FRAME.to_numpy()],
    "records": np.asarray(FRAME.to_records(index=False)),
    "masked records": np.ma.array(
        FRAME.fillna(0).to_records(index=False), mask=list(map(tuple, MASKED.mask))
    ),
    "masked columns": {"a": MASKED[:, 0], "b": MASKED[:, 1]},
    "masked cells": [dict(zip("ab", row, strict=True)) for row in MASKED],
    "series with other dates": {"a": FRAME.a.dropna(), "b": FRAME.b.dropna()[::-1]},
    "a mapping": MappingProxyType({"a": FRAME.a, "b": FRAME.b.to_numpy()}),
}


@pytest.mark.parametrize("container", NAMED)
def test_names_masks_and_indexes_are_used(container):
    values, names = as_matrix(NAMED[container], allow_sample=True)
    assert names == ["a", "b"]
    np.testing.assert_array_equal(values, FRAME)


def test_masked_rows_in_a_list():
    np.testing.assert_array_equal(as_matrix(list(MASKED))[0], FRAME)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        ({"a": FRAME.a[:2], "b": FRAME.b[2:]}, "share no entry"),
        ({"a": FRAME.a[:3], "b": FRAME.b[1:], "c": [1, 2, 3]}, "'c' has no index"),
        ({"a": FRAME.a, "b": FRAME.b.iloc[[0, 0, 1, 2]]}, "'b' has repeats"),
        ([{"a": 1, "b": 2}, [1, 2]], "row 1 has no names"),
    ],
)
def test_what_cannot_be_matched_is_refused(X, cause):
    with pytest.raises(InputError, match=cause):
        as_matrix(X)


@pytest.mark.parametrize("X", [FRAME, NAMED["series with other dates"]])
def test_labels_follow_the_rows(X):
    y = pd.Series(list("wxyz"), DAYS)
    assert row_index(X).equals(DAYS)
    assert by_index(y[::-1], X).tolist() == by_index({"k": y[::-1]}, X)["k"].tolist() == list(y)
    assert by_index(y[::-1].to_frame(), X)[0].tolist() == list(y)


def test_labels_of_other_rows_are_refused_and_a_default_index_is_none():
    with pytest.raises(InputError, match=r"index of y lacks.*by position"):
        by_index(pd.Series(range(4), DAYS + pd.Timedelta("1D")), FRAME)
    y = pd.Series([3, 1, 2, 0])
    assert by_index(y, FRAME) is y


def test_a_masked_label_is_missing():
    with pytest.raises(InputError, match=r"row 1 .* missing"):
        read_labels(MASKED[:, 0], 4)


@pytest.mark.parametrize(
    "y",
    [
        pd.Categorical([1, 12, 11, 1], [11, 12, 1], ordered=True),
        {"y": Ordered(np.array([1, 12, 11, 1]), [11, 12, 1])},
    ],
)
def test_categories_keep_their_order_though_they_are_numbers(y):
    assert group_rows(read_labels(y, 4))[0].labels.tolist() == [11, 12, 1]
