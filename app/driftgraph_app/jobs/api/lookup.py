"""How routes find the store and a job in it."""

import asyncio
import re
import time
from contextlib import suppress

from redis import RedisError, ResponseError
from starlette.requests import HTTPConnection

from driftgraph import StateError
from driftgraph.parameters import brief
from driftgraph_app.jobs.api.offload import call_store
from driftgraph_app.jobs.storage import keys
from driftgraph_app.jobs.storage.recovery import recover
from driftgraph_app.jobs.storage.state import JobState
from driftgraph_app.jobs.storage.store import Address, JobStore, open_store
from driftgraph_app.refusal import Refusal

ID_PATTERN = "^[0-9a-f]{24}$"
JOBS_ARE_OFF = (
    "jobs are off, as they cannot run on a Redis Cluster: name a plain Redis in "
    "DRIFTGRAPH_JOBS_REDIS_URL"
)
_RECOVER_EVERY_S = 2.0
_UNASKED_EVERY_S = 30.0


def address_of(connection: HTTPConnection) -> Address:
    settings = connection.app.state.settings
    if settings.job_store_url is None:
        raise Refusal(503, JOBS_ARE_OFF)
    return settings.job_store_url, settings.redis_timeout_s


def store_of(connection: HTTPConnection) -> JobStore:
    return open_store(*address_of(connection))


async def find_job(connection: HTTPConnection, job_id: str) -> JobState:
    address_of(connection)
    stored = None
    if re.fullmatch(ID_PATTERN, job_id):
        stored = await connection.app.state.job_redis.call("HGET", keys.job(job_id), "state")
    if stored is None:
        raise no_such_job(job_id)
    if not (prefix := connection.auth.prefix):
        return JobState.load(stored)
    with suppress(StateError):  # Nothing tells whose a damaged job is.
        if (state := JobState.load(stored)).scope.startswith(prefix):
            return state
    raise no_such_job(job_id)


def no_such_job(job_id: str) -> Refusal:
    return Refusal(404, f"there is no job {brief(job_id)}; it may have expired or been deleted")


async def recover_forever(address: Address) -> None:
    """So that results expire although no worker runs and nobody asks for a job."""
    while True:
        await asyncio.sleep(_UNASKED_EVERY_S)
        with suppress(RedisError, Refusal):
            await call_store(recover, open_store(*address))


async def recover_if_due(connection: HTTPConnection) -> None:
    """Workers do this too, but what is reported must stay true when none of them is left."""
    state, now = connection.app.state, time.monotonic()
    if now >= getattr(state, "job_recovery_due", 0):
        state.job_recovery_due = now + _RECOVER_EVERY_S
        # A full store refuses recovery's writes, and can still be read.
        with suppress(ResponseError):
            await call_store(recover, store_of(connection))
