"""What the releases recorded, and the comparison of today's answers with it."""

import json
import lzma
from base64 import b64decode, b64encode
from functools import cache
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "recorded"
# The releases' commits, which wrote versions 1 and 2 of a model's stored form.
V1, V2 = RELEASES = "ed40942", "f741d5e"


def _encode(value):
    if isinstance(value, bytes):
        return {"base64": b64encode(value).decode()}
    return value.tolist()


def _decode(fields):
    return b64decode(fields["base64"]) if fields.keys() == {"base64"} else fields


def save(release, part, recording):
    text = json.dumps(recording, default=_encode)
    (FOLDER / release / f"{part}.json.xz").write_bytes(lzma.compress(text.encode()))


@cache
def load(release, part):
    packed = (FOLDER / release / f"{part}.json.xz").read_bytes()
    return json.loads(lzma.decompress(packed), object_hook=_decode)


def each(names):
    """Every pair of a release and one of its `names`."""
    return [(release, name) for release in RELEASES for name in names[release]]


def as_opened(params):
    """The parameters that a release showed, as they read today."""
    # A `prepare` that was left open may be spelt out, since what it resolved to must stay.
    kept = {name: value for name, value in params.items() if (name, value) != ("prepare", "auto")}
    return kept | ({"alert_kinds": "all"} if kept.get("alert_kinds") == "correlation" else {})


def assert_holds(found, expected, rel=1e-9, margin=1e-12, where="answer"):
    """Later releases may add fields, and another CPU rounds differently."""
    if isinstance(found, np.ndarray | np.generic):
        found = found.tolist()
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert name in found, f"{where} has lost {name!r}"
            assert_holds(found[name], value, rel, margin, f"{where}[{name!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{where} is {found}, and was {expected}"
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, rel, margin, f"{where}[{index}]")
    else:
        close = isinstance(expected, float) and found == pytest.approx(expected, rel, margin, True)
        assert close or found == expected, f"{where} is {found!r}, and was {expected!r}"
