"""All streams and jobs in one file: a zip of their exports, with a list of them."""

import os
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import orjson

import driftgraph
from driftgraph import InputError, ParameterError
from driftgraph.parameters import brief
from driftgraph_app.client.connection import Connection, path_of
from driftgraph_app.client.errors import ClientError, ServiceError

_MANIFEST, _KIND, _FORMAT = "manifest.json", "driftgraph-backup", 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)
_RESUME = "Run it again with --skip-existing to restore the rest"


class Moved(NamedTuple):
    """How many were saved or restored, and how many were `skipped` for being there already."""

    streams: int
    jobs: int
    skipped: int = 0


def back_up(connection: Connection, file: Path) -> Moved:
    file = file.resolve()
    if not file.parent.is_dir() or (file.exists() and not file.is_file()):
        raise ParameterError(f"{file} must be an ordinary file, in a folder that exists")
    # Made for its owner alone. It takes the file's place only once it is whole and on the disk.
    handle, partial = tempfile.mkstemp(".partial", ".driftgraph-", file.parent)
    try:
        with open(handle, "wb") as output:
            with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                faults = _write(connection, archive)
            output.flush()
            os.fsync(handle)
        # The last backup may hold the only whole copy of what is damaged.
        os.replace(partial, f"{file}.incomplete" if faults else file)
    finally:
        Path(partial).unlink(missing_ok=True)
    if faults:
        raise ClientError(
            f"{file} is as it was, and all else is in {file}.incomplete. {_listed(faults)}"
        )
    return _counted(archive.namelist())


def _write(connection: Connection, archive: zipfile.ZipFile) -> list[str]:
    faults = []
    for item in _items(connection):
        try:
            archive.writestr(item, connection.request("GET", _path(item, "export")).content)
        except ServiceError as error:
            if error.status == 409:
                faults.append(f"{item}: {error.detail}")
            elif error.status != 404:  # It was deleted, or expired, just now.
                raise
    about = {"kind": _KIND, "format": _FORMAT, "release": driftgraph.__version__}
    archive.writestr(_MANIFEST, orjson.dumps(about | {"items": archive.namelist()}))
    return faults


def restore(connection: Connection, file: Path, skip_existing: bool) -> Moved:
    with _checked(file) as (archive, items):
        there = set(_items(connection)).intersection(items)
        # A job's id is its own for ever, but a stream of that name may hold anything.
        taken = sorted(item.partition("/")[2] for item in there if item.startswith("streams/"))
        if taken and not skip_existing:
            raise ClientError(
                f"nothing is restored, as the service already has {len(taken):,} of the streams: "
                f"{brief(taken)}. Delete them first, or keep them with --skip-existing"
            )
        faults, wanted = [], [item for item in items if item not in there]
        for item in wanted:
            try:
                connection.request(
                    "POST", _path(item, "import"), content=archive.read(item), repeatable=False
                )
            except ClientError as error:
                faults.append(f"{item}: {error}")
                # Only a fault of this one item is worth going on after.
                if not (isinstance(error, ServiceError) and error.status in (409, 413, 422)):
                    break
    if faults:
        raise ClientError(f"not all is restored. {_listed(faults)}. {_RESUME}")
    return _counted(wanted)._replace(skipped=len(there))


@contextmanager
def _checked(file: Path) -> Iterator[tuple[zipfile.ZipFile, list[str]]]:
    """The archive and its items, once every checksum is found right."""
    with open(file, "rb") as content:
        try:
            archive = zipfile.ZipFile(content)
            manifest = orjson.loads(archive.read(_MANIFEST))
            kind, version, items = manifest["kind"], manifest["format"], manifest["items"]
            whole = [*items, _MANIFEST] == archive.namelist() and archive.testzip() is None
            whole = whole and all(item.startswith(("streams/", "jobs/")) for item in items)
        except (*_DAMAGE, OSError):
            whole = False
        if not whole:
            raise InputError(f"{file} is damaged, cut short or no backup, so nothing is restored")
        if (kind, version) != (_KIND, _FORMAT):
            raise InputError(f"{file} is a backup of a later release, so nothing is restored")
        yield archive, items


def _items(connection: Connection) -> Iterator[str]:
    kinds = ["streams", "jobs"]
    try:
        connection.request("GET", "/v1/jobs", query={"limit": 1}, repeatable=False)
    except ClientError as error:
        if "jobs are off" in str(error):
            kinds.pop()
    for kind in kinds:
        # Jobs' ids sort by time, so those that wait keep their turn.
        yield from sorted(f"{kind}/{each['id']}" for each in connection.pages(f"/v1/{kind}", kind))


def _path(item: str, action: str) -> str:
    kind, _, name = item.partition("/")
    return path_of(kind, name, action)


def _counted(items: list[str]) -> Moved:
    kinds = Counter(item.partition("/")[0] for item in items)
    return Moved(kinds["streams"], kinds["jobs"])


def _listed(faults: list[str]) -> str:
    return "; ".join(faults[:10]) + f"; and {len(faults) - 10:,} more" * (len(faults) > 10)
