"""Sending something made from a stored result, whatever its size."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import orjson
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from driftgraph import InputError
from driftgraph.result import Result
from driftgraph_app.jobs.api.lookup import address_of, find_job, no_such_job
from driftgraph_app.jobs.api.offload import compute, load_library
from driftgraph_app.jobs.api.schemas import Interpolation, ResultQuery
from driftgraph_app.jobs.storage import blobs, keys
from driftgraph_app.jobs.storage.store import Address, open_store
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports import formats

Producer = Callable[..., Iterable[bytes]]

MAX_TEXT_ITEMS = 5_000_000
# Graphs times nodes squared, up to which a result is formatted in some tens of milliseconds.
_SMALL_CELLS = 200_000
_CHUNK_BYTES = 256 * 1024


async def respond(
    request: Request,
    job_id: str,
    produce: Producer,
    *args: Any,
    media_type: str,
    headers: dict[str, str] | None = None,
    always_apart: bool = False,
) -> Response:
    """Answer with `produce(result, *args)`, a module-level function that may run in a helper."""
    state = await find_job(request, job_id)
    if state.graphs is None:
        if state.live:
            detail = f"the job is {state.status} and has no result yet"
            raise Refusal(409, detail, retry_after_s=1)
        cause = f"failed: {state.error}" if state.error else "was cancelled"
        raise Refusal(409, f"the job has no result, because it {cause}")
    work = (address_of(request), job_id, produce, args)
    if not always_apart and state.graphs * state.nodes**2 <= _SMALL_CELLS:
        body = await compute(_to_bytes, *work, apart=False)
        return Response(body, headers=headers, media_type=media_type)
    with tempfile.NamedTemporaryFile(prefix="driftgraph-") as target:
        await compute(_to_file, Path(target.name), *work, apart=True)
        # The name goes at the end of this block; the content stays until this is closed.
        content = open(target.name, "rb")  # noqa: SIM115
    length = {"Content-Length": str(os.fstat(content.fileno()).st_size)}
    return StreamingResponse(_read_out(content), 200, (headers or {}) | length, media_type)


def render(result: Result, query: ResultQuery) -> Iterable[bytes]:
    if (
        query.format not in ("npz", "html", "svg", "pdf")
        and (items := query.count_items(result)) > MAX_TEXT_ITEMS
    ):
        raise InputError(
            f"these graphs have {items:,} nodes and edges, over the limit of {MAX_TEXT_ITEMS:,} "
            f"for one answer: use format=npz, or take a part with start, stop, step or max_edges"
        )
    return formats.render(result, query.format, query)


def interpolate(result: Result, place: Interpolation) -> Iterable[bytes]:
    load_library()
    graph = (
        result.interpolate(place.weights) if place.weights else result.graph_for(place.covariates)
    )
    return [orjson.dumps(graph.to_node_link())]


def compare(result: Result, first: Any, second: Any) -> Iterable[bytes]:
    load_library()
    return [orjson.dumps(result.compare(first, second).to_dict())]


def _load(address: Address, job_id: str) -> Result:
    stored = blobs.read(open_store(*address).redis, keys.job_result(job_id))
    if stored is None:
        raise no_such_job(job_id)
    return Result.from_bytes(stored)


# A result never changes, and a reader who pages through a large one asks for it many times.
_load_in_helper = lru_cache(maxsize=1)(_load)


def _to_bytes(address: Address, job_id: str, produce: Producer, args: tuple[Any, ...]) -> bytes:
    return b"".join(produce(_load(address, job_id), *args))


def _to_file(
    path: Path, address: Address, job_id: str, produce: Producer, args: tuple[Any, ...]
) -> None:
    # Not "wb", which would bring the file back if the request has been dropped meanwhile.
    with path.open("r+b") as file:
        file.writelines(produce(_load_in_helper(address, job_id), *args))


def _read_out(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
