"""Naming the data behind a result, so that a reader can tell whether they hold the same."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def source_of(name: str | None, content: Any, values: NDArray[np.float64]) -> dict[str, Any]:
    """The digest is of the file; without one, of the table's values as little-endian doubles."""
    if isinstance(content, Path) and content.is_file():
        with content.open("rb") as file:
            digest, of = hashlib.file_digest(file, "sha256"), "file"
    elif isinstance(content, bytes):
        digest, of = hashlib.sha256(content), "file"
    else:
        digest, of = hashlib.sha256(np.ascontiguousarray(values, "<f8").data), "values"
    name = name and name.encode(errors="backslashreplace").decode()
    return {"name": name, "sha256": digest.hexdigest(), "of": of, "rows": len(values)}
