"""Where alerts go, and the request that each kind of receiver expects."""

import base64
import hmac
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import orjson

from driftgraph.data.dates import date_of
from driftgraph_app.notify import messages
from driftgraph_app.notify.messages import Message, type_of
from driftgraph_app.settings import Settings, webhook_key
from driftgraph_app.times import as_text

# Without news for so long, Alertmanager resolves an alert. The service may be away for less.
FIRES_FOR_S = 15 * 60
# An end that is still to come by Alertmanager's clock would not replace a later one.
_CLOCK_ERROR_S = 10
_ALERTS_PATH = "/api/v2/alerts"


@dataclass(frozen=True)
class Target:
    """`name` is that of its queue and its metrics. The address may hold a secret."""

    kind: ClassVar[str]
    at_once: ClassVar[int] = 1
    # Whether it must hear again of what still lasts.
    forgets: ClassVar[bool] = False
    name: str
    url: str = field(repr=False)
    types: Collection[str]

    def request(self, batch: Sequence[Message]) -> tuple[bytes, dict[str, str]]:
        """The body and the headers of one attempt."""
        raise NotImplementedError


class Alertmanager(Target):
    kind, at_once, forgets = "alertmanager", 64, True

    def request(self, batch: Sequence[Message]) -> tuple[bytes, dict[str, str]]:
        return orjson.dumps(list(map(_alert, batch))), {}


def _alert(message: Message) -> dict[str, Any]:
    """Alertmanager tells alerts apart by their labels, so those never change once it is raised."""
    summary, nodes, began = message["summary"], message.get("nodes"), message.get("since_time")
    labels = message.get("labels", {}) | {"alertname": "DriftgraphNoData"}
    for name in ("stream", "kind", "severity", "incident"):
        if message.get(name):
            labels[name] = str(message[name])
    annotations = {"summary": summary, "description": summary, "url": message["url"]}
    if nodes is not None:
        labels |= {"alertname": "DriftgraphAlert", "node": nodes[0] if nodes else ""}
        labels["id"] = message.get("opening", message["id"])
        annotations |= {"nodes": ", ".join(nodes), "seq": str(message["seq"])}
        annotations["description"] += f" It began at {began}." * (began is not None)
    if message.get("diagnosis"):
        annotations["diagnosis"] = message["diagnosis"]
    ends = time.time() + FIRES_FOR_S
    if ended := date_of(message.get("ended")):
        ends = max(ended - _CLOCK_ERROR_S, date_of(message["raised"]) or 0)
    return {
        "labels": labels,
        "annotations": annotations,
        "generatorURL": message["url"],
        "startsAt": message["raised"],
        "endsAt": as_text(ends),
    }


@dataclass(frozen=True)
class Webhook(Target):
    """As https://www.standardwebhooks.com specifies. Each key gives a signature."""

    kind = "webhook"
    keys: list[bytes] = field(repr=False)

    def request(self, batch: Sequence[Message]) -> tuple[bytes, dict[str, str]]:
        (message,) = batch
        timestamp = message.get("ended", message["raised"])
        body = orjson.dumps({"type": type_of(message), "timestamp": timestamp, "data": message})
        return body, self.headers(message["id"], int(time.time()), body)

    def headers(self, message_id: str, now: int, body: bytes) -> dict[str, str]:
        signed = f"{message_id}.{now}.".encode() + body
        digests = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self.keys)
        return {
            "webhook-id": message_id,
            "webhook-timestamp": str(now),
            "webhook-signature": " ".join(f"v1,{digest.decode()}" for digest in digests),
        }


def targets_of(settings: Settings) -> list[Target]:
    """The members of an Alertmanager cluster each get every alert, as its makers ask."""
    targets: list[Target] = []
    types = messages.ALERT, messages.ALERT_CLOSED, messages.NO_DATA_OPENED, messages.NO_DATA_CLOSED
    for number, url in enumerate(settings.alertmanager_url, 1):
        name = Alertmanager.kind + f"-{number}" * (number > 1)
        address = url.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH
        targets.append(Alertmanager(name, address, types))
    if settings.webhook_url:
        keys = list(map(webhook_key, settings.webhook_secret))
        targets.append(Webhook(Webhook.kind, settings.webhook_url, settings.webhook_types, keys))
    return targets
