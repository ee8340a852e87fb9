import subprocess
import time
import uuid

import numpy as np
import pandas as pd
import pytest

from driftgraph import OnlineSEM
from driftgraph_app.client import Client
from tests.support.processes import COMMAND, Server, clean_environment, free_port, wait_until
from tests.support.streams import correlated


@pytest.fixture
def stream():
    return f"send-{uuid.uuid4().hex}"


@pytest.fixture
def client(server):
    with Client(server.url, key="") as client:
        yield client


@pytest.fixture
def send(run, server, stream, tmp_path):
    def send(text, *arguments):
        (tmp_path / "table.csv").write_text(text)
        place = ["--url", server.url, "--stream", stream]
        return run("send", tmp_path / "table.csv", *place, *arguments)

    return send


def test_the_stream_equals_the_library(send, client, stream, rewired):
    path, names, values = rewired
    done = send(path.read_text(), "--model", "sem", "--transform", "diff", "--param", "alpha=0.05")
    assert "Sent 3,000 rows" in done.out
    model = OnlineSEM(alpha=0.05, transform="diff").start(names)
    model.advance(values)
    assert client.graph(stream) == model.graph_
    assert client.history(stream, limit=1)[0].time == "2008-03-18"


def test_adding_to_a_stream(send, client, stream):
    client.create_stream(stream, "sbm", ["a", "b", "c"], {"transform": "log"})
    assert "['b'] have no column" in send("c,a\n1,2\n").err
    assert "now has 2 samples" in send("1,2,3\n").out
    assert "line 3, column 'a': 0 has no logarithm" in send("a,b,c\n1,2,3\n0,1,1\n").err
    assert "--drop" in send("a,b,d\n1,2,3\n").err
    assert "HTTP 409" in send("a,b,c\n1,2,3\n", "--model", "ggm").err
    assert client.stream(stream).seq == 2
    client.set_params(stream, new_nodes="add")
    assert send("a,b,d\n1,2,3\n").code == 0
    assert client.stream(stream).nodes == ["a", "b", "c", "d"]


@pytest.mark.parametrize("last", ["1,oops", "1,1e200"])
def test_a_bad_last_line_sends_nothing(send, client, stream, last):
    done = send("a,b\n" + "1,2\n" * 5000 + last)
    assert done.code == 1
    assert "line 5002, column 'b'" in done.err
    assert not list(client.streams(stream))


def test_rate(send):
    started = time.monotonic()
    assert send("a,b\n" + "1,2\n" * 21, "--rate", 40).code == 0
    assert time.monotonic() - started >= 0.5
    assert "--rate must be" in send("a,b\n1,2\n", "--rate", 0).err


def test_a_slow_pipe_is_sent_row_by_row(server, client, stream):
    command = [*COMMAND, "send", "-", "--stream", stream]
    env = clean_environment({"DRIFTGRAPH_URL": server.url})
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, env=env, **pipes) as process:
        process.stdin.write(b"a,b\n")
        for seq in (1, 2, 3):
            process.stdin.write(b"%d,0.5\n" % seq)
            wait_until(lambda seq=seq: [info.seq for info in client.streams(stream)] == [seq])
        error = process.communicate(b"4,oops\n")[1].decode()
    assert process.returncode == 1
    assert "Sent 3 rows" in error
    assert "line 5, column 'b'" in error


def test_no_service(run, rewired, monkeypatch):
    monkeypatch.setattr("driftgraph_app.client.connection._FIRST_CONTACT_S", 0.1)
    done = run("send", rewired[0], "--stream", "x", "--url", f"127.0.0.1:{free_port()}")
    assert done.code == 1
    assert "driftgraph serve" in done.err


def test_keys_and_a_low_limit(run, rewired, tmp_path, monkeypatch):
    key = "k" * 32
    with Server(tmp_path, env={"DRIFTGRAPH_API_KEYS": key, "DRIFTGRAPH_MAX_ROWS": 300}) as server:
        command = ["send", rewired[0], "--stream", "x", "--url", server.url]
        assert "DRIFTGRAPH_API_KEY" in run(*command).err
        monkeypatch.setenv("DRIFTGRAPH_API_KEYS", f"{key},other")
        assert run(*command).code == 0
        with Client(server.url) as client:
            assert next(client.subscribe("x")).seq == 3000


@pytest.mark.parametrize(
    "times",
    [
        ["2026-01-01", "2026-01-02", "2026-01-02", "2026-01-02", "2026-01-03"],
        [f"2026-01-01T10:00:0{n}.25+02:00" for n in range(5)],
        [10, 20, 30, 40, 50],
        None,
    ],
)
@pytest.mark.parametrize("order", [[], ["--keep-order"]])
def test_resume_sends_only_the_rest(send, client, stream, times, order):
    lines = ["a,b\n", *(f"{n * n % 7}.5,{n % 3}\n" for n in range(5))]
    if times:
        lines = [f"{time},{line}" for time, line in zip(["time", *times], lines, strict=True)]
        order = [*order, "--time-column", "time"]
    assert "Sent 3 rows" in send("".join(lines[:4]), "--resume", *order).out
    done = send("".join(lines), "--resume", *order)
    assert "Sent 2 rows" in done.out
    assert "Skipped 3 rows" in done.out
    assert "Sent no rows" in send("".join(lines), "--resume", *order).out
    assert client.stream(stream).seq == 5
    assert "Skipped 5 rows" in send("".join(lines), *order).out
    assert "Sent 5 rows" in send("".join(lines), "--as-is", *order).out
    assert client.stream(stream).seq == 10


def frame(rows, clock="dates", seed=0):
    index = {
        "dates": pd.date_range("2024-01-01", periods=rows, freq="min", name="time"),
        "elapsed": pd.Index(np.arange(rows) / 4, name="time"),
        "none": None,
    }[clock]
    return pd.DataFrame(correlated(rows, 3, seed).round(3), index, list("abc"))


def text(rows):
    return rows.to_csv(index=rows.index.name is not None)


CLOCKS = pytest.mark.parametrize("clock", ["dates", "elapsed", "none"])


@CLOCKS
def test_exports_that_overlap_are_stored_once(send, client, stream, clock):
    rows = frame(900, clock)
    send(text(rows[:400]))
    assert "Skipped 400 rows" in send(text(rows[:400])).out
    assert "Skipped 400 rows" in send(text(rows[:500])).out
    assert "Skipped 50 rows" in send(text(rows[100:150])).out
    assert "Skipped 5 rows" in send(text(rows[495:][["c", "a", "b"]])).out
    client.send(f"{stream}.whole", rows.to_numpy(), names=list("abc"), times=range(900))
    assert client.stream(stream).seq == 900
    np.testing.assert_allclose(
        client.state(stream).covariance, client.state(f"{stream}.whole").covariance
    )


@CLOCKS
def test_rows_that_are_no_longer_retained(send, client, stream, clock):
    rows = frame(13_000, clock)
    assert "retains only the last 10,500, from sample 2,001" in send(text(rows[:12_500])).out
    done = send(text(rows[:12_800]))
    assert "Sent 300 rows" in done.out
    assert "Skipped 12,500 rows" in done.out
    assert "cannot tell whether 476 rows from line 1026" in send(text(rows[:1500])).err
    assert "whether 1,900 rows from line 2" in send(text(rows[100:]), "--resume").err
    assert "1,900 rows that it may have had" in send(text(rows[100:]), "--if-unsure", "skip").out
    assert client.stream(stream).seq == 13_000


@CLOCKS
def test_no_row_of_another_file_is_skipped(send, client, stream, clock):
    send(text(frame(300, clock)))
    other = frame(400, clock, seed=1)
    other.iloc[:2] = 0
    assert "cannot tell" in send(text(other), "--resume").err
    if clock == "dates":
        assert "other values or other columns" in send(text(other)).err
        assert "other values or other columns" in send(text(frame(300)[["a", "b"]])).err
    assert client.stream(stream).seq == 300
    assert "Sent 400 rows" in send(text(other), *["--if-unsure", "send"] * (clock == "dates")).out


def test_rows_without_times_may_repeat(send, client, stream):
    for seed in range(3):
        switches = (frame(300, "none", seed) > 0).astype(int)
        switches.iloc[:20] = 0
        assert "Skipped" not in send(text(switches)).out
    for _ in range(2):
        assert "Sent 1 row" in send("a,b,c\n0,1,0\n").out
    assert "Skipped 200 rows" in send(text(switches[100:])).out
    assert client.stream(stream).seq == 902


@pytest.mark.parametrize(("cut", "start"), [(170, 0), (180, 0), (200, 0), (180, 180), (200, 200)])
def test_the_hour_that_comes_twice(send, client, stream, cut, start):
    local = pd.date_range("2024-10-27", periods=400, freq="min", tz="Europe/Berlin", name="time")
    rows = frame(400).set_index(local.tz_localize(None))
    if not start:
        rows.iloc[120:240] = 0.5
    send(text(rows[:cut]))
    assert send(text(rows[start:]), "--resume").code == 0
    times = [reading.time for reading in client.history(stream)]
    assert times == [time.isoformat() for time in rows.index]


@pytest.mark.parametrize("stray", ["1970-01-01T00:00:00Z", "2099-01-01T00:00:00Z"])
def test_resume_after_a_stray_time(send, client, stream, stray):
    rows = frame(500)
    client.send(stream, rows[:200])
    client.send(stream, [1, 2, 3], times=[stray])
    assert "Sent 100 rows" in send(text(rows[200:300]), "--resume").out
    assert "Sent 200 rows" in send(text(rows), "--resume").out
    assert client.stream(stream).seq == 501


def test_an_interrupted_file_goes_on(send, server, client, stream, tmp_path):
    (path := tmp_path / "slow.csv").write_text(whole := text(frame(2000, "none")))
    command = [*COMMAND, "send", path, "--stream", stream, "--url", server.url, "--rate", "200"]
    with subprocess.Popen(command, env=clean_environment({})) as process:
        wait_until(lambda: sum(info.seq for info in client.streams(stream)))
        process.kill()
    assert "Skipped" in send(whole).out
    assert client.stream(stream).seq == 2000


def test_a_file_that_differs_only_later_on(send, client, stream):
    rows = frame(600, "none")
    send(text(rows))
    rows.iloc[300:] = frame(300, "none", seed=1).to_numpy()
    assert "Sent 300 rows" in send(text(rows)).out
    assert "Sent 600 rows" in send(text(rows), "--as-is").out
