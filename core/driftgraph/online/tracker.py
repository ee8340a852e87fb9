"""A running stream: its parts, and the calls into the compiled loop."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import InputError, StateError
from driftgraph.numerics import Array
from driftgraph.numerics.simd import LANES
from driftgraph.online.change import MAX_CHANGES, Change
from driftgraph.online.incident import Incident, IncidentLog, Raised
from driftgraph.online.kernels import loop, squares
from driftgraph.online.kernels.codes import Codes
from driftgraph.online.kernels.moments import Moments, Workspace
from driftgraph.online.kernels.parts import Part, padded
from driftgraph.online.kernels.roles import KINDS, MAX_SEEN, Descent, Stream
from driftgraph.online.kernels.shares import Wholes

_Linked = tuple[int, NDArray[np.int64]]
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
        self.changes: list[Change] = []
        self.incidents = IncidentLog()
        self.configure(kinds, params)

    def resume(self, changes: list[Change], incidents: IncidentLog) -> None:
        """Go on from this record. Incidents that the detector does not know of are closed."""
        self.changes, self.incidents = changes, incidents
        incidents.accept_all_but(self.stream.detector.open_incidents(), int(self.stream.seen))

    def configure(self, kinds: dict[str, str], params: dict[str, Any]) -> None:
        """Take these parameters. A part of a new kind starts afresh, unless it extends the old."""
        if params.get("prepare", False) != ("evidence" in kinds):
            raise StateError("the stored state is damaged: its parts do not fit its parameters")
        classes = _ALWAYS | ({"descent": Descent} if params["method"] == "gradient" else {})
        classes |= {r: KINDS[r][kinds[r]] for r in KINDS if r != "evidence" or r in kinds}
        stream, before, self.parts = self.stream, self.parts, {"stream": self.stream}
        for role, kind in classes.items():
            old = before.get(role)
            part = self.parts[role] = old if type(old) is kind else kind(len(self.nodes))
            if old is not None and old is not part and issubclass(kind, type(old)):
                part.take_over(old)
            setattr(stream, role, part)
            part.configure(params)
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
        self.resume(self.changes, self.incidents)
        squares.take(self)

    def link(self) -> _Linked:
        skipped = () if self.stream.model.by_gradient else _GRADIENT_METHODS
        self._linked = _link(self.stream, self.parts.values(), skipped)
        return self._linked

    def advance(self, values: Array, times: Array | None = None) -> tuple[Array, Raised]:
        values = np.ascontiguousarray(values, dtype=np.float64)
        n, d = values.shape
        if d != len(self.nodes):
            raise InputError(f"the data has {d} columns, but the model has {len(self.nodes)}")
        times = _NO_TIMES if times is None else np.ascontiguousarray(times, dtype=np.float64)
        if len(times) not in (0, n):
            raise InputError(f"there are {len(times)} times for {n} rows")
        if self.stream.seen + n <= self._quiet_until or not n:
            return self._run(values, times)
        changes = Raised()
        readings, shares, done = np.empty((n, 3)), self.stream.shares, 0
        while done < n:
            rows = slice(done, done + shares.keep(values[done:], int(self.stream.seen)))
            readings[rows], raised = self._run(values[rows], times[rows])
            changes.add(raised, raised.incidents)
            done = rows.stop
            if shares.look(int(self.stream.seen)):  # What was learned is of the total's making.
                self.stream.evidence.reset()
                self.stream.model.settled = 0
                squares.take(self)
        self._quiet_until = shares.quiet_until(int(self.stream.seen))
        return readings, changes

    def _run(self, values: Array, times: Array) -> tuple[Array, Raised]:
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
                report = stream.detector.report(stream, self.nodes)
                alerts, incidents = self.incidents.take(report, int(stream.seen))
                changes.add(alerts, incidents)
                self.changes = [*self.changes, *alerts][-MAX_CHANGES:]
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

    def restore(self, fields: dict[str, int], state: Array) -> None:
        """Take these numbers, unless no stream could have reached them: a checksum is no proof.

        No kernel may take an index or a loop's length from a field that is not checked.
        """
        if sum(fields.values()) != len(state):
            raise StateError("the stored state is damaged: its size does not fit its header")
        stored = {role: part.stored() for role, part in self.parts.items()}
        for path, size in fields.items():
            role, _, name = path.partition(".")
            values = stored[role][name]
            if not 0 <= size <= len(values):
                raise StateError("the stored state is damaged: its size does not fit its nodes")
            values[:size], state = state[:size], state[size:]
        seen = self.stream.seen
        counted = seen.is_integer() and seen <= MAX_SEEN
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
