"""A date and time in place of a `seq`."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from driftgraph_app.client import Client, ServiceError
from tests.support.streams import Subscriber, correlated, ok, post, refusal, rewired

START = datetime(2026, 1, 5, tzinfo=UTC)


def time_of(seq):
    return START + timedelta(minutes=seq)


@pytest.fixture(scope="module")
def dated(server):
    times = [time_of(seq).isoformat() for seq in range(1, 4501)]
    post(server.http, "/v1/streams/dated", rewired(1500, changes=2), times)
    return "/v1/streams/dated"


@pytest.mark.parametrize(
    ("at", "seq"),
    [
        ("2026-01-05T10:00:00Z", 600),
        ("2026-01-05T10:00:59.9", 600),
        ("2026-01-05T11:00:00+01:00", 600),
        ("2026-01-05T11:00:00%2B01:00", 600),
        ("2026-01-05 10:00", 600),
        ("2026-01-06", 1440),
        ("9999-12-31T23:59:59-12:00", 4500),
        ("2026", 2026),
    ],
)
def test_a_time_is_the_last_sample_up_to_it(http, dated, at, seq):
    assert ok(http.get(f"{dated}/graph?at={at}")) == ok(http.get(f"{dated}/graph?at={seq}"))


def test_what_is_no_place_in_the_stream_is_refused(http, dated, path):
    assert "as early as" in refusal(http.get(f"{dated}/graph?at=2026-01-05"), 404)
    for at in ("yesterday", "-1", "1.5", "2026-13-01", "9" * 30, ""):
        assert "neither a seq" in refusal(http.get(f"{dated}/graph?at={at}"), 422)
    refusal(http.get(f"{path}/graph?at=2026-01-05"), 404)
    post(http, path, correlated(10), list(range(10)))
    assert "no dates" in refusal(http.get(f"{path}/history?since=2026-01-05"), 422)


@pytest.mark.parametrize("unit", [1, 1000])
def test_samples_may_carry_their_time_since_1970(http, path, unit):
    post(http, path, correlated(10), [time_of(seq).timestamp() * unit for seq in range(1, 11)])
    assert ok(http.get(f"{path}/state?at=2026-01-05T00:07:00Z"))["seq"] == 7
    for at in (int(time_of(7).timestamp() * unit), time_of(7).timestamp() + 0.5, "5 Jan 2026 0:07"):
        assert ok(http.get(f"{path}/state?at={at}"))["seq"] == 7


def test_ranges_of_history_alerts_and_jobs(server, dated):
    with Client(server.url) as client:
        first, *later = client.changes("dated")
        assert client.changes("dated", since=time_of(first.seq)) == later != []
        assert client.changes("dated", since="2020-01-01", until=first.time) == [first]
        readings = client.history("dated", pd.Timestamp(time_of(10)), until=time_of(13))
        assert [reading.seq for reading in readings] == [11, 12, 13]
        readings = client.history("dated", limit=2, until=np.datetime64("2026-01-05T00:30"))
        assert [reading.seq for reading in readings] == [29, 30]
        ranges = {"since": time_of(1100), "until": 1300}
        job = client.submit_stream("tgl", "dated", window=100, params={"alpha": 0.1}, **ranges)
        assert "Samples 1101 to 1300" in job.notes[0]
        client.delete_job(job.id)
    with Subscriber(server, dated, f"?since={first.time}") as subscriber:
        assert subscriber.receive()["seq"] == 4500
        while not subscriber.of_type("change"):
            assert subscriber.receive()["seq"] > first.seq
        assert subscriber.messages[-1]["seq"] == later[0].seq


def labels_of(client, stream, **asked):
    job = client.submit_stream("tgl", stream, params={"alpha": 0.1, "beta": 0.1}, **asked)
    return client.wait(job.id).labels


@pytest.mark.parametrize("row", [0, 300, 599])
@pytest.mark.parametrize("stray", ["1970-01-01", "2099-01-01", "2026-01-05T00:55:00Z", None, 0])
def test_one_sample_with_a_wrong_time(server, path, row, stray):
    times = [time_of(10 * seq - 10).isoformat() for seq in range(1, 601)]
    right, times[row] = times[:], stray
    post(server.http, path, correlated(600), times, params={"as_is": "true"})
    stream = path.rpartition("/")[2]
    with Client(server.url) as client:
        for seq in (6, 200, 302, 599):
            assert client.graph(stream, at=right[seq - 1]).meta["seq"] == seq
        readings = client.history(stream, since=right[298], until=right[302])
        assert [reading.seq for reading in readings] == [300, 301, 302, 303]
        assert client.history(stream, since="2000-01-01")[0].seq <= 2
        if (row, stray) in ((0, "1970-01-01"), (300, "2026-01-05T00:55:00Z"), (599, "2099-01-01")):
            assert labels_of(client, stream, window="1d") == [f"2026-01-0{day}" for day in "5678"]
            periods = f"before=..{right[400][:19]}&after={right[401][:19]}.."
            found = ok(server.http.get(f"{path}/compare?{periods}"))
            assert found["periods"] == [[1, 401], [402, 600]]


def test_calendar_windows_of_numbers_and_of_a_clock_that_went_far_back(server, path):
    seconds = [time_of(10 * step).timestamp() for step in range(288)]
    post(server.http, path, correlated(288), seconds)
    stream = path.rpartition("/")[2]
    with Client(server.url) as client:
        assert labels_of(client, stream, window="1d") == ["2026-01-05", "2026-01-06"]
        post(server.http, path, correlated(288), [second - 1e6 for second in seconds])
        with pytest.raises(ServiceError, match="go back at sample 289"):
            labels_of(client, stream, window="1d")
        assert client.graph(stream, at=time_of(100)).meta["seq"] == 11


def test_a_range_that_is_no_longer_retained(http, path):
    post(http, path, correlated(12_500, 2), [time_of(seq).isoformat() for seq in range(1, 12_501)])
    ok(http.get(f"{path}/graph"))  # It waits for the log to be trimmed.
    early, edge = (time_of(seq).isoformat()[:19] for seq in (1999, 2000))
    job = {"model": "glasso", "stream": path.rpartition("/")[2], "params": {"alpha": 0.1}}
    for answer in (
        http.post("/v1/jobs", json=job | {"since": early}),
        http.post("/v1/jobs", json=job | {"since": 1999}),
        http.get(f"{path}/compare?before={edge}..3000&after=3001.."),
        http.get(f"{path}/compare?before=1..3000&after=3001.."),
        http.get(f"{path}/history?since={early}"),
        http.get(f"{path}/history?until=100"),
        http.get(f"{path}/edge?source=x0&target=x1&since={early}"),
    ):
        assert f"oldest sample is 2001, of {time_of(2001).isoformat()}" in refusal(answer, 422)
    assert ok(http.get(f"{path}/history?since={edge}"))["history"][0]["seq"] == 2001
    assert ok(http.get(f"{path}/compare?before=..3000&after=3001.."))["periods"][0] == [2001, 3000]
