"""The browser's files. The page serves them all; an HTML report holds `drawing/` and its needs."""

from importlib.resources import files
from pathlib import Path

FOLDER = Path(__file__).parent
PLOTLY = "plotly.min.js"


def text(name: str) -> str:
    source = files("plotly") / "package_data" / PLOTLY if name == PLOTLY else FOLDER / name
    return source.read_text(encoding="utf-8")
