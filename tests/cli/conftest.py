import sys
from typing import NamedTuple

import numpy as np
import pytest

from driftgraph.simulate import piecewise_stream
from driftgraph_app.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(monkeypatch, capsys):
    """The command, in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["driftgraph", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        code, (out, err) = caught.value.code, capsys.readouterr()
        return Run(1, out, err + code) if isinstance(code, str) else Run(code or 0, out, err)

    for name in ("URL", "API_KEY", "API_KEYS", "READ_KEYS"):
        monkeypatch.delenv(f"DRIFTGRAPH_{name}", raising=False)
    return run


@pytest.fixture(scope="session")
def rewired(tmp_path_factory):
    """A file of daily rows whose graph changes halfway, with its names and its values."""
    values = piecewise_stream("ggm", d=10, n=3000, change="rewire").X
    names = ["=A1", *(f"s{j}" for j in range(1, 10))]
    days = np.datetime64("2000-01-01") + np.arange(len(values))
    rows = ([str(day), *map(repr, row)] for day, row in zip(days, values.tolist(), strict=True))
    path = tmp_path_factory.mktemp("tables") / "rewired.csv"
    path.write_text("".join(",".join(row) + "\n" for row in [["day", *names], *rows]))
    return path, names, values
