"""The stored form of requests and results: a zip of one JSON document and .npy arrays."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import StateError

FORMAT_VERSION = 1
_DOCUMENT = "document.json"
# zipfile takes a damaged flag for a feature that it lacks, and raises a RuntimeError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError)

Arrays = dict[str, NDArray[Any]]


def pack(document: Mapping[str, Any], arrays: Arrays, *, compress: bool) -> bytes:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        header = {"format": FORMAT_VERSION, "arrays": list(arrays)}
        archive.writestr(_DOCUMENT, json.dumps(header | dict(document)))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes, what: str) -> tuple[dict[str, Any], Arrays]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if (version := document.pop("format")) == FORMAT_VERSION:
                return document, {name: _array(archive, name) for name in document.pop("arrays")}
    except _DAMAGE as error:
        raise StateError(f"the stored {what} is damaged: {error}") from error
    raise StateError(f"the stored {what} has format version {version}, not {FORMAT_VERSION}")


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    # Read whole, so that the checksum is verified before NumPy believes the header.
    return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
