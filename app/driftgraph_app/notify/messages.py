"""What is sent out: alerts, incidents and silences, and the end of each."""

import hashlib
import time
from collections.abc import Sequence
from typing import Any

from driftgraph_app.streams.events import told
from driftgraph_app.streams.incidents import Record
from driftgraph_app.streams.runtime.service import Streams
from driftgraph_app.streams.storage.records import Meta
from driftgraph_app.times import as_text

ALERT = "driftgraph.alert"
INCIDENT_OPENED, INCIDENT_CLOSED = "driftgraph.incident.opened", "driftgraph.incident.closed"
NO_DATA_OPENED, NO_DATA_CLOSED = "driftgraph.no_data.opened", "driftgraph.no_data.closed"
ALERT_CLOSED = "driftgraph.alert.closed"  # Only for Alertmanager.
ENDINGS = {ALERT: ALERT_CLOSED, INCIDENT_OPENED: INCIDENT_CLOSED, NO_DATA_OPENED: NO_DATA_CLOSED}

Message = dict[str, Any]


def type_of(message: Message) -> str:
    """The last release queued only alerts."""
    return str(message.get("type", ALERT))


def _id(identity: str) -> str:
    return f"msg_{hashlib.sha256(identity.encode()).hexdigest()[:24]}"


def _envelope(kind: str, meta: Meta, identity: str, page_url: str, seq: int = 0) -> Message:
    stream = meta.definition
    return {
        "type": kind,
        "id": _id(f"{stream.id} {stream.epoch} {identity}"),
        "stream": stream.id,
        "epoch": stream.epoch,
        "labels": meta.profile.labels,
        "url": f"{page_url}/#/streams/{stream.id}" + f"?alert={seq}" * bool(seq),
        "raised": as_text(time.time()),
    }


def of_alert(meta: Meta, change: Record, incident: Record | None, page_url: str) -> Message:
    """The alert as `/changes` has it, with its incident's severity then, and the events named."""
    # With the score, since a Redis that lost writes may come to hold another alert at this `seq`.
    identity = f"{change['seq']} {change['score']:.4g}"
    if (number := change.get("incident")) is not None:  # One sample can raise several alerts.
        identity += f" {number}"
    message = change | _envelope(ALERT, meta, identity, page_url, change["seq"])
    if incident is None:
        return message
    then = next((c for c in incident["changes"] if c["seq"] == change["seq"]), incident)
    summary = change["summary"] + told(incident["events"])
    message["diagnosis"] = incident.get("diagnosis")
    return message | {"severity": then["severity"], "summary": summary}


def of_incident(meta: Meta, record: Record, page_url: str) -> Message:
    identity, seq = f"incident {record['id']} {record['opened']}", record["opened"]
    envelope = _envelope(INCIDENT_OPENED, meta, identity, page_url, seq)
    return record | {"incident": record["id"]} | envelope


def of_silence(meta: Meta, page_url: str) -> Message:
    profile, last = meta.profile, meta.last_row_at
    since = as_text(int(last or profile.expected_since))
    return _envelope(NO_DATA_OPENED, meta, f"silent {last} {profile.expected_since}", page_url) | {
        "severity": "critical",
        "summary": f"No row has come since {since}, where one is expected every "
        f"{profile.expect_every}.",
    }


async def endings(streams: Streams, messages: Sequence[Message]) -> dict[str, Message]:
    """By id, for each message whose cause is over, the one that says so.

    Nothing is known to be over in a damaged stream, and everything in a deleted one.
    """
    ids = list({message["stream"] for message in messages})
    metas = await streams.store.metas(ids)
    still_open = await streams.store.records_of("open_incidents", ids)
    found = {}
    for message in messages:
        name, number, record = message["stream"], message.get("incident"), {}
        meta, lasting = metas.get(name), still_open.get(name, {})
        if isinstance(meta, Exception) or isinstance(lasting, Exception):
            continue
        if meta and meta.definition.epoch == message["epoch"]:
            silent = meta.profile.is_silent(meta.last_row_at)
            if number in lasting or (silent and of_silence(meta, "")["id"] == message["id"]):
                continue
            if message["type"] == INCIDENT_OPENED:
                closed = await streams.history.stored_incidents(name)
                record = closed.get(message["incident"], {})
        ending = {"type": ENDINGS[message["type"]], "id": _id(f"{message['id']} ended")}
        ending |= {"opening": message["id"], "ended": as_text(time.time())}
        found[message["id"]] = message | record | ending
    return found
