"""The page at /, its files, and the figures that it draws."""

from typing import Any

from fastapi import APIRouter, Request, Response

from driftgraph.result import Result
from driftgraph_app.jobs.api import downloads
from driftgraph_app.jobs.api.offload import compute
from driftgraph_app.refusal import Refusal
from driftgraph_app.reports import views
from driftgraph_app.reports.schemas import ResultView, StreamFigures
from driftgraph_app.reports.selection import Selection
from driftgraph_app.streams.api.routes import streams_of
from driftgraph_app.streams.api.schemas import StreamId
from driftgraph_app.streams.runtime.frames import Frame
from driftgraph_app.streams.wording import short_names
from driftgraph_app.web import assets

router = APIRouter()

CONTENT_SECURITY_POLICY = "; ".join(
    [
        "default-src 'none'",
        "script-src 'self'",
        # Plotly styles its figures inline, and draws heatmaps as images.
        "style-src 'self' 'unsafe-inline'",
        "img-src 'self' data: blob:",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    ]
)


@router.get("/", include_in_schema=False)
def page(request: Request) -> Response:
    return static_file("index.html", request)


@router.get("/static/{name:path}", include_in_schema=False)
def static_file(name: str, request: Request) -> Response:
    if name not in assets.names():
        raise Refusal(404, "the page has no such file")
    asset = assets.load(name)
    headers = {
        "Cache-Control": "no-cache",
        "Content-Security-Policy": CONTENT_SECURITY_POLICY,
        "ETag": asset.etag,
        "Referrer-Policy": "same-origin",
        "Vary": "Accept-Encoding",
        "X-Content-Type-Options": "nosniff",
    }
    if request.headers.get("if-none-match") == asset.etag:
        return Response(status_code=304, headers=headers)
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(asset.body, headers=headers, media_type=asset.media_type)
    headers["Content-Encoding"] = "gzip"
    return Response(asset.gzipped, headers=headers, media_type=asset.media_type)


@router.get(
    "/v1/streams/{id}/figures",
    tags=["page"],
    responses={409: {"description": "The stream has no nodes yet."}},
)
async def get_stream_figures(request: Request, stream_id: StreamId) -> StreamFigures:
    """Empty Plotly figures, laid out for the stream's present graph. For the page's own use."""
    frame = await streams_of(request).history.look(stream_id, None, Frame.of)
    if not frame.stream.nodes:
        raise Refusal(409, f"stream {stream_id!r} has no nodes until its first sample")
    return await compute(views.stream_figures, frame.graph(), apart=False)


@router.get(
    "/v1/streams/{id}/figures/lagged",
    tags=["page"],
    responses={409: {"description": "The stream has no lags, or no nodes yet."}},
)
async def get_lagged_figure(request: Request, stream_id: StreamId) -> dict[str, Any]:
    """The stream's lagged edges as a Plotly figure. For the page's own use."""
    graph = await streams_of(request).history.look(
        stream_id, None, lambda replica: getattr(replica.model, "lagged_graph_", None)
    )
    if graph is None or not graph.nodes:
        raise Refusal(
            409, f"stream {stream_id!r} has no lagged graph: that takes lags and a sample"
        )
    return await compute(views.lagged_figure, graph, apart=False)


@router.get("/v1/streams/{id}/figures/incidents/{n}", tags=["page"])
async def get_incident_figure(request: Request, stream_id: StreamId, n: int) -> dict[str, Any]:
    """An empty network around an incident's causes, and short `names`. For the page's own use."""
    streams = streams_of(request)
    record = await streams.annotations.opened(stream_id, n)
    nodes = (await streams.store.meta(stream_id)).definition.nodes
    return await compute(views.incident_figure, record, apart=False) | {"names": short_names(nodes)}


@router.get(
    "/v1/jobs/{id}/view",
    tags=["page"],
    response_model=ResultView,
    responses={409: {"description": "The job has not succeeded."}},
)
async def get_job_view(request: Request, id: str) -> Response:
    """A job's result as Plotly figures. For the page's own use."""
    return await downloads.respond(request, id, _view_json, media_type="application/json")


def _view_json(result: Result) -> list[bytes]:
    return [views.result_view(result, Selection()).model_dump_json().encode()]
