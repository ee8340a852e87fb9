import subprocess
import time
import uuid

import pytest

from driftgraph import OnlineSEM
from driftgraph_app.client import Client
from tests.support.processes import COMMAND, Server, clean_environment, free_port, wait_until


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
    assert "follow the stream's 1 sample" in send("1,2,3\n").err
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
    assert ("--resume sends only" in send("".join(lines), *order).err) == bool(times)
    assert client.stream(stream).seq == 10


def test_resume_goes_by_time_not_by_place(send, client, stream):
    client.send(stream, {"a": 1, "b": 2}, times=["2026-01-01T12:00:00+01:00"])
    rows = "".join(f"2026-01-01T{hour}:00:00Z,1,2\n" for hour in (13, 12, 11, 10))
    assert "Sent 2 rows" in send("time,a,b\n" + rows, "--resume").out
    assert "Warning" not in send("time,a,b\n2026-01-02T00:00:00Z,1,2\n").err
    assert "cannot match" in send("a,b\n1,2\n", "--resume").err
    assert "does not begin" in send("time,a,b\n" + rows, "--resume", "--keep-order").err
    assert client.stream(stream).seq == 4
