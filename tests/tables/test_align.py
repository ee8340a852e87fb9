import numpy as np
import pytest

from driftgraph import TooLargeError
from driftgraph_app.tables.align import align

READINGS = [
    (61, "b", 5),
    (9, "a", 3),
    (0, "a", 1),
    (59.9, "b", 2),
    (20, "a", np.nan),
    (185, "a", 7),
]


def test_readings_share_the_step_that_they_fall_in():
    times, names, values = align(READINGS, 60)
    assert (times.tolist(), names) == ([0, 60, 180], ["b", "a"])
    np.testing.assert_array_equal(values, [[2, 2], [5, np.nan], [np.nan, 7]])


def test_fractions_of_a_second_do_not_fall_a_step_early():
    aligned = align([(1.7e9 + k / 10, "a", k) for k in range(50)], 0.1)
    assert aligned.values[:, 0].tolist() == list(range(50))


def test_no_readings_give_no_rows():
    assert align([], 1).values.shape == (0, 0)


def test_a_grid_that_is_too_large_is_refused():
    with pytest.raises(TooLargeError, match="longer step"):
        align([(k, str(k), 1) for k in range(17_000)], 1)
