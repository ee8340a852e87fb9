import pytest

from driftgraph_app.follow.prometheus.names import parse_queries


@pytest.mark.parametrize(
    ("query", "labels", "name"),
    [
        ("up", {"__name__": "up", "job": "a", "instance": "h"}, 'up{instance="h",job="a"}'),
        ('up{job="a"}', {"__name__": "up", "job": "a", "instance": "h"}, 'up{instance="h"}'),
        ('up{job=~"a"}', {"job": "a"}, 'up{job="a"}'),
        ('up{job="a"} or up', {"job": "a"}, 'up{job="a"}'),
        ('sum by (m) (rate(cpu{j="}x"}[5m:1m] offset 1h)) * 1e2 # load', {"m": "u"}, 'cpu{m="u"}'),
        ("sum(rate(job:cpu[1m])) without (m)", {}, "job:cpu"),
        ('a{j="x"} / on (i) b{j="x"}', {"i": "1", "j": "x"}, 'a{j="x"} / on (i) b{j="x"}{i="1"}'),
        ('{__name__=~"a|b"}', {"__name__": "b"}, "b"),
        ('both={__name__=~"a|b"}', {"__name__": "b"}, "both:b"),
        ("load = node_load1", {"__name__": "node_load1", "i": 'é"'}, 'load{i="é\\""}'),
        ("up == 1", {"__name__": "up"}, "up"),
        ("time()", {}, "time()"),
    ],
)
def test_names(query, labels, name):
    assert parse_queries([query])[0].name(labels) == name


def test_queries_on_one_metric_stay_apart_in_any_order():
    texts = ['sum(cpu{mode="user"})', 'sum(cpu{mode="idle"})']
    for order in (texts, texts[::-1]):
        assert [query.name({}) for query in parse_queries(order)] == order


def test_long_names_fit_and_differ():
    (query,) = parse_queries(["m"])
    names = {query.name({"path": "x" * 300 + middle + "x" * 300}) for middle in "ab"}
    assert len(names) == 2
    assert max(map(len, names)) <= 256
