"""Checking a submission as fully as a fit would, and queueing it. All of this blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from driftgraph import InputError, ParameterError, TooLargeError
from driftgraph.options import BATCH, add_prominent
from driftgraph.parameters import brief
from driftgraph.traits import TRAITS
from driftgraph_app.fitting.advice import advise, naming_lines
from driftgraph_app.fitting.models import build_estimator
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.roles import Roles, columns_to_keep, take_roles
from driftgraph_app.fitting.source import source_of
from driftgraph_app.fitting.suggestion import suggest
from driftgraph_app.fitting.windows import parse_window
from driftgraph_app.http.bodies import parse_json
from driftgraph_app.jobs.api.json_table import (
    oldest_first,
    roles_of,
    set_times,
    settle_times,
    table_of,
)
from driftgraph_app.jobs.api.offload import load_library
from driftgraph_app.jobs.api.schemas import JobForm, JobRequest, TablePreview
from driftgraph_app.jobs.api.uploads import Upload
from driftgraph_app.jobs.storage.state import JobState, Limits
from driftgraph_app.jobs.storage.store import Address, open_store
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import ReadOptions, Table, hints, read_table
from driftgraph_app.tables.table import Doubt, position
from driftgraph_app.tables.zones import set_zone

MAX_NAME_LENGTH = 256
MAX_WINDOWS = 10_000
_MAX_NOTES, _MAX_NOTE_LENGTH = 30, 1000
_PREVIEW_ROWS = 5


@dataclass(frozen=True)
class Submission:
    """One request for a job: its limits, its store, and what tells a repeat of it."""

    settings: JobSettings
    address: Address
    max_nesting: int
    idempotency_digest: str | None
    request_digest: str
    prefix: str = ""

    def submit_json(self, body: Upload) -> JobState | JobRequest:
        """A request that names a stream is handed back, for the server to fetch its samples."""
        request = JobRequest.model_validate(parse_json(body.read(), self.max_nesting))
        load_library()
        build_estimator(request.model, request.params)
        if request.data is None:
            return request
        table, roles = oldest_first(table_of(request.data, self.settings), roles_of(request.data))
        set_zone(table, request.timezone)
        return self._submit(table, request, request.params, roles)

    def submit_samples(self, request: JobRequest, samples: Any) -> JobState:
        if len(samples.values) < 2:
            raise InputError(f"stream {request.stream!r} has too few retained samples for a fit")
        last_seq = samples.first_seq + len(samples.values) - 1
        nodes = list(samples.nodes)
        dropped = {position(nodes, "drop", name) for name in request.drop}
        chosen = [position(nodes, "columns", name) for name in request.columns] or range(len(nodes))
        kept = [j for j in dict.fromkeys(chosen) if j not in dropped]
        table = Table([nodes[j] for j in kept], samples.values.take(kept, axis=1))
        table.notes.append(f"Samples {samples.first_seq} to {last_seq} of {request.stream!r}.")
        if request.since is None and samples.first_seq > 1:
            table.notes[-1] += " Earlier ones are no longer retained."
        by_calendar = not isinstance(parse_window(request.window or 1), int)
        set_times(table, samples.times or [None] * len(table), epoch=by_calendar)
        if (row := settle_times(table)) is not None:
            if by_calendar and table.times is not None and table.times.dtype.kind == "M":
                raise InputError(
                    f"the times of stream {request.stream!r} go back at sample "
                    f"{samples.first_seq + row}, too far for calendar windows: take one side with "
                    "since or until, or give the window as a number of rows"
                )
            table = replace(table, times=np.arange(samples.first_seq, last_seq + 1), utc=False)
        set_zone(table, request.timezone)
        params = dict(request.params)
        if samples.missing_codes != "auto" and TRAITS[request.model].takes("missing_codes"):
            params.setdefault("missing_codes", samples.missing_codes)
        if (
            samples.transform
            and "transform" not in params
            and TRAITS[request.model].takes("transform")
        ):
            params["transform"] = samples.transform
            table.notes.append(f"The stream's transform, {samples.transform}, is applied.")
        return self._submit(table, request, params, Roles(), request.stream)

    def submit_file(self, form: JobForm, file: Upload) -> JobState:
        try:
            params = parse_json(form.params.encode(errors="replace"), self.max_nesting)
        except InputError:
            params = None
        if not isinstance(params, dict):
            raise ParameterError('params must be a JSON object, such as {"alpha": 0.1}')
        add_prominent(BATCH, params, dict(form))
        load_library()
        build_estimator(form.model, params)
        table = _read(file, read_options(form), self.settings)
        table.notes += advise(table, form.model, params, form.window)
        roles = take_roles(table, form.by + form.labels, form.subject, form.weight)
        return self._submit(table, form, params, roles, file.name, file.source)

    def _submit(
        self,
        table: Table,
        asked: JobRequest | JobForm,
        params: dict[str, Any],
        roles: Roles,
        name: str | None = None,
        content: Any = None,
    ) -> JobState:
        load_library()
        from driftgraph.data.memory import memory_limit
        from driftgraph_app.fitting.run import Fit

        settings = self.settings
        settings.check_size(len(table), len(table.columns))
        _check_lengths(table)
        request = FitRequest.from_table(table, asked.model, params, asked.window, roles)
        _check_graph_count(request)
        request.resample(asked.bootstrap, asked.stability)
        request.source = source_of(name and name[-MAX_NAME_LENGTH:], content, table.values)
        elsewhere = {"model", "params", "data", "stream", "bootstrap", "stability", *params}
        request.settings = asked.model_dump(exclude=elsewhere, exclude_defaults=True)
        with memory_limit(settings.job_memory_bytes), naming_lines(table):
            Fit(request)
        state = JobState(
            name=name and _storable(name)[-MAX_NAME_LENGTH:],
            scope=getattr(asked, "stream", None) or self.prefix,
            model=asked.model,
            rows=len(table),
            nodes=len(table.columns),
            notes=[_storable(note) for note in request.notes[:_MAX_NOTES]],
            idempotency_digest=self.idempotency_digest,
            request_digest=self.request_digest,
            limits=Limits.of(settings),
        )
        return open_store(*self.address).submit(state, request.to_bytes(), settings)


def read_options(form: JobForm) -> ReadOptions:
    options = {name: getattr(form, name) for name in ReadOptions.model_fields}
    kept = columns_to_keep(form.by + form.labels, form.subject, form.weight)
    return ReadOptions.model_validate(options | {"labels": kept})


def preview(file: Upload, options: ReadOptions, settings: JobSettings) -> TablePreview:
    table = _read(file, options, settings)
    settings.check_size(len(table), len(table.columns))
    head = table.take(slice(_PREVIEW_ROWS))
    notes = table.notes + hints.advice(table, None, prepared=True)
    texts = {name: [table.levels[name][k] for k in codes] for name, codes in head.texts.items()}
    texts |= {name: list(map(str, column)) for name, column in head.labels.items()}
    return TablePreview(
        columns=table.columns,
        rows=len(table),
        time_column=table.time_column,
        label_columns=table.label_columns,
        notes=[_storable(note) for note in notes],
        warnings=[_storable(note) for note in notes if isinstance(note, Doubt)],
        head=[[None if cell != cell else cell for cell in row] for row in head.values.tolist()],
        head_times=head.time_values(),
        head_texts={name: list(map(_storable, cells)) for name, cells in texts.items()},
        suggestion=suggest(table),
    )


def _read(file: Upload, options: ReadOptions, settings: JobSettings) -> Table:
    name = _storable(file.name or "the file")[-100:]
    return read_table(file.source, options, name=name, max_bytes=settings.max_upload_bytes)


def _storable(text: str) -> str:
    return text[:_MAX_NOTE_LENGTH].encode(errors="backslashreplace").decode()


def _check_graph_count(request: FitRequest) -> None:
    """A model with a graph for every row is bounded by the limit on rows."""
    if TRAITS[request.model].graph_per == "row" or not request.groups:
        return
    count = len(set(zip(*(labels.tolist() for labels in request.groups.values()), strict=True)))
    if count > MAX_WINDOWS:
        raise TooLargeError(
            f"the rows fall into {count:,} windows or groups, over the limit of {MAX_WINDOWS:,} "
            f"for a job: use a longer window, or run `driftgraph fit`"
        )


def _check_lengths(table: Table) -> None:
    """A result repeats a name or a label for every edge."""
    labels = [
        set(column.tolist()) for column in table.labels.values() if column.dtype.kind in "OUT"
    ]
    for texts in (table.columns, *labels):
        if len(longest := max(map(str, texts), key=len, default="")) > MAX_NAME_LENGTH:
            raise InputError(f"{brief(longest)} is longer than {MAX_NAME_LENGTH} characters")
