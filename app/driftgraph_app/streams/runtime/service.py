"""What can be done to a stream, for the routes, the demo and the jobs."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from redis.exceptions import RedisError

from driftgraph import InputError, ParameterError, StateError, online
from driftgraph.online.samples import check_roles
from driftgraph.parameters import brief
from driftgraph_app.redis import Router
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.causes import Stretch
from driftgraph_app.streams.runtime import definitions
from driftgraph_app.streams.runtime.annotations import Annotations
from driftgraph_app.streams.runtime.definitions import ATTEMPTS, create
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.ingest import Ingest
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.runtime.replicas.replay import RetainedSamples, retained
from driftgraph_app.streams.runtime.replicas.sequencer import contended
from driftgraph_app.streams.runtime.samples import Samples
from driftgraph_app.streams.runtime.timeline import Timeline, parse_place
from driftgraph_app.streams.storage.records import (
    FORMAT_VERSION,
    Control,
    Matrix,
    Meta,
    NodeChange,
    Profile,
)
from driftgraph_app.streams.storage.store import Store, UnknownStream
from driftgraph_app.times import as_text

MAX_EDITS = 20
_TIDY_AT_ONCE, _TIDY_EVERY_S = 100, 5
MAX_LABELS = 20


class Streams:
    def __init__(self, redis: Router, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(redis, settings)
        self.cache = Cache(self.store, settings)
        self.history = HistoryReader(self.store, self.cache, settings)
        self.timeline = Timeline(self.store, self.cache, self.history)
        self.ingest = Ingest(self.store, self.cache, self.history, settings)
        self.annotations = Annotations(self.store, self.cache, self.history)

    async def put(
        self, stream_id: str, model: str | None, nodes: list[str], params: dict[str, Any]
    ) -> tuple[Meta, bool]:
        """The stream, and whether it is new. Only what is given must match an existing one."""
        definitions.check_nodes(nodes, self.settings)
        params = online.current_values(params)  # The PUT that made a stored stream may come again.
        for _ in range(ATTEMPTS):
            try:
                meta = await self.store.meta(stream_id)
            except UnknownStream:
                kind = model or definitions.DEFAULT_MODEL
                if await create(self.store, self.settings, stream_id, kind, nodes, params):
                    return await self.store.meta(stream_id), True
                continue
            stream = meta.definition
            self._check_alike(meta, model or stream.model, nodes, params)
            if stream.nodes or not nodes:
                await self.store.confirm(stream_id)
                return meta, False
            await create(self.store, self.settings, stream_id, stream.model, nodes, meta)
        raise contended(stream_id)

    def _check_alike(
        self, meta: Meta, model: str, nodes: list[str], params: dict[str, Any]
    ) -> None:
        stream = meta.definition
        # What made the stream was checked then, under the defaults of that day.
        new = {k: v for k, v in params.items() if repr(v) != repr(meta.given.get(k, ...))}
        if model != stream.model:
            definitions.build_model(model, params, self.settings)
        elif new:
            definitions.build_model(model, meta.params | new, self.settings)
        pairs: list[tuple[str, Any, Any]] = [("model", stream.model, model)]
        if nodes and stream.nodes and not meta.nodes_changed:
            pairs.append(("nodes", stream.nodes, nodes))
        pairs += [(name, meta.params.get(name), value) for name, value in new.items()]
        for name, stored, given in pairs:
            if stored != given:
                raise Refusal(
                    409,
                    f"stream {stream.id!r} exists with {name} {brief(stored)}, not {brief(given)}: "
                    "PATCH its params, delete it, or use another id",
                )

    async def patch(
        self,
        stream_id: str,
        changed: dict[str, Any],
        removed: Sequence[str] = (),
        by: str | None = None,
        **profile: Any,
    ) -> Meta:
        for _ in range(ATTEMPTS):
            # A stream whose state cannot be read takes no new settings.
            await self.cache.get(stream_id).read(lambda replica: None)
            meta = await self.store.meta(stream_id)
            stream = meta.definition
            estimator = definitions.build_model(stream.model, meta.params | changed, self.settings)
            params, given = estimator.get_params(), meta.given | changed
            for name in online.FIXED_PARAMS:
                if name in changed and changed[name] != meta.params.get(name):
                    raise ParameterError(
                        f"{name} cannot change on a live stream, whose state was learned with "
                        f"{brief(meta.params.get(name))}: make a new stream"
                    )
            stream = replace(stream, nodes=_without(stream.nodes, removed))
            if changed.keys() & {"mode", "context"}:
                check_roles(meta.definition.nodes, params)
            if params["mode"] in removed:
                raise InputError(f"{brief(params['mode'])} is the mode: set mode to null as well")
            revised = meta._replace(definition=stream, profile=_merged(meta.profile, profile))
            entries: list[NodeChange | Control | dict[str, Any]] = []
            fields: dict[str, Any] = {}
            if params != meta.params or removed:
                entries.append(params)
                fields |= {"params": params, "given": given}
                revised = revised._replace(params=params, given=given)
            if removed:
                entries.append(NodeChange([], [n for n in meta.definition.nodes if n in removed]))
                fields |= {"nodes": stream.nodes, "nodes_changed": 1, "format": FORMAT_VERSION}
            if revised == meta:
                await self.store.confirm(stream_id)
                return meta
            revised = revised._replace(profile=_with_edit(meta, revised, by))
            fields["profile"] = revised.profile._asdict()
            if head := await self.store.revise(meta, entries or [Control()], meta=fields):
                await self.cache.get(stream_id).read(lambda replica: None)
                return revised._replace(head=head)
        raise contended(stream_id)

    def describe(self, meta: Meta) -> dict[str, Any]:
        """The stored alert status is a few seconds old, and this process may know better."""
        sequencer, info = self.cache.peek(meta.definition.id), meta.info()
        replica = sequencer.replica if sequencer and sequencer.task is None else None
        same = replica and replica.stream.epoch == meta.definition.epoch
        if replica and same and replica.position >= meta.saved:
            info["alert_status"] = replica.model.alert_status_.to_dict()
            info["baseline_pinned"] = replica.model.baseline_pinned_
        return info

    async def delete(self, stream_id: str) -> None:
        await self.store.delete(stream_id)
        self.cache.drop(stream_id)

    async def page(self, prefix: str, after: str | None, limit: int) -> dict[str, Any]:
        ids = await self.store.index.page(prefix, after, limit + 1)
        metas = await self.store.metas(ids[:limit])
        found = ((name, metas.get(name, "its settings are missing")) for name in ids[:limit])
        streams = [
            self.describe(meta) if isinstance(meta, Meta) else {"id": name, "error": str(meta)}
            for name, meta in found
            if name in metas or not await self.store.forget_if_gone(name)
        ]
        return {"streams": streams, "next": ids[limit - 1] if len(ids) > limit else None}

    async def tidy_forever(self) -> None:
        """Visit every stream in turn, for what no request would come to clear away."""
        after = None
        while True:
            with suppress(RedisError):
                ids = await self.store.index.page("", after, _TIDY_AT_ONCE)
                after = ids[-1] if len(ids) == _TIDY_AT_ONCE else None
                for stream_id in ids:
                    with suppress(StateError):
                        await self.store.tidy(stream_id)
            await asyncio.sleep(_TIDY_EVERY_S if after else 12 * _TIDY_EVERY_S)

    async def ingest_rows(self, stream_id: str, nodes: list[str], rows: Matrix) -> int:
        receipt = await self.ingest.append(stream_id, Samples(rows, nodes, None))
        return receipt.reading.seq

    async def stretch(self, stream_id: str, first: int, last: int) -> Stretch:
        return (await self.retained_samples(stream_id, first - 1, last)).stretch

    async def retained_samples(
        self, stream_id: str, since: object = None, until: object = None
    ) -> RetainedSamples:
        """Those after `since` and up to `until`, each a seq or a time, of the nodes at `until`."""
        definitions.check_id(stream_id)
        after = 0 if since is None else await self.timeline.start(stream_id, parse_place(since))
        last = None if until is None else await self.timeline.seq(stream_id, parse_place(until))
        async with self.history.turn():
            span = await self.store.span(stream_id, after, last)
            # The log may have been trimmed since.
            if since is not None and after < span.start.position.seq:
                raise await self.timeline.gone(stream_id, span.start.position.seq)
            return await asyncio.to_thread(retained, span, after, last)


def _merged(old: Profile, given: dict[str, Any]) -> Profile:
    """As in a JSON merge patch, null removes a label, or all of them."""
    labels = given.get("labels", {})
    labels = {} if labels is None else {k: v for k, v in {**old.labels, **labels}.items() if v}
    if len(labels) > MAX_LABELS:
        raise InputError(f"a stream has at most {MAX_LABELS} labels, and not {len(labels)}")
    every = given.get("expect_every", old.expect_every)
    since = old.expected_since if every == old.expect_every else time.time()
    return old._replace(labels=labels, expect_every=every, expected_since=since)


def _with_edit(old: Meta, new: Meta, by: str | None) -> Profile:
    before, after = (meta.params | meta.info() for meta in (old, new))
    names = (*new.params, "nodes", "labels", "expect_every")
    changed = [name for name in names if before.get(name) != after[name]]
    edit = {"at": as_text(time.time()), "seq": old.head.seq, "by": by, "changed": changed}
    return new.profile._replace(edits=[*old.profile.edits, edit][-MAX_EDITS:])


def _without(nodes: list[str], removed: Sequence[str]) -> list[str]:
    gone = set(removed)
    if unknown := gone.difference(nodes):
        raise InputError(f"the stream has no node {brief(min(unknown))}; it has {brief(nodes)}")
    if gone and len(gone) == len(nodes):
        raise InputError("a stream keeps at least one node: DELETE it to remove them all")
    return [node for node in nodes if node not in gone]
