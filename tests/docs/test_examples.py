"""Runs the `python` and `sh` blocks of the README and of each docs page."""

import pytest

from tests.docs.examples import blocks_of, run
from tests.docs.pages import PAGES, name


@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=name)
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    run(name(page), blocks_of(page), server, tmp_path, monkeypatch)
