"""What the commands make of real exports."""

import gzip
import io
import json
import re

import networkx as nx
import numpy as np
import polars as pl
import pytest

from driftgraph import TimeGraphicalLasso, TooLargeError
from driftgraph_app.cli import feed
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.run import Fit
from driftgraph_app.tables import ReadOptions, read_table, reader
from driftgraph_app.tables.formats import source
from tests.fitting.test_subjects import SIDE_BY_SIDE
from tests.tables.exports import MONTHS, NAMES, VALUES, long, rows_of, shuffled, wide
from tests.tables.reading import text_of

GIVEN = ("--param", "alpha=0.2", "--param", "beta=0.1")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        data = content if isinstance(content, bytes) else text_of(content).encode()
        (tmp_path / "table").write_bytes(data)
        return tmp_path / "table"

    return save


@pytest.fixture
def labels(run, tmp_path):
    def labels(*arguments):
        done = run("fit", *arguments, *GIVEN, "--out", tmp_path / "out.json")
        assert done.code == 0, done.err
        return json.loads((tmp_path / "out.json").read_text())["labels"]

    return labels


def test_track_pivots_and_resamples_as_advised(run, saved):
    path = saved([["time", "tag", "v"], *long(jitter_ms=9000)])
    assert "Add --resample 1min" in run("track", path).err
    reshaped = run("track", path, "--pivot", "tag", "--resample", "1min")
    assert reshaped.out == run("track", saved(wide())).out != ""


def test_track_refuses_a_panel(run, saved):
    times = np.tile(np.arange("2024-01", "2026-07", dtype="M8[M]"), 3)
    path = saved([["date", "site", *NAMES], *rows_of(times, np.repeat(list("abc"), 30))])
    assert "error: the rows belong to 3 values of 'site'" in run("track", path).err
    assert "30 samples of 12" in run("track", path, "--pivot", "site").out


@pytest.mark.parametrize("order", [list, sorted, shuffled])
def test_a_panel_is_differenced_within_each_site(order):
    steps = VALUES.reshape(3, 30, 4)
    walks = np.vstack(steps.cumsum(axis=1) + 1e4 * np.arange(3)[:, None, None])
    rows = order(rows_of(MONTHS[:30] * 3, np.repeat([1, 2, 3], 30), values=walks))
    data = text_of([["date", "site", *NAMES], *rows]).encode()
    table, params = read_table(data, ReadOptions(labels=["site"])), {"alpha": 0.2, "beta": 0.1}
    request = FitRequest.from_table(table, "tgl", params | {"transform": "diff"})
    found = Fit(FitRequest.from_bytes(request.to_bytes())).run().arrays
    expected = TimeGraphicalLasso(**params).fit(np.vstack(steps[:, 1:]), np.repeat([1, 2, 3], 29))
    assert found["counts"].tolist() == [29] * 3
    np.testing.assert_allclose(found["precision"], expected.precision_, atol=1e-4)


def test_days_begin_in_local_time(labels, saved):
    hours = np.datetime64("2024-03-30T00:00:00") + np.arange(90).astype("m8[h]")[:72]
    path = saved([["time", *NAMES], *rows_of([f"{t}+09:00" for t in hours], values=VALUES[:72])])
    assert labels(path, "--window", "1d") == ["2024-03-30", "2024-03-31", "2024-04-01"]
    assert labels(path, "--window", "12h")[0] == "2024-03-30T00:00+09:00"
    assert labels(path, "--window", "1d", "--timezone", "Europe/Berlin")[0] == "2024-03-29"


def test_an_unknown_zone(run, saved):
    assert "--timezone must be" in run("fit", saved(wide()), "--timezone", "Mars").err


def test_elapsed_time_is_cut_into_windows(labels, saved):
    path = saved(
        [["t", *NAMES], *rows_of([f"0 days 00:{k // 60:02}:{k % 60:02}" for k in range(90)])]
    )
    assert labels(path, "--window", "30s") == [0, 30, 60]


def test_a_parquet_file_states_the_order_of_its_categories(run, labels, saved):
    doses = pl.Series("dose", np.repeat(["mid", "high", "low"], 30))
    frame, order = pl.DataFrame(VALUES, NAMES), ["low", "mid", "high"]
    frame.with_columns(doses.cast(pl.Enum(order))).write_parquet(data := io.BytesIO())
    assert labels(saved(data.getvalue()), "--by", "dose") == order

    stated = json.dumps({"columns": [{"field_name": "dose", "metadata": {"ordered": True}}]})
    frame.with_columns(doses).write_parquet(data := io.BytesIO(), metadata={"pandas": stated})
    assert (
        "order of the categories" in run("fit", saved(data.getvalue()), "--by", "dose", *GIVEN).err
    )


def test_a_gzip_that_will_not_fit_is_refused_at_its_start(monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 2**16)
    body = text_of(rows_of(values=np.random.default_rng(0).integers(0, 999, (200_000, 3))))
    # The bad cell, well within the limit, is never reached.
    data = gzip.compress((body[:500_000] + "oops" + body[500_000:]).encode(), 1)
    with pytest.raises(TooLargeError, match="over the limit"):
        read_table(data, max_bytes=2_000_000)


def test_fit_refuses_what_the_memory_cannot_hold(run, saved, monkeypatch):
    monkeypatch.setattr(reader, "ALWAYS_FITS_BYTES", 0)
    monkeypatch.setattr(reader, "available_bytes", lambda: 5000)
    done = run("fit", saved(wide()))
    assert done.code == 1 and "too large for the" in done.err


def test_memory_that_runs_out_after_all_is_no_traceback(run, saved, monkeypatch):
    monkeypatch.setattr(Fit, "run", lambda _: np.empty(2**55))
    done = run("fit", saved(wide()))
    assert done.code == 1 and "too large for the memory" in done.err


def test_progress_starts_with_the_first_block_of_a_large_file(run, saved, monkeypatch):
    text = text_of(rows_of(values=np.random.default_rng(0).normal(size=(3000, 3)).round(3)))
    monkeypatch.setattr(source, "CHUNK_BYTES", 5000)
    monkeypatch.setattr(feed, "LARGE_BYTES", len(text) // 2)
    assert int(re.search(r"Progress: .*?\((\d+)%", run("track", saved(text.encode())).err)[1]) < 25


def test_track_streams_a_very_large_file_with_progress(run, saved, monkeypatch):
    text = text_of(rows_of(values=np.random.default_rng(0).normal(size=(3000, 3)).round(3)))
    whole = run("track", saved(gzip.compress(text.encode()))).out
    monkeypatch.setattr(source, "CHUNK_BYTES", 5000)
    monkeypatch.setattr(feed, "MOST_PARKED_BYTES", 20_000)
    monkeypatch.setattr(feed, "LARGE_BYTES", 0)
    monkeypatch.setattr(feed, "_LINE_EVERY_S", 0)
    assert run("track", saved(gzip.compress(text.encode()))).out == whole
    stopped = run("track", saved(f"{text}1,oops,3\n".encode()))
    assert stopped.code == 1 and "line 3001" in stopped.err
    assert "Progress: reading" in stopped.err and " rows, " in stopped.err


def test_networkx_reads_every_window_of_graphml(run, saved, tmp_path):
    start = "fit", saved(wide()), "--window", "30", "--param", "alpha=0.01", "--param", "beta=0"
    start += "--param", "prepare=false"
    for name in ("g.json", "g.graphml", "g.merged.graphml"):
        assert run(*start, "--out", tmp_path / name).code == 0
    graphs = json.loads((tmp_path / "g.json").read_text())["graphs"]
    expected = {
        (graph["graph"]["label"], edge["source"], edge["target"], edge["weight"])
        for graph in graphs
        for edge in graph["edges"]
    }
    edges = nx.read_graphml(tmp_path / "g.graphml").edges(data=True)
    assert {(data["label"], a, b, data["weight"]) for a, b, data in edges} == expected
    merged = nx.read_graphml(tmp_path / "g.merged.graphml").edges(data=True)
    assert sum(len(data) for *_, data in merged) == len(expected) > 6


def test_an_output_keeps_its_mode_and_its_link(run, saved, tmp_path):
    out, link, page = (tmp_path / name for name in ("g.json", "link.json", "r.html"))
    for path, mode in ((out, 0o600), (page, 0o664)):
        path.touch()
        path.chmod(mode)
    link.symlink_to(out)
    assert run("track", saved(wide()), "--out", link, "--report", page).code == 0
    assert link.is_symlink() and json.loads(out.read_text())["seq"] == 90
    assert [path.stat().st_mode & 0o777 for path in (out, page)] == [0o600, 0o664]
    out.unlink()
    link.unlink()
    link.symlink_to(tmp_path / "nowhere" / "g.json")
    assert "no folder" in run("track", saved(wide()), "--out", link).err


def test_compare_takes_the_sites_that_it_finds_as_subjects(run, saved):
    path = saved(SIDE_BY_SIDE["stacked"].to_csv(index=False).encode())
    found, named = (
        run("compare", path, "--at", "2023-01-21", *o) for o in ([], ["--subject=where"])
    )
    assert found.out == named.out and "12 subjects are on both sides" in found.err
