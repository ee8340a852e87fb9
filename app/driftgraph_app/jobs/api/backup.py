"""A job as one body, and back: a line of JSON with its state, then its result or its input."""

import io
import zipfile
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from driftgraph import InputError, StateError, TooLargeError
from driftgraph.result import Result
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.http.access import check_stream
from driftgraph_app.jobs.api.lookup import ID_PATTERN, address_of, find_job, store_of
from driftgraph_app.jobs.api.offload import call_store, compute
from driftgraph_app.jobs.api.schemas import JobStatus
from driftgraph_app.jobs.api.uploads import Upload, receive_body
from driftgraph_app.jobs.storage import blobs
from driftgraph_app.jobs.storage.state import JobState, Limits
from driftgraph_app.jobs.storage.store import Address, open_store
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import JobSettings, Key

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_BINARY = "application/octet-stream"
_CONTENT = {"content": {_BINARY: {"schema": {"type": "string", "format": "binary"}}}}


@router.get("/{id}/export", response_class=Response, responses={200: _CONTENT})
async def export_job(request: Request, id: str) -> Response:
    """The job with its result, or with its input if it has not ended, for `/import`."""
    for _ in range(2):  # It may end between the two readings.
        state = await find_job(request, id)
        key = state.blob_key
        if (
            data := await call_store(blobs.read, store_of(request).redis, key) if key else b""
        ) is not None:
            return Response(
                b"%b\n%b" % (state.model_dump_json().encode(), data), media_type=_BINARY
            )
    raise StateError("the job's input or result is missing")


@router.post(
    "/{id}/import", status_code=201, openapi_extra={"requestBody": {"required": True} | _CONTENT}
)
async def import_job(request: Request, id: Annotated[str, Path(pattern=ID_PATTERN)]) -> JobStatus:
    """Restore an export. A job that had not ended starts again."""
    settings, address = request.app.state.settings.for_jobs(), address_of(request)
    async with receive_body(request.stream()) as body:
        state = await compute(_import, id, body, request.auth, settings, address, apart=body.heavy)
    if wanted := settings.redis_wait_replicas:
        await call_store(store_of(request).await_replicas, wanted, address[1])
    return JobStatus.of(state)


def _import(id: str, body: Upload, key: Key, settings: JobSettings, address: Address) -> JobState:
    line, _, data = body.read().partition(b"\n")
    try:
        state = JobState.load(line)
        JobStatus.of(state)
        if state.blob_key:
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if size > settings.job_memory_bytes:
                raise TooLargeError(f"the job takes {size:,} bytes (DRIFTGRAPH_JOB_MEMORY_BYTES)")
            (FitRequest if state.live else Result).from_bytes(data)
    except TooLargeError:
        raise
    except (StateError, zipfile.BadZipFile, LookupError, TypeError, ValueError, OverflowError):
        raise InputError("the body is not a whole export of a job") from None
    if state.id != id:
        raise InputError(f"the export is of job {state.id[:24]}, and keeps that id")
    check_stream(key, state.scope)
    # What the body says must neither lift a limit nor take another job's idempotency key.
    state.limits, state.idempotency_digest = Limits.of(settings), None
    if not open_store(*address).restore(state, data, settings):
        raise Refusal(409, f"job {id} exists")
    return state
