"""Jobs to submit, and ways to follow them."""

import time

import numpy as np

from driftgraph import Graph, simulate

LIVE = ("queued", "running")
TINY = simulate.latent_sequence("l1", d=5, T=3, n=40, latent=1, seed=1)
QUICK = {"alpha": 0.1, "beta": 0.1}


def body_of(model, params, X=TINY.X, y=TINY.y):
    data = {"rows": np.where(np.isnan(X), None, X).tolist()}
    if y is not None:
        data["labels"] = np.asarray(y).tolist()
    return {"model": model, "params": params, "data": data}


def endless_body():
    """A tolerance that no solver reaches."""
    X = np.random.default_rng(0).standard_normal((200, 20))
    params = {"alpha": 0.05, "tau": 0.05, "beta": 0.1, "eta": 0.1}
    return body_of("ltgl", params | {"tol": 1e-300, "max_iter": 10**9}, X, np.arange(200) // 20)


def submit(http, body=None, **request):
    response = http.post("/v1/jobs", json=body, **request)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def wait_for(http, job, reached=lambda status: status["status"] not in LIVE, poll_s=0.02):
    deadline = time.monotonic() + 250
    while True:
        response = http.get(f"/v1/jobs/{job}")
        if response.status_code != 503:
            status = response.raise_for_status().json()
            if reached(status):
                return status
            assert status["status"] in LIVE, status
        assert time.monotonic() < deadline, response.text
        time.sleep(poll_s)


def wait_for_stage(http, job, stage):
    return wait_for(http, job, lambda status: status["stage"] == stage)


def result_of(http, job, poll_s=0.02):
    status = wait_for(http, job, poll_s=poll_s)
    assert status["status"] == "succeeded", status
    return http.get(f"/v1/jobs/{job}/result").raise_for_status().json()


def assert_same(result, model):
    """`result` is what the library's fitted `model` holds."""
    graphs = [Graph.from_node_link(graph) for graph in result["graphs"]]
    assert result["params"].keys() == model.params_.keys()
    for name, value in model.params_.items():
        assert result["params"][name] == value or np.isclose(result["params"][name], value, 1e-9)
    assert result["converged"] == model.converged_
    assert np.isclose(result["objective"], model.objective_, rtol=1e-9)
    assert any(graph.edges for graph in graphs)
    for graph, expected in zip(graphs, model.graphs_, strict=True):
        assert graph.nodes == expected.nodes
        np.testing.assert_allclose(graph.adjacency, expected.adjacency, rtol=0, atol=1e-9)
