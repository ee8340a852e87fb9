"""`driftgraph explain` and `driftgraph backtest`."""

import json
import uuid

import numpy as np
import pandas as pd
import pytest

from driftgraph_app.client import Client

TIMES = pd.date_range("2026-01-05", periods=1500, freq="min")


@pytest.fixture
def plant(tmp_path):
    """A large fault in `pump` at 10:00, which `flow` follows, and one in `room` at 20:00."""
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((1500, 3)), TIMES)
    table.columns, table.index.name = ["flow", "pump", "=room"], "time"
    table.iloc[600:640, 1] += 15
    table.iloc[1200:1240, 2] += 15
    table["flow"] += 2 * table["pump"].shift(fill_value=0)
    table.to_csv(tmp_path / "plant.csv")
    return tmp_path / "plant.csv"


def test_explain_names_the_cause_in_every_form(run, plant):
    out, report = plant.with_name("causes.csv"), plant.with_name("causes.html")
    done = run("explain", plant, "--at", "2026-01-05T10:00", "--out", out, "--report", report)
    assert "T10:29:00, against the rows before. The likeliest cause is pump" in done.out
    assert "2026-01-05T10:01:00  pump" in done.out
    assert pd.read_csv(out)[["node", "followers"]].values[0].tolist() == ["pump", "flow"]
    assert "The likeliest cause is pump" in report.read_text()
    done = run("explain", plant, "--drop", "time", "--at", 1200, "--until", 1204)
    assert "From row 1200 to row 1204" in done.out and "cause is =room" in done.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--at", "2027-01-01"], "2026-01-05T00:00:00 to 2026-01-06T00:59:00"),
        (["--at", "2026-01-05T00:03"], "needs 10 rows"),
        (["--at", "2026-01-05T10:00", "--until", "2026-01-05T09:00"], "there is no row"),
        (["--at", "2026-01-05T10:00", "--until", "later"], "--until must be a date"),
    ],
)
def test_explain_refuses_a_wrong_period(run, plant, arguments, words):
    assert words in run("explain", plant, *arguments).err


def test_a_backtest_raises_what_track_does_and_scores_it(run, plant):
    known, out, tracked = (plant.with_name(name) for name in ("known.csv", "a.json", "b.json"))
    known.write_text("what;Start;End\npump;5.1.2026 10:00;5.1.2026 10:40\nold;31.1.2020;\n")
    done = run("backtest", plant, "--incidents", known, "--out", out)
    assert "It catches 1 of 1 real incidents, and raises 1 false" in done.out
    assert "were left out: 1." in done.out
    for setting in json.loads(out.read_text())["settings"][::4]:
        interval = f"false_alarm_interval={setting['false_alarm_interval']}"
        run("track", plant, "--param", interval, "--out", tracked)
        expected = json.loads(tracked.read_text())["incidents"]
        assert [x["summary"] for x in setting["incidents"]] == [x["summary"] for x in expected]
    assert [each["match"] for each in setting["incidents"]] == ["real", "false"]


def test_a_setting_that_misses_a_real_incident_is_not_recommended(run, tmp_path):
    rows = np.random.default_rng(1).standard_normal((1500, 4))
    rows[1000:1012, 0] += 3
    np.savetxt(tmp_path / "weak.csv", rows, delimiter=",")
    (tmp_path / "known.csv").write_text("1000,1012\n")
    strict = ["--param", "false_alarm_interval=1e30", "--out", tmp_path / "out.json"]
    run("backtest", tmp_path / "weak.csv", "--incidents", tmp_path / "known.csv", *strict)
    found = json.loads((tmp_path / "out.json").read_text())
    caught = {each["false_alarm_interval"]: each["caught"] for each in found["settings"]}
    assert (caught[found["current"]], caught[found["recommended"]]) == (0, 1)


def test_a_stream_is_backtested_on_its_verdicts(run, plant, server):
    name, report = f"backtest-{uuid.uuid4().hex}", plant.with_name("report.html")
    place = ["--url", server.url, "--stream", name]
    run("send", plant, *place)
    with Client(server.url, key="") as client:
        for incident in client.incidents(name):
            client.review(name, incident.id, verdict="noise" if incident.opened > 700 else "real")
    done = run("backtest", *place, "--report", report)
    assert "It catches 1 of 1 real incidents, and raises 1 false" in done.out
    assert "2026-01-05T10:0" in done.out and "It catches 1 of 1" in report.read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,end\n2026-01-06,2026-01-05\n", "ends at"),
        ("start,end\n5,6\n", "must be a date"),
    ],
)
def test_backtest_refuses_wrong_incidents(run, plant, text, words):
    plant.with_name("known.csv").write_text(text)
    assert words in run("backtest", plant, "--incidents", plant.with_name("known.csv")).err
    assert "either a FILE or --stream" in run("backtest").err


def test_the_report_of_track_opens_with_its_finding(run, plant):
    run("track", plant, "--report", plant.with_name("report.html"))
    finding = plant.with_name("report.html").read_text().partition('"finding":"')[2][:500]
    assert finding.startswith("2 incidents.") and "The likeliest cause is" in finding
