"""Figures as files, and what a report says of its making."""

import hashlib
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import driftgraph
from driftgraph import ParameterError, plot
from driftgraph_app.cli import app
from driftgraph_app.client import Client
from tests.batch.cases import draw, linked

NAMES = ["<b>&a", "$x$", "_c", "d\x01"]
X, Y = draw([linked(4, [(0, 1)], 0.5), linked(4, [(0, 1), (2, 3)], -0.5)], 300)
FRAME = pd.DataFrame(X, pd.date_range("2020-01-01", periods=600, tz="Europe/Berlin"), NAMES)


def texts_of(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_every_kind_of_figure_is_written_with_its_text_as_text(tmp_path):
    model = driftgraph.LatentTimeGraphicalLasso(0.1, 0.5, 0.1, 0.1, lags=1).fit(FRAME, Y)
    drawn = driftgraph.bootstrap(driftgraph.GraphicalLasso(0.1), FRAME, n=5, random_state=0)
    arrow = driftgraph.directed.DirectedGraph(NAMES, np.eye(4, k=1))
    figures = [model.plot(at=0), *(model.plot(kind=k) for k in ("grid", "heatmap", "latent"))]
    figures += [drawn.plot(), arrow.plot(), driftgraph.find_changes(FRAME).plot()]
    for figure in figures:
        plot.save(figure, path := tmp_path / "figure.svg")
        texts = " ".join(texts_of(path.read_bytes()))
        assert "<b>&a" in texts and "$x$" in texts
    plot.save(model.plot(kind="edges", title="Title"), path)
    assert "Title" in texts_of(path.read_bytes())
    with pytest.raises(ParameterError, match="slider"):
        plot.save(model.plot(), path)
    with pytest.raises(ParameterError, match="must end in"):
        plot.save(figures[0], tmp_path / "figure.png")


def test_the_command_and_a_job_say_how_they_were_made(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=list("abcd")).to_csv(name := "<i>.csv", index=False)
    flags = "--model glasso --drop d --bootstrap 5 --stability --out o.json --report r.html"
    done = CliRunner().invoke(app, ["fit", name, *flags.split(), "--figure", "f.pdf"])
    assert done.exit_code == 0 and "survives dropping" in done.output
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    client = Client(server.url)
    job = client.submit_file("glasso", name, drop=["d"], bootstrap=5, stability=True).id
    theirs, ours = client.wait(job).extras, json.loads((tmp_path / "o.json").read_bytes())
    assert {"a", "b", "c"} < set(texts_of(client.download(job, "svg", figure="heatmap")))
    assert ours["stability"]["coefficients"] == theirs["stability"]["coefficients"]
    made, digest = ours["provenance"], hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
    assert made["source"] == {"name": name, "sha256": digest, "of": "file", "rows": 600}
    assert made["version"] == driftgraph.__version__ and made["settings"]["drop"] == ["d"]
    assert made["settings"].keys() == theirs["provenance"]["settings"].keys()
    assert all(made[key] == theirs["provenance"][key] for key in ("source", "cite", "methods"))
    assert all(paper.split()[0] in made["methods"] for paper in made["cite"])
    CliRunner().invoke(app, ["compare", name, "--at", "300", "--report", "c.html"])
    for report in ("r.html", "c.html"):
        text = (tmp_path / report).read_text()
        assert f"Data: &lt;i&gt;.csv, 600 rows. SHA-256 of its file: {digest}" in text
