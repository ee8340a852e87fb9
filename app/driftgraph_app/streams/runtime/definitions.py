"""Checks on a stream's id, model, nodes and parameters, and the making of a stream."""

import re
import secrets
from datetime import UTC, datetime
from typing import Any

from driftgraph import InputError, ParameterError, online
from driftgraph.data.arrays import check_names
from driftgraph.parameters import brief, check_choice, check_known
from driftgraph_app.settings import Settings
from driftgraph_app.streams.runtime.replicas.replica import compute, matrix_seconds
from driftgraph_app.streams.runtime.samples import check_size
from driftgraph_app.streams.storage.keys import ID_PATTERN
from driftgraph_app.streams.storage.records import (
    Contents,
    Definition,
    Meta,
    Position,
    Profile,
    Reading,
    Snapshot,
    Summary,
    decoding,
)
from driftgraph_app.streams.storage.store import Store, UnknownStream

DEFAULT_MODEL = "ggm"
MAX_NAME_LENGTH = 256
# How often a request tries, while others make, change or delete the same stream.
ATTEMPTS = 16

_ID = re.compile(ID_PATTERN)


def check_id(stream_id: str) -> str:
    if not _ID.fullmatch(stream_id):
        raise InputError(
            f"{brief(stream_id)} cannot be a stream's id: use up to 128 letters, digits and "
            "_ . : -, starting with a letter or digit"
        )
    return stream_id


def check_nodes(nodes: list[str], settings: Settings) -> None:
    check_size(1, len(nodes), settings)
    for name in check_names(nodes):
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                f"the node name {brief(name)} must have 1 to {MAX_NAME_LENGTH} characters"
            )


def build_model(model: str, params: dict[str, Any], settings: Settings) -> online.OnlineModel:
    """An unstarted estimator with checked parameters."""
    check_choice("model", model, tuple(online.MODELS))
    check_known(model, params, online.MODELS[model]().get_params())
    estimator = online.MODELS[model](**params)
    estimator.check_params()
    for name in ("predict_steps", "correct_steps"):
        if getattr(estimator, name) > settings.max_steps:
            limit = settings.max_steps
            raise ParameterError(f"{name} is over the limit of {limit} (DRIFTGRAPH_MAX_STEPS)")
    return estimator


def new_definition(
    stream_id: str, model: str, nodes: list[str], created: str | None = None
) -> Definition:
    created = created or datetime.now(UTC).isoformat(timespec="milliseconds")
    return Definition(stream_id, secrets.token_hex(8), model, nodes, created)


async def create(
    store: Store,
    settings: Settings,
    stream_id: str,
    model: str,
    nodes: list[str],
    origin: dict[str, Any] | Meta,
) -> bool:
    """From the parameters given, or from a stream that now gets its nodes.

    False if another request came first, perhaps on another replica.
    """
    check_nodes(nodes, settings)
    if isinstance(origin, Meta):
        params, given, created = origin.params, origin.given, origin.definition.created
        replaces = origin.definition.epoch, origin.head
        # It goes on as it resolved its parameters, which a new model may do otherwise.
        try:
            latest, snapshot = await store.load(stream_id)
        except UnknownStream:
            return False
        if (latest.definition.epoch, latest.head) != replaces:
            return False
        with decoding(stream_id):
            estimator = online.from_bytes(snapshot.model)
        begin = estimator.set_params(**params).set_nodes
    else:
        given, created, replaces = origin, None, None
        estimator = build_model(model, origin, settings)
        begin = estimator.start
    stream = new_definition(stream_id, model, nodes, created)
    state = await compute(matrix_seconds(stream), lambda: begin(nodes).to_bytes())
    summary = Summary(Reading(0, None, 0.0, 0.0, 0), 0, 0.0, estimator.alert_status_.to_dict())
    start = Snapshot(Position(0, 1), stream.epoch.encode(), state, summary)
    profile = origin.profile if isinstance(origin, Meta) else Profile()
    contents = Contents(stream, estimator.get_params(), given, [start], profile=profile)
    return await store.create(contents, replaces)
