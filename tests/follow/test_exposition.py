import pytest


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        ("# HELP up Up.\n# TYPE up gauge\nup 1\n", "text/plain; version=0.0.4"),
        ("# TYPE up gauge\r\nup 1\r\n", "text/csv"),
        ('a{b="c, d",e="f"} 1.5e3 1767225600000\na{b="g"} NaN\n' * 500, ""),
        ("some_metric 3.14\nother 2\n", "application/x-www-form-urlencoded"),
        ("up 1\n# EOF\n", "application/openmetrics-text; version=1.0.0"),
    ],
    ids=range(5),
)
def test_it_is_refused(http, path, body, media_type):
    answer = http.post(f"{path}/samples", content=body, headers={"Content-Type": media_type})
    assert answer.status_code == 422
    assert "driftgraph follow prometheus" in answer.json()["detail"]
    assert http.get(path).status_code == 404


@pytest.mark.parametrize("body", ["a b\n1 2\n", "NaN 1\n", "# TYPE of data\na,b\n1,2\n", "1 2\n"])
def test_tables_like_it_are_taken(http, path, body):
    assert http.post(f"{path}/samples", content=body).json()["accepted"] == 1
