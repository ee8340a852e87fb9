"""The page's files, ready to serve."""

import gzip
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

from driftgraph.options import BATCH, options_of
from driftgraph_app import static

_OPTIONS = "jobs/options.js"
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
    paths = (path for path in static.FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES)
    stored = (path.relative_to(static.FOLDER).as_posix() for path in paths)
    return frozenset([static.PLOTLY, _OPTIONS, *stored])


def _options_script() -> str:
    """The model form's fields. One without choices is a box for text."""
    fields = []
    for option in options_of(BATCH):
        if not option.prominent:
            continue
        words = option.choices if isinstance(option.choices, dict) else {}
        # An empty value is not sent, so the model's own default holds.
        choices = [("", words.get(None, "Default"))]
        choices += [(str(c), words.get(c, str(c))) for c in option.choices if c is not None]
        free = option.number or option.list_of or option.matrix
        about = {"name": option.name, "models": option.models, "help": option.help}
        fields.append(about | {"choices": None if free else choices})
    return f"export const OPTIONS = {json.dumps(fields)};\n"


@cache
def load(name: str) -> Asset:
    body = (_options_script() if name == _OPTIONS else static.text(name)).encode()
    etag = f'W/"{hashlib.sha256(body).hexdigest()[:20]}"'
    return Asset(body, gzip.compress(body, 5), _MEDIA_TYPES[Path(name).suffix], etag)
