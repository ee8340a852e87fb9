"""What a receiver's answer does to delivery, with nginx as the receiver."""

import asyncio
import time
from email.utils import formatdate

import pytest

from driftgraph_app.http.tasks import running
from driftgraph_app.notify.sender import Sender
from driftgraph_app.notify.targets import Webhook
from driftgraph_app.redis import Router
from driftgraph_app.retries import retry_after
from tests.follow.programs import Nginx
from tests.support.processes import RedisServer, wait_until


def deliver(folder, rules, until):
    """Queue two alerts. Gives how many requests came, and when those that wait are due."""

    async def work():
        async with Router(store.url) as redis:
            sender = Sender(
                redis, Webhook("webhook", receiver.url, ["driftgraph.alert"], [b"key"]), None
            )
            for name in "ab":
                await sender.queue({"id": name, "stream": "s", "raised": ""})
            async with running(sender.send_forever()):
                await asyncio.to_thread(wait_until, lambda: until(due()))
                await asyncio.sleep(0.3)

    def due():
        return [at for _, at in store.client.zscan_iter("dg:outbox:{webhook}:due")]

    with RedisServer(folder) as store, Nginx(folder, rules) as receiver:
        asyncio.run(work())
        return receiver.log().count("POST"), due()


def test_a_receiver_that_is_gone_gets_no_more(tmp_path, caplog):
    requests, due = deliver(tmp_path, "return 410;", lambda due: len(due) == 1)
    assert (requests, len(due)) == (1, 1)
    assert "answered 410" in caplog.text


def test_retry_after_as_a_date(tmp_path):
    then = time.time() + 600
    rules = f'add_header Retry-After "{formatdate(then, usegmt=True)}" always; return 429;'
    requests, due = deliver(tmp_path, rules, lambda due: min(due) > then - 500)
    assert (requests, due) == (2, pytest.approx([then, then], abs=5, rel=0))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("7", 7),
        ("9" * 400, 3600),
        ("Sunday, 06-Nov-94 08:50:00 GMT", 23),
        ("Sun Nov  6 08:50:00 1994", 23),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("Sun, 06 Nov 99999999999 08:00:00 GMT", 0),
        ("soon", 0),
    ],
)
def test_forms_of_retry_after(text, seconds):
    assert retry_after({"retry-after": text, "date": "Sun, 06 Nov 1994 08:49:37 GMT"}) == seconds
