"""The stored form of requests and results: a zip of one JSON document and .npy arrays."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import StateError

FORMAT_VERSION = 1
_DOCUMENT = "document.json"

Arrays = dict[str, NDArray[Any]]


def pack(document: Mapping[str, Any], arrays: Arrays, *, compress: bool) -> bytes:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, json.dumps({"format": FORMAT_VERSION, **document}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes, what: str) -> tuple[dict[str, Any], Arrays]:
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            version = document.pop("format")
            names = archive.namelist() if version == FORMAT_VERSION else []
            for name in (name for name in names if name != _DOCUMENT):
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                arrays[name.removesuffix(".npy")] = array
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise StateError(f"the stored {what} is damaged: {error}") from error
    if version != FORMAT_VERSION:
        raise StateError(f"the stored {what} has format version {version}, not {FORMAT_VERSION}")
    return document, arrays
