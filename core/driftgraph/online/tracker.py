"""A running stream: its parts, and the calls into the compiled loop."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import InputError, StateError
from driftgraph.numerics import Array
from driftgraph.numerics.simd import LANES
from driftgraph.online.baseline.context import Context, matching
from driftgraph.online.change import Change
from driftgraph.online.detectors.detector import IncidentDetector
from driftgraph.online.incident import Incident, Raised, Report
from driftgraph.online.kernels import loop, squares
from driftgraph.online.kernels.codes import Codes
from driftgraph.online.kernels.moments import Moments, Workspace
from driftgraph.online.kernels.parts import Part, padded
from driftgraph.online.kernels.roles import KINDS, MAX_SEEN, Descent, Stream
from driftgraph.online.kernels.shares import Wholes

_Linked = tuple[int, NDArray[np.int64]]
# Takes a report and its sample, and gives the alerts and the incidents as they have become.
_Record = Callable[[Report, int], tuple[list[Change], list[Incident]]]
_GRADIENT_METHODS = ("differentiate", "curve", "project")
_ALWAYS: dict[str, type[Part]]
_ALWAYS = {"codes": Codes, "shares": Wholes, "moments": Moments, "work": Workspace}
_NO_TIMES = np.empty(0)
# A whole sweep costs d³. These many columns stand for the rest, and each entry is in two.
_SAMPLED_COLUMNS = 128


class Trace(NamedTuple):
    """Each sample's temporal deviation, surprise and edge count, and the alerts raised."""

    deviation: Array
    surprise: Array
    edges: NDArray[np.int64]
    changes: Raised

    @property
    def incidents(self) -> Sequence[Incident]:
        """Each incident as it was whenever it opened, gained an alert or closed, in order."""
        return self.changes.incidents


class Tracker:
    """`kinds` names the part in each role, of which evidence is optional. `params` are resolved."""

    def __init__(self, nodes: list[str], kinds: dict[str, str], params: dict[str, Any]) -> None:
        self.nodes, self.stream, self.params = nodes, Stream(len(nodes)), params
        self.parts: dict[str, Part] = {"stream": self.stream}
        self.context = matching(params["context"], nodes)
        self.configure(kinds, params)

    @property
    def seq(self) -> int:
        """The number of its last sample, among those of all modes."""
        return int(self.stream.seen + self.stream.elsewhere)

    @property
    def last_time(self) -> float:
        return getattr(self.stream.preparation, "last_time", np.nan)

    @property
    def detector(self) -> IncidentDetector:
        return cast(IncidentDetector, self.stream.detector)

    def open_incidents(self) -> set[int]:
        return self.detector.open_incidents()

    def follow_on(self, other: Tracker) -> None:
        """Take the next sample, after those that went to the tracker of another mode."""
        self.stream.skipped = other.seq - self.seq if self.stream.seen else 0
        self.stream.elsewhere += other.seq - self.seq
        self.stream.preparation.transform.last[:] = np.nan
        self.detector.follow_on(other.detector)

    def configure(self, kinds: dict[str, str], params: dict[str, Any]) -> None:
        """Take these parameters. A part of a new kind starts afresh, unless it extends the old."""
        if params.get("prepare", False) != ("evidence" in kinds):
            raise StateError("the stored state is damaged: its parts do not fit its parameters")
        classes = _ALWAYS | ({"descent": Descent} if params["method"] == "gradient" else {})
        classes |= {r: KINDS[r][kinds[r]] for r in KINDS if r != "evidence" or r in kinds}
        context = matching(params["context"], self.nodes)
        classes |= {"context": Context} if context and kinds["preparation"] == "forecast" else {}
        is_context = np.isin(self.nodes, context)
        self.mode_column = (
            self.nodes.index(mode) if (mode := params["mode"]) in self.nodes else None
        )
        muted = is_context | (np.arange(len(self.nodes)) == self.mode_column)
        stream, before, self.parts = self.stream, self.parts, {"stream": self.stream}
        for role, kind in classes.items():
            old = before.get(role)
            part = self.parts[role] = old if type(old) is kind else kind(len(self.nodes))
            if old is not None and old is not part and issubclass(kind, type(old)):
                part.take_over(old)
            setattr(stream, role, part)
            part.configure(params | {"is_context": is_context, "muted": muted})
        if adjusting := cast(Context | None, self.parts.get("context")):
            self.detector.context, adjusting.source = adjusting, cast(Any, stream.preparation)
        if context != self.context:  # The baseline is of what another context left.
            self.context = context
            self.detector.start_afresh()
            if adjusting:
                adjusting.reset()
        stream.prepared = "evidence" in kinds
        stream.tracked = stream.evidence.correlations if stream.prepared else stream.moments
        if "descent" in classes:
            stream.descent.work = stream.work
        if any(params.get(name) != self.params.get(name) for name in ("method", "prepare")):
            self.stream.model.settled = 0
        if params["step_size"] != self.params["step_size"]:
            self.stream.model.unstable = 0
        self.kinds, self.params = kinds, params
        self._linked: _Linked | None = None
        self._quiet_until = 0.0
        squares.take(self)

    def link(self) -> _Linked:
        skipped = () if self.stream.model.by_gradient else _GRADIENT_METHODS
        self._linked = _link(self.stream, self.parts.values(), skipped)
        return self._linked

    def advance(self, values: Array, times: Array | None, record: _Record) -> tuple[Array, Raised]:
        values = np.ascontiguousarray(values, dtype=np.float64)
        n, d = values.shape
        if d != len(self.nodes):
            raise InputError(f"the data has {d} columns, but the model has {len(self.nodes)}")
        times = _NO_TIMES if times is None else np.ascontiguousarray(times, dtype=np.float64)
        if len(times) not in (0, n):
            raise InputError(f"there are {len(times)} times for {n} rows")
        if self.stream.seen + n <= self._quiet_until or not n:
            return self._run(values, times, record)
        changes = Raised()
        readings, shares, done = np.empty((n, 3)), self.stream.shares, 0
        while done < n:
            rows = slice(done, done + shares.keep(values[done:], int(self.stream.seen)))
            readings[rows], raised = self._run(values[rows], times[rows], record)
            changes.add(raised, raised.incidents)
            done = rows.stop
            if shares.look(int(self.stream.seen)):  # What was learned is of the total's making.
                self.stream.evidence.reset()
                self.stream.model.settled = 0
                squares.take(self)
        self._quiet_until = shares.quiet_until(int(self.stream.seen))
        return readings, changes

    def _run(self, values: Array, times: Array, record: _Record) -> tuple[Array, Raised]:
        stream, run, (address, matrices) = self.stream, loop.compiled(), self._linked or self.link()
        changes = Raised()
        n, d = values.shape
        readings, done, seen = np.empty((n, 3)), 0, stream.seen
        memory, unpacked = squares.NONE, False
        if d >= squares.LARGE:
            unpacked = (kept := squares.take(self)) is not None
            memory = np.zeros(len(matrices) * d * padded(d) + LANES) if kept is None else kept
        while done < n:
            score = run(address, matrices, memory, unpacked, values, times, done, readings)
            # Explaining an alert may change the stored matrices.
            done, unpacked = int(stream.seen - seen) if score else n, not score
            if score:
                changes.add(*record(stream.detector.report(stream, self.nodes), self.seq))
        if unpacked and len(memory):
            squares.keep(self, memory)
        return readings, changes

    def work_per_sample(self) -> float:
        """Roughly, in multiplications."""
        model, d = self.stream.model, len(self.nodes) + 10
        sweeps = (model.predict_steps + model.correct_steps) * (model.columns + 10)
        return d * d * (sweeps + (64 if self.stream.prepared else d))

    def stored(self) -> dict[str, Array]:
        """Views of the stored fields, under names such as "moments.mean"."""
        return {
            f"{role}.{name}": values
            for role, part in self.parts.items()
            for name, values in part.stored().items()
        }

    def restore(self, fields: dict[str, Array]) -> None:
        """Take these numbers, unless no stream could have reached them: a checksum is no proof.

        No kernel may take an index or a loop's length from a field that is not checked.
        """
        stored = {role: part.stored() for role, part in self.parts.items()}
        for path, numbers in fields.items():
            role, _, name = path.partition(".")
            values = stored[role][name]
            if len(numbers) > len(values):
                raise StateError("the stored state is damaged: its size does not fit its nodes")
            values[: len(numbers)] = numbers
        seen = self.stream.seen + self.stream.elsewhere
        counted = self.stream.seen.is_integer() and seen.is_integer() and seen <= MAX_SEEN
        if not (counted and all(part.is_sound(seen) for part in self.parts.values())):
            raise StateError("the stored state is damaged: it holds numbers that are out of range")

    def optimality_gap(self) -> float:
        if not (d := len(self.nodes)):
            return 0.0
        trial, model = Stream(d), self.stream.model
        trial.moments, trial.model = self.stream.moments.copy(), model.copy()
        trial.work, trial.model.by_gradient = Workspace(d), False
        parts, share = [trial.moments, trial.model, trial.work], 1.0
        trial.model.columns, trial.tracked = d, trial.moments
        if self.stream.prepared and not model.hollow and d > 2 * _SAMPLED_COLUMNS:
            trial.model.columns, share = _SAMPLED_COLUMNS, 2 * _SAMPLED_COLUMNS / d
        if self.stream.prepared:
            trial.evidence, trial.prepared = self.stream.evidence.copy(), True
            trial.shares, trial.tracked = self.stream.shares.copy(), trial.evidence.correlations
            parts.append(trial.evidence)
        no_samples = np.empty((0, d)), _NO_TIMES, 0, np.empty((0, 3))
        loop.compiled()(*_link(trial, parts, _GRADIENT_METHODS), squares.NONE, False, *no_samples)
        pair = np.nan_to_num([each.stored()["estimate"] for each in (model, trial.model)])
        if not pair.any():
            return 0.0
        now, better = pair / np.abs(pair).max()
        return float(np.sqrt(((now - better) ** 2).sum() / share / max(now @ now, better @ better)))


def _link(stream: Stream, parts: Collection[Part], skipped: tuple[str, ...]) -> _Linked:
    """Compile or load what the parts need, and give the loop's first two arguments."""
    for part in parts:
        part.load_methods(skipped)
    return stream.address, np.array([m for part in parts for m in part.matrices()], dtype=np.int64)
