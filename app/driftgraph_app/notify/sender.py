"""Emptying one target's outbox."""

import asyncio
import logging
import time
from contextlib import suppress

import httpx
from redis.exceptions import RedisError

import driftgraph
from driftgraph_app.notify.outbox import Claim, Outbox
from driftgraph_app.notify.targets import Message, Target, Webhook
from driftgraph_app.redis import Router
from driftgraph_app.retries import pause_after, retry_after
from driftgraph_app.telemetry import instruments

log = logging.getLogger("driftgraph")

TIMEOUT_S = 15
GIVE_UP_S = 3 * 86_400
_LEASE_S = TIMEOUT_S + 5
_LONGEST_DELAY_S = 300
_POLL_S, _PAUSE_AFTER_FAILURE_S, _REMINDER_S = 1.0, 0.2, 300
_HEADERS = {
    "Content-Type": "application/json",
    "User-Agent": f"driftgraph/{driftgraph.__version__}",
}


class _Undelivered(Exception):
    def __init__(self, cause: str, retry_after_s: float = 0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


class Sender:
    def __init__(self, redis: Router, target: Target) -> None:
        self.target, self.outbox = target, Outbox(redis, target.name)
        self._news, self._remind_at, self._gone = asyncio.Event(), 0.0, False
        self._delivered, self._failed, self._dropped, self.withheld = (
            instruments.NOTIFICATIONS.labels(target.name, outcome)
            for outcome in ("delivered", "failed", "dropped", "withheld")
        )

    async def queue(self, message: Message) -> None:
        self._dropped.inc(await self.outbox.add(message))
        self._news.set()

    async def send_forever(self) -> None:
        # With a transport of its own, httpx takes no proxy from the environment.
        local = httpx.URL(self.target.url).host in ("127.0.0.1", "localhost", "::1")
        transport = httpx.AsyncHTTPTransport() if local else None
        async with httpx.AsyncClient(
            headers=_HEADERS, timeout=None, follow_redirects=False, transport=transport
        ) as http:
            while not self._gone:
                self._news.clear()
                try:
                    while not self._gone and (claim := await self.outbox.claim(_LEASE_S)):
                        await self._attempt(http, claim)
                except RedisError as error:
                    self._remind(f"the store failed: {error}")
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._news.wait()

    async def _attempt(self, http: httpx.AsyncClient, claim: Claim) -> None:
        message, age_s = claim
        try:
            await self._post(http, message)
        except _Undelivered as failure:
            self._failed.inc()
            if self._gone or age_s >= GIVE_UP_S:
                stream = message["stream"]
                log.error("gave up an alert of %r for %s: %s", stream, self.target.name, failure)
                self._dropped.inc()
                return await self.outbox.finish(message)
            self._remind(str(failure))
            delay_s = pause_after(age_s / 10, 1, _LONGEST_DELAY_S)
            await self.outbox.postpone(message, max(delay_s, failure.retry_after_s))
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
        else:
            self._delivered.inc()
            await self.outbox.finish(message)

    def _remind(self, cause: str) -> None:
        if time.monotonic() >= self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER_S
            log.warning("alerts for %s have to wait: %s", self.target.name, cause)

    async def _post(self, http: httpx.AsyncClient, message: Message) -> None:
        body, headers = self.target.request(message)
        try:
            async with (
                asyncio.timeout(TIMEOUT_S),
                # Streamed, so that the answer's body is never read, however large.
                http.stream("POST", self.target.url, content=body, headers=headers) as answer,
            ):
                pass
        except TimeoutError:
            raise _Undelivered(f"no answer within {TIMEOUT_S} s") from None
        except Exception as error:
            raise _Undelivered(str(error) or type(error).__name__) from None
        if answer.status_code == httpx.codes.GONE and isinstance(self.target, Webhook):
            self._gone = True
            raise _Undelivered(
                "it answered 410, which asks for no more. Later alerts wait until the service is "
                "restarted: check DRIFTGRAPH_WEBHOOK_URL"
            )
        if not answer.is_success:
            hint = ", and redirects are not followed" * answer.is_redirect
            cause = f"it answered {answer.status_code}{hint}"
            raise _Undelivered(cause, retry_after(answer.headers))
