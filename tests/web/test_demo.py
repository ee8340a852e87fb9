import numpy as np

from driftgraph import Graph, OnlineGGM
from driftgraph_app.server import demo


def test_readings_follow_the_wiring_and_keep_their_spread():
    rows = np.vstack([demo.readings(demo.SAMPLES_PER_WIRING + k, 1000) for k in range(20)])
    found = Graph.from_precision(demo.SENSORS, np.linalg.inv(np.cov(rows.T))).adjacency
    np.testing.assert_allclose(found, demo.wiring(1), atol=0.04)
    np.testing.assert_allclose(rows.std(axis=0), [sd for _, sd in demo.SENSORS.values()], rtol=0.03)


def test_each_rewiring_gives_one_alert():
    model = OnlineGGM().partial_fit(demo.readings(0, 6 * demo.SAMPLES_PER_WIRING))
    wirings, delays = np.divmod([change.seq for change in model.changes_], demo.SAMPLES_PER_WIRING)
    assert wirings.tolist() == [1, 2, 3, 4, 5]
    assert delays.max() < 200
