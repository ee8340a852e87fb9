import pytest


def test_a_stream_without_nodes_has_no_figures_yet(server):
    server.http.put("/v1/streams/web-bare", json={}).raise_for_status()
    answer = server.http.get("/v1/streams/web-bare/figures")
    assert (answer.status_code, "first sample" in answer.json()["detail"]) == (409, True)


@pytest.mark.parametrize(
    "path",
    [
        "/static/routes.py",
        "/static/..%2Froutes.py",
        "/static/__init__.py",
        "/static/jobs/..%2F..%2Fweb/routes.py",
    ],
)
def test_only_the_files_of_the_page_are_served(server, path):
    assert server.http.get(path).status_code == 404
