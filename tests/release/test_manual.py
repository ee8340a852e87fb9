"""Programs that follow the last release's manual still run."""

import pytest
import typer

from driftgraph_app.cli import app
from tests.docs.examples import blocks_of, run
from tests.docs.pages import ROOT
from tests.release.recordings import V2, load

RECORDED = load(V2, "manual")


def is_still_there(name):
    """Then tests/docs runs the same blocks."""
    page, blocks = ROOT / name, RECORDED["pages"][name]
    return page.exists() and blocks_of(page)[: len(blocks)] == blocks


@pytest.mark.parametrize("name", [name for name in RECORDED["pages"] if not is_still_there(name)])
def test_the_examples_of_a_page_that_has_changed_still_run(name, server, tmp_path, monkeypatch):
    run(name, RECORDED["pages"][name], server, tmp_path, monkeypatch)


@pytest.mark.parametrize("words", RECORDED["commands"], ids=lambda words: " ".join(words[:2]))
def test_a_command_that_needs_other_machines_is_still_understood(words):
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    # This parses the arguments, and runs nothing.
    assert command.make_context("driftgraph", list(words)).args == []
