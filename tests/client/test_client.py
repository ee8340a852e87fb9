import io
import socket
import threading
import uuid
from contextlib import closing, contextmanager, suppress

import numpy as np
import pandas as pd
import pytest

from driftgraph import InputError, OnlineGGM, ParameterError
from driftgraph.simulate import piecewise_stream
from driftgraph_app.client import Alert, Client, JobError, ServiceError, UnreachableError, Update
from tests.support.processes import free_port

ROWS = np.random.default_rng(0).normal(size=(120, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
NAMES = ["a", "b", "c"]


@pytest.fixture
def client(server):
    with Client(server.url, key="") as client:
        yield client


@pytest.fixture
def stream():
    return f"client-{uuid.uuid4().hex}"


class Relay:
    """Stands between a client and the server, and can lose answers or cut its connections."""

    def __init__(self, listener, port):
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        self.answers_to_lose = 0
        self.open = threading.Event()
        self.open.set()
        self._listener, self._port, self._sockets = listener, port, []

    def serve(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                self.open.wait()
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for pair in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, target, is_answer):
        with suppress(OSError):
            while data := source.recv(65536):
                if is_answer and self.answers_to_lose:
                    self.answers_to_lose -= 1
                    break
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as connection:
                connection.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def relay(server):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        relay = Relay(listener, server.port)
        threading.Thread(target=relay.serve, daemon=True).start()
        yield relay
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)
        relay.cut()


@contextmanager
def refused(status):
    with pytest.raises(ServiceError) as caught:
        yield
    assert caught.value.status == status
    assert caught.value.detail


def test_a_stream_from_start_to_end(client, stream):
    info = client.create_stream(stream, "ggm", NAMES, {"alpha": 0.2, "prepare": False})
    assert (info.nodes, info.params["alpha"], info.seq) == (NAMES, 0.2, 0)
    rows = ROWS.copy()
    rows[118, 2] = np.nan
    times = pd.date_range("2024-01-01", periods=50)
    client.send(stream, np.asfortranarray(rows[:50]), times=times.to_numpy())
    client.send(stream, pd.DataFrame(rows[50:100], columns=NAMES)[["c", "a", "b"]], times=times)
    client.send(stream, rows[100:117].tolist())
    client.send(stream, rows[117], times=7.5)
    client.send(stream, [{"b": rows[118, 1], "a": rows[118, 0]}])
    receipt = client.send(stream, dict(zip(NAMES, rows[119], strict=True)))

    model = OnlineGGM(alpha=0.2, prepare=False).start(NAMES)
    model.advance(rows)
    assert (receipt.seq, receipt.accepted, receipt.edges) == (120, 1, len(model.graph_.edges))
    assert client.graph(stream) == model.graph_
    assert client.graph(stream, at=60).meta["seq"] == 60
    np.testing.assert_array_equal(client.state(stream).matrix, model.matrix_)
    history = client.history(stream, since=0, limit=200)
    assert [history[i].time for i in (0, 50, 117)] == ["2024-01-01T00:00:00"] * 2 + [7.5]
    assert client.set_params(stream, alpha=0.3).params["alpha"] == 0.3
    assert [info.id for info in client.streams(stream)] == [stream]
    client.delete_stream(stream)
    with refused(404):
        client.stream(stream)


def test_refusals(client, stream):
    client.create_stream(stream, nodes=NAMES)
    with refused(409):
        client.create_stream(stream, "sem")
    with refused(422):
        client.send(stream, [1, 2])
    with refused(422):
        client.stream(f"{stream}?x=1")
    with refused(404):
        next(client.subscribe(f"no-{stream}"))
    # JSON would turn it into null, which is a missing value.
    with pytest.raises(InputError, match="infinite"):
        client.send(stream, [1, 2, np.inf])
    with pytest.raises(InputError, match="cannot be an id"):
        client.delete_stream(f"../streams/{stream}")
    assert client.stream(stream).seq == 0


def test_a_lost_answer_never_counts_twice(client, relay, stream):
    with Client(relay.url, key="") as flaky:
        relay.answers_to_lose = 2
        assert flaky.send(stream, ROWS).seq == 120
        assert (relay.answers_to_lose, client.stream(stream).seq) == (0, 120)

        before = {job.id for job in client.jobs() if job.model == "latent"}
        relay.answers_to_lose = 1
        job = flaky.submit_stream("latent", stream, params={"alpha": 0.1, "tau": 1})
        assert {job.id for job in client.jobs() if job.model == "latent"} - before == {job.id}

        relay.answers_to_lose = 1
        with pytest.raises(UnreachableError):
            flaky.delete_job(job.id)
        relay.answers_to_lose = 1
        flaky.delete_stream(stream)
    assert not list(client.streams(stream))


def test_no_service():
    url = f"http://user:secret@127.0.0.1:{free_port()}"
    with pytest.raises(UnreachableError, match="driftgraph serve") as caught:
        Client(url, retry_s=0.1).stream("x")
    assert "secret" not in str(caught.value)
    with pytest.raises(ParameterError):
        Client("ftp://127.0.0.1")


def test_a_subscription_survives_a_cut_with_every_alert_once(client, relay, stream):
    rows = piecewise_stream("ggm", d=10, n=3000, change="rewire").X
    client.send(stream, rows[:100])
    with closing(Client(relay.url, key="").subscribe(stream)) as events:
        assert next(events).seq == 100
        client.send(stream, rows[100:200])
        assert next(e for e in events if e.seq == 200).graph == client.graph(stream)
        relay.open.clear()
        relay.cut()
        client.send(stream, rows[200:])
        relay.open.set()
        client.send(stream, rows[0])
        seen = [next(events)]
        client.send(stream, rows[1])
        while seen[-1].seq < 3002:
            seen.append(next(events))
        assert isinstance(seen[-1], Update)
        assert seen[-1].graph == client.graph(stream)
        alerts = client.changes(stream)
        client.delete_stream(stream)
        assert [e for e in [*seen, *events] if isinstance(e, Alert)] == alerts != []


def test_a_subscription_misses_nothing_of_a_stream_that_is_made_again(client, relay, stream):
    rows = np.random.default_rng(0).normal(size=(600, 4))
    rows[400:, 1] = np.nan
    client.send(stream, rows)
    with closing(Client(relay.url, key="").subscribe(stream, since=0, incidents=True)) as events:
        _, alert = next(events), next(events)
        assert next(events).changes == [alert]
        for again in False, True:
            relay.open.clear()
            relay.cut()
            if again:
                client.delete_stream(stream)
                client.send(stream, rows[:590])
            relay.open.set()
            assert next(e for e in events if not (again and e.seq == 600)).graph
        assert next(events) == alert
        assert next(events).event == "opened"


def test_jobs(client, tmp_path):
    params, labels = {"alpha": 0.1, "beta": 0.05}, np.repeat(["x", "y"], 60)
    progress = []
    job = client.submit("cvn", ROWS, labels, names=NAMES, params=params)
    result = client.wait(job.id, on_progress=progress.append)
    assert (result.labels, progress[-1].status) == (["x", "y"], "succeeded")
    assert result.graphs[0].edges[0][:2] == ("a", "b")
    assert "hamming" in result.extras
    assert client.interpolate(job.id, [0.5, 0.5]).nodes == NAMES
    assert client.graph_at(job.id, {"y": "x"}).edges == result.graphs[0].edges
    assert client.compare_groups(job.id, "x", "y").labels == ("x", "y")
    assert client.download(job.id, "csv").startswith(b"label,source,target,weight")

    path = tmp_path / "table.csv"
    pd.DataFrame(ROWS, columns=NAMES).assign(arm=labels).to_csv(path, sep=";", decimal=",")
    upload = client.submit_file("cvn", path, by=["arm"], header=True, params=params)
    assert client.wait(upload.id).graphs == result.graphs
    client.delete_job(upload.id)
    with refused(404):
        client.job(upload.id)


def test_waiting_for_a_job_that_does_not_succeed(client):
    rows = np.random.default_rng(0).normal(size=(400, 15))
    job = client.submit("ltgl", rows, window=10)
    with pytest.raises(JobError, match="still"):
        client.wait(job.id, timeout_s=0)
    client.delete_job(job.id)
    with pytest.raises(JobError, match="cancelled"):
        client.wait(job.id)


def test_a_job_gives_its_subjects_and_lags_and_takes_types(client):
    rows = np.random.default_rng(0).integers(1, 6, (240, 3)).cumsum(axis=1)
    params = {"lags": 2, "types": {"a": "ordinal"}, "alpha": [0.1, 0.2]}
    subjects = np.repeat([*"uvwxyz"], 40)
    job = client.submit("glasso", rows, names=[*"abc"], subjects=subjects, params=params)
    result = client.wait(job.id)
    assert [graph.meta["label"] for graph in result.subject_graphs] == [*"uvwxyz"]
    assert (len(result.lagged_graphs), result.between_graph.nodes) == (2, [*"abc"])
    assert result.extras["preparation"]["variables"]["a"]["type"] == "ordinal"
    assert len(result.extras["candidates"]) == 2
    assert "subject_graphs" in np.load(io.BytesIO(client.download(job.id, "npz")))
