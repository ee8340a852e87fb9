"""Whether the store can take writes, why not, and what is doubtful about how it is set up."""

from __future__ import annotations

import asyncio
import itertools
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from redis.exceptions import RedisError

from driftgraph import DriftgraphError
from driftgraph_app.redis.durability import read_info
from driftgraph_app.redis.errors import Unusable, Volatile, cause_of, is_outage
from driftgraph_app.redis.location import Node
from driftgraph_app.redis.router import Router, Script

log = logging.getLogger("driftgraph")

_REVIEW_EVERY_S = 10
# Names the commands in ARGV that the user may not run. Removing absent keys changes nothing and
# works on a full store, but meets every other refusal that a write would.
_PROBE = Script("""
local denied = {}
for _, line in ipairs(redis.acl_check_cmd and ARGV or {}) do
  local words = {}
  for word in string.gmatch(line, '%S+') do words[#words + 1] = word end
  local known, allowed = pcall(redis.acl_check_cmd, unpack(words))
  if known and not allowed then denied[#denied + 1] = line end
end
if #denied == 0 then redis.call('UNLINK', unpack(KEYS)) end
return denied
""")


class Needs(NamedTuple):
    """Commands, each with example arguments. The `useful` ones do not decide readiness."""

    vital: Sequence[str] = ()
    useful: Sequence[str] = ()
    for_alerts: Sequence[str] = ()


class Verdict(NamedTuple):
    """Part of a cluster can be `usable` in spite of a `fault`."""

    usable: bool
    fault: str | None = None


class Health:
    def __init__(self, redis: Router, needs: Needs, name: str = "the store") -> None:
        self._redis, self._needs, self._name = redis, needs, name
        self._fault: str | None = None
        self._warned: set[str] = set()

    async def check(self) -> Verdict:
        """Try a write on every primary. The log gets each change, with Redis's own words."""
        try:
            probes = [self._probe(key) for key in await self._probe_keys()]
            errors = await asyncio.gather(*probes)
        except RedisError as error:
            errors = [error]
        failed = [error for error in errors if error]
        fault = self._explain(failed[0]) if failed else None
        if fault != self._fault:
            if fault:
                said = "" if str(failed[0]) == fault else f" ({failed[0]})"
                log.error("%s cannot be used: %s%s", self._name, fault, said)
            else:
                log.info("%s can be used again", self._name)
        self._fault = fault
        return Verdict(len(failed) < len(errors), fault)

    async def watch_forever(self) -> None:
        """At start, and then now and again: a store can be replaced or set up anew."""
        while True:
            pause_s = 1
            if not (await self.check()).fault:
                try:
                    await self._warn()
                    pause_s = _REVIEW_EVERY_S
                except RedisError as error:
                    log.debug("%s could not be reviewed: %s", self._name, error)
            await asyncio.sleep(pause_s)

    async def memory_use(self) -> tuple[int, int] | None:
        """The bytes in use and their limit or 0, of the fullest primary. None without INFO."""
        uses = [
            (int(info["used_memory"]), int(info.get("maxmemory", 0)))
            for info in await self._memory_infos()
            if "used_memory" in info
        ]
        return max(uses, key=lambda use: use[0] / (use[1] or 2**60), default=None)

    async def _probe_keys(self) -> list[str]:
        """A key on each primary."""
        topology = self._redis.topology
        count, keys = len(await topology.primaries()), dict[Node, str]()
        for number in itertools.count():
            key = f"dg:stream:{{-{number}}}:probe"
            keys.setdefault(await topology.owner(key), key)
            if len(keys) >= count or number > 100 * count:
                break
        return list(keys.values())

    async def _probe(self, key: str) -> RedisError | None:
        # A cluster that was taken for a single server refuses keys of two slots.
        keys = [key] if self._redis.is_cluster else [key, "dg:stream:{-}:probe"]
        try:
            await self._redis.review(await self._redis.topology.owner(key))
            denied = await self._redis.run(_PROBE, keys, self._needs.vital, durable=True)
            if not denied and (wanted := self._needs.for_alerts):
                denied = await self._redis.run(_PROBE, keys, wanted)
                return Unusable(f"alerts cannot be sent out: {_lacks(denied)}") if denied else None
        except RedisError as error:
            return error
        return Unusable(_lacks(denied)) if denied else None

    def _explain(self, error: RedisError) -> str:
        if cause := cause_of(error):
            return cause
        if not is_outage(error):
            return "the store refuses to run a script: it must be Redis 7 or newer, or Valkey"
        location, text = self._redis.location, str(error).lower()
        hint = ""
        if location.tls and "no such file" in text:
            hint = ": a TLS file that its URL names does not exist"
        elif location.tls and not any(words in text for words in ("call failed", "refused")):
            hint = ", or TLS failed: check that its port speaks TLS, and any client certificate"
        elif "path" not in location.options and ("reset" in text or "closed by" in text):
            hint = ": it closes the connection, as a port that wants TLS (rediss://) does"
        return f"the store does not answer{hint}"

    async def _warn(self) -> None:
        policies = {info.get("maxmemory_policy", "") for info in await self._memory_infos()}
        doubts = {
            f"maxmemory-policy is {policy}, whose evictions can restart jobs. Set noeviction"
            for policy in policies
            if policy.startswith("volatile")
        }
        key = (await self._probe_keys())[0]
        if denied := await self._redis.run(_PROBE, [key], self._needs.useful):
            doubts.add(_lacks(denied))
        for doubt in doubts - self._warned:
            log.warning("%s: %s", self._name, doubt)
        self._warned = doubts

    async def _memory_infos(self) -> list[dict[str, str]]:
        infos = []
        for node in await self._redis.topology.primaries():
            (reply,) = await self._redis.send(node, [("INFO", "memory")])
            infos.append(read_info(reply))
        return infos


async def refuse_if_volatile(url: str, timeout_s: float) -> None:
    """For the start of a command. A server that is away now is judged once it answers."""
    async with Router(url, timeout_s, durable_only=True) as redis:
        with suppress(RedisError):
            reviews = map(redis.review, await redis.topology.primaries())
            for outcome in await asyncio.gather(*reviews, return_exceptions=True):
                if isinstance(outcome, Volatile):
                    raise DriftgraphError(str(outcome))


def _lacks(denied: Sequence[bytes]) -> str:
    commands = ", ".join(" ".join(line.decode().split()[:2]) for line in denied[:8])
    more = " and more" if len(denied) > 8 else ""
    return (
        f"the ACL gives its user no permission for {commands}{more}; the manual has one that works"
    )
