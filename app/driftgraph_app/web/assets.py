"""The page's files, and Plotly's script from the installed package."""

from __future__ import annotations

import gzip
import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

STATIC = Path(__file__).parent / "static"
PLOTLY = "plotly.min.js"
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Asset(NamedTuple):
    body: bytes
    gzipped: bytes
    media_type: str
    etag: str


@cache
def names() -> frozenset[str]:
    return frozenset([PLOTLY, *(p.name for p in STATIC.iterdir() if p.suffix in _MEDIA_TYPES)])


def text(name: str) -> str:
    source = files("plotly") / "package_data" / PLOTLY if name == PLOTLY else STATIC / name
    return source.read_text(encoding="utf-8")


@cache
def load(name: str) -> Asset:
    body = text(name).encode()
    etag = f'W/"{hashlib.sha256(body).hexdigest()[:20]}"'
    return Asset(body, gzip.compress(body, 5), _MEDIA_TYPES[Path(name).suffix], etag)
