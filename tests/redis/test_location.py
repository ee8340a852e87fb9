import pytest

from driftgraph import ParameterError
from driftgraph_app.redis import Router, connect
from driftgraph_app.redis.location import Location


def test_a_sentinel_url_has_two_logins():
    url = "rediss+sentinel://app:p%40ss@a,[::1]:7/main/2?sentinel_password=s&ssl_ca_certs=ca.pem"
    location = Location.parse(url)
    assert (location.seeds, location.service) == ((("a", 26379), ("::1", 7)), "main")
    tls = {"ssl_ca_certs": "ca.pem"}
    assert location.options == {"username": "app", "password": "p@ss", "db": 2} | tls
    assert location.sentinel_options() == {"username": None, "password": "s"} | tls


@pytest.mark.parametrize(
    "url",
    [
        "redis+cluster://:secret@a:1/3",
        "redis+cluster://:secret@",
        "redis+cluster://:secret/@a:1",
        "redis+sentinel://:secret@a:port/main",
        "redis://:secret#@a",
        "redis://:secret@a?colour=red",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(ParameterError, match="Redis URL") as refused:
        Router(url)
    assert "secret" not in str(refused.value)


def test_jobs_refuse_a_cluster():
    with pytest.raises(ParameterError, match="DRIFTGRAPH_JOBS_REDIS_URL"):
        connect("redis+cluster://127.0.0.1:1", 1)
