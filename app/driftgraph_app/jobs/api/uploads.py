"""Receiving a job's body or file without holding a large one in the server's memory."""

import hashlib
import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar, get_origin

import anyio.to_thread
from pydantic import BaseModel
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request

from driftgraph import InputError
from driftgraph.parameters import brief
from driftgraph_app.jobs.api.offload import compute
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import ReadOptions
from driftgraph_app.tables.formats.detect import PACKED
from driftgraph_app.tables.formats.lines import count_bytes
from driftgraph_app.tables.size import least_size

Form = TypeVar("Form", bound=BaseModel)

SMALL_BYTES = 2**20
_CHUNK_BYTES = 2**20
_MAX_FIELDS = 5000
_FIRST_ROW, _ROWS_END = re.compile(rb'"rows"\s*:\s*\[\s*(\[[^]]*)'), re.compile(rb"\]\s*\]")


@dataclass(frozen=True)
class Upload:
    """A small body itself, or the temporary file that holds a large one."""

    source: bytes | Path
    digest: str
    name: str | None = None

    @property
    def heavy(self) -> bool:
        return isinstance(self.source, Path) or self.source.startswith(PACKED)

    def read(self) -> bytes:
        return self.source.read_bytes() if isinstance(self.source, Path) else self.source


async def check_cells(upload: Upload, options: ReadOptions | None, settings: JobSettings) -> None:
    """Refuse a large file, or without `options` a JSON job, before a process starts to read it."""
    if upload.heavy:
        await compute(_count_cells, upload, options, settings, apart=False)


def _count_cells(upload: Upload, options: ReadOptions | None, settings: JobSettings) -> None:
    if options:
        settings.check_size(*least_size(upload.source, options, settings.max_upload_bytes))
    elif (row := _FIRST_ROW.search(body := upload.read())) and (
        end := _ROWS_END.search(body, row.end())
    ):
        width = row[1].count(b",") + 1
        settings.check_size(
            (count_bytes(body[row.end() : end.end()], b",") + width) // width, width
        )


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


@asynccontextmanager
async def receive_body(
    chunks: AsyncIterator[bytes], name: str | None = None, salt: bytes = b""
) -> AsyncIterator[Upload]:
    digest, held = hashlib.sha256(salt), bytearray()
    with ExitStack() as stack:
        file = None
        async for chunk in chunks:
            digest.update(chunk)
            held += chunk
            if len(held) > SMALL_BYTES:
                file = file or stack.enter_context(
                    tempfile.NamedTemporaryFile(prefix="driftgraph-")
                )
                await anyio.to_thread.run_sync(file.write, held)
                held.clear()
        if file:
            file.write(held)
            file.flush()
        yield Upload(Path(file.name) if file else bytes(held), digest.hexdigest(), name)


@asynccontextmanager
async def receive_form(request: Request, fields: type[Form]) -> AsyncIterator[tuple[Form, Upload]]:
    if media_type(request) != "multipart/form-data":
        raise Refusal(415, "send the table as the field 'file' of a multipart/form-data body")
    async with request.form(max_files=1, max_fields=_MAX_FIELDS) as parts:
        file = parts.get("file")
        if not isinstance(file, UploadFile):
            raise InputError("the form needs a field 'file' that is a file, with a file name")
        form = fields.model_validate(_field_values(parts, fields))
        salt = form.model_dump_json().encode()
        async with receive_body(_chunks(file), file.filename, salt) as upload:
            yield form, upload


def _field_values(parts: FormData, fields: type[BaseModel]) -> dict[str, object]:
    values: dict[str, object] = {}
    for name in parts.keys() - {"file"}:
        if name not in fields.model_fields:
            known = ", ".join(fields.model_fields)
            raise InputError(f"the form has no field {brief(name)}; it has file, {known}")
        # Browsers send the fields that were left blank.
        given = [value for value in parts.getlist(name) if value != ""]
        if get_origin(fields.model_fields[name].annotation) is list:
            values[name] = given
        elif len(given) > 1:
            raise InputError(f"the field {name!r} is given {len(given)} times")
        elif given:
            values[name] = given[0]
    return values


async def _chunks(file: UploadFile) -> AsyncIterator[bytes]:
    while chunk := await file.read(_CHUNK_BYTES):
        yield chunk
