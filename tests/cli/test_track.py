import json
import signal
import subprocess
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from driftgraph import Graph, online
from driftgraph_app.cli.online_run import History
from tests.support.processes import COMMAND, clean_environment
from tests.support.streams import correlated


def tracked(model, names, values, **params):
    estimator = online.MODELS[model](**params).start(names)
    return estimator, estimator.advance(values).changes


@pytest.mark.parametrize("model", online.MODELS)
def test_gives_the_librarys_graph_and_alerts(run, rewired, tmp_path, model):
    path, names, values = rewired
    out = tmp_path / "graph.json"
    done = run("track", path, "--model", model, "--param", "forgetting=0.995", "--out", out)
    estimator, changes = tracked(model, names, values, forgetting=0.995)
    saved = json.loads(out.read_text())
    assert done.code == 0
    assert Graph.from_node_link(saved) == estimator.graph_
    assert nx.node_link_graph(saved).number_of_nodes() == 10
    assert [change["seq"] for change in saved["changes"]] == [c.seq for c in changes] != []
    day = np.datetime64("2000-01-01") + changes[0].seq - 1
    assert f"Alert at sample {changes[0].seq} ({day})" in done.out
    assert "The time column is 'day'" in done.err


def test_tells_of_incidents_as_they_open_and_close(run, tmp_path):
    values, out = correlated(1300), tmp_path / "graph.json"
    values[400:480, 1] = values[1200:, 3] = np.nan
    days = pd.date_range("2000-01-01", periods=len(values), name="day")
    pd.DataFrame(values, days, list("abcde")).to_csv(tmp_path / "t.csv")
    lines = run("track", tmp_path / "t.csv", "--out", out).out.splitlines()
    first, second = tracked("ggm", list("abcde"), values)[0].incidents_
    day = str(days[first.closed - 1].date())
    assert [line for line in lines if line.startswith("Incident")] == [
        f"Incident 1 opened, {first.severity}: 'b'.",
        f"Incident 1 closed at sample {first.closed} ({day}): recovered.",
        f"Incident 2 opened, {second.severity}: 'd'.",
    ]
    assert "2 incidents. Still open: 2." in lines
    saved = json.loads(out.read_text())["incidents"]
    assert [(each["opened"], each["closed_time"]) for each in saved] == [
        (first.opened, day),
        (second.opened, None),
    ]


def test_output_files(run, rewired, tmp_path):
    path, names, values = rewired
    graph = tracked("ggm", names, values)[0].graph_
    for name in ("g.csv", "g.graphml", "g.npz"):
        assert run("track", path, "--out", tmp_path / name).code == 0
    assert len((tmp_path / "g.csv").read_text().splitlines()) == 1 + len(graph.edges)
    assert nx.read_graphml(tmp_path / "g.graphml").number_of_edges() == len(graph.edges)
    np.testing.assert_array_equal(np.load(tmp_path / "g.npz")["adjacency"], graph.adjacency)
    assert run("track", path, "--report", tmp_path / "r.html").code == 0
    assert "rewired.csv (ggm)" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--transform", "log_return"], "has no logarithm"),
        (["--transform", "sqrt"], "transform must be one of"),
        (["--param", "alhpa=1"], "no parameter 'alhpa'"),
        (["--param", "alpha"], "NAME=VALUE"),
        (["--param", "alpha=-1"], "alpha must be"),
        (["--columns", "s1"], "two variables"),
        (["--drop", "s10"], "did you mean 's1'"),
        (["--decimal", "x"], "--decimal"),
        (["--out", "graph.txt"], "--out must end in"),
        (["--report", "nowhere/report.html"], "no folder"),
    ],
)
def test_mistakes_get_a_message(run, rewired, arguments, message):
    done = run("track", rewired[0], *arguments)
    assert (done.code, done.out) == (1, "")
    assert message in done.err


def test_never_overwrites_its_input(run, rewired):
    assert "overwrite the input" in run("track", rewired[0], "--out", rewired[0]).err


def test_warns_of_dead_columns_and_keeps_names_harmless(run, tmp_path):
    rows = np.random.default_rng(0).normal(size=50)
    path = tmp_path / "t.csv"
    path.write_text("\x1b[2Ja,b,stuck,empty\n" + "".join(f"{x},{x + x**3},1,\n" for x in rows))
    done = run("track", path)
    assert "No values in 'empty'" in done.err
    assert "No variation in 'stuck'" in done.err
    assert "\\x1b[2Ja -- b" in done.out


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_live_pipe_alerts_at_once_and_ends_with_a_signal(rewired, tmp_path, stop):
    command = [*COMMAND, "track", "-", "--out", tmp_path / "graph.json"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A test run in the background would pass on its ignoring of Ctrl-C.
    listen = partial(signal.signal, stop, signal.SIG_DFL)
    with subprocess.Popen(command, env=clean_environment(), preexec_fn=listen, **pipes) as process:
        process.stdin.write(rewired[0].read_bytes())
        process.stdin.flush()
        assert process.stdout.readline().startswith(b"Alert at sample")
        process.send_signal(stop)
        assert b"Tracked" in process.stdout.read()
        assert process.wait() == 128 + stop
    assert json.loads((tmp_path / "graph.json").read_text())["seq"] > 1500


def test_a_long_history_is_bounded_and_keeps_its_peaks():
    history, random = History(), np.random.default_rng(0)
    for start in range(0, 300_000, 10_000):
        seq = np.arange(start, start + 10_000) + 1
        surprise = np.where(seq == 12_345, 2, random.random(10_000))
        history.extend(seq=seq, deviation=random.random(10_000), surprise=surprise)
    seq = history.columns["seq"]
    assert len(seq) <= 20_000
    assert (seq[0], seq[history.columns["surprise"].argmax()], seq[-1]) == (1, 12_345, 300_000)
    assert np.diff(seq).max() < 300
