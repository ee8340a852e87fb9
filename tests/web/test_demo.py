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


def test_the_graph_is_the_wiring_two_memories_after_each_rewiring():
    model, rows = OnlineGGM(), demo.readings(0, 4 * demo.SAMPLES_PER_WIRING)
    for k, block in enumerate(np.split(rows, 12)):
        found = model.partial_fit(block).graph_.adjacency != 0
        assert np.triu(found != (demo.wiring(k // 3) != 0)).sum() <= 2
