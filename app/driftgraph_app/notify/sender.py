"""Emptying one target's outbox."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import httpx
from redis.exceptions import RedisError

import driftgraph
from driftgraph import StateError
from driftgraph_app.notify.messages import ALERT, ENDINGS, Message, type_of
from driftgraph_app.notify.outbox import Claim, Outbox
from driftgraph_app.notify.targets import Target, Webhook
from driftgraph_app.redis import Router
from driftgraph_app.retries import pause_after, retry_after
from driftgraph_app.telemetry import instruments

log = logging.getLogger("driftgraph")

TIMEOUT_S = 15
GIVE_UP_S = 3 * 86_400
_LEASE_S = TIMEOUT_S + 5
_LONGEST_DELAY_S = 300
REPEAT_S = 10
# Alertmanager tells no one of an alert that is resolved within its `group_wait`, 30 s by default.
_SHORTEST_FIRING_S = 35
_POLL_S, _PAUSE_AFTER_FAILURE_S, _REMINDER_S = 1.0, 0.2, 300
_HEADERS = {
    "Content-Type": "application/json",
    "User-Agent": f"driftgraph/{driftgraph.__version__}",
}


Endings = Callable[[Sequence[Message]], Awaitable[dict[str, Message]]]


class _Undelivered(Exception):
    def __init__(self, cause: str, retry_after_s: float = 0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


class Sender:
    def __init__(self, redis: Router, target: Target, endings: Endings) -> None:
        self._endings = endings
        self.target, self.outbox = target, Outbox(redis, target.name)
        self._news, self._remind_at, self._gone = asyncio.Event(), 0.0, False
        self._delivered, self._failed, self._dropped, self.withheld = (
            instruments.NOTIFICATIONS.labels(target.name, outcome)
            for outcome in ("delivered", "failed", "dropped", "withheld")
        )

    async def queue(self, message: Message) -> None:
        if type_of(message) in self.target.types or self._awaits_end(message):
            self._dropped.inc(await self.outbox.add(message))
            self._news.set()

    def _awaits_end(self, message: Message) -> bool:
        return "severity" in message and ENDINGS.get(type_of(message)) in self.target.types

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
                    while not self._gone and (
                        claims := await self.outbox.claim(_LEASE_S, self.target.at_once)
                    ):
                        await self._attempt(http, await self._to_post(claims))
                except RedisError as error:
                    self._remind(f"the store failed: {error}")
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_S):
                        await self._news.wait()

    async def _to_post(self, claims: list[Claim]) -> list[Claim]:
        """Of those that were delivered before, each that is over gives way to its ending."""
        known, endings = [m for m, _ in claims if "delivered" in m], {}
        with suppress(RedisError, StateError):  # That must not hold up the new ones.
            endings = await self._endings(known) if known else {}
        wanted = []
        for claim in claims:
            message, delivered = claim.message, claim.message.get("delivered")
            least_s = _SHORTEST_FIRING_S * (type_of(message) == ALERT)
            if (ending := endings.get(message["id"])) and time.time() - least_s > (delivered or 0):
                del ending["delivered"]
                await self.queue(ending)
                await self.outbox.finish(message)
            elif self.target.forgets if delivered else type_of(message) in self.target.types:
                wanted.append(claim)
            else:
                await self._settle(message)
        return wanted

    async def _settle(self, message: Message) -> None:
        if self._awaits_end(message):
            await self.outbox.keep(message, REPEAT_S)
        else:
            await self.outbox.finish(message)

    async def _attempt(self, http: httpx.AsyncClient, claims: list[Claim]) -> None:
        if not claims:
            return
        try:
            await self._post(http, [claim.message for claim in claims])
        except _Undelivered as failure:
            self._failed.inc()
            for claim in claims:
                await self._retry(claim, failure)
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
        else:
            for message, _ in claims:
                self._delivered.inc("delivered" not in message)
                await self._settle(message)

    async def _retry(self, claim: Claim, failure: _Undelivered) -> None:
        message, age_s = claim
        if self._gone or age_s >= GIVE_UP_S:
            stream = message["stream"]
            log.error("gave up an alert of %r for %s: %s", stream, self.target.name, failure)
            self._dropped.inc()
            return await self.outbox.finish(message)
        self._remind(str(failure))
        delay_s = (
            REPEAT_S if "delivered" in message else pause_after(age_s / 10, 1, _LONGEST_DELAY_S)
        )
        await self.outbox.postpone(message, max(delay_s, failure.retry_after_s))

    def _remind(self, cause: str) -> None:
        if time.monotonic() >= self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER_S
            log.warning("alerts for %s have to wait: %s", self.target.name, cause)

    async def _post(self, http: httpx.AsyncClient, batch: list[Message]) -> None:
        body, headers = self.target.request(batch)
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
