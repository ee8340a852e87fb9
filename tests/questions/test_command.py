"""`driftgraph compare`, from the file to the summary."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import driftgraph
from driftgraph_app.cli import app
from tests.batch.cases import draw, linked

NAMES = ["a", "b", "=c", "d"]
BASE, CHANGED = linked(4, [(0, 1)]), linked(4, [(0, 1), (2, 3)], 0.5)


def compare(*args):
    result = CliRunner().invoke(app, ["compare", *map(str, args)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """Daily rows. From 2021-08-23 on, which is phase "new", "=c" goes with "d"."""
    monkeypatch.chdir(tmp_path)
    X, y = draw([BASE, CHANGED], 600)
    frame = pd.DataFrame(X, pd.date_range("2020-01-01", periods=1200, name="day"), NAMES)
    frame.assign(phase=np.array(["old", "new"])[y], third=np.arange(1200) // 400).to_csv("all.csv")
    frame[:600].to_csv("old.csv")
    frame[600:][NAMES[::-1]].assign(extra=X[:600, 0]).to_csv("new.csv")
    frame.to_csv("undated.csv", index=False)
    return frame


@pytest.mark.parametrize(
    "arguments",
    [
        "old.csv new.csv",
        "all.csv --by phase --drop third",
        "all.csv --at 2021-08-23 --drop third",
        "undated.csv --at 600",
    ],
)
def test_every_way_of_naming_the_sides_gives_the_librarys_answer(frame, arguments):
    printed = compare(*arguments.split(), "--out", "out.json").stdout
    with open("out.json") as file:
        found = json.load(file)
    expected = driftgraph.compare(frame[:600], frame[600:])
    assert found["edges"] == [pytest.approx(record) for record in expected.records]
    assert printed.startswith(found["summary"]) and "=c -- d" in printed


def test_the_files(frame):
    for name in ("out.csv", "out.npz", "out.graphml"):
        compare("old.csv", "new.csv", "--out", name, "--report", "out.html")
    top = pd.read_csv("out.csv").iloc[0]
    assert (top["source"], top["target"]) == ("'=c", "d") and top["low"] < 0.5 < top["high"]
    assert np.load("out.npz")["difference"][2, 3] == pytest.approx(top["weight"])
    assert nx.read_graphml("out.graphml")["=c"]["d"]["weight"] == pytest.approx(top["weight"])
    with open("out.html") as file:
        assert "between old.csv and new.csv" in file.read()


def test_people_with_one_row_each_are_paired_by_name(tmp_path):
    before, after = (pd.DataFrame(draw([p], 200)[0], columns=NAMES) for p in (BASE, CHANGED))
    visits = pd.concat({"a": before, "b": after[::-1]}, names=["visit", "who"]).reset_index()
    visits.assign(who=[f"p{k}" for k in visits.who]).to_csv(tmp_path / "visits.csv", index=False)
    arguments = "--by", "visit", "--subject", "who", "--rows", "independent"
    result = compare(tmp_path / "visits.csv", *arguments)
    assert "=c -- d" in result.stdout and "200 subjects are on both sides" in result.stderr


@pytest.mark.parametrize("paired", [False, True])
def test_subjects_are_paired_if_both_sides_have_them(tmp_path, paired):
    X, visit = draw([BASE] * 6 + [CHANGED] * 6, 150)
    who = [f"p{k % 6 if paired else k}" for k in visit]
    frame = pd.DataFrame(X, columns=NAMES).assign(who=who, arm=np.where(visit < 6, "x", "y"))
    frame.loc[visit == 2, "a"] = 1
    frame.to_csv(tmp_path / "trial.csv", index=False)
    result = compare(tmp_path / "trial.csv", "--by", "arm", "--subject", "who")
    assert ("6 subjects, paired" if paired else "6 subjects against 6") in result.stdout
    assert "=c -- d" in result.stdout and "in p2 of x: constant" in result.stderr
    assert "--subject who" in compare(tmp_path / "trial.csv", "--by", "arm").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("all.csv", "a second file, --by or --at"),
        ("all.csv --by third", "has 3: '0', '1', '2'; choose two with --between"),
        ("all.csv --by third --between 0 7", "there is no '7'"),
        ("all.csv --at 2030", "run from 2020-01-01 to 2023-04-14"),
        ("all.csv --at noon", "such as 2026-01-05"),
        ("undated.csv --at 2021-08-23", "the rows have no times"),
        ("all.csv --by phase --subject phase", "at least 2 subjects"),
        ("old.csv new.csv --out new.csv", "would overwrite"),
        ("old.csv new.csv --param alpha=1", "no parameter 'alpha'"),
        ("old.csv new.csv --transform log", r"line \d+"),
    ],
)
def test_a_refusal_names_the_cause(frame, arguments, message):
    with pytest.raises(driftgraph.DriftgraphError, match=message):
        compare(*arguments.split())
