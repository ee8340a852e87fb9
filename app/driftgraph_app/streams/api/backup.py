"""A whole stream as one JSON document, and back."""

import base64
import time
from itertools import groupby
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from pydantic import Field

from driftgraph import InputError, StateError, online
from driftgraph.online.samples import check_roles
from driftgraph.parameters import brief
from driftgraph_app.http.bodies import StrictModel, parse_json
from driftgraph_app.settings import Settings
from driftgraph_app.streams.api import schemas
from driftgraph_app.streams.api.schemas import Change, Count, IncidentWithGraphs, SampleTime
from driftgraph_app.streams.events import MAX_EVENTS
from driftgraph_app.streams.runtime import definitions
from driftgraph_app.streams.runtime.replicas.replica import Replica, merged
from driftgraph_app.streams.runtime.service import MAX_EDITS, MAX_LABELS
from driftgraph_app.streams.storage import codec
from driftgraph_app.streams.storage.records import (
    STORED_FLOAT,
    Content,
    Contents,
    Control,
    Definition,
    Entry,
    NodeChange,
    Position,
    Profile,
    Reading,
    Readings,
    Snapshot,
    Summary,
    TimedRows,
)

KIND, FORMAT_VERSION = "driftgraph-stream", 1
_ROWS_PER_ENTRY = 1000

Base64 = Annotated[str, Field(json_schema_extra={"contentEncoding": "base64"})]


class SavedState(StrictModel):
    seq: Count
    revision: Count
    time: SampleTime
    deviation: float
    surprise: float
    edges: Count
    changes: Count
    model: Base64


class SavedRows(StrictModel):
    """Rows of little-endian 64-bit floats, with NaN for a missing value."""

    rows: Base64
    times: list[SampleTime] | None


class SavedReadings(SavedRows):
    seq: Count


class SavedParams(StrictModel):
    params: dict[str, Any]


class SavedNodeChange(StrictModel):
    added: list[str]
    removed: list[str]


class SavedControl(StrictModel):
    action: Literal["note", "hold", "pin", "unpin"]
    nodes: list[str] = Field([])


class SavedReview(schemas.Review):
    id: Count


class Backup(StrictModel):
    """The oldest retained state, the log after it, and the newest saved state."""

    kind: Literal["driftgraph-stream"]
    format: Literal[1]
    model: str
    nodes: list[str]
    created: str = Field(max_length=64)
    given: dict[str, Any] | None = Field(None, description="The parameters that were named.")
    states: list[SavedState] = Field(min_length=1, max_length=2)
    log: list[SavedRows | SavedParams | SavedNodeChange | SavedControl]
    history: list[SavedReadings]
    changes: list[Change]
    incidents: list[IncidentWithGraphs] = Field([])
    reviews: list[SavedReview] = Field([])
    events: list[schemas.Event] = Field([], max_length=MAX_EVENTS)
    labels: dict[schemas.LabelName, schemas.LabelValue] = Field({}, max_length=MAX_LABELS)
    expect_every: schemas.Every | None = None
    edits: list[schemas.Edit] = Field([], max_length=MAX_EDITS)
    last_row_at: float | None = Field(None, ge=0, lt=1e10)


def export(contents: Contents) -> bytes:
    stream, newest = contents.stream, contents.snapshots[-1]
    # A backup that could not be restored must not look like one.
    for snapshot in contents.snapshots:
        Replica(stream, snapshot)
    before = [entry for entry in contents.entries if entry.position <= newest.position]
    after = contents.entries[len(before) :]
    log = [*merged(before, _ROWS_PER_ENTRY), *merged(after, _ROWS_PER_ENTRY)]
    document = {
        "kind": KIND,
        "format": FORMAT_VERSION,
        "model": stream.model,
        "nodes": stream.nodes,
        "created": stream.created,
        "given": contents.given,
        "states": [
            {"revision": position.revision, "changes": summary.changes, "model": _encode(model)}
            | summary.last._asdict()
            for position, _, model, summary in contents.snapshots
        ],
        "log": [_item(entry.content) for entry in log],
        "history": [{"seq": seq} | _rows(block) for seq, block in contents.history],
        "changes": contents.changes,
        "incidents": contents.incidents,
        "reviews": [review | {"id": key} for key, review in contents.reviews.items()],
        "events": list(contents.events.values()),
        "labels": contents.profile.labels,
        "expect_every": contents.profile.expect_every,
        "edits": contents.profile.edits,
        "last_row_at": contents.last_row_at,
    }
    return orjson.dumps(document)


def _encode(value: bytes) -> str:
    return base64.b64encode(value).decode()


def _item(content: Content) -> dict[str, Any]:
    if isinstance(content, TimedRows):
        return _rows(content)
    return {"params": content} if isinstance(content, dict) else content._asdict()


def _rows(block: TimedRows) -> dict[str, Any]:
    return {"rows": _encode(codec.pack_block(block)[0]), "times": block.times}


def restore(stream_id: str, body: bytes, settings: Settings) -> Contents:
    """What to store, once every part of the document is checked."""
    document = parse_json(body, settings.max_nesting)
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError("the body is not a stream's export: get one from /v1/streams/{id}/export")
    if document.get("format") != FORMAT_VERSION:
        raise InputError(
            f"the export has format version {brief(document.get('format'))}, and this release "
            f"knows version {FORMAT_VERSION}"
        )
    backup = Backup.model_validate(document)
    definitions.check_nodes(backup.nodes, settings)
    stream = definitions.new_definition(stream_id, backup.model, backup.nodes, backup.created)
    try:
        return _contents(stream, backup, settings)
    except InputError:
        raise
    except (ValueError, StateError) as error:
        raise InputError(f"the export is damaged: {error}") from None


def _contents(stream: Definition, backup: Backup, settings: Settings) -> Contents:
    states = [_state(stream, state, settings) for state in backup.states]
    snapshots = [snapshot for snapshot, *_ in states]
    position, (_, params, nodes, _) = snapshots[0].position, states[0]
    entries, settings_at = [], {position: (params, nodes)}
    for item in backup.log:
        content: Content
        if isinstance(item, SavedParams):
            stored = online.stored_params(stream.model, item.params)
            revised = definitions.build_model(stream.model, stored, settings).get_params()
            kept = all(revised.get(name) == params.get(name) for name in online.FIXED_PARAMS)
            _require(kept, "its log changes a parameter that cannot change")
            if any(revised[name] != params[name] for name in ("mode", "context")):
                check_roles(nodes, revised)
            params = content = revised
        elif isinstance(item, SavedControl):
            content = Control(**item.model_dump())
        elif isinstance(item, SavedNodeChange):
            content = NodeChange(item.added, item.removed)
            definitions.check_nodes(nodes := content.applied_to(nodes), settings)
            _require(bool(nodes), "its log removes every node")
        else:
            content = _block(item, len(nodes))
            online.check_samples(content.rows, params["transform"], nodes, params["missing_codes"])
        position = position.after(content)
        settings_at[position] = params, nodes
        entries.append(Entry(position, snapshots[0].token, content))
    saved = snapshots[-1].position
    on_the_way = settings_at.get(saved) == states[-1][1:3]
    _require(on_the_way, "its newest state is not a point of its log")
    _require(nodes == stream.nodes, "its nodes are of another model than its log")
    _require(position.revision - saved.revision <= 10_000, "its log runs on for too long")
    _require(len(states) == 1 or snapshots[0].position < saved, "its states are out of order")
    _require(position.seq - saved.seq <= 10 * settings.max_rows, "its log runs on for too long")
    history = [Readings(item.seq, _block(item, 3)) for item in backup.history]
    _require(all(np.isfinite(r.block.rows).all() for r in history), "its history is not finite")
    changes = [change.model_dump(exclude_unset=True) for change in backup.changes]
    # One sample may raise several alerts.
    alerted = [seq for seq, _ in groupby(change["seq"] for change in changes)]
    for seqs in ([r.seq for r in history], alerted):
        ordered = all(a < b for a, b in zip([0, *seqs], [*seqs, saved.seq + 1], strict=True))
        _require(ordered, "its history or its changes are out of order")
    given = params if backup.given is None else online.current_values(backup.given)
    _require(params | given == params, "its given parameters are not those of its log")
    incidents = [each.model_dump(exclude_unset=True) for each in backup.incidents]
    _require(
        [each["id"] for each in incidents] == states[-1][3], "its incidents are not its state's"
    )
    reviews = {each.id: each.model_dump(exclude={"id"}) for each in backup.reviews}
    _require(reviews.keys() <= set(states[-1][3]), "it has a review of no incident")
    contents = Contents(stream, params, given, snapshots, entries, history, changes, incidents)
    edits = [edit.model_dump() for edit in backup.edits]
    profile = Profile(backup.labels, backup.expect_every, time.time(), edits)
    events = {each.id: each.model_dump() for each in backup.events}
    return contents._replace(
        reviews=reviews, events=events, profile=profile, last_row_at=backup.last_row_at
    )


def _state(
    stream: Definition, state: SavedState, settings: Settings
) -> tuple[Snapshot, dict[str, Any], list[str], list[int]]:
    stored = base64.b64decode(state.model, validate=True)
    try:
        model = online.from_bytes(stored)
    except StateError as error:
        raise ValueError(str(error)) from None
    params = model.get_params()
    same_kind = type(model) is online.MODELS.get(stream.model)
    _require(same_kind, "a state is of another model")
    definitions.check_nodes(nodes := model.nodes_, settings)
    _require(model.n_samples_seen_ == state.seq and state.revision > 0, "a state is misplaced")
    definitions.build_model(stream.model, params, settings)
    last = Reading(state.seq, state.time, state.deviation, state.surprise, state.edges)
    summary = Summary(
        last, state.changes, float(model.optimality_gap()), model.alert_status_.to_dict()
    )
    summary = summary._replace(baseline_pinned=model.baseline_pinned_)
    position = Position(state.seq, state.revision)
    snapshot = Snapshot(position, stream.epoch.encode(), stored, summary)
    return snapshot, params, nodes, [incident.id for incident in model.incidents_]


def _block(item: SavedRows, width: int) -> TimedRows:
    rows = np.frombuffer(base64.b64decode(item.rows, validate=True), STORED_FLOAT)
    _require(width > 0 and len(rows) > 0 and len(rows) % width == 0, "some rows are cut short")
    block = TimedRows(rows.reshape(-1, width), item.times)
    _require(item.times is None or len(item.times) == len(block.rows), "rows and times differ")
    return block


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
