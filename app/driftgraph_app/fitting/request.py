"""Everything that one batch fit needs: the model, its parameters and the labelled rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, ParameterError
from driftgraph.data.durations import Duration
from driftgraph.data.labels import plain_label
from driftgraph.parameters import brief
from driftgraph.result import archive
from driftgraph.traits import TRAITS
from driftgraph_app.fitting import windows
from driftgraph_app.fitting.roles import Roles

if TYPE_CHECKING:
    from driftgraph_app.tables import Table

_NO_ROLES = Roles()
_PER_ROW = ("subjects", "weights", "times")


@dataclass
class FitRequest:
    """`groups` is the estimator's `y`, and `grouping` says in words what they are.

    `shown_labels`, if any, replace the estimator's labels in the result.
    """

    model: str
    params: dict[str, Any]
    nodes: list[str]
    values: NDArray[np.float64]
    notes: list[str] = field(default_factory=list)
    groups: dict[str, NDArray[Any]] = field(default_factory=dict)
    shown_labels: list[Any] | None = None
    grouping: str = ""
    # The stated order of the values in some of `groups`.
    orders: dict[str, list[Any]] = field(default_factory=dict)
    # A number for each row's subject, in a panel.
    subjects: NDArray[np.intp] | None = None
    people: list[Any] = field(default_factory=list)  # the label of each of those numbers
    weights: NDArray[np.float64] | None = None
    times: NDArray[Any] | None = None
    # The number of resamples, if any.
    bootstrap: int = 0
    stability: bool = False
    # For the result's provenance: the data's name and digest, and how it was read and grouped.
    source: dict[str, Any] | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_table(
        cls,
        table: Table,
        model: str,
        params: Mapping[str, Any],
        window: int | str | None = None,
        roles: Roles = _NO_ROLES,
    ) -> FitRequest:
        """Group the rows by the table's labels, or else by `window`, or else by a default one."""
        size = None if window is None else windows.parse_window(window)
        if size is not None and table.labels:
            raise ParameterError("give either a window or labels to group the rows by, not both")
        if min(table.values.shape) < 2:
            rows, variables = table.values.shape
            raise InputError(
                f"a graph needs at least 2 rows and 2 variables, and the data has {rows} and "
                f"{variables}"
            )
        request = cls(model, dict(params), table.columns, table.values, list(table.notes))
        traits = TRAITS[model]
        if traits.panels:
            request._take_series(table, roles)
        elif roles.found and not roles.found.in_turn:
            raise InputError(
                f"{model} fits one series, but the rows belong to {roles.found.size:,} values of "
                f"{brief(roles.found.column)}. Give it the rows of one, or --drop the column if "
                f"they are one series after all"
            )
        elif roles.weights is not None or (roles.subjects is not None and not roles.found):
            raise ParameterError(f"{model} fits one series, and takes neither subjects nor weights")
        if traits.graph_per == "table":
            if size is not None or table.labels.keys() - {table.subjects}:
                request.notes.append(
                    f"{model} fits one graph to all rows, so windows and labels are not used; "
                    f"tgl, ltgl and cvn fit a graph to each group."
                )
        elif traits.graph_per == "regime":
            if size is not None or table.labels.keys() - {table.subjects}:
                raise ParameterError(f"{model} finds its own periods: give no window or labels")
            request._take_times(table, False)
            if table.times is not None:
                request.shown_labels = windows.row_labels(table, np.arange(len(table)))
            request.grouping = "regime, named after its start"
        elif table.labels:
            if len(table.labels) > 1 and traits.graph_per != "group":
                raise ParameterError(f"{model} takes one column of labels; only cvn takes several")
            request.groups = dict(table.labels)
            for name in table.labels.keys() & table.orders.keys():
                if order := _stated_order(table.labels[name], table.orders[name]):
                    request.orders[name] = order
            values = f"value of {', '.join(table.labels)}"
            request.grouping = "row" if traits.graph_per == "row" else values
        elif traits.graph_per == "row":
            request.shown_labels = windows.row_labels(table, np.arange(len(table)))
            request.grouping = "row"
            if size is not None:
                request.notes.append(
                    f"{model} fits a graph to every row, so the window is not used; its parameter "
                    "`width` says how many rows are smoothed over."
                )
        else:
            request._cut_into_windows(table, size, bool(roles.found and roles.found.in_turn))
        return request

    def resample(self, bootstrap: int | None, stability: bool) -> None:
        if stability and (not bootstrap or TRAITS[self.model].binary):
            raise ParameterError("stability goes with bootstrap, and with a Gaussian model")
        self.bootstrap, self.stability = bootstrap or 0, stability

    def _take_series(self, table: Table, roles: Roles) -> None:
        subjects, self.weights = roles.subjects, roles.weights
        if subjects is None and table.subjects:
            subjects = table.labels[table.subjects]
            self.notes.append(f"Each value of {table.subjects!r} is a series of its own.")
        if subjects is not None:
            people, self.subjects = np.unique(subjects, return_inverse=True)
            whole = people.dtype.kind == "f" and (people == people.astype(np.int64)).all()
            self.people = list(map(plain_label, people.astype(np.int64) if whole else people))
        self._take_times(table, subjects is not None)

    def _take_times(self, table: Table, has_subjects: bool) -> None:
        if (times := table.times) is None or (times != times).any():
            return
        # The model orders rows by their times, unless those are a count that starts again.
        ordering = (table.labels or times.dtype.kind == "M") and not table.keeps_order
        if ordering or has_subjects or (times[1:] >= times[:-1]).all():
            self.times = np.rint(times * 1e6).astype("m8[us]") if table.elapsed else times

    def _cut_into_windows(self, table: Table, size: int | Duration | None, in_turn: bool) -> None:
        chosen = size or windows.default_window(table)
        if self.subjects is not None and isinstance(chosen, int) and not in_turn:
            chosen, found = windows.cut_each(table, self.subjects, chosen if size else None)
            length = f"{chosen} rows of each subject"
        else:
            found = windows.cut(table, chosen)
            length = f"{chosen} rows" if isinstance(chosen, int) else str(chosen)
        self.groups, self.shown_labels = {"window": found.numbers}, found.labels
        self.grouping = f"window of {length}, named after its start"
        if size is None:
            self.notes.append(
                f"No window or labels were given, so the rows were cut into "
                f"{len(found.labels)} windows of {length}."
            )
        elif len(found.labels) == 1:
            self.notes.append(f"All rows fall into one window of {length}.")
        self.notes += found.notes

    def to_bytes(self) -> bytes:
        arrays: archive.Arrays = {"values": self.values}
        for name in _PER_ROW:
            arrays[name] = np.empty(0) if (column := getattr(self, name)) is None else column
        # Text is stored as codes and distinct labels: a NumPy string array pads to its longest.
        levels: dict[str, list[Any] | None] = {}
        for position, (name, labels) in enumerate(self.groups.items()):
            levels[name] = None
            if labels.dtype.kind in "OUT":
                code_of: dict[Any, int] = {}
                labels = np.array([code_of.setdefault(x, len(code_of)) for x in labels.tolist()])
                levels[name] = list(code_of)
            arrays[f"groups{position}"] = labels
        names = ["model", "params", "nodes", "notes", "shown_labels", "grouping"]
        optional = "orders", "people", "bootstrap", "stability", "source", "settings"
        names += [name for name in optional if getattr(self, name)]
        document = {name: getattr(self, name) for name in names} | {"levels": levels}
        return archive.pack(document, arrays, compress=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> FitRequest:
        document, arrays = archive.unpack(data, "input")
        groups = {}
        for position, (name, levels) in enumerate(document.pop("levels").items()):
            stored = arrays[f"groups{position}"]
            groups[name] = stored if levels is None else np.array(levels, dtype=object)[stored]
        # Queued before series were prepared, so it runs as it would have.
        if "times" not in arrays:
            document["params"] = {"prepare": False} | document["params"]
        document |= {name: arrays[name] for name in _PER_ROW if len(arrays.get(name, ()))}
        return cls(**document, values=arrays["values"], groups=groups)


def _stated_order(labels: NDArray[Any], categories: list[Any]) -> list[Any] | None:
    """The labels that occur, which may have become numbers, in the order of their categories."""
    rank = {str(category).strip(): k for k, category in enumerate(categories)}
    found = list(dict.fromkeys(labels.tolist()))
    if not all(str(label) in rank for label in found):
        return None
    return sorted(found, key=lambda label: rank[str(label)])
