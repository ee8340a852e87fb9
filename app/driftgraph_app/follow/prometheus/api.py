"""Prometheus's HTTP API, with its errors sorted by what can be done about them."""

import re
from collections.abc import Sequence
from typing import Any

import httpx
import orjson

from driftgraph import ParameterError
from driftgraph.parameters import brief
from driftgraph_app.follow.credentials import Credentials, split_url, without_login
from driftgraph_app.follow.source import Notes, SourceAway, SourceError
from driftgraph_app.retries import retry_after

MAX_ANSWER_BYTES = 64 * 2**20
# Prometheus gives a query two minutes by default.
_TIMEOUT = httpx.Timeout(130, connect=10)
_LONGEST_GET = 1000
# A request that took too long, or was too large, for a gateway. 524 is Cloudflare's.
_TOO_MUCH = (408, 413, 504, 524)
# These remarks are about the query. Any other warning says that a store did not answer.
_REMARK = re.compile(r"PromQL (warning|info)|\d+ more (\w+ )?annotations omitted")
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):([ -~]*)", re.ASCII)


class QueryFailed(SourceError):
    """The query cannot be evaluated over this range. It may be over a shorter one."""


class QueryTimedOut(SourceAway):
    """The range may be too long."""


class QueryRefused(SourceError):
    """The query is wrong, or its range is over a limit."""


class AnswerTooLarge(SourceError):
    """The answer is over MAX_ANSWER_BYTES."""


class Api:
    def __init__(
        self, address: str, credentials: Credentials, headers: Sequence[str], allow_partial: bool
    ) -> None:
        url = split_url(address, "http", "http://127.0.0.1:9090")
        self.url, self._credentials, self._notes = without_login(url), credentials, Notes()
        self._params, self._allow_partial = httpx.QueryParams(url.query), allow_partial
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
            headers=[("Accept-Encoding", "identity")] * local + list(map(_header, headers)),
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
                self._answered = True
                self._check_whole(answer)
                return result
            kind, cause = answer.get("errorType"), answer["error"]
        except (orjson.JSONDecodeError, KeyError, TypeError):
            raise self._foreign(response) from None
        message = f"Prometheus, on {brief(form['query'])}: {cause}"
        if kind == "timeout":
            raise QueryTimedOut(message)
        if response.status_code == 422:
            raise QueryFailed(message)
        if response.status_code == 400:
            raise QueryRefused(message)
        raise self._foreign(response, cause)

    def _check_whole(self, answer: dict[str, Any]) -> None:
        warnings = answer.get("warnings") or []
        lacks = ["isPartial"] if answer.get("isPartial") else []
        lacks += [each for each in warnings if not _REMARK.search(each)]
        if lacks and not self._allow_partial:
            raise SourceAway(
                f"{self.url} gave a partial answer, which only --allow-partial stores: {lacks[0]}"
            )
        for remark in (*lacks, *warnings, *(answer.get("infos") or ())):
            self._notes.once(f"Prometheus says: {remark}")

    def _request(self, route: str, form: dict[str, str]) -> tuple[httpx.Response, bytearray]:
        # Read each time, as tokens in files are rotated.
        token = self._credentials.token()
        short, body = len(form["query"]) <= _LONGEST_GET, bytearray()
        try:
            with self._http.stream(
                "GET" if short else "POST",
                f"{self.url}/api/v1/{route}",
                params=self._params.merge(form if short else {}),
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
            away = QueryTimedOut if isinstance(error, httpx.ReadTimeout) else SourceAway
            raise away(f"no answer from Prometheus at {self.url}: {reason}") from None
        return response, body

    def _foreign(self, response: httpx.Response, cause: str = "") -> SourceError:
        """For a failure that is not the query's. Once Prometheus has answered, any may pass."""
        status = response.status_code
        message = f"{self.url} answered {status} {cause or response.reason_phrase}"
        if status in _TOO_MUCH:
            return QueryTimedOut(message)
        if status >= 500 or status in (429, 499):
            return SourceAway(message, retry_after(response.headers))
        if status in (400, 401, 403):
            message += ": check --token-file, --user and --password-file, --header or --cert-file"
        elif response.is_redirect:
            message += f", and redirects are not followed: {response.headers.get('location')}"
        else:
            message += ", not as Prometheus does: give its address without /api/v1 or /metrics"
        return SourceAway(message) if self._answered else SourceError(message)


def _header(text: str) -> tuple[str, str]:
    if not (found := _HEADER.fullmatch(text)):
        # The text may be a secret, so it is not repeated.
        raise ParameterError("--header must be printable ASCII, as in 'X-Scope-OrgID: team'")
    return found[1], found[2].strip()
