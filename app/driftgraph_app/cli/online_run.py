"""An online model's run over a table, in bounded memory, and what is shown of it."""

from collections.abc import Iterator
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from driftgraph_app.cli.output import counted
from driftgraph_app.cli.recorder import STEP, Recorder
from driftgraph_app.reports import exports
from driftgraph_app.reports.incident import dated
from driftgraph_app.streams.incidents import UNREVIEWED, Step, rank, seq_of
from driftgraph_app.streams.offline import OfflineStream
from driftgraph_app.streams.storage.records import Reading
from driftgraph_app.tables.table import Table, listed

_HISTORY_SPANS = 4_000
_EDGES_LISTED = 10


class History:
    """Deviation and surprise over the run. A long run keeps the peaks of equal spans."""

    def __init__(self) -> None:
        self.columns: dict[str, NDArray[Any]] = {}

    def extend(self, **new: NDArray[Any]) -> None:
        kept = {k: np.concatenate([self.columns.get(k, v[:0]), v]) for k, v in new.items()}
        seq = kept["seq"]
        if len(seq) > 5 * _HISTORY_SPANS:
            span = seq * _HISTORY_SPANS // seq[-1]
            ends = np.flatnonzero(np.diff(span, append=-1))
            peaks = [np.lexsort((kept[name], span))[ends] for name in ("deviation", "surprise")]
            rows = np.unique(np.concatenate([[0, len(seq) - 1], *peaks]))
            kept = {name: column[rows] for name, column in kept.items()}
        self.columns = kept


class OnlineRun:
    def __init__(
        self, model: str, params: dict[str, Any], *, keep_history: bool, explains: bool = False
    ) -> None:
        self.stream = OfflineStream(model, params, explains=explains or keep_history)
        self._history = History() if keep_history else None
        self._recorder = Recorder(self.stream) if keep_history else None
        self._low = self._high = np.empty(0)

    def split(self, block: Table) -> Iterator[Table]:
        if not self.stream.nodes:
            self.stream.start(block.columns)
            self._low = self._high = np.full(len(block.columns), np.nan)
        starts = set(self.stream.cuts(len(block)))
        if self._recorder:
            starts |= set(range(-self.last.seq % STEP, len(block), STEP))
        return (block.take(slice(a, b)) for a, b in pairwise([*sorted(starts), len(block)]))

    @property
    def last(self) -> Reading:
        return self.stream.replica.last

    def advance(self, part: Table) -> list[str]:
        """Apply the rows, and give a line for each alert and each step of an incident."""
        readings, alerts, steps = self.stream.advance(part.values, part.time_values())
        self._low = np.fmin(self._low, np.fmin.reduce(part.values))
        self._high = np.fmax(self._high, np.fmax.reduce(part.values))
        if self._history:
            self._history.extend(
                seq=np.arange(readings.start, readings.seq) + 1,
                time=np.array(readings.block.times or [None] * len(part), dtype=object),
                deviation=readings.block.rows[:, 0],
                surprise=readings.block.rows[:, 1],
            )
        if self._recorder:
            self._recorder.record(alerts)
        return list(_news(steps, iter(alerts)))

    def warnings(self) -> list[str]:
        nodes = self.stream.nodes
        kinds = {"No values in": np.isnan(self._low), "No variation in": self._low == self._high}
        found = [
            f"{kind} {listed([nodes[j] for j in np.flatnonzero(mask)])}, so no edges there."
            for kind, mask in kinds.items()
            if mask.any()
        ]
        if (rows := self.last.seq) < 2 * len(nodes):
            found.append(f"{counted(rows, 'row')} say little about {len(nodes)} variables.")
        return found + self.stream.model.cautions_

    def summary(self) -> str:
        graph = self.stream.model.graph_
        evidence: Any = graph.evidence() if graph.p_values is not None else repeat(())
        edges = sorted(zip(graph.edges, evidence, strict=False), key=lambda e: -abs(e[0].weight))
        until = "" if self.last.time is None else f", up to {self.last.time}"
        alerts = counted(self.stream.replica.change_count, "alert")
        lines = [
            f"Tracked {counted(self.last.seq, 'sample')} of {len(graph.nodes)} variables with "
            f"{self.stream.name}{until}: {alerts}.",
            *self._incident_count(),
            *self._notes(),
            f"The last graph has {counted(len(edges), 'edge')}"
            + (". The strongest:" if len(edges) > _EDGES_LISTED else ":" if edges else "."),
        ]
        for (a, b, weight), tested in edges[:_EDGES_LISTED]:
            more = "  (p {:.1g}, 95% {:+.2f} to {:+.2f})".format(*tested) if tested else ""
            lines.append(f"  {weight:+.3f}  {a} -- {b}{more}")
        return "\n".join(lines)

    def _incident_count(self) -> list[str]:
        still = [str(key) for key, each in self.stream.incidents.items() if not each["outcome"]]
        count = counted(max(self.stream.incidents, default=0), "incident")
        return (
            [f"{count}. Still open: {', '.join(still) or 'none'}."] if self.stream.incidents else []
        )

    def _finding(self) -> str:
        """How many incidents there were, and the cause of the worst."""
        if not (incidents := self.stream.incidents.values()):
            status = self.stream.model.alert_status_
            return "There was no incident." + ("" if status.armed else f" {status.summary}")
        worst = min(incidents, key=lambda each: rank(each | UNREVIEWED))
        clear = any(cause["clear"] for cause in worst["causes"])
        told = [*self._incident_count(), f"The worst is incident {worst['id']}.", worst["summary"]]
        return " ".join(told + [worst["diagnosis"]] * clear)

    def _notes(self) -> list[str]:
        return [self.stream.model.alert_status_.summary, self.stream.model.preparation_.summary]

    def export(self, suffix: str) -> bytes:
        model, graph = self.stream.model, self.stream.model.graph_
        if suffix == ".csv":
            return exports.graphs_to_csv([graph])
        if suffix == ".graphml":
            return exports.graphs_to_graphml([graph])
        if suffix == ".npz":
            arrays: dict[str, Any] = {"nodes": graph.nodes, "seq": model.n_samples_seen_}
            arrays |= {"covariance": model.covariance_, "matrix": model.matrix_}
            return exports.to_npz(arrays | {"adjacency": graph.adjacency})
        run: dict[str, Any] = {
            "seq": model.n_samples_seen_,
            "time": self.last.time,
            "changes": list(self.stream.alerts),
        }
        run["incidents"] = list(self.stream.incidents.values())
        run["alert_status"] = model.alert_status_.to_dict()
        return orjson.dumps(graph.to_node_link() | run, option=orjson.OPT_SERIALIZE_NUMPY)

    def report(self, title: str) -> bytes:
        from driftgraph_app.reports.html import track_report

        assert self._history and self._recorder
        history = {name: column.tolist() for name, column in self._history.columns.items()}
        if not any(time is not None for time in history["time"]):
            del history["time"]
        opened = self._recorder.opened()
        alerts = [
            opened.get((alert["seq"], alert["incident"]), alert) for alert in self.stream.alerts
        ]
        graph = self.stream.model.graph_
        said = self._notes(), self.warnings(), self._finding()
        return track_report(graph, history, alerts, title, *said).encode()


def _news(steps: list[Step], alerts: Iterator[dict[str, Any]]) -> Iterator[str]:
    """Every step but a closing comes of the next alert."""
    for incident, time, _ in steps:
        at = f"at sample {seq_of(incident)}" + ("" if time is None else f" ({time})")
        if incident.outcome:
            yield f"Incident {incident.id} closed {at}: {incident.outcome}."
            continue
        alert, verb = next(alerts), "opened" if len(incident.changes) == 1 else "goes on"
        yield f"Alert {at}, {alert['kind']}. {dated(alert)}"
        yield f"Incident {incident.id} {verb}, {incident.severity}: {listed(incident.nodes)}."
