"""A date and time in place of a `seq`."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from driftgraph_app.client import Client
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
        assert [subscriber.receive()["seq"] for _ in range(2)] == [4500, later[0].seq]
