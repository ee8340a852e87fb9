"""Who may call what: bearer keys, and without keys, the browser's same-origin rule."""

import base64
import hashlib
import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import urlencode

from starlette.datastructures import QueryParams
from starlette.types import Scope

from driftgraph_app.http.proxies import route_path
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Key, Settings

SUBPROTOCOL = "driftgraph"
_KEY_SUBPROTOCOL = "bearer."
_DEFAULT_PORTS = {"http": "80", "https": "443"}
_ANYONE = Key()
_ONE_STREAM, _LISTS = "/v1/streams/", ("/v1/streams", "/v1/incidents")
# These show only what `request.auth` may see, or hold no stored data.
_FILTERED = re.compile(r"/v1/jobs(/[0-9a-f]{24}(/.*)?)?|/v1/tables/preview|/metrics")

Headers = Mapping[bytes, bytes]


def is_data_route(path: str) -> bool:
    return path.startswith(("/v1", "/metrics"))


class Access:
    def __init__(self, settings: Settings) -> None:
        # Looking up digests leaks nothing about a key through timing.
        self._keys = {_digest(secret.encode()): key for secret, key in settings.callers.items()}
        self._hosts = {host.lower() for host in (*settings.allowed_hosts, settings.host)}

    def check(self, scope: Scope, headers: Headers) -> None:
        """Refuse this request to a data route, or give it its key as `request.auth`."""
        if self._keys:
            self._check_key(scope, headers)
        else:
            self._check_same_origin(scope, headers)
            scope["auth"] = _ANYONE

    def _check_key(self, scope: Scope, headers: Headers) -> None:
        secret = _offered_key(scope, headers)
        if not secret:
            raise Refusal(401, "this server needs a key: send the header Authorization: Bearer KEY")
        if (key := self._keys.get(_digest(secret))) is None:
            raise Refusal(401, "the key is not one of this server's keys")
        scope["auth"] = key
        if not key.writes and _writes(scope):
            raise Refusal(403, "the key is read-only, and this request would change data")
        if key.prefix:
            _confine(scope, key)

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


def check_stream(key: Key, stream_id: str) -> None:
    """The answer is the same whether or not the stream exists."""
    if not stream_id.startswith(key.prefix):
        raise Refusal(403, f"the key is limited to the streams whose ids start with {key.prefix!r}")


def _confine(scope: Scope, key: Key) -> None:
    """Keep a request within the key's prefix. A route that is not provided for is refused."""
    path = route_path(scope)
    if path.startswith(_ONE_STREAM):
        check_stream(key, path.removeprefix(_ONE_STREAM).partition("/")[0])
    elif path in _LISTS:
        query = QueryParams(scope["query_string"])
        asked = query.get("prefix", "")
        check_stream(key, prefix := key.prefix if key.prefix.startswith(asked) else asked)
        scope["query_string"] = urlencode(dict(query) | {"prefix": prefix}).encode()
    elif not _FILTERED.fullmatch(path):
        check_stream(key, "")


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
        # These change nothing, so a read-only key may ask for them.
        return not re.fullmatch(
            r"/v1/(jobs/[^/]+/(interpolate|compare)|streams/[^/]+/backtest)", path
        )
    return method not in ("GET", "HEAD", "OPTIONS")
