"""The client's methods, one for each route."""

import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import orjson

from driftgraph import Graph, InputError
from driftgraph.data.labels import plain_label
from driftgraph.directed import DirectedGraph
from driftgraph_app.client import answers, backups
from driftgraph_app.client import rows as containers
from driftgraph_app.client.answers import (
    Alert,
    Event,
    Incident,
    Job,
    JobResult,
    Place,
    Receipt,
    StreamInfo,
    Update,
)
from driftgraph_app.client.connection import Connection, path_of
from driftgraph_app.client.errors import ClientError, JobError
from driftgraph_app.streams.overlap import IfUnsure

if TYPE_CHECKING:
    from driftgraph.causes import Explanation
    from driftgraph.evidence.comparison import Comparison

Params = Mapping[str, Any]
Period = tuple[Place | None, Place | None] | str


class Client:
    """A connection to a driftgraph service.

    `url` defaults to DRIFTGRAPH_URL, and `key` to DRIFTGRAPH_API_KEY or the first of
    DRIFTGRAPH_API_KEYS. A request that gets no answer, or finds the service busy, is repeated for
    `retry_s` seconds. Samples and jobs carry an idempotency key, so a repeat never counts twice.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout_s: float = 60.0,
        retry_s: float = 60.0,
    ) -> None:
        self._connection = Connection(url, key, timeout_s, retry_s)
        self._json = self._connection.json

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def create_stream(
        self,
        stream: str,
        model: str | None = None,
        nodes: Iterable[str] | None = None,
        params: Params | None = None,
    ) -> StreamInfo:
        """Create the stream, or confirm that it exists with the settings that are given."""
        body = _given(model=model, nodes=None if nodes is None else list(nodes), params=params)
        return StreamInfo.from_json(self._json("PUT", path_of("streams", stream), body=body))

    def stream(self, stream: str) -> StreamInfo:
        return StreamInfo.from_json(self._json("GET", path_of("streams", stream)))

    def streams(self, prefix: str | None = None) -> Iterator[StreamInfo]:
        pages = self._connection.pages("/v1/streams", "streams", prefix=prefix)
        return map(StreamInfo.from_json, pages)

    def set_params(self, stream: str, **params: Any) -> StreamInfo:
        return self._patch(stream, params=params)

    def set_labels(self, stream: str, /, **labels: str | None) -> StreamInfo:
        """Its alerts carry them. None removes one, and those that are not named stay."""
        return self._patch(stream, labels=labels)

    def expect_every(self, stream: str, every: str | float | None) -> StreamInfo:
        """Raise an alert when its rows stop. `every` is as "15s", seconds, or None for never."""
        return self._patch(stream, expect_every=every)

    def remove_nodes(self, stream: str, nodes: str | Iterable[str]) -> StreamInfo:
        """The other nodes keep their edges, and earlier graphs keep these."""
        body = {"remove_nodes": [nodes] if isinstance(nodes, str) else list(nodes)}
        # Repeated, it would be refused for naming nodes that are gone.
        path = path_of("streams", stream)
        return StreamInfo.from_json(self._json("PATCH", path, body=body, repeatable=False))

    def pin_baseline(self, stream: str) -> StreamInfo:
        """From now on, the stream as it is now is normal, and slow drift is an incident."""
        return StreamInfo.from_json(self._json("PUT", path_of("streams", stream, "baseline")))

    def unpin_baseline(self, stream: str) -> None:
        self._connection.request("DELETE", path_of("streams", stream, "baseline"))

    def delete_stream(self, stream: str) -> None:
        self._connection.request("DELETE", path_of("streams", stream))

    def send(
        self,
        stream: str,
        samples: Any,
        *,
        names: Sequence[str] | None = None,
        times: Iterable[Any] | None = None,
        idempotency_key: str | None = None,
        history: bool | None = None,
        as_is: bool = False,
        if_unsure: IfUnsure | None = None,
        bookmark: str | None = None,
    ) -> Receipt:
        """Add one sample (a vector or a dict) or many (rows or a frame), all or nothing.

        NaN is a missing value. Values without names are in the order of the stream's nodes.
        Without `times`, a frame's index of dates gives them. Unless `as_is`, rows that come newest
        first are reversed, and those whose times and values are stored already are skipped.
        `history=True` sends none of their alerts out.
        """
        try:
            values, names = containers.named_rows(samples, names)
        except InputError as error:
            values, names = containers.named_rows(self._with_mode(stream, samples, error), names)
        moments = containers.times_of(samples, times, len(values))
        rows: Any = np.ascontiguousarray(values)
        shared: dict[str, Any] = {"names": names} if names and len(values) > 1 else {}
        if names is not None and not shared:
            rows = [dict(zip(names, row, strict=True)) for row in values.tolist()]
        if moments is None:
            items = [{"values": row} for row in rows]
        else:
            items = [{"values": r, "time": t} for r, t in zip(rows, moments, strict=True)]
        answer = self._json(
            "POST",
            path_of("streams", stream, "samples"),
            body=shared | {"samples": items},
            query=_given(
                history=history, as_is=as_is or None, if_unsure=if_unsure, bookmark=bookmark
            ),
            idempotency_key=idempotency_key or uuid.uuid4().hex,
        )
        return Receipt.from_json(answer)

    def graph(
        self,
        stream: str,
        at: Place | None = None,
        min_weight: float | None = None,
        *,
        lagged: bool = False,
    ) -> Graph:
        """The graph now, or at a sample or a time. Its `meta["seq"]` says which sample that is.

        With `lagged`, the `DirectedGraph` of a stream that has `lags`.
        """
        answer = self._read(stream, "graph", at=at, min_weight=min_weight, lagged=lagged or None)
        graph = (DirectedGraph if lagged else Graph).from_node_link(answer)
        graph.meta["seq"] = answer["seq"]
        return graph

    def state(self, stream: str, at: Place | None = None) -> answers.State:
        answer = self._read(stream, "state", at=at)
        matrices = (np.array(answer[name], dtype=float) for name in ("covariance", "matrix"))
        return answers.State(answer["seq"], *matrices)

    def forecast_covariance(self, stream: str, at: Place | None = None) -> Any:
        """That of the next sample, as an array in the order of the stream's nodes."""
        return np.array(self._read(stream, "forecast", at=at)["covariance"], dtype=float)

    def history(
        self,
        stream: str,
        since: Place | None = None,
        limit: int | None = None,
        until: Place | None = None,
    ) -> list[answers.Reading]:
        rows = self._read(stream, "history", since=since, limit=limit, until=until)["history"]
        return [answers.Reading.from_json(row) for row in rows]

    def changes(
        self, stream: str, since: Place | None = None, until: Place | None = None
    ) -> list[Alert]:
        changes = self._read(stream, "changes", since=since, until=until)["changes"]
        return list(map(Alert.from_json, changes))

    def incidents(self, stream: str | None = None, state: str | None = None) -> list[Incident]:
        """Those of one stream or of all. `state` is "open" or "closed"."""
        if stream is None:
            found = self._connection.pages("/v1/incidents", "incidents", state=state)
        else:
            found = self._read(stream, "incidents", state=state)["incidents"]
        return [Incident.from_json({"stream": stream} | each) for each in found]

    def incident(self, stream: str, id: int) -> Incident:
        """With its causes' `evidence`, and the `graphs` before it and at its first alert."""
        answer = self._json("GET", path_of("streams", stream, "incidents", str(id)))
        return Incident.from_json({"stream": stream} | answer)

    def review(self, stream: str, id: int, **said: bool | str | None) -> Incident:
        """Set any of an incident's `acknowledged`, `verdict` ("real", "noise") and `note`."""
        answer = self._json("PATCH", path_of("streams", stream, "incidents", str(id)), body=said)
        return Incident.from_json({"stream": stream} | answer)

    def add_event(
        self,
        stream: str,
        kind: str,
        text: str = "",
        *,
        start: Place | None = None,
        end: Place | None = None,
        nodes: str | Iterable[str] = (),
    ) -> Event:
        """A "deploy", "maintenance" or "note", from now by default. `end` may be as "30min"."""
        ends = {name: str(place) for name, place in _given(start=start, end=end).items()}
        names = [nodes] if isinstance(nodes, str) else list(nodes)
        body = {"kind": kind, "text": text, "nodes": names} | ends
        # Without its start, a repeat would be another event.
        path, repeatable = path_of("streams", stream, "events"), start is not None
        return Event.from_json(self._json("POST", path, body=body, repeatable=repeatable))

    def events(self, stream: str) -> list[Event]:
        return list(map(Event.from_json, self._read(stream, "events")["events"]))

    def delete_event(self, stream: str, id: int) -> None:
        self._connection.request("DELETE", path_of("streams", stream, "events", str(id)))

    def digests(self, stream: str) -> dict[str, Any]:
        """What `driftgraph send` compares a file with."""
        return self._read(stream, "digests")

    def report_late(self, stream: str, count: int) -> None:
        """Add to the service's count of readings that came after their rows were stored."""
        path = path_of("streams", stream, "late-readings")
        self._connection.request("POST", path, query={"count": count})

    def change(self, stream: str, seq: int) -> dict[str, Any]:
        """One alert, with the blamed `series` around it and the `graphs` before and after."""
        return self._json("GET", path_of("streams", stream, "changes", str(seq)))

    def compare(
        self,
        stream: str,
        before: Period,
        after: Period,
        fdr: float | None = None,
        *,
        rows: str | None = None,
        types: str | None = None,
    ) -> "Comparison":
        """What really differs between two periods, each its first and last sample or time."""
        from driftgraph.evidence.comparison import Comparison

        periods = {"before": _period(before), "after": _period(after)}
        return Comparison.from_dict(
            self._read(stream, "compare", fdr=fdr, rows=rows, types=types, **periods)
        )

    def explain(self, stream: str, before: Period, during: Period) -> "Explanation":
        """The likely causes of what is wrong in one period, given a normal one."""
        from driftgraph.causes import Explanation

        periods = {"before": _period(before), "during": _period(during)}
        return Explanation.from_dict(self._read(stream, "explain", **periods))

    def backtest(
        self,
        stream: str,
        params: Params | None = None,
        incidents: Iterable[tuple[Place, Place]] | None = None,
    ) -> dict[str, Any]:
        """What several sensitivities would have raised in the retained samples, with `params`.

        They are scored on the real `incidents`, each a start and an end, or else on the verdicts.
        """
        known = None if incidents is None else list(map(_period, incidents))
        body = _given(params=params, incidents=known)
        return self._json("POST", path_of("streams", stream, "backtest"), body=body)

    def samples(
        self,
        stream: str,
        since: Place | None = None,
        until: Place | None = None,
        nodes: str | Iterable[str] | None = None,
    ) -> answers.Samples:
        """The retained samples after `since` and up to `until`, with NaN for a missing value."""
        names = [nodes] if isinstance(nodes, str) else None if nodes is None else list(nodes)
        pages = [self._read(stream, "samples", since=since, until=until, nodes=names)]
        while since := pages[-1]["next"]:
            pages.append(self._read(stream, "samples", since=since, until=until, nodes=names))
        return answers.Samples.joined(pages)

    def subscribe(
        self,
        stream: str,
        max_rate: float | None = None,
        since: Place | None = None,
        *,
        incidents: bool = False,
    ) -> Generator[Update | Alert | Incident, None, None]:
        """The graph now, then as it moves, and every alert once, until the stream is deleted.

        It reconnects by itself. `since` also replays the alerts after that sample or time.
        With `incidents`, each also comes when it opens, gains an alert, closes and is reviewed.
        """
        from driftgraph_app.client.subscription import follow

        return follow(self._connection, stream, max_rate, since, incidents)

    def submit(
        self,
        model: str,
        rows: Any,
        labels: Iterable[Any] | Mapping[str, Iterable[Any]] | None = None,
        *,
        names: Sequence[str] | None = None,
        times: Iterable[Any] | None = None,
        window: int | str | None = None,
        params: Params | None = None,
        idempotency_key: str | None = None,
        timezone: str | None = None,
        subjects: Iterable[Any] | None = None,
        weights: Iterable[float] | None = None,
        bootstrap: int | None = None,
        stability: bool | None = None,
    ) -> Job:
        """Fit a batch model to rows or a frame, grouped by `labels` or cut by `window`."""
        roles = {"subjects": subjects, "weights": weights}
        data = _given(**containers.job_data(rows, labels, names, times, **roles))
        body = _given(model=model, data=data, window=window, params=params, timezone=timezone)
        body |= _given(bootstrap=bootstrap, stability=stability)
        return self._submit(idempotency_key, body=body)

    def submit_file(
        self,
        model: str,
        file: str | Path,
        *,
        params: Params | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Job:
        """Fit a batch model to a file. `fields` are those of the form, such as `window` or `by`."""
        encoded = orjson.dumps(dict(params or {}), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        form = _given(model=model, params=encoded, **fields)
        with open(file, "rb") as content:
            files = {"file": (Path(file).name, content)}
            return self._submit(idempotency_key, data=form, files=files)

    def submit_stream(
        self,
        model: str,
        stream: str,
        *,
        window: int | str | None = None,
        params: Params | None = None,
        idempotency_key: str | None = None,
        timezone: str | None = None,
        since: Place | None = None,
        until: Place | None = None,
        bootstrap: int | None = None,
        stability: bool | None = None,
        columns: Sequence[str] | None = None,
        drop: Sequence[str] | None = None,
    ) -> Job:
        """Fit a batch model to a stream's retained samples, after `since` and up to `until`."""
        body = _given(model=model, stream=stream, window=window, params=params, timezone=timezone)
        body |= _given(since=since, until=until, bootstrap=bootstrap, stability=stability)
        body |= _given(columns=columns, drop=drop)
        return self._submit(idempotency_key, body=body)

    def job(self, job: str) -> Job:
        return Job.from_json(self._json("GET", path_of("jobs", job)))

    def jobs(self) -> Iterator[Job]:
        return map(Job.from_json, self._connection.pages("/v1/jobs", "jobs"))

    def wait(
        self,
        job: str,
        timeout_s: float | None = None,
        on_progress: Callable[[Job], object] | None = None,
    ) -> JobResult:
        """The job's result, once it has one. Running out of time leaves the job running."""
        started, pause_s = time.monotonic(), 0.02
        while True:
            status = self.job(job)
            if on_progress:
                on_progress(status)
            if status.status == "succeeded":
                return self.result(job)
            if status.status == "cancelled":
                raise JobError(f"job {job} was cancelled")
            if status.status == "failed":
                raise JobError(f"job {job} failed: {status.error}")
            if timeout_s is not None and time.monotonic() - started >= timeout_s:
                raise JobError(f"job {job} is still {status.status} after {timeout_s:g} s")
            time.sleep(pause_s)
            pause_s = min(1.3 * pause_s, 1.0)

    def result(self, job: str) -> JobResult:
        return JobResult.from_json(self._json("GET", path_of("jobs", job, "result")))

    def download(self, job: str, format: str, **query: Any) -> bytes:
        """The result as json, csv, graphml, npz, html, svg or pdf. `query` is the route's."""
        path = path_of("jobs", job, "result")
        return self._connection.request("GET", path, query={"format": format} | query).content

    def interpolate(self, job: str, weights: Iterable[float]) -> Graph:
        """From a cvn job, the graph of a new group that is tied to the fitted ones by `weights`."""
        body = {"weights": [float(weight) for weight in weights]}
        answer = self._json("POST", path_of("jobs", job, "interpolate"), body=body)
        return Graph.from_node_link(answer)

    def graph_at(self, job: str, covariates: Mapping[str, Any]) -> Graph:
        """From a cvn job, the graph at these values, observed or not."""
        body = {"covariates": {name: plain_label(value) for name, value in covariates.items()}}
        return Graph.from_node_link(
            self._json("POST", path_of("jobs", job, "interpolate"), body=body)
        )

    def compare_groups(self, job: str, first: Any, second: Any) -> "Comparison":
        """From a cvn job, what really differs between the groups with these labels."""
        from driftgraph.evidence.comparison import Comparison

        body = {"first": plain_label(first), "second": plain_label(second)}
        return Comparison.from_dict(self._json("POST", path_of("jobs", job, "compare"), body=body))

    def delete_job(self, job: str) -> None:
        """Cancel a live job, or remove an ended one."""
        # Repeated, a cancellation would go on to remove the job.
        self._connection.request("DELETE", path_of("jobs", job), repeatable=False)

    def backup(self, file: str | Path) -> backups.Moved:
        """Save every stream and job that the key sees, each as it is at one instant."""
        return backups.back_up(self._connection, Path(file))

    def restore(self, file: str | Path, *, skip_existing: bool = False) -> backups.Moved:
        """Nothing is restored from a damaged file, or unless `skip_existing`, if an id is taken."""
        return backups.restore(self._connection, Path(file), skip_existing)

    def _with_mode(self, stream: str, samples: Any, refused: InputError) -> Any:
        """The samples with numbers for the words in the stream's mode, if it has one."""
        from driftgraph.online.samples import number_words

        try:
            return number_words(samples, self.stream(stream).params.get("mode"))[0]
        except ClientError:
            raise refused from None

    def _patch(self, stream: str, **body: Any) -> StreamInfo:
        return StreamInfo.from_json(self._json("PATCH", path_of("streams", stream), body=body))

    def _read(self, stream: str, part: str, **query: Any) -> Any:
        return self._json("GET", path_of("streams", stream, part), query=query)

    def _submit(self, key: str | None, **content: Any) -> Job:
        key = key or uuid.uuid4().hex
        return Job.from_json(self._json("POST", "/v1/jobs", idempotency_key=key, **content))


def _period(period: Period) -> str:
    if isinstance(period, str):
        return period
    return "..".join("" if end is None else str(end) for end in period)


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
