import uuid

import numpy as np
import pandas as pd
import pytest

from driftgraph import GraphicalLasso
from driftgraph_app.client import Client
from tests.support.streams import correlated
from tests.tables.exports import NAMES, VALUES, long
from tests.tables.reading import text_of

HOURS = pd.date_range("2025-03-01", periods=72, freq="h", tz="Asia/Tokyo")
FRAME = pd.DataFrame(VALUES[:72], HOURS, NAMES)
PARAMS = {"alpha": 0.1, "beta": 0.05}


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


def test_a_frame_is_sent_by_its_names_and_dates(client):
    one, other = uuid.uuid4().hex, uuid.uuid4().hex
    client.send(one, FRAME)
    client.send(other, FRAME[NAMES[::-1]], names=NAMES, times=HOURS.to_series()[::-1])
    assert client.history(one)[0].time == HOURS[0].isoformat()
    assert client.history(one) == client.history(other)


def test_a_frame_is_cut_by_its_dates(client):
    result = client.wait(client.submit("tgl", FRAME[::-1], window="1d", params=PARAMS).id)
    assert result.labels == ["2025-03-01", "2025-03-02", "2025-03-03"]
    job = client.submit("tgl", FRAME, window="1d", params=PARAMS, timezone="UTC")
    assert client.wait(job.id).labels[0] == "2025-02-28"


def test_labels_keep_their_index_and_their_order(client):
    order = ["low", "mid", "high"]
    y = pd.Series(pd.Categorical(np.repeat(order[::-1], 24), order, ordered=True), HOURS)
    results = [
        client.wait(client.submit("tgl", FRAME, labels, params=PARAMS).id)
        for labels in (y, y.sample(frac=1, random_state=0).to_frame("dose"))
    ]
    assert results[0].labels == order
    assert results[0].graphs == results[1].graphs


def test_an_upload_is_reshaped(client, tmp_path):
    (path := tmp_path / "long.csv").write_text(text_of([["time", "tag", "v"], *long(9000)]))
    job = client.submit_file("glasso", path, pivot="tag", resample="1min", params={"alpha": 0.1})
    assert client.wait(job.id).graphs[0].nodes == NAMES


def test_frames_with_the_newest_row_first(client):
    client.send(stream := uuid.uuid4().hex, FRAME[::-1])
    assert [row.time for row in client.history(stream)] == [hour.isoformat() for hour in HOURS]
    client.send(f"{stream}.text", FRAME.set_index(HOURS.astype(str))[::-1])
    assert client.graph(f"{stream}.text", at=HOURS[9]).meta["seq"] == 10
    days = pd.Series(HOURS.strftime("day %d"), HOURS)
    forward, backward = (
        client.wait(
            client.submit(
                "tgl", rows, days, weights=np.exp(rows.iloc[:, 0] / 1e3), params=PARAMS
            ).id
        )
        for rows in (FRAME, FRAME[::-1])
    )
    assert (backward.labels, backward.graphs) == (forward.labels, forward.graphs)
    client.send(f"{stream}.column", FRAME[::-1].reset_index(names="when"))
    assert client.history(f"{stream}.column") == client.history(stream)


@pytest.mark.parametrize("arranged", ["backward", "shuffled", "panel", "autumn"])
def test_a_job_takes_rows_in_the_order_of_their_times(client, arranged):
    values = correlated(400, 3)
    values[1:, 2] += values[:-1, 0]
    local = pd.date_range("2024-10-26", periods=400, freq="10min", tz="Europe/Berlin")
    frame = pd.DataFrame(values, local.tz_localize(None) if arranged == "autumn" else local)
    frame.columns = list("abc")
    roles = {"weights": np.linspace(1, 2, 400)}
    rows = np.arange(400)[:: 1 if arranged == "autumn" else -1]
    if arranged == "shuffled":
        rows = np.random.default_rng(0).permutation(400)
    elif arranged == "panel":
        frame.index, roles["subjects"] = local[:200].append(local[:200]), np.repeat([0, 1], 200)
    given = {role: column[rows] for role, column in roles.items()}
    job = client.submit("glasso", frame.iloc[rows], params={"alpha": 0.1, "lags": 1}, **given)
    result = client.wait(job.id)
    expected = GraphicalLasso(0.1, lags=1).fit(
        frame.reset_index(drop=True), sample_weight=roles["weights"], subjects=roles.get("subjects")
    )
    np.testing.assert_allclose(result.graphs[0].adjacency, expected.graph_.adjacency, atol=1e-6)
    lagged = {(e["source"], e["target"]) for e in result.extras["lagged_graph"]["edges"]}
    assert lagged == {edge[:2] for edge in expected.lagged_graph_.edges} >= {("a", "c")}
