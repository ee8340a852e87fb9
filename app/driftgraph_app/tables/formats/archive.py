"""A table in a zip archive."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from driftgraph import InputError, ParameterError
from driftgraph.parameters import brief
from driftgraph_app.tables.formats.joined import ALL, check_count
from driftgraph_app.tables.formats.source import CHUNK_BYTES
from driftgraph_app.tables.raw import check_size
from driftgraph_app.tables.table import listed

SIGNATURE = b"PK\x03\x04"
_TABLE = re.compile(
    r"(?!readme|licen[cs]e|\.).*\.(?:[ct]sv|txt|dat|tab|lvm|(?:nd)?jsonl?|xlsx?|parquet)"
)
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


def find_members(data: bytes, wanted: str | None) -> tuple[list[zipfile.ZipInfo], bool] | None:
    """The tables to read, and whether `wanted` chose them. None for a workbook or another zip."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.filename: member for member in archive.infolist()}
    except DAMAGE:
        return None
    tables = [name for name in members if _TABLE.fullmatch(name.lower().rpartition("/")[2])]
    if not tables or "xl/workbook.xml" in map(str.lower, members):
        return None
    for number, name in enumerate(tables, 1):
        if len(tables) == 1 or wanted in (name, name.rpartition("/")[2], str(number)):
            return [members[name]], len(tables) > 1
    if wanted == ALL:
        check_count(len(tables))
        return [members[name] for name in tables], True
    if wanted is not None:
        raise ParameterError(f"--sheet: the zip has no {brief(wanted)}; it has {listed(tables)}")
    raise InputError(
        f"the zip archive holds several tables: {listed(tables)}. Choose one by its name or its "
        f"number, as in --sheet 1, or join them with --sheet all"
    )


def unpacked(data: bytes, member: zipfile.ZipInfo, max_bytes: int | None) -> Iterator[bytes]:
    # zipfile stops at the declared size, but only with these methods does it unpack in steps.
    check_size(member.file_size, max_bytes)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the zip archive is compressed in an unusual way: unpack it first")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(member) as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk
    except DAMAGE as error:
        raise InputError(f"the zip archive is damaged or has a password: {error}"[:200]) from None
