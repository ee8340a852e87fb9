"""The HTTP routes of batch jobs, and the preview of an upload."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from redis.exceptions import OutOfMemoryError

from driftgraph import InputError, StateError
from driftgraph_app.http.access import check_stream
from driftgraph_app.http.bodies import parse_json
from driftgraph_app.http.openapi import inline_schema
from driftgraph_app.jobs.api import downloads, schemas, socket, submission, uploads
from driftgraph_app.jobs.api.lookup import (
    ID_PATTERN,
    address_of,
    find_job,
    recover_if_due,
    store_of,
)
from driftgraph_app.jobs.api.offload import call_store, compute
from driftgraph_app.jobs.api.schemas import JobList, JobStatus, ResultQuery, TablePreview
from driftgraph_app.jobs.storage.state import JobState
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports.formats import MEDIA_TYPES
from driftgraph_app.tables import ReadOptions

router = APIRouter(prefix="/v1", tags=["jobs"])
router.add_api_websocket_route("/jobs/{id}/updates", socket.follow_job)

_JSON, _FORM = "application/json", "multipart/form-data"
_MAX_QUESTION_BYTES = 128 * 1024


def _body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/jobs",
    status_code=202,
    responses={
        202: {
            "description": "The job is stored and queued.",
            "headers": {"Location": {"schema": {"type": "string"}, "description": "Its status."}},
        },
        404: {"description": "There is no such stream."},
        429: {"description": "The queue is full. Retry-After says when to try again."},
    },
    openapi_extra=_body(
        {
            _JSON: {
                "schema": inline_schema(schemas.JobRequest),
                "examples": {
                    "data": {"value": schemas.JOB_EXAMPLE},
                    "stream": {"value": {"model": "tgl", "stream": "demo", "window": 200}},
                },
            },
            _FORM: {"schema": schemas.upload_schema(schemas.JobForm)},
        }
    ),
)
async def submit_job(
    request: Request,
    response: Response,
    idempotency_key: Annotated[
        str, Header(max_length=255, description="Repeating a request with it gives the same job.")
    ] = "",
) -> JobStatus:
    """Fit a batch model to rows in JSON, an uploaded file, or a stream's retained samples."""
    kind, store = uploads.media_type(request), store_of(request)
    settings = request.app.state.settings.for_jobs()
    # curl sends its default type with -d, whatever the content.
    if kind not in (_JSON, _FORM, "", "application/x-www-form-urlencoded"):
        raise Refusal(415, f"send the job as {_JSON}, or upload a file as {_FORM}")
    # Each prefix has its own idempotency keys, so that none leads to another's job.
    own = f"{prefix}\n{idempotency_key}" if (prefix := request.auth.prefix) else idempotency_key
    key = hashlib.sha256(own.encode()).hexdigest() if idempotency_key else None
    await recover_if_due(request)
    state = await call_store(store.known_or_room, key, settings)

    def submission_of(upload: uploads.Upload) -> submission.Submission:
        nesting = request.app.state.settings.max_nesting
        return submission.Submission(
            settings, address_of(request), nesting, key, upload.digest, prefix
        )

    if kind == _FORM:
        async with uploads.receive_form(request, schemas.JobForm) as (form, upload):
            await uploads.check_cells(upload, submission.read_options(form), settings)
            submit = submission_of(upload).submit_file
            state = state or await compute(submit, form, upload, apart=upload.heavy)
    else:
        async with uploads.receive_body(request.stream()) as upload:
            state = state or await _submit_json(request, submission_of(upload), upload)
    if state.request_digest != upload.digest:
        raise InputError(f"this Idempotency-Key was used for another request, as job {state.id}")
    if settings.redis_wait_replicas:
        await call_store(store.await_replicas, settings.redis_wait_replicas, address_of(request)[1])
    response.headers["Location"] = f"{request.scope['root_path']}/v1/jobs/{state.id}"
    return JobStatus.of(state)


async def _submit_json(
    request: Request, pending: submission.Submission, body: uploads.Upload
) -> JobState:
    await uploads.check_cells(body, None, pending.settings)
    answer = await compute(pending.submit_json, body, apart=body.heavy)
    if isinstance(answer, JobState):
        return answer
    check_stream(request.auth, answer.stream or "")
    samples = await request.app.state.streams.retained_samples(
        answer.stream, answer.since, answer.until
    )
    return await compute(pending.submit_samples, answer, samples, apart=False)


@router.get("/jobs")
async def list_jobs(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    after: Annotated[str, Query(pattern=ID_PATTERN, description="The last page's `next`.")] = "",
) -> JobList:
    """Jobs that are queued, running or still kept, newest first."""
    await recover_if_due(request)
    states, last = await call_store(store_of(request).page, limit, after, request.auth.prefix)
    return JobList(jobs=[JobStatus.of(state) for state in states], next=last)


@router.get("/jobs/{id}")
async def get_job(request: Request, id: str) -> JobStatus:
    """A job's status and progress."""
    await recover_if_due(request)
    return JobStatus.of(await find_job(request, id))


@router.delete(
    "/jobs/{id}",
    response_model=JobStatus,
    response_description="The job was live, and is cancelled.",
    responses={204: {"description": "The job had ended, and is removed."}},
)
async def delete_job(request: Request, id: str) -> JobStatus | Response:
    """Cancel a queued or running job, or remove an ended one with its result."""
    store = store_of(request)
    try:
        state = await find_job(request, id)
    except StateError:
        await call_store(store.remove, id)
        return Response(status_code=204)
    if state.live:
        # A full Redis cannot record the cancellation. Removal also stops the job, and makes room.
        with suppress(OutOfMemoryError):
            cancelled = await call_store(store.cancel, id)
            # A job that ends just before its cancellation keeps its result.
            return JobStatus.of(cancelled or await find_job(request, id))
    await call_store(store.remove, id, state.idempotency_digest)
    return Response(status_code=204)


@router.get(
    "/jobs/{id}/result",
    response_model=schemas.JobResult,
    responses={
        200: {"content": {kind: {} for kind in MEDIA_TYPES.values() if kind != _JSON}},
        409: {"description": "The job has not succeeded."},
    },
)
async def get_job_result(
    request: Request, id: str, query: Annotated[ResultQuery, Query()]
) -> Response:
    """The graphs, or a part of them, as JSON, CSV, GraphML, npz, an HTML report or a figure.

    `graphml` labels each edge with its graph. Gephi needs `merged.graphml`.
    """
    await recover_if_due(request)
    headers = {}
    if query.format not in ("json", "html"):
        # Only a real job's id, which is hexadecimal, gets as far as being sent.
        headers["Content-Disposition"] = f'attachment; filename="{id}.{query.format}"'
    if query.format == "graphml":
        merged = request.url.include_query_params(format="merged.graphml").query
        headers["Link"] = f'<?{merged}>; rel="alternate"; title="For Gephi"'
    return await downloads.respond(
        request,
        id,
        downloads.render,
        query,
        media_type=MEDIA_TYPES[query.format],
        headers=headers,
        always_apart=query.format in ("html", "svg", "pdf"),
    )


@router.post(
    "/jobs/{id}/interpolate",
    response_model=schemas.ResultGraph,
    responses={409: {"description": "The job has not succeeded."}},
    openapi_extra=_body({_JSON: {"schema": inline_schema(schemas.Interpolation)}}),
)
async def interpolate_job(request: Request, id: str) -> Response:
    """From a cvn result, the graph of a group that was not observed."""
    place = schemas.Interpolation.model_validate(await _small_json(request))
    return await downloads.respond(request, id, downloads.interpolate, place, media_type=_JSON)


@router.post(
    "/jobs/{id}/compare",
    response_model=dict[str, Any],
    responses={409: {"description": "The job has not succeeded."}},
    openapi_extra=_body({_JSON: {"schema": inline_schema(schemas.GroupPair)}}),
)
async def compare_groups(request: Request, id: str) -> Response:
    """From a cvn result, the edges that really differ between two of its groups."""
    pair = schemas.GroupPair.model_validate(await _small_json(request))
    labels = pair.first, pair.second
    return await downloads.respond(request, id, downloads.compare, *labels, media_type=_JSON)


async def _small_json(request: Request) -> Any:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_QUESTION_BYTES:
            raise Refusal(413, f"the body is over {_MAX_QUESTION_BYTES:,} bytes")
    return parse_json(body)


@router.post(
    "/tables/preview", openapi_extra=_body({_FORM: {"schema": schemas.upload_schema(ReadOptions)}})
)
async def preview_table(request: Request) -> TablePreview:
    """How a file would be read: its variables, its time column, and what was assumed."""
    async with uploads.receive_form(request, ReadOptions) as (options, upload):
        settings = request.app.state.settings.for_jobs()
        await uploads.check_cells(upload, options, settings)
        return await compute(submission.preview, upload, options, settings, apart=upload.heavy)
