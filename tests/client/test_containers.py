import uuid

import numpy as np
import pandas as pd
import pytest

from driftgraph_app.client import Client
from driftgraph_app.client.rows import job_data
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


def test_weights_and_subjects_stay_with_their_rows():
    frame = pd.DataFrame({"a": [3.0, 1.0, 2.0]}, pd.to_datetime(["2023", "2021", "2022"]))
    data = job_data(frame, None, None, None, weights=[3, 1, 2])
    assert data["rows"].ravel().tolist() == data["weights"] == [1, 2, 3]
    data = job_data(frame, None, None, None, subjects=frame["a"][::-1])
    assert data["rows"].ravel().tolist() == data["subjects"] == [3, 1, 2]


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
    panel = pd.concat([FRAME[::-1], FRAME[::-1]])
    data = job_data(panel, None, None, None, subjects=["a"] * 72 + ["b"] * 72)
    np.testing.assert_array_equal(data["rows"], pd.concat([FRAME, FRAME]))


def test_a_frame_whose_clock_steps_back_keeps_its_order():
    local = pd.date_range("2024-10-27", periods=400, freq="10min", tz="Europe/Berlin")
    frame = pd.DataFrame({"a": np.arange(400.0)}, local.tz_localize(None))
    assert job_data(frame, None, None, None)["rows"].ravel().tolist() == list(range(400))
