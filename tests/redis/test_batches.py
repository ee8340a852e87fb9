"""Commands that share a round trip keep their own replies and refusals."""

import asyncio

from redis.exceptions import ConnectionError, ResponseError

from driftgraph_app.redis import Router
from driftgraph_app.redis.errors import Unreplicated
from tests.support.processes import RedisServer, free_port


def together(url, calls, **options):
    async def run():
        async with Router(url, timeout_s=1, **options) as redis:
            waiting = [redis.call(*call, durable=call[0] == "INCRBY") for call in calls]
            return await asyncio.gather(*waiting, return_exceptions=True)

    return asyncio.run(run())


def test_each_caller_gets_its_own_answer(tmp_path):
    with RedisServer(tmp_path) as store:
        store.client.set("text", "a")
        calls = [("INCRBY", "text", 1), *(("INCRBY", f"key{k}", k) for k in range(300))]
        before = store.client.info()["total_reads_processed"]
        refusal, *counts = together(store.url, calls)
        assert isinstance(refusal, ResponseError) and counts == list(range(300))
        assert store.client.info()["total_reads_processed"] - before < 40

        refusal, unconfirmed, read = together(
            store.url, [*calls[:2], ("GET", "text")], wait_replicas=1
        )
        assert (type(refusal), type(unconfirmed), read) == (ResponseError, Unreplicated, b"a")


def test_all_hear_that_the_store_is_away():
    answers = together(f"redis://127.0.0.1:{free_port()}", [("GET", "a"), ("GET", "b")])
    assert [type(answer) for answer in answers] == [ConnectionError] * 2
