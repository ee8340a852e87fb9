"""What a Redis URL says: one server, some nodes of a cluster, or the Sentinels to ask."""

from __future__ import annotations

from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from redis.connection import parse_url

from driftgraph import ParameterError

Node = tuple[str, int]

_DEFAULT_PORTS = {"cluster": 6379, "sentinel": 26379}


class Location(NamedTuple):
    """`options` are redis-py's, for a server that holds data. A single server has no `seeds`."""

    kind: str
    tls: bool
    options: dict[str, Any]
    seeds: tuple[Node, ...] = ()
    service: str = ""
    sentinel_login: tuple[str | None, str | None] = (None, None)

    @classmethod
    def parse(cls, url: str) -> Location:
        try:
            return _parse(url)
        except ValueError:
            # Nothing of the URL is quoted: a badly escaped password could be any part of it.
            raise ParameterError(
                "the Redis URL cannot be used: check its scheme, hosts, ports and database, and "
                "percent-encode any / ? # or @ in its password"
            ) from None

    def sentinel_options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name.startswith("ssl_")}
        return options | dict(zip(("username", "password"), self.sentinel_login, strict=True))


def _parse(url: str) -> Location:
    scheme, _, rest = url.partition("://")
    scheme, _, kind = scheme.partition("+")
    if not kind:
        return Location("single", scheme == "rediss", _options(url))
    if kind not in _DEFAULT_PORTS or scheme == "unix":
        raise ValueError
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    login, _, hosts = authority.rpartition("@")
    seeds = tuple(_node(host, _DEFAULT_PORTS[kind]) for host in hosts.split(","))
    service, _, database = path.partition("/") if kind == "sentinel" else ("", "", path)
    options = _options(f"{scheme}://{login}@/{int(database or 0)}?{query}")
    if kind == "cluster" and options["db"]:
        raise ValueError
    sentinel_login = options.pop("sentinel_username", None), options.pop("sentinel_password", None)
    service = unquote(service) or "mymaster"
    return Location(kind, scheme == "rediss", options, seeds, service, sentinel_login)


def _options(url: str) -> dict[str, Any]:
    options = parse_url(url)
    options.pop("connection_class", None)
    return options


def _node(text: str, default_port: int) -> Node:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError
    return parts.hostname, parts.port or default_port
