"""Samples to post, and checks of a served stream against the library."""

import json
import warnings

import numpy as np
from websockets.sync.client import connect

from driftgraph import DataWarning, online


def correlated(n, d=5, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, d)) @ (np.eye(d) + 0.6 * np.eye(d, k=1))


def rewired(n, d=10, changes=1, seed=0):
    """`n` samples of each of `changes` + 1 wirings, different enough to raise alerts."""
    rng = np.random.default_rng(seed)
    parts = [correlated(n, d, seed + k)[:, rng.permutation(d)] for k in range(changes + 1)]
    return np.concatenate(parts)


def body(rows, times=None):
    cells = [[None if np.isnan(x) else x for x in row] for row in np.atleast_2d(rows).tolist()]
    times = times or [None] * len(cells)
    return {"samples": [{"values": v, "time": t} for v, t in zip(cells, times, strict=True)]}


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def post(http, path, rows, times=None, **options):
    return ok(http.post(f"{path}/samples", json=body(rows, times), **options))


def refusal(response, status):
    """The detail of a problem with this status."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    assert ok(response, status)["status"] == status
    return response.json()["detail"]


def fitted(rows, model="ggm", **params):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return online.MODELS[model](**params).partial_fit(rows)


def assert_state_equals(http, path, expected, **query):
    state = ok(http.get(f"{path}/state", params=query))
    assert state["seq"] == expected.n_samples_seen_
    np.testing.assert_array_equal(state["covariance"], expected.covariance_)
    np.testing.assert_array_equal(state["matrix"], expected.matrix_)


def weights_of(graph):
    return {(edge["source"], edge["target"]): edge["weight"] for edge in graph["edges"]}


class Subscriber:
    """A WebSocket client that applies the updates, as a user's would."""

    def __init__(self, server, path, query="", **options):
        url = f"{server.ws_url}{path}/updates{query}"
        self.socket = connect(url, proxy=None, max_size=None, close_timeout=1, **options)
        self.seq, self.weights, self.messages = -1, {}, []

    def receive(self):
        self.messages.append(message := json.loads(self.socket.recv(30)))
        if message["type"] == "snapshot":
            self.seq, self.weights = message["seq"], weights_of(message["graph"])
        elif message["type"] == "update":
            assert message["seq"] >= self.seq
            self.seq = message["seq"]
            for edge in message["removed"]:
                del self.weights[edge["source"], edge["target"]]
            self.weights |= weights_of({"edges": message["set"]})
        return message

    def reach(self, seq):
        while self.seq < seq:
            self.receive()

    def of_type(self, kind):
        return [message for message in self.messages if message["type"] == kind]

    def __enter__(self):
        self.socket = self.socket.__enter__()
        return self

    def __exit__(self, *_):
        self.socket.close()
