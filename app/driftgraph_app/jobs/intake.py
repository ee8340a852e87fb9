"""Checking a submission as fully as a fit would, and queueing it. All of this blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, ParameterError, TooLargeError
from driftgraph.inputs import as_matrix, check_names, default_names
from driftgraph.parameters import brief
from driftgraph_app.bodies import parse_json
from driftgraph_app.fitting.advice import advise, naming_lines
from driftgraph_app.fitting.models import build_estimator
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.jobs.schemas import JobData, JobForm, JobRequest, TablePreview
from driftgraph_app.jobs.settings import JobSettings
from driftgraph_app.jobs.state import JobState, Limits
from driftgraph_app.jobs.store import open_store
from driftgraph_app.jobs.uploads import Upload
from driftgraph_app.tables import ReadOptions, Table, hints, read_table

MAX_NAME_LENGTH = 256
_MAX_NOTES, _MAX_NOTE_LENGTH = 30, 1000
_PREVIEW_ROWS = 5


@dataclass(frozen=True)
class Intake:
    """One submission's circumstances."""

    settings: JobSettings
    redis_url: str
    max_nesting: int
    idempotency_digest: str | None
    request_digest: str

    def submit_json(self, body: Upload) -> JobState | JobRequest:
        """A request that names a stream is handed back, for the server to fetch its samples."""
        request = JobRequest.model_validate(parse_json(body.read(), self.max_nesting))
        build_estimator(request.model, request.params)
        if request.data is None:
            return request
        table = _table_of(request.data, self.settings)
        return self._submit(table, request.model, request.params, request.window)

    def submit_samples(self, request: JobRequest, samples: Any) -> JobState:
        if len(samples.values) < 2:
            raise InputError(f"stream {request.stream!r} has too few retained samples for a fit")
        last_seq = samples.first_seq + len(samples.values) - 1
        table = Table(list(samples.nodes), samples.values)
        table.notes.append(f"Samples {samples.first_seq} to {last_seq} of {request.stream!r}.")
        try:
            _set_times(table, samples.times)
        except InputError:
            table.times = np.arange(samples.first_seq, last_seq + 1)
        params = dict(request.params)
        if samples.transform and "transform" not in params and request.model != "ising":
            params["transform"] = samples.transform
            table.notes.append(f"The stream's transform, {samples.transform}, is applied.")
        return self._submit(table, request.model, params, request.window)

    def submit_file(self, form: JobForm, file: Upload) -> JobState:
        try:
            params = parse_json(form.params.encode(errors="replace"), self.max_nesting)
        except InputError:
            params = None
        if not isinstance(params, dict):
            raise ParameterError('params must be a JSON object, such as {"alpha": 0.1}')
        build_estimator(form.model, params)
        options = {name: getattr(form, name) for name in ReadOptions.model_fields}
        read = ReadOptions.model_validate(options | {"labels": form.by + form.labels})
        table = _read(file, read, self.settings)
        table.notes += advise(table, form.model, params, form.window)
        return self._submit(table, form.model, params, form.window)

    def _submit(self, table: Table, model: Any, params: dict[str, Any], window: Any) -> JobState:
        # Imported late: a server that gets no jobs need not load the batch solvers.
        from driftgraph.batch.memory import memory_limit
        from driftgraph_app.fitting.run import Fit

        settings = self.settings
        _check_size(len(table), len(table.columns), settings)
        _check_lengths(table)
        request = FitRequest.from_table(table, model, params, window)
        with memory_limit(settings.job_memory_bytes), naming_lines(table):
            Fit(request)
        state = JobState(
            model=model,
            rows=len(table),
            nodes=len(table.columns),
            notes=[_storable(note) for note in request.notes[:_MAX_NOTES]],
            idempotency_digest=self.idempotency_digest,
            request_digest=self.request_digest,
            limits=Limits(
                timeout_s=settings.job_timeout_s,
                queue_timeout_s=settings.job_queue_timeout_s,
                memory_bytes=settings.job_memory_bytes,
                result_bytes=settings.max_job_result_bytes,
                attempts=settings.job_attempts,
                result_ttl_s=settings.job_result_ttl_s,
            ),
        )
        return open_store(self.redis_url).submit(state, request.to_bytes(), settings)


def preview(file: Upload, options: ReadOptions, settings: JobSettings) -> TablePreview:
    table = _read(file, options, settings)
    _check_size(len(table), len(table.columns), settings)
    head = table.take(slice(_PREVIEW_ROWS))
    return TablePreview(
        columns=table.columns,
        rows=len(table),
        time_column=table.time_column,
        label_columns=table.label_columns,
        notes=[_storable(note) for note in table.notes + hints.advice(table, None)],
        head=[[None if cell != cell else cell for cell in row] for row in head.values.tolist()],
        head_times=head.time_values(),
    )


def _read(file: Upload, options: ReadOptions, settings: JobSettings) -> Table:
    name = _storable(file.name or "the file")[-100:]
    return read_table(file.source, options, name=name, max_bytes=settings.max_upload_bytes)


def _storable(text: str) -> str:
    return text[:_MAX_NOTE_LENGTH].encode(errors="backslashreplace").decode()


def _check_size(rows: int, nodes: int, settings: JobSettings) -> None:
    for count, what, setting in (
        (nodes, "variables", "max_job_nodes"),
        (rows * nodes, "cells", "max_job_cells"),
    ):
        if count > (limit := getattr(settings, setting)):
            raise TooLargeError(
                f"the data has {count:,} {what}, over the limit of {limit:,} "
                f"(DRIFTGRAPH_{setting.upper()})"
            )


def _check_lengths(table: Table) -> None:
    """A result repeats a name or a label for every edge."""
    labels = [
        set(column.tolist()) for column in table.labels.values() if column.dtype.kind in "OUT"
    ]
    for texts in (table.columns, *labels):
        if len(longest := max(map(str, texts), key=len, default="")) > MAX_NAME_LENGTH:
            raise InputError(f"{brief(longest)} is longer than {MAX_NAME_LENGTH} characters")


def _table_of(data: JobData, settings: JobSettings) -> Table:
    from driftgraph.batch.labels import read_labels

    rows = data.rows
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        raise InputError("data.rows must be a list of rows, each a list of numbers")
    _check_size(len(rows), len(rows[0]), settings)
    values, _ = as_matrix(_cells(rows))
    width = values.shape[1]
    if data.columns is not None and len(data.columns) != width:
        raise InputError(f"data.columns has {len(data.columns)} names for {width} values a row")
    table = Table(check_names(data.columns or default_names(width)), values)
    if data.labels is not None:
        if not isinstance(data.labels, list | dict):
            raise InputError("data.labels must be a list, with one label per row")
        try:
            table.labels = {c.name: c.values for c in read_labels(data.labels, len(rows))}
        except InputError as error:
            raise InputError(f"data.labels (the estimator's y): {error}") from None
    if data.times is not None:
        _set_times(table, data.times)
    return table


def _cells(rows: list[list[Any]]) -> Any:
    kinds = {type(cell) for row in rows for cell in row}
    if len(set(map(len, rows))) > 1 and kinds <= {float, int, bool, type(None)}:
        return rows
    if kinds <= {float, int, bool, type(None)}:
        return np.array(rows, dtype=float)
    # Found here: NumPy would first pad every cell to the length of the longest text.
    row, column, cell = next(
        (i, j, cell)
        for i, cells in enumerate(rows)
        for j, cell in enumerate(cells)
        if isinstance(cell, str | list | dict)
    )
    raise InputError(f"data.rows[{row}][{column}] is {brief(cell)}, not a number or null")


def _set_times(table: Table, times: Sequence[Any] | None) -> None:
    if not isinstance(times, list) or len(times) != len(table):
        raise InputError(f"data.times must be a list of {len(table)} times, one per row")
    found: NDArray[Any]
    if all(type(time) in (int, float) for time in times):
        found = np.array(times)
    else:
        moments = [_moment(time, row) for row, time in enumerate(times)]
        found = np.array([moment.replace(tzinfo=None) for moment in moments], dtype="M8[us]")
        table.utc = any(moment.tzinfo for moment in moments)
        table.dates_only = all(len(time) <= len("2000-01-01") for time in times)
    if (backwards := found[1:] < found[:-1]).any():
        raise InputError(f"data.times[{backwards.argmax() + 1}] is earlier than the time before it")
    table.times = found


def _moment(time: Any, row: int) -> datetime:
    try:
        moment = datetime.fromisoformat(time)
        return moment.astimezone(UTC) if moment.tzinfo else moment
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"data.times[{row}] is {brief(time)}, not an ISO 8601 time") from None
