"""Each monitor by itself: it sees its own kind of fault, and is quiet before."""

import numpy as np
import pytest

from driftgraph.online.monitors import MONITORS
from tests.online.test_incidents import AT, linked, start

HOURS = 3600.0 * np.arange(1600)


def faulty(monitor):
    X, rows = linked(0), np.arange(1600)
    match monitor:
        case "sensors":
            X[AT:, 3] = np.nan
        case "level":
            X[AT:, 3] += 4
        case "range":
            X[AT:, 3] += np.minimum(0.5 * np.arange(600), 30)
        case "season":
            X[:, 3] += 40 * ((rows % 24 < 10) & (rows < AT))
        case "noise":
            X[AT:, 3] *= 2
        case "relation":
            X[:, 3] = X[:, 2] + 0.2 * linked(1)[:, 0] + 1.2 * (rows >= AT)
        case "edges":
            X[AT:, 3] *= -1
        case "drift":
            X[AT:, 3] += 3
        case "vector":
            X[AT, 3] += 30
    return X


@pytest.mark.parametrize("name", MONITORS)
def test_a_monitor_scores_its_own_fault_past_its_limit(name):
    X, model = faulty(name), start()
    detector = model._running.stream.detector
    for each in detector.monitors.values():
        each.leads = 0  # So that no incident sets the node aside.
    if name == "drift":
        model.advance(linked(1))
        model.pin_baseline()
    model.advance(X[:700], HOURS[:700])
    scores = []
    for row in range(700, AT + 200):
        model.advance(X[row : row + 1], HOURS[row : row + 1])
        scores.append(detector.monitors[name].score.copy())
    before, after = np.split(np.array(scores), [AT - 700])
    assert before.max() < 1 < after[:, 2:5].max()
