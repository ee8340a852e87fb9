"""A request's samples, and the checks that they pass before any is stored."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, TooLargeError, online
from driftgraph.parameters import brief
from driftgraph_app.settings import Settings
from driftgraph_app.streams.storage.records import Matrix, steps_per_sample
from driftgraph_app.times import Time


class Samples(NamedTuple):
    """Rows in the order of `names`, or of the stream's nodes where there are no names."""

    rows: Matrix
    names: list[str] | None
    times: list[Time] | None
    # Rows that came as lists, among others that came by name. They are in the stream's order.
    unnamed: Mapping[int, Sequence[float | None]] | None = None
    notes: Sequence[str] = ()
    text_columns: Sequence[str] = ()
    time_column: str | None = None
    # Whether a table's reader has settled their order.
    ordered: bool = False
    # For a table with text in it: the samples of a stream that has this column as its mode.
    with_mode: Callable[[str], "Samples"] | None = None

    def take(self, rows: NDArray[np.intp]) -> "Samples":
        chosen, unnamed = rows.tolist(), self.unnamed or {}
        return self._replace(
            rows=self.rows[rows],
            times=self.times and [self.times[row] for row in chosen],
            unnamed={new: unnamed[old] for new, old in enumerate(chosen) if old in unnamed},
        )

    def checked(
        self, nodes: list[str], params: dict[str, Any], settings: Settings, new: Sequence[str] = ()
    ) -> Matrix:
        """The rows in the order of `nodes` and then `new`, if such a stream can take them all."""
        # Others may expire before all the newcomers have joined.
        width = min(len(nodes) + len(new), settings.max_nodes) if new else len(nodes)
        self.check_work(width, params, settings)
        rows = self._aligned(nodes, new)
        names = [*nodes, *new] if new else nodes
        online.check_samples(rows, params["transform"], names, params["missing_codes"])
        return rows

    def check_work(self, width: int, params: dict[str, Any], settings: Settings) -> None:
        count, limit = len(self.rows), settings.max_request_work
        if not count:
            raise InputError("the body has no samples")
        check_size(count, width, settings)
        row_work = max(1, steps_per_sample(params)) * width**2
        if count * row_work > limit:
            raise TooLargeError(
                f"this stream takes at most {limit // row_work:,} rows a request, as rows × steps "
                f"× nodes² is limited to {limit:,} (DRIFTGRAPH_MAX_REQUEST_WORK)"
            )

    def newcomers(self, nodes: list[str]) -> list[str]:
        if self.names is None or self.names == nodes:
            return []
        known = set(nodes)
        return [name for name in self.names if name not in known]

    def _aligned(self, nodes: list[str], new: Sequence[str] = ()) -> Matrix:
        if self.names is None:
            _check_width(self.rows.shape[1], nodes)
            return self.rows
        for name in self.text_columns:
            if name in nodes:
                raise InputError(f"column {brief(name)} is a node, but does not hold numbers")
        if self.time_column is not None and self.time_column in nodes:
            name = brief(self.time_column)
            raise InputError(
                f"column {name} is a node, but looks like times: add ?time_column=none"
            )
        if self.names == nodes and not self.unnamed:
            return self.rows
        index = {name: i for i, name in enumerate([*nodes, *new])}
        if unknown := [name for name in self.names if name not in index]:
            raise InputError(
                f"the stream has no node {brief(unknown[0])}; it has {brief(nodes)}. "
                'To let new names join, PATCH {"params": {"new_nodes": "add"}}'
            )
        rows = np.full((len(self.rows), len(index)), np.nan)
        rows[:, [index[name] for name in self.names]] = self.rows
        for row, values in (self.unnamed or {}).items():
            _check_width(len(values), nodes)
            rows[row, : len(nodes)] = np.array(values, dtype=float)
        return rows


def _check_width(width: int, nodes: list[str]) -> None:
    if width != len(nodes):
        raise InputError(f"a sample has {width} values, but the stream has {len(nodes)} nodes")


def check_size(rows: int, width: int, settings: Settings) -> None:
    if width > settings.max_nodes:
        limit = settings.max_nodes
        raise TooLargeError(f"{width:,} nodes is over the limit of {limit} (DRIFTGRAPH_MAX_NODES)")
    if rows > settings.max_rows:
        raise TooLargeError(
            f"{rows:,} rows is over the limit of {settings.max_rows:,} a request "
            "(DRIFTGRAPH_MAX_ROWS): send them in parts"
        )
    # By name, a few bytes can stand for a whole row of missing values.
    if 8 * rows * width > 2 * settings.max_body_bytes:
        raise TooLargeError(
            f"{rows:,} rows of {width} nodes is over the limit of {settings.max_body_bytes // 4:,} "
            "values a request (DRIFTGRAPH_MAX_BODY_BYTES / 4): send them in parts"
        )
