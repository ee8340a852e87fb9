"""The page at /, its files, and the figures that it draws."""

from __future__ import annotations

from fastapi import APIRouter, Request, Response

from driftgraph_app.problems import Problem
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


@router.get("/static/{name}", include_in_schema=False)
def static_file(name: str, request: Request) -> Response:
    if name not in assets.names():
        raise Problem(404, "the page has no such file")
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
