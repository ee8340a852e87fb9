"""What the release recorded, and the comparison of today's answers with it."""

import gzip
import json
from base64 import b64decode, b64encode
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "recorded"


def _encode(value):
    if isinstance(value, bytes):
        return {"base64": b64encode(value).decode()}
    return value.tolist()


def _decode(fields):
    return b64decode(fields["base64"]) if fields.keys() == {"base64"} else fields


def save(name, recording):
    text = json.dumps(recording, default=_encode)
    (FOLDER / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def load(name):
    return json.loads(
        gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()), object_hook=_decode
    )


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
