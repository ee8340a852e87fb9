"""Where alerts go, and the request that each kind of receiver expects."""

import base64
import hashlib
import hmac
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

import orjson

from driftgraph_app.settings import Settings, webhook_key
from driftgraph_app.streams.storage.records import Definition

# An alert is an event, and Alertmanager knows only states. This outlasts a `group_interval`.
FIRES_FOR = timedelta(minutes=15)
_ALERTS_PATH = "/api/v2/alerts"

Message = dict[str, Any]


def message_of(stream: Definition, change: dict[str, Any], settings: Settings) -> Message:
    """The alert as `/changes` has it, with its id, stream, link and the time that it was raised."""
    # With the score, since a Redis that lost writes may come to hold another alert at this `seq`.
    identity = f"{stream.id} {stream.epoch} {change['seq']} {change['score']:.4g}"
    if (incident := change.get("incident")) is not None:  # One sample can raise several alerts.
        identity += f" {incident}"
    return change | {
        "id": f"msg_{hashlib.sha256(identity.encode()).hexdigest()[:24]}",
        "stream": stream.id,
        "url": f"{settings.page_url}/#/streams/{stream.id}?alert={change['seq']}",
        "raised": _text(datetime.now(UTC)),
    }


def _text(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Target:
    """`name` is that of its queue and its metrics. The address may hold a secret."""

    kind: ClassVar[str]
    name: str
    url: str = field(repr=False)

    def request(self, message: Message) -> tuple[bytes, dict[str, str]]:
        """The body and the headers of one attempt."""
        raise NotImplementedError


class Alertmanager(Target):
    kind = "alertmanager"

    def request(self, message: Message) -> tuple[bytes, dict[str, str]]:
        nodes, began = message["nodes"], message.get("since_time")
        # Alertmanager tells alerts apart by their labels, so a repeat merges and nothing else does.
        labels = {name: message[name] for name in ("stream", "kind", "id")}
        labels |= {"alertname": "DriftgraphAlert", "node": nodes[0] if nodes else ""}
        annotations = {
            "summary": message["summary"],
            "description": message["summary"] + f" It began at {began}." * (began is not None),
            "nodes": ", ".join(nodes),
            "seq": str(message["seq"]),
            "url": message["url"],
        }
        alert = {
            "labels": labels,
            "annotations": annotations,
            "generatorURL": message["url"],
            "startsAt": message["raised"],
            "endsAt": _text(datetime.now(UTC) + FIRES_FOR),
        }
        return orjson.dumps([alert]), {}


@dataclass(frozen=True)
class Webhook(Target):
    """As https://www.standardwebhooks.com specifies. Each key gives a signature."""

    kind = "webhook"
    keys: list[bytes] = field(repr=False)

    def request(self, message: Message) -> tuple[bytes, dict[str, str]]:
        event = {"type": "driftgraph.alert", "timestamp": message["raised"], "data": message}
        body = orjson.dumps(event)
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
    for number, url in enumerate(settings.alertmanager_url, 1):
        name = Alertmanager.kind + f"-{number}" * (number > 1)
        targets.append(
            Alertmanager(name, url.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH)
        )
    if settings.webhook_url:
        keys = list(map(webhook_key, settings.webhook_secret))
        targets.append(Webhook(Webhook.kind, settings.webhook_url, keys))
    return targets
