"""An online model's run over a table, in bounded memory, and what is shown of it."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from driftgraph import InputError, online
from driftgraph.online.samples import loose_seconds
from driftgraph.parameters import check_known
from driftgraph_app.cli.output import counted
from driftgraph_app.cli.recorder import STEP, Recorder
from driftgraph_app.reports import exports
from driftgraph_app.reports.incident import dated
from driftgraph_app.streams.incidents import Record, Step, after_steps, seq_of
from driftgraph_app.streams.wording import worded
from driftgraph_app.tables.table import Table, listed

MAX_KEPT_ALERTS = 10_000
# As far back as an alert's start is dated.
_KEPT_TIMES = 2_000
_HISTORY_SPANS = 4_000
# Rows times d squared in one call of the compiled loop, which Ctrl-C cannot interrupt.
_WORK_PER_CALL = 4_000_000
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
    def __init__(self, model: str, params: dict[str, Any], *, keep_history: bool) -> None:
        check_known(model, params, online.MODELS[model]().get_params())
        self._name, self._model = model, online.MODELS[model](**params)
        self._model.check_params()
        self._history = History() if keep_history else None
        self._recorder = Recorder(self._model) if keep_history else None
        self._alerts: deque[dict[str, Any]] = deque(maxlen=MAX_KEPT_ALERTS)
        self._incidents: dict[int, Record] = {}
        self._nodes: list[str] = []
        self._low = self._high = np.empty(0)
        self._last_time: Any = None
        self._times: list[Any] = []
        self._alert_count = self.edges = 0

    def split(self, block: Table) -> Iterator[Table]:
        size = max(1, _WORK_PER_CALL // len(block.columns) ** 2)
        starts = set(range(0, len(block), size))
        if self._recorder:
            seen = self._model.n_samples_seen_ if self._nodes else 0
            starts |= set(range(-seen % STEP, len(block), STEP))
        return (block.take(slice(a, b)) for a, b in pairwise([*sorted(starts), len(block)]))

    def advance(self, part: Table) -> list[str]:
        """Apply the rows, and give a line for each alert and each step of an incident."""
        if not self._nodes:
            self._start(part.columns)
        codes = self._model.missing_codes
        online.check_samples(part.values, self._model.transform, self._nodes, codes)
        seen = self._model.n_samples_seen_
        given = part.time_values()
        trace = self._model.advance(part.values, loose_seconds(given))
        times = self._times + (given or [None] * len(part))
        self._times = times[-_KEPT_TIMES:]
        self._low = np.fmin(self._low, np.fmin.reduce(part.values))
        self._high = np.fmax(self._high, np.fmax.reduce(part.values))
        self.edges, self._last_time = int(trace.edges[-1]), times[-1]
        if self._history:
            self._history.extend(
                seq=np.arange(seen + 1, seen + len(part) + 1),
                time=np.array(times[-len(part) :], dtype=object),
                deviation=trace.deviation,
                surprise=trace.surprise,
            )
        by_seq = (
            dict(enumerate(times, seen + len(part) - len(times) + 1)) if trace.incidents else {}
        )
        alerts = [
            worded(c.to_dict(), by_seq, self._nodes) | {"time": by_seq.get(c.seq)}
            for c in trace.changes
        ]
        self._alerts += alerts
        self._alert_count += len(alerts)
        if self._recorder:
            self._recorder.record(part, alerts)
        steps = [Step(each, by_seq[seq_of(each)]) for each in trace.incidents]
        self._incidents |= after_steps(self._incidents, steps, by_seq, self._nodes)
        if len(self._incidents) > MAX_KEPT_ALERTS:
            closed = [key for key, each in self._incidents.items() if each["outcome"]]
            for key in closed[: len(self._incidents) - MAX_KEPT_ALERTS]:
                del self._incidents[key]
        return list(_news(steps, iter(alerts)))

    def _start(self, nodes: list[str]) -> None:
        if len(nodes) < 2:
            raise InputError(f"a graph needs two variables or more, and there is only {nodes[0]!r}")
        self._model.start(nodes)
        self._nodes = nodes
        self._low = self._high = np.full(len(nodes), np.nan)

    def warnings(self) -> list[str]:
        kinds = {"No values in": np.isnan(self._low), "No variation in": self._low == self._high}
        found = [
            f"{kind} {listed([self._nodes[j] for j in np.flatnonzero(mask)])}, so no edges there."
            for kind, mask in kinds.items()
            if mask.any()
        ]
        if (rows := self._model.n_samples_seen_) < 2 * len(self._nodes):
            found.append(f"{counted(rows, 'row')} say little about {len(self._nodes)} variables.")
        return found + self._model.cautions_

    def summary(self) -> str:
        graph = self._model.graph_
        evidence: Any = graph.evidence() if graph.p_values is not None else repeat(())
        edges = sorted(zip(graph.edges, evidence, strict=False), key=lambda e: -abs(e[0].weight))
        until = "" if self._last_time is None else f", up to {self._last_time}"
        lines = [
            f"Tracked {counted(self._model.n_samples_seen_, 'sample')} of {len(self._nodes)} "
            f"variables with {self._name}{until}: {counted(self._alert_count, 'alert')}.",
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
        still = [str(key) for key, each in self._incidents.items() if not each["outcome"]]
        count = counted(max(self._incidents, default=0), "incident")
        return [f"{count}. Still open: {', '.join(still) or 'none'}."] if self._incidents else []

    def _notes(self) -> list[str]:
        return [self._model.alert_status_.summary, self._model.preparation_.summary]

    def export(self, suffix: str) -> bytes:
        model, graph = self._model, self._model.graph_
        if suffix == ".csv":
            return exports.graphs_to_csv([graph])
        if suffix == ".graphml":
            return exports.graphs_to_graphml([graph])
        if suffix == ".npz":
            arrays: dict[str, Any] = {"nodes": graph.nodes, "seq": model.n_samples_seen_}
            arrays |= {"covariance": model.covariance_, "matrix": model.matrix_}
            return exports.to_npz(arrays | {"adjacency": graph.adjacency})
        run = {"seq": model.n_samples_seen_, "time": self._last_time, "changes": list(self._alerts)}
        run["incidents"] = list(self._incidents.values())
        run["alert_status"] = model.alert_status_.to_dict()
        return orjson.dumps(graph.to_node_link() | run, option=orjson.OPT_SERIALIZE_NUMPY)

    def report(self, title: str) -> bytes:
        from driftgraph_app.reports.html import track_report

        assert self._history and self._recorder
        history = {name: column.tolist() for name, column in self._history.columns.items()}
        if not any(time is not None for time in history["time"]):
            del history["time"]
        opened = self._recorder.opened()
        alerts = [opened.get((alert["seq"], alert["incident"]), alert) for alert in self._alerts]
        graph = self._model.graph_
        return track_report(graph, history, alerts, title, self._notes(), self.warnings()).encode()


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
