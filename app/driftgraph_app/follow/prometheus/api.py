"""Prometheus's HTTP API, with its errors sorted by what can be done about them."""

from typing import Any

import httpx
import orjson

from driftgraph import ParameterError
from driftgraph.parameters import brief
from driftgraph_app.follow.credentials import Credentials, split_url, without_login
from driftgraph_app.follow.source import Notes, SourceAway, SourceError

MAX_ANSWER_BYTES = 64 * 2**20
# Prometheus gives a query two minutes by default.
_TIMEOUT = httpx.Timeout(130, connect=10)
_LONGEST_GET = 1000


class QueryFailed(SourceError):
    """The query cannot be evaluated over this range. It may be over a shorter one."""


class QueryTimedOut(SourceAway):
    """The range may be too long."""


class AnswerTooLarge(SourceError):
    """The answer is over MAX_ANSWER_BYTES."""


class Api:
    def __init__(self, address: str, credentials: Credentials, notes: Notes) -> None:
        url = split_url(address, "http", "http://127.0.0.1:9090")
        self.url, self._credentials, self._notes = without_login(url), credentials, notes
        login = credentials.login(url)
        if credentials.token() and login:
            raise ParameterError("give a token or a user and password, not both")
        local = url.hostname in ("localhost", "127.0.0.1", "::1")
        self._answered = False
        self._http = httpx.Client(
            auth=login,
            verify=credentials.tls(url.scheme == "https") or True,
            timeout=_TIMEOUT,
            # On one machine, a proxy is in the way and compression only costs time.
            trust_env=not local,
            headers={"Accept-Encoding": "identity"} if local else None,
        )

    def close(self) -> None:
        self._http.close()

    def now_ms(self) -> int:
        """By Prometheus's clock. Asked about its future, it would repeat the newest values."""
        (series,) = self._result("query", query="vector(time())")
        return round(float(series["value"][1]) * 1000)

    def labels_at(self, promql: str, time_ms: int) -> list[dict[str, str]]:
        return [series["metric"] for series in self.range(promql, time_ms, time_ms, 1000)]

    def range(self, promql: str, start_ms: int, end_ms: int, step_ms: int) -> list[dict[str, Any]]:
        times = {"start": f"{start_ms / 1000:.3f}", "end": f"{end_ms / 1000:.3f}"}
        return self._result("query_range", query=promql, step=f"{step_ms}ms", **times)

    def _result(self, route: str, **form: str) -> Any:
        response, body = self._request(route, form)
        try:
            answer = orjson.loads(body)
            if answer["status"] == "success":
                result = answer["data"]["result"]
                for warning in (*answer.get("warnings", ()), *answer.get("infos", ())):
                    self._notes.once(f"Prometheus says: {warning}")
                self._answered = True
                return result
            kind, cause = answer.get("errorType"), answer["error"]
        except (orjson.JSONDecodeError, KeyError, TypeError):
            raise self._foreign(response) from None
        message = f"Prometheus, on {brief(form['query'])}: {cause}"
        if kind == "timeout":
            raise QueryTimedOut(message)
        if response.status_code == 422:
            raise QueryFailed(message)
        raise (
            SourceError(message) if response.status_code == 400 else self._foreign(response, cause)
        )

    def _request(self, route: str, form: dict[str, str]) -> tuple[httpx.Response, bytearray]:
        # Read each time, as tokens in files are rotated.
        token = self._credentials.token()
        short, body = len(form["query"]) <= _LONGEST_GET, bytearray()
        try:
            with self._http.stream(
                "GET" if short else "POST",
                f"{self.url}/api/v1/{route}",
                params=form if short else None,
                data=None if short else form,
                headers={"Authorization": f"Bearer {token}"} if token else None,
            ) as response:
                for piece in response.iter_bytes():
                    body += piece
                    if len(body) > MAX_ANSWER_BYTES:
                        raise AnswerTooLarge
        except httpx.InvalidURL as error:
            raise ParameterError(f"the source's URL cannot be used: {error}") from None
        except httpx.RequestError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error) and not self._answered:
                raise SourceError(f"{self.url} is not trusted ({error}): see --ca-file") from None
            reason = str(error) or type(error).__name__
            raise SourceAway(f"no answer from Prometheus at {self.url}: {reason}") from None
        return response, body

    def _foreign(self, response: httpx.Response, cause: str = "") -> SourceError:
        """For a failure that is not the query's. Once Prometheus has answered, any may pass."""
        status = response.status_code
        message = f"{self.url} answered {status} {cause or response.reason_phrase}"
        if status >= 500 or status in (408, 429, 499):
            return SourceAway(message)
        if status in (401, 403):
            message += ": check --token-file, or --user and --password-file"
        elif response.is_redirect:
            message += f", and redirects are not followed: {response.headers.get('location')}"
        else:
            message += ", not as Prometheus does: give its address without /api/v1 or /metrics"
        return SourceAway(message) if self._answered else SourceError(message)
