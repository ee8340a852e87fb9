"""Requests to the service: its address, the key, retries, and errors translated."""

import logging
import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import httpx
import orjson

from driftgraph import InputError, ParameterError
from driftgraph_app import retries
from driftgraph_app.client.errors import ClientError, ServiceError, UnreachableError

DEFAULT_URL = "http://127.0.0.1:8000"
PASSING_STATUSES = (408, 429, 502, 503, 504)

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
# A service that never answered is more likely a wrong address than a restart.
_FIRST_CONTACT_S = 3.0


_log = logging.getLogger("driftgraph.client")


class Backoff(retries.Backoff):
    """Says once that it is waiting."""

    def wait(self, at_least_s: float = 0.0) -> bool:
        before_s, again = self.failing_s, super().wait(at_least_s)
        if again and before_s <= _FIRST_CONTACT_S < self.failing_s:
            left_s = self.patience_s - self.failing_s
            _log.warning("The service is away or busy; trying for %.0f s more.", left_s)
        return again


class Connection:
    def __init__(self, url: str | None, key: str | None, timeout_s: float, retry_s: float) -> None:
        self.url = _checked_url(url or os.environ.get("DRIFTGRAPH_URL") or DEFAULT_URL)
        key = (_key_from_environment() if key is None else key).strip()
        if not (key.isascii() and key.isprintable()):
            raise ParameterError("the key may hold only printable ASCII characters")
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.timeout_s, self.retry_s = timeout_s, retry_s
        self._answered = False
        # A proxy from the environment could not reach this machine's loopback.
        self.local = self.url.host in ("localhost", "127.0.0.1", "::1")
        self._http = httpx.Client(
            base_url=self.url,
            headers=self.headers,
            timeout=httpx.Timeout(timeout_s, connect=min(timeout_s, 10)),
            mounts={"all://" + self.url.netloc.decode(): None} if self.local else None,
        )

    def close(self) -> None:
        self._http.close()

    def backoff(self) -> Backoff:
        return Backoff(self.retry_s if self._answered else min(self.retry_s, _FIRST_CONTACT_S))

    def request(
        self,
        method: str,
        path: str,
        *,
        body: Any = None,
        query: dict[str, Any] | None = None,
        idempotency_key: str | None = None,
        repeatable: bool = True,
        **form: Any,
    ) -> httpx.Response:
        """A request that is not `repeatable` is retried only if it cannot have arrived."""
        headers = {}
        if idempotency_key is not None:
            if not (idempotency_key.isascii() and idempotency_key.isprintable()):
                raise ParameterError("an idempotency key may hold only printable ASCII characters")
            headers["Idempotency-Key"] = idempotency_key
        if body is not None:
            headers["Content-Type"], form["content"] = "application/json", _encode(body)
        params = {name: value for name, value in (query or {}).items() if value is not None}
        backoff, maybe_applied = self.backoff(), False
        while True:
            try:
                response = self._http.request(method, path, params=params, headers=headers, **form)
            except httpx.RequestError as error:
                maybe_applied |= not isinstance(error, _NEVER_SENT)
                if (repeatable or not maybe_applied) and backoff.wait():
                    continue
                raise self.unreachable(error) from None
            if not self._answered:
                self._answered, backoff = True, Backoff(self.retry_s)
            status = response.status_code
            # The attempt whose answer was lost has done the deleting.
            if response.is_success or (method, status, maybe_applied) == ("DELETE", 404, True):
                return response
            passing = status in PASSING_STATUSES and (repeatable or status == 429)
            maybe_applied |= status >= 500
            if not (passing and backoff.wait(retries.retry_after(response.headers))):
                raise self.refusal(status, response.content)

    def json(self, method: str, path: str, **options: Any) -> Any:
        try:
            return orjson.loads(self.request(method, path, **options).content)
        except orjson.JSONDecodeError:
            raise ClientError(f"{self._shown_url} did not answer as driftgraph does") from None

    def pages(self, path: str, field: str, **query: Any) -> Iterator[Any]:
        while True:
            page = self.json("GET", path, query=query)
            yield from page[field]
            if not page.get("next"):
                return
            query["after"] = page["next"]

    def unreachable(self, cause: object) -> UnreachableError:
        hint = "" if self._answered else ". Is `driftgraph serve` running there?"
        reason = str(cause) or type(cause).__name__
        return UnreachableError(f"no answer from {self._shown_url}: {reason}{hint}")

    def refusal(self, status: int, body: bytes) -> ServiceError:
        try:
            detail = str(orjson.loads(body)["detail"])
        except (orjson.JSONDecodeError, KeyError, TypeError):
            detail = f"{self._shown_url} answered {httpx.codes.get_reason_phrase(status)!r}"
        if status == 401:
            detail += "; the client takes its key from DRIFTGRAPH_API_KEY"
        return ServiceError(status, detail)

    @property
    def _shown_url(self) -> str:
        return str(self.url.copy_with(userinfo=b"")).rstrip("/")


def path_of(collection: str, name: str, *rest: str) -> str:
    if name in ("", ".", "..") or "/" in name:
        raise InputError(f"{name!r} cannot be an id: use letters, digits and _ . : -")
    return "/".join(["/v1", collection, quote(name, safe="", errors="replace"), *rest])


def _checked_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise ParameterError(f"the service's URL must look like {DEFAULT_URL}")
    return url


def _key_from_environment() -> str:
    for name in ("DRIFTGRAPH_API_KEY", "DRIFTGRAPH_API_KEYS", "DRIFTGRAPH_READ_KEYS"):
        for key in os.environ.get(name, "").split(","):
            if key.strip():
                return key
    return ""


def _encode(body: Any) -> bytes:
    try:
        return orjson.dumps(body, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise InputError(f"the request cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    """For pandas' timestamps and series, and arrays that orjson does not take as they are."""
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError
