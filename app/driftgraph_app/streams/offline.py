"""A stream with no store, for `track` and `backtest`. The service's own replica runs its model."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from driftgraph import InputError, online
from driftgraph.parameters import check_known
from driftgraph_app.streams import causes
from driftgraph_app.streams.incidents import Record, Step, after_steps
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import (
    Definition,
    Matrix,
    Position,
    Reading,
    Readings,
    Snapshot,
    Summary,
    TimedRows,
    join_blocks,
)
from driftgraph_app.streams.wording import worded
from driftgraph_app.times import Time

MAX_KEPT = 10_000
# Enough for an incident's causes, and for the rows around an alert.
_KEPT_ROWS = 2 * causes.MOST_ROWS
# Rows times d squared in one call of the compiled loop, which Ctrl-C cannot interrupt.
_WORK_PER_CALL = 4_000_000


class OfflineStream:
    """It keeps its last 10,000 `alerts` and `incidents`. Those get causes if it `explains`."""

    def __init__(self, model: str, params: dict[str, Any], *, explains: bool = False) -> None:
        check_known(model, params, online.MODELS[model]().get_params())
        self.name, self.model = model, online.MODELS[model](**params)
        self.model.check_params()
        self.nodes: list[str] = []
        self.alerts: deque[Record] = deque(maxlen=MAX_KEPT)
        self.incidents: dict[int, Record] = {}
        self._explains = explains
        self._blocks: deque[tuple[int, TimedRows]] = deque()  # Each with the sample before it.

    def start(self, nodes: list[str]) -> None:
        if len(nodes) < 2:
            raise InputError(f"a graph needs two variables or more, and there is only {nodes[0]!r}")
        nothing = Summary(Reading(0, None, 0.0, 0.0, 0), 0, 0.0, {})
        start = Snapshot(Position(0, 1), b"", self.model.start(nodes).to_bytes(), nothing)
        self.replica = Replica(Definition(self.name, "", self.name, nodes, ""), start)
        self.model, self.nodes = self.replica.model, nodes

    def cuts(self, rows: int) -> range:
        """Where to cut so many rows for `advance`."""
        return range(0, rows, max(1, _WORK_PER_CALL // len(self.nodes) ** 2))

    def advance(
        self, rows: Matrix, times: Sequence[Time] | None
    ) -> tuple[Readings, list[Record], list[Step]]:
        """The rows' readings and alerts, and the steps that incidents took in them."""
        replica, block, seen = self.replica, TimedRows(rows.copy(), times), self.replica.last.seq
        online.check_samples(rows, self.model.transform, self.nodes, self.model.missing_codes)
        readings = replica.apply_quickly(block, replica.position.after(block), b"")
        changes, steps = replica.changes, replica.unsaved_steps()
        replica.forget_saved(replica.position)
        self._blocks.append((seen, block))
        while len(self._blocks) > 1 and self._blocks[1][0] <= seen - _KEPT_ROWS:
            self._blocks.popleft()
        onsets = (self.recent(each["since"], each["since"]) for each in changes if each["since"])
        began = {each.first_seq: each.times[0] for each in onsets if each.times}
        alerts = [worded(change, began, self.nodes) for change in changes]
        self.alerts += alerts
        touched = after_steps(self.incidents, steps, began, self.nodes)
        self.incidents |= touched
        if self._explains:
            self._explain({*touched, *replica.open_incidents()})
        if len(self.incidents) > MAX_KEPT:
            closed = [key for key, each in self.incidents.items() if each["outcome"]]
            for key in closed[: len(self.incidents) - MAX_KEPT]:
                del self.incidents[key]
        return readings, alerts, steps

    def recent(self, first: int, last: int) -> causes.Stretch:
        """These samples, as far as they are kept."""
        kept = [(at, b) for at, b in self._blocks if first <= at + len(b.rows) and at < last]
        kept = kept or [self._blocks[0]]
        rows, times = join_blocks(
            [b.part(max(first - 1 - at, 0), max(last - at, 0)) for at, b in kept]
        )
        return causes.Stretch(self.nodes, rows, times, max(first, kept[0][0] + 1))

    def _explain(self, keys: set[int]) -> None:
        for record in (self.incidents[key] for key in keys):
            wanted = causes.periods(record, self.replica.last.seq, len(self.nodes), _KEPT_ROWS)
            if wanted != record["periods"]:
                samples = self.recent(wanted["before"][0], wanted["during"][1])
                others, params = self.incidents.values(), self.replica.params
                record |= causes.diagnosis(record, others, wanted, samples, params)
                del record["evidence"]
