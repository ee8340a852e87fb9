import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from driftgraph_app.times import as_text
from tests.follow.programs import Follower, Nginx, PrometheusServer, seq_of, stored
from tests.support.processes import Server, free_port

# bcrypt, of "s3cret"
HASH = "$2b$04$abcdefghijklmnopqrstuuLZYjhNQAOdpbzt4WxWlUHjv1wsyH5DG"


@pytest.fixture(scope="module")
def end():
    return int(time.time()) // 60 * 60 - 600


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, end):
    """Four hours of history, which goes on past the present."""
    times, noise = range(end - 4 * 3600, end + 3600, 15), np.random.default_rng(0).random
    odd = {end - 60: "NaN", end - 120: "+Inf", end - 180: "-Inf", end - 240: 1e200, end - 300: 0}
    history = {f'load{{host="{h}",job="n"}}': [(t, noise()) for t in times] for h in "ab"}
    history['load{host="late",job="n"}'] = [(t, noise()) for t in times if t >= end]
    for n in range(4):
        history[f'pod{{n="old{n}"}}'] = [(t, noise()) for t in times if t < end - 9000]
        history[f'pod{{n="new{n}"}}'] = [(t, noise()) for t in times if t > end - 8600]
    history["odd"] = [(t, odd.get(t, 1 + noise())) for t in times]
    history['info{host="a",v="1"}'] = [(t, 1) for t in times]
    history['info{host="a",v="2"}'] = [(end - 1200, 1)]
    history["gap_total"] = [(t, t) for t in times if not end - 3600 < t < end]
    history |= {f'wide{{pod="{n}",job="n"}}': [(t, n) for t in times[::16]] for n in range(501)}
    with PrometheusServer(tmp_path_factory.mktemp("history"), history) as running:
        yield running


@pytest.fixture
def once(run, prometheus, server, stream):
    def once(query, *more, source=prometheus.url):
        place = ["--url", server.url, "--stream", stream, "--once"]
        return run("follow", "prometheus", source, "--query", query, *place, *more)

    return once


def assert_equals_prometheus(server, stream, prometheus, query, label, step):
    """The stream has each step with a value from its first row to its last, once and in order."""
    times, columns = stored(server, stream)
    answer = prometheus.range(query, times[0], times[-1], step).json()["data"]["result"]
    assert times.tolist() == sorted({t for series in answer for t, _ in series["values"]})
    assert len(answer) == len(columns)
    for series in answer:
        (name,) = [name for name in columns if f'"{series["metric"][label]}"' in name]
        values = dict(series["values"])
        assert_array_equal(columns[name], [float(values.get(t, "nan")) for t in times])


def test_backfill_and_resume(once, server, stream, prometheus):
    assert "Sent 721 rows" in once('load{job="n"}', "--since", "3h", "--delay", "5m").out
    assert "Going on after" in once('load{job="n"}').err
    assert seq_of(server, stream) >= 740
    assert list(stored(server, stream)[1]) == [f'load{{host="{h}"}}' for h in ("a", "b", "late")]
    assert_equals_prometheus(server, stream, prometheus, "load", "host", 15)


def test_more_points_than_one_query_may_have(once, server, stream):
    done = once("load", "--since", "12000s", "--step", "1s")
    assert "Sent 12,001 rows" in done.out
    assert "scrape interval" in done.err
    assert len(server.http.get(f"/v1/streams/{stream}").json()["nodes"]) == 3


def test_a_long_query(once, server, stream):
    hosts = "|".join(f"host-{n}" for n in range(2000))
    assert "Sent 5 rows" in once(f'load{{job="n",host=~"a|{hosts}"}}', "--since", "1m").out
    assert list(stored(server, stream)[1]) == ['load{host="a"}']


def test_a_stream_made_beforehand(once, server, stream):
    server.http.put(f"/v1/streams/{stream}", json={"model": "sem"})
    assert "HTTP 409" in once("load", "--model", "ggm").err
    assert "Sent 2,161 rows" in once("load", "--since", "3h", "--step", "5s").out
    assert len(stored(server, stream)[1]) == 3


def test_a_new_series_renames_no_other(once, server, stream):
    once("load", "--since", "1h", "--delay", "30m")
    names = list(stored(server, stream)[1])
    assert len(names) == 2
    once("load")
    columns = stored(server, stream)[1]
    assert list(columns) == [*names, 'load{host="late",job="n"}']
    assert all(np.isfinite(columns[name]).all() for name in names)


def test_new_series_can_be_kept_out(once, server, stream):
    once("load", "--since", "1h", "--delay", "30m", "--param", "new_nodes=error")
    assert "left out" in once("load", "--param", "new_nodes=error").err
    assert len(stored(server, stream)[1]) == 2


@pytest.mark.parametrize("lasting", [[], ["--query", "odd"]])
def test_churning_pods_never_stall_a_small_service(run, prometheus, tmp_path, lasting, end):
    with Server(tmp_path, env={"DRIFTGRAPH_MAX_NODES": 5}) as small:
        place = ["--url", small.url, "--stream", "pods", "--once", "--since", "3h"]
        done = run("follow", "prometheus", prometheus.url, "--query", "pod", *lasting, *place)
        assert (done.code, "the stream is full" in done.err) == (0, True), done.err
        times, columns = stored(small, "pods")
        wide = ["--query", "wide", "--max-series", 600, "--since", "1m", "--stream", "wide"]
        refused = run("follow", "prometheus", prometheus.url, *wide, "--url", small.url, "--once")
        assert "(DRIFTGRAPH_MAX_NODES). Narrow the" in refused.err
    assert times[-1] > end
    assert np.isfinite([columns[f'pod{{n="new{n}"}}'][-1] for n in range(4)]).all()


@pytest.mark.parametrize(("transform", "missing"), [("none", 4), ("log", 5)])
def test_unusable_values_are_missing(once, server, stream, end, transform, missing):
    done = once("odd", "--query", "load", "--since", "1h", "--param", f"transform={transform}")
    assert "count as missing, as in odd" in done.err
    times, columns = stored(server, stream)
    assert times[np.isnan(columns["odd"])].tolist() == list(range(end - 60 * missing, end, 60))


def test_a_stale_series_is_not_carried_on(once, server, stream):
    assert "rate(gap_total[1m])" in once("gap_total", "--since", "2h").err
    assert np.diff(stored(server, stream)[0]).max() >= 3600 - 300


def test_a_query_that_fails_for_a_while(once, server, stream, end):
    done = once('x=load{host="a"} * on (host) info', "--query", "odd", "--since", "1h")
    assert "counts as missing where it fails" in done.err
    times, columns = stored(server, stream)
    failed = times[np.isnan(columns['x{host="a"}'])]
    assert failed[0] == end - 1200
    assert len(failed) in (20, 21)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["wide"], "501 series, over the limit of 500"),
        (["wide"], "pod 501"),
        (["sum(("], "parse error"),
        (["load[5m]"], "range vector"),
        (["x=load", "--query", "x=load * 2 > 0", "--query", "x=-load"], "both be named"),
        (["load", "--step", "soon"], "--step must be a length of time"),
        (["load", "--step", "0"], "--step must"),
        (["load", "--param", "nope=1"], "nope"),
    ],
)
def test_refusals(once, server, stream, arguments, message):
    done = once(*arguments)
    assert (done.code, message in done.err) == (1, True), done.err
    assert server.http.get(f"/v1/streams/{stream}").status_code == 404


def test_wrong_addresses(once, prometheus, monkeypatch):
    monkeypatch.setattr("driftgraph_app.follow.loop.FIRST_CONTACT_S", 0.1)
    assert "without /api/v1" in once("up", source=f"{prometheus.url}/api/v1").err
    assert "must look like" in once("up", source="ftp://127.0.0.1").err
    error = once("up", source=f"http://me:s3cret@127.0.0.1:{free_port()}").err
    assert "error: no answer from Prometheus" in error
    assert "s3cret" not in error


def test_a_stream_without_times_is_left_alone(once, server, stream):
    server.http.post(f"/v1/streams/{stream}/samples", json={"values": {"odd": 1, "b": 2}})
    assert "no date and time" in once("odd").err
    assert seq_of(server, stream) == 1


def test_tls_and_a_password(once, tmp_path, certificate, monkeypatch):
    tls = {"cert_file": str(certificate[0]), "key_file": str(certificate[1])}
    web = {"tls_server_config": tls, "basic_auth_users": {"me": HASH}}
    with PrometheusServer(tmp_path, web=web) as guarded:
        asked = ["time()", "--since", "1m"]
        assert "see --ca-file" in once(*asked, source=guarded.url).err
        asked += ["--ca-file", certificate[0]]
        assert "401" in once(*asked, source=guarded.url).err
        (tmp_path / "password").write_text("s3cret\r\n")
        asked += ["--user", "me", "--password-file", tmp_path / "password"]
        assert "Sent 5 rows" in once(*asked, source=guarded.url).out


def test_a_gateway_with_a_tenant_a_certificate_and_a_query_string(
    once, tmp_path, certificate, prometheus
):
    cert, key = certificate
    rules = f"""ssl_certificate {cert}; ssl_certificate_key {key};
        ssl_client_certificate {cert}; ssl_verify_client on;
        if ($http_x_scope_orgid != team) {{ return 401; }}
        if ($args !~ "^l=a&l=b") {{ return 403; }}
        location /prom/ {{ proxy_pass {prometheus.url}/; }}"""
    with Nginx(tmp_path, rules, tls=True) as gateway:
        url = f"{gateway.url}/prom?l=a&l=b"
        asked = [f'load{{host=~"a|{"x" * 1000}"}}', "--since", "1m", "--ca-file", cert]
        assert "--cert-file" in once(*asked, source=url).err
        assert "cannot be used" in once(*asked, "--cert-file", cert, source=url).err
        asked += ["--cert-file", cert, "--key-file", key]
        refused = once(*asked, source=url).err
        assert "401" in refused and "l=a" not in refused
        assert "--header must" in once(*asked, "--header", "team", source=url).err
        assert "Sent 5 rows" in once(*asked, "--header", "X-Scope-OrgID: team", source=url).out


def test_a_range_that_a_gateway_gives_up_on_is_split(once, tmp_path, prometheus, server, stream):
    # It serves only ranges within one thousand seconds since 1970.
    rules = f"""location / {{ proxy_pass {prometheus.url}; }}
        if ($args ~ "start=(\\d+)\\d\\d\\d\\.\\d+&end=(?!\\1)") {{ return 504; }}"""
    with Nginx(tmp_path, rules) as gateway:
        assert "Sent 241 rows" in once("load", "--since", "1h", source=gateway.url).out
        assert '" 504 ' in gateway.log()
    assert_equals_prometheus(server, stream, prometheus, "load", "host", 15)


def test_a_partial_answer_is_waited_out(tmp_path, prometheus, server, stream):
    remote = Nginx(tmp_path, f"location / {{ proxy_pass {prometheus.url}; }}")
    config = {"remote_read": [{"url": f"{remote.url}/api/v1/read", "read_recent": True}]}
    with PrometheusServer(tmp_path, config=config) as front:
        asked = ["--query", "sum(load) or vector(0)", "--since", "1h", "--once"]
        place = ["--stream", stream, "--url", server.url]
        with Follower(tmp_path, "prometheus", front.url, *asked, *place) as follower:
            follower.wait_for("gave a partial answer")
            with remote:
                assert follower.process.wait() == 0
    (total,) = stored(server, stream)[1].values()
    assert len(total) == 241 and total.min() > 0


@pytest.mark.parametrize(
    ("field", "whole"),
    [('"isPartial":true', False), ('"isPartial":false,"warnings":["PromQL warning: le"]', True)],
)
def test_what_other_stores_say_of_an_answer(once, tmp_path, prometheus, monkeypatch, field, whole):
    monkeypatch.setattr("driftgraph_app.follow.loop.FIRST_CONTACT_S", 0.1)
    rules = f"""location / {{ proxy_pass {prometheus.url}; sub_filter_types *;
        sub_filter '"data":' '{field},"data":'; }}"""
    with Nginx(tmp_path, rules) as gateway:
        done = once("load", "--since", "1m", source=gateway.url)
        assert ("Sent 5 rows" in done.out, "partial answer" in done.err) == (whole, not whole)
        assert once("load", "--allow-partial", "--since", "1m", source=gateway.url).code == 0


def test_a_token_is_sent_as_a_bearer(once, tmp_path):
    """Prometheus itself checks no tokens. Our service does, and has no such route."""
    with Server(tmp_path, env={"DRIFTGRAPH_API_KEYS": "k" * 32}) as guarded:
        for token, status in (("x" * 32, "401"), ("k" * 32, "404")):
            (tmp_path / "token").write_text(token + "\n")
            done = once("up", "--token-file", tmp_path / "token", source=f"{guarded.url}/v1")
            assert f"answered {status}" in done.err


def test_twins_send_each_row_once(tmp_path, server, stream, prometheus):
    arguments = ["prometheus", prometheus.url, "--query", "load", "--since", "2h", "--step", "1s"]
    arguments += ["--stream", stream, "--url", server.url, "--once"]
    twins = [Follower(tmp_path, *arguments).start() for _ in range(2)]
    assert [twin.process.wait() for twin in twins] == [0, 0], [twin.log() for twin in twins]
    assert_equals_prometheus(server, stream, prometheus, "load", "host", 1)


def test_each_side_is_killed(tmp_path, stream):
    registry = CollectorRegistry()
    gauge = Gauge("level", "", ["tank"], registry=registry)
    for tank in "abc":
        gauge.labels(tank).set_function(np.random.default_rng(ord(tank)).random)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    targets = [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]
    config = {
        "global": {"scrape_interval": "200ms"},
        "scrape_configs": [{"job_name": "tanks", "static_configs": targets}],
    }
    with PrometheusServer(tmp_path, config=config) as live, Server(tmp_path) as service:
        arguments = ["prometheus", live.url, "--query", "level", "--step", "200ms", "--since", "1m"]
        arguments += ["--delay", "2s", "--stream", stream, "--url", service.url]
        with Follower(tmp_path, *arguments) as follower:

            def caught_up():
                now = as_text(time.time())[:19]
                rows = f"/v1/streams/{stream}/history?limit=1"
                follower.wait_for(lambda: service.http.get(rows).json()["history"][0]["time"] > now)

            follower.wait_for("Following until")
            for side in (follower, service, live):
                side.kill()
                if side is not follower:
                    follower.wait_for(
                        f"Waiting: no answer from {'Pro' if side is live else 'http'}"
                    )
                side.start()
                caught_up()
            assert follower.stop() == 0
        assert "Stopped. Sent" in follower.log()
        assert_equals_prometheus(service, stream, live, "level", "tank", 0.2)
    exporter.shutdown()
