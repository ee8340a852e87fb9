"""Serving under a sub-path, whether or not the proxy in front strips it."""

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send


def route_path(scope: Scope) -> str:
    """The path without the sub-path, exactly as the router will see it."""
    return scope["path"].removeprefix(scope.get("root_path", ""))


def under(root_path: str, app: ASGIApp) -> ASGIApp:
    """`app`, given every path with `root_path` in front, once, as ASGI wants it."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"] == root_path:
            # The page's links are relative.
            return await RedirectResponse(f"{root_path}/")(scope, receive, send)
        if scope["type"] != "lifespan":
            if not scope["path"].startswith(f"{root_path}/"):
                scope["path"] = root_path + scope["path"]
            scope["root_path"] = root_path
        await app(scope, receive, send)

    return serve if root_path else app
