"""Who may call what: bearer keys, and without keys, the browser's same-origin rule."""

import base64
import hashlib
import ipaddress
from collections.abc import Mapping
from functools import lru_cache

from starlette.types import Scope

from driftgraph_app.http.proxies import route_path
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings

SUBPROTOCOL = "driftgraph"
_KEY_SUBPROTOCOL = "bearer."
_DEFAULT_PORTS = {"http": "80", "https": "443"}

Headers = Mapping[bytes, bytes]


def is_data_route(path: str) -> bool:
    return path.startswith(("/v1", "/metrics"))


class Access:
    def __init__(self, settings: Settings) -> None:
        # Looking up digests leaks nothing about a key through timing.
        self._may_write = {_digest(key.encode()): False for key in settings.read_keys}
        self._may_write |= {_digest(key.encode()): True for key in settings.api_keys}
        self._hosts = {host.lower() for host in (*settings.allowed_hosts, settings.host)}

    def check(self, scope: Scope, headers: Headers) -> None:
        """Raise the Refusal that refuses this request to a data route, if any."""
        if self._may_write:
            self._check_key(scope, headers)
        else:
            self._check_same_origin(scope, headers)

    def _check_key(self, scope: Scope, headers: Headers) -> None:
        key = _offered_key(scope, headers)
        if not key:
            raise Refusal(401, "this server needs a key: send the header Authorization: Bearer KEY")
        may_write = self._may_write.get(_digest(key))
        if may_write is None:
            raise Refusal(401, "the key is not one of this server's keys")
        if not may_write and _writes(scope):
            raise Refusal(403, "the key is read-only, and this request would change data")

    def _check_same_origin(self, scope: Scope, headers: Headers) -> None:
        host = headers.get(b"host", b"").decode("latin-1").lower()
        if not self._is_own_host(host):
            raise Refusal(
                403,
                f"a server without keys does not answer to the name {host!r}: "
                "set DRIFTGRAPH_API_KEYS, or list the name in DRIFTGRAPH_ALLOWED_HOSTS",
            )
        site, origin = headers.get(b"sec-fetch-site"), _first(headers, b"origin")
        foreign = b"origin" in headers and not self._is_own_page(origin, host, scope, headers)
        if foreign or site in (b"cross-site", b"same-site"):
            raise Refusal(
                403,
                "a server without keys refuses pages from another origin. A proxy in front must "
                "pass on the Host header",
            )

    def _is_own_page(self, origin: str, host: str, scope: Scope, headers: Headers) -> bool:
        scheme, _, page = origin.partition("://")
        if not page or not self._is_own_host(page):
            return False
        if page == host or headers.get(b"sec-fetch-site") == b"same-origin":
            return True
        name, port = _split(_first(headers, b"x-forwarded-host") or host)
        # nginx's $host has no port. Unless the proxy tells it otherwise, the name must do.
        direct = (scope.get("server") or ("", 0))[1] == 80
        port = port or _first(headers, b"x-forwarded-port") or ("80" if direct else "")
        page_name, page_port = _split(page)
        return page_name == name and port in ("", page_port or _DEFAULT_PORTS.get(scheme))

    def _is_own_host(self, host: str) -> bool:
        """False for a public DNS name, which a hostile page could rebind to this machine."""
        name = _split(host)[0]
        return name in self._hosts or _is_local_or_address(name)


@lru_cache(maxsize=64)
def _is_local_or_address(name: str) -> bool:
    try:
        return "." not in name or name.endswith(".localhost") or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def _split(host: str) -> tuple[str, str]:
    """The name, and the port if there is one."""
    if host.startswith("["):
        name, _, port = host[1:].partition("]")
        return name, port.removeprefix(":")
    name, _, port = host.partition(":")
    return name, port


def _first(headers: Headers, name: bytes) -> str:
    return headers.get(name, b"").decode("latin-1").partition(",")[0].strip().lower()


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _offered_key(scope: Scope, headers: Headers) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"bearer":
        return key.strip()
    # A browser cannot set headers on a WebSocket, and a key must stay out of the URL.
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith(_KEY_SUBPROTOCOL):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix(_KEY_SUBPROTOCOL) + "===")
            except ValueError:
                break
    return b""


def _writes(scope: Scope) -> bool:
    method, path = scope.get("method", "GET"), route_path(scope)
    if method == "POST":
        # Interpolation changes nothing, so a read-only key may ask for it.
        return not (path.startswith("/v1/jobs/") and path.endswith("/interpolate"))
    return method not in ("GET", "HEAD", "OPTIONS")
