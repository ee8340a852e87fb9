import numpy as np

from driftgraph_app.tables import Table, hints

NOISE = np.random.default_rng(0).normal(size=(1000, 4))


def advice(values, transform=None, names="abcd"):
    return " ".join(hints.advice(Table(list(names), values), transform))


def test_plain_data_gets_none():
    assert advice(NOISE) == advice(NOISE * 1e300) == advice(NOISE * np.nan) == ""


def test_transforms():
    prices = np.exp(0.01 * NOISE.cumsum(axis=0))
    assert "--transform log_return" in advice(prices)
    assert "--transform diff" in advice(NOISE.cumsum(axis=0))
    assert "--transform log." in advice(np.exp(NOISE))
    assert advice(prices, "log_return") == ""


def test_columns_that_are_not_measurements():
    values = np.column_stack([NOISE[:, 0], np.arange(1000), NOISE[:, 1] > 0, NOISE[:, 2]])
    values[5:8, 0] = -999
    found = advice(values, names=["a", "n", "anomaly", "label"])
    assert "'n', 'anomaly'." in found
    assert "--missing=-999" in found
