"""Requests and results as they are stored."""

import io
import zipfile

import numpy as np
import pytest

from driftgraph import StateError
from driftgraph.result import archive
from driftgraph_app.fitting.request import FitRequest


@pytest.mark.parametrize(
    "labels",
    [
        np.array([2**60 + 1, 2**60, 2**60]),
        np.array([0.5, -1, 0.5]),
        np.array([True, False, True]),
        np.array(["t2", "", "é\0"], dtype=object),
        np.array(["2024-02-29", "1969-01-01", "2024-02-29"], dtype="M8[us]"),
    ],
)
def test_a_request_comes_back_as_it_was(labels):
    values = np.array([[1.0, np.nan], [1e-300, 2], [3, 4]])
    request = FitRequest("cvn", {"alpha": 0.1}, ["a", "b"], values, ["note"], {"y": labels})
    back = FitRequest.from_bytes(request.to_bytes())
    np.testing.assert_equal(vars(back), vars(request))
    assert back.groups["y"].dtype == labels.dtype


@pytest.mark.parametrize("compress", [False, True])
def test_no_damaged_byte_gives_other_content(compress):
    content = ({"a": 1}, {"x": np.arange(4.0)})
    stored = archive.pack(*content, compress=compress)
    refused = 0
    for position in range(len(stored)):
        damaged = bytearray(stored)
        damaged[position] ^= 0x55
        try:
            np.testing.assert_equal(archive.unpack(bytes(damaged), "result"), content)
        except StateError:
            refused += 1
    assert refused > len(stored) / 2


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(archive, "FORMAT_VERSION", 2)
        stored = archive.pack({}, {}, compress=False)
    with pytest.raises(StateError, match="format version 2"):
        archive.unpack(stored, "result")


def test_objects_are_neither_written_nor_read():
    objects = np.array([{}], dtype=object)
    with pytest.raises(ValueError, match="allow_pickle"):
        archive.pack({}, {"x": objects}, compress=False)
    stored = io.BytesIO(archive.pack({}, {"x": np.zeros(1)}, compress=False))
    with zipfile.ZipFile(stored) as plain, zipfile.ZipFile(swapped := io.BytesIO(), "w") as other:
        other.writestr("document.json", plain.read("document.json"))
        with other.open("x.npy", "w") as member:
            np.save(member, objects)
    with pytest.raises(StateError, match="allow_pickle"):
        archive.unpack(swapped.getvalue(), "result")
