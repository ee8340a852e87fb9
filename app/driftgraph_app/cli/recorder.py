"""Keeps what a report needs to open a run's last alerts: the rows and graphs around each."""

from collections import deque
from typing import Any

import numpy as np

from driftgraph_app.reports import incident
from driftgraph_app.streams.offline import OfflineStream

# Rows between the graphs that are kept, and the alerts that a report opens.
STEP, MOST_OPENED = 50, 50
_REACH = incident.BEFORE + incident.LONGEST + incident.AFTER + STEP


class Recorder:
    def __init__(self, stream: OfflineStream) -> None:
        self._stream = stream
        self._graphs: deque[tuple[int, Any, Any]] = deque(maxlen=_REACH // STEP)
        self._waiting: deque[dict[str, Any]] = deque()
        self._opened: deque[dict[str, Any]] = deque(maxlen=MOST_OPENED)

    def record(self, alerts: list[dict[str, Any]]) -> None:
        """After the model has taken some rows, which do not run past a multiple of STEP."""
        self._waiting += alerts
        seen = self._stream.model.n_samples_seen_
        if seen % STEP == 0:
            self._graphs.append(self._graph())
            while self._waiting and self._waiting[0]["seq"] + incident.AFTER <= seen:
                self._open(self._waiting.popleft())

    def opened(self) -> dict[tuple[int, int], dict[str, Any]]:
        while self._waiting:
            self._open(self._waiting.popleft())
        return {(alert["seq"], alert["incident"]): alert for alert in self._opened}

    def _graph(self) -> tuple[int, Any, Any]:
        weights = self._stream.model.weights()
        return self._stream.model.n_samples_seen_, np.flatnonzero(weights), weights[weights != 0]

    def _open(self, alert: dict[str, Any]) -> None:
        model, since = self._stream.model, incident.began(alert)
        nodes, rows, times, first = self._stream.recent(
            since - incident.BEFORE + 1, model.n_samples_seen_
        )
        series = incident.around(
            alert, nodes, rows, times, model.transform, first, model.missing_codes
        )
        earlier = [graph for graph in self._graphs if graph[0] < since]
        pairs = np.transpose(np.triu_indices(len(nodes), 1))
        graphs = [
            {
                "seq": seq,
                "edges": [
                    {"source": nodes[i], "target": nodes[j], "weight": round(weight, 4)}
                    for (i, j), weight in zip(pairs[places], weights.tolist(), strict=True)
                ],
            }
            for seq, places, weights in ([earlier[-1], self._graph()] if earlier else [])
        ]
        self._opened.append(alert | series | {"graphs": graphs})
