"""A survey, a diary and a trial, from their files."""

import json

import numpy as np
import pandas as pd


def test_a_diary_gives_each_persons_graph_and_no_lag_across_a_night(run, tmp_path):
    person, day, beep = np.indices((12, 15, 4)).reshape(3, -1)
    X = np.random.default_rng(0).normal(size=(720, 4))
    X[:, 2] += X[:, 0]
    X[1:, 1] += X[:-1, 0] * (beep[1:] > 0)
    X[1:, 3] += 3 * X[:-1, 1] * (beep[1:] == 0)
    frame = pd.DataFrame(X, columns=[*"abcd"]).assign(person=person + 101, day=day, beep=beep)
    frame.to_csv(path := tmp_path / "diary.csv", index=False)
    fit = "fit", path, "--model", "glasso", "--subject", "person", "--param", "lags=1"
    assert "Each of 12 subjects" in run(*fit, "--out", tmp_path / "all.json").out
    found = json.loads((tmp_path / "all.json").read_text())
    assert [(e["source"], e["target"]) for e in found["lagged_graphs"][0]["edges"]] == [("a", "b")]
    assert found["subjects"] == [*range(101, 113)] and "edges" in found["between_graph"]
    run(
        *fit, "--graphs", "subjects", "--out", tmp_path / "own.csv", "--report", tmp_path / "r.html"
    )
    weights = [edge["weight"] for graph in found["subject_graphs"] for edge in graph["edges"]]
    assert np.allclose(pd.read_csv(tmp_path / "own.csv").weight, weights)
    assert "Between subjects" in (tmp_path / "r.html").read_text()


def test_a_trial_is_asked_about_its_groups(run, tmp_path):
    X, dose = np.random.default_rng(0).normal(size=(900, 3)), np.arange(900) % 3 * 10
    X[:, 1] += X[:, 0] * dose / 20
    frame = pd.DataFrame(X, columns=[*"abc"]).assign(c=np.digitize(X[:, 2], [-1, 0, 1]), dose=dose)
    frame.to_csv(path := tmp_path / "trial.csv", index=False)
    fit = "fit", path, "--model", "cvn", "--by", "dose", "--param", "alpha=0.05,0.1"
    said = run(*fit, "--types", "c=ordinal", "--at", "dose=15", "--out", tmp_path / "at.csv").out
    assert "Ordinal answers" in said and "Of 2 penalties" in said
    assert 0.5 < pd.read_csv(tmp_path / "at.csv").weight.item() < 0.65
    assert run(*fit, "--between", "0", "20").out.startswith("1 edge differs between 0 and 20")
    assert "no group has the label" in run(*fit, "--between", "0", "7").err
    assert "each of types must be" in run(*fit, "--types", "c=nominal").err
