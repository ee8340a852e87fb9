"""The estimator that every online model extends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.arrays import align_columns, default_names
from driftgraph.directed import DirectedGraph
from driftgraph.errors import DataWarning, InputError, ParameterError, StateError, warn
from driftgraph.graph import Graph
from driftgraph.numerics import Array
from driftgraph.online.change import AlertStatus, Change
from driftgraph.online.detectors.detector import IncidentDetector
from driftgraph.online.evidence.edges import EdgeTests
from driftgraph.online.feeding import Feeder
from driftgraph.online.incident import Incident, Raised
from driftgraph.online.kernels.parts import upper_triangle
from driftgraph.online.kernels.roles import Model
from driftgraph.online.membership import stretches
from driftgraph.online.modes import Modes
from driftgraph.online.nodes import by_name
from driftgraph.online.params import FIXED_PARAMS, Parameters
from driftgraph.online.preparations.forecast import Forecast
from driftgraph.online.samples import (
    FIRST_WORD,
    check_nodes,
    check_roles,
    check_samples,
    is_plain_sample,
    number_words,
    read_batch,
)
from driftgraph.online.stored import codec
from driftgraph.online.stored.params import stored_params
from driftgraph.online.tracker import Trace, Tracker
from driftgraph.parameters import check_known
from driftgraph.prepare.codes import code_cautions, is_code
from driftgraph.prepare.record import PreparationRecord, steps_taken
from driftgraph.prepare.shares import describe_clr
from driftgraph.prepare.symmetric import refuse_matrix
from driftgraph.prepare.transforms import apply_transform

MODELS: dict[str, type[OnlineModel]] = {}


class OnlineModel(Parameters):
    """A graph that follows a stream of samples. NaN is a missing value.

    Parameters
    ----------
    forgetting : γ from 0 to 1. The covariance remembers about 1 / (1 − γ) samples.
    predict_steps, correct_steps : steps on the predicted objective, then on the true one.
    method : "coordinate" (a step is a sweep) or "gradient" (a proximal gradient step).
    step_size : for "gradient"; None backtracks.
    center : whether to subtract the moving mean.
    standardize : whether to work on correlations, so that units never change the graph.
    transform : None, "log", "diff", "log_return" or "clr".
    false_alarm_interval : the expected number of samples between false alarms; None for no alerts.
    alert_kinds : "all", or a list of "edge", "relation", "level", "variance", "stuck", "silent".
    new_nodes : "add" lets an unknown name join the stream, and takes an absent one as missing.
    expire_after : the samples of silence after which a named node is removed; None for never.
    missing_codes : the numbers that stand for a missing value, or None. "detect" finds those
        such as -999, and so does "auto" if the stream is prepared.
    prepare : whether to take out each variable's own past, rank what is left, and test the edges.
        "auto" does, except in the paper's variants that need the data as it is.
    fdr : the share of the edges that may be false.
    memory : the rows behind the graph; "auto" is max(200, 5d), or follows a given `forgetting`.
    lags : how many samples back to look for directed edges, which are in `lagged_graph_`.
    mode : the variable that names the operating mode. Each value has its own baseline and graph.
    context : names, or patterns with *, of variables that explain the others and never alert.
    """

    name: ClassVar[str]
    tracked: ClassVar[type[Model]]

    _modes: Modes | None = None
    _named = False
    _feeder: Feeder

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            MODELS[cls.name] = cls

    def _adjacency(self, matrix: Array) -> Array:
        """The edge weights that the tracked matrix stands for; the diagonal is ignored."""
        return matrix

    def _loss(self, matrix: Array, working: Array, unit: Array) -> float:
        """The smooth part of the objective, for data that was divided by `unit`."""
        raise NotImplementedError

    def start(self, nodes: Sequence[str]) -> Self:
        """Forget everything, and begin a stream of these variables."""
        self._modes, self._named, self._feeder = self._new_modes(nodes), True, Feeder()
        return self

    def _new_modes(self, nodes: Sequence[str]) -> Modes:
        kinds = {"preparation": "transform", "model": self.tracked.name}
        resolved = self._resolved(len(nodes))
        check_roles(nodes := check_nodes(nodes), resolved)
        return Modes(Tracker(nodes, self._kinds(kinds, resolved), resolved))

    def _kinds(self, kinds: dict[str, str], resolved: dict[str, Any]) -> dict[str, str]:
        """The parts that a stream of these `kinds` needs for these parameters."""
        kinds = {role: kind for role, kind in kinds.items() if role != "evidence"}
        if resolved["prepare"] or (resolved["false_alarm_interval"] and resolved["alert_kinds"]):
            kinds["preparation"] = Forecast.name
        kinds["detector"] = IncidentDetector.name
        return kinds | {"evidence": EdgeTests.name} if resolved["prepare"] else kinds

    def advance(self, values: Array, times: Array | None = None) -> Trace:
        """Take in (n, d) rows that `check_samples` has passed, with no checks and no warnings.

        `times` are in seconds, and NaN where a row has none.
        """
        readings, changes = self.advance_by_rows(values, times)
        deviation, surprise, edges = readings.T.copy()
        return Trace(deviation, surprise, edges.astype(np.int64), changes)

    def advance_by_rows(self, values: Array, times: Array | None = None) -> tuple[Array, Raised]:
        """`advance`, with each sample's deviation, surprise and edge count as a row of a table."""
        return self._started.advance(values, times)

    def check_modes(self, values: Array, names: Sequence[str] | None = None) -> None:
        """Refuse rows, of the nodes or of these `names`, that would bring too many modes."""
        if self.mode is not None:
            self._started.check(values, names or self._running.nodes)

    def pin_baseline(self) -> Self:
        """Take the stream as it is now for normal, so that slow drift becomes an incident.

        Open incidents are accepted, and no later one is until it is pinned again or unpinned.
        """
        return self._pin(True)

    def unpin_baseline(self) -> Self:
        return self._pin(False)

    def _pin(self, pinned: bool) -> Self:
        for tracker in self._started.trackers:
            tracker.detector.pin(pinned)
        self._started.close_forgotten()
        return self

    def hold_learning(self, nodes: Sequence[str] | None = None) -> Self:
        """From now on the baseline learns nothing from these nodes, or from any; `[]` ends that.

        Incidents still open and recover, but none is accepted as the new normal meanwhile.
        """
        held = True if nodes is None else np.isin(self._running.nodes, list(nodes))
        self._running.detector.signals.frozen[:] = held
        return self

    def fit(self, X: Any, y: Any = None, *, times: Any = None) -> Self:
        """Forget everything, then take in the rows of `X` in order.

        `times`, or a frame's time index, shows the preparation where the gaps are.
        """
        X, words = number_words(X, self.mode)
        values, names, times = read_batch(X, times, whole=True)
        if len(values) == 0:
            raise InputError("the data has no rows")
        if self._resolved(0)["prepare"]:
            refuse_matrix(values)
        self._begin(values, names, times, final=True)._started.words = words
        for caution in self.cautions_:
            if "common factor" in caution:
                warn(caution, DataWarning)
        return self

    def partial_fit(self, X: Any, y: Any = None, *, times: Any = None) -> Self:
        """Take in one sample (d,) or many (n, d). How rows in order are split never matters."""
        if self.mode is None:
            return self._take(X, times)
        X, words = number_words(X, self.mode)
        modes = self._take(X, times)._started
        modes.words = words | modes.words
        return self

    def _take(self, X: Any, times: Any) -> Self:
        if (modes := self._modes) is None:
            return self._begin(*read_batch(X, times, whole=False), final=False)
        tracker, changing = modes.current, self.new_nodes == "add" or self.expire_after
        if (
            times is None
            and not changing
            and is_plain_sample(X, self.transform, len(tracker.nodes))
        ):
            values = X.reshape(1, -1)
        else:
            values, names, times = read_batch(X, times, whole=False, after=tracker.last_time)
            if changing:
                return self._follow_nodes(values, names, times)
            values = self._checked(values, names)
            self._feeder.report_gaps(values, tracker)
        self.check_modes(values)
        self._feeder.feed(modes, values, times, final=False)
        return self

    def _begin(
        self, values: Array, names: list[str] | None, times: Array | None, final: bool
    ) -> Self:
        if names and (self.new_nodes == "add" or self.expire_after):
            fresh = type(self)(**self.get_params()).start([] if self.new_nodes == "add" else names)
            vars(self).update(vars(fresh._follow_nodes(values, names, times)))
            return self
        modes, feeder = self._new_modes(names or default_names(values.shape[1])), Feeder()
        check_samples(values, self.transform, modes.current.nodes, self.missing_codes)
        modes.check(values, modes.current.nodes)
        feeder.report_gaps(values, modes.current)
        feeder.feed(modes, values, times, final)
        self._modes, self._named, self._feeder = modes, names is not None, feeder
        return self

    def _follow_nodes(self, values: Array, names: list[str] | None, times: Array | None) -> Self:
        """Take in the rows a stretch at a time, between which nodes join and expire."""
        named = bool(names and self._named)
        if not (names and named and self.new_nodes == "add"):
            values, names = self._checked(values, names), self._running.nodes
        check_nodes(list({*names, *self._running.nodes}))
        check_samples(values, self.transform, names, self.missing_codes)
        self.check_modes(values, names)
        # Samples without names could not go on after a node has left.
        place = self.nodes_, self.n_samples_seen_, self.expire_after if named else None
        for nodes, span in stretches(values, names, *place, lambda: self.silence_):
            if nodes != self._running.nodes:
                self.set_nodes(nodes)
            if len(rows := by_name(values[span], names, nodes)):
                stamps = None if times is None else times[span]
                self._feeder.feed(self._started, rows, stamps, final=False)
        return self

    def set_nodes(self, nodes: Sequence[str]) -> Self:
        """Go on with these variables. Those that stay keep their state; new ones start empty."""
        nodes, old = check_nodes(nodes), self._running
        params = self._resized(old.params, len(nodes))
        if not old.nodes:
            check_roles(nodes, params)
        self._started.set_nodes(nodes, params)
        self._named = True
        return self

    def expired_nodes(self) -> list[str]:
        """Those that have been silent for `expire_after` samples."""
        limit = self.expire_after or np.inf
        return [self._running.nodes[i] for i in np.flatnonzero(self.silence_ >= limit)]

    def _checked(self, values: Array, names: list[str] | None) -> Array:
        nodes = self._running.nodes
        values = align_columns(values, names if self._named else None, nodes)
        check_samples(values, self.transform, nodes, self.missing_codes)
        return values

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the mean unpenalised loss of the current matrix on `X`, which is not learned from.

        For `OnlineGGM` that is the mean log-likelihood. Isolated variables are left out.
        """
        active = self._running.stream.moments.varying()
        values = self._checked(*read_batch(X, None, whole=False)[:2])
        values = np.where(is_code(values, self._running.stream.codes.code), np.nan, values)
        values = apply_transform(values, self.transform)
        present = ~np.isnan(values[:, active])
        if not present.any():
            raise InputError("there is nothing to score: no variable that varies has a value")
        variances = np.diagonal(self.covariance_)[active]
        unit = np.sqrt(variances) if self.standardize else np.ones_like(variances)
        centred = np.where(present, (values - self.location_)[:, active] / unit, 0.0)
        pairs = present.T @ present.astype(float)
        # A pair that never occurs together in X counts as it does in the model.
        learned = self.covariance_[np.ix_(active, active)] / unit / unit[:, None]
        working = np.divide(centred.T @ centred, pairs, out=learned, where=pairs > 0)
        return -float(self._loss(self.matrix_[np.ix_(active, active)], working, unit))

    def set_params(self, **params: Any) -> Self:
        """Change parameters. On a started model they are checked, and all or none are applied."""
        check_known(type(self).__name__, params, self.get_params())
        if self._modes is not None:
            type(self)(**self.get_params() | params).check_params()
            changed = {k: v for k, v in params.items() if v != getattr(self, k)}
            resolved = self._revised(self._running.params, changed, self.n_features_in_)
            for name in FIXED_PARAMS:
                if name in changed:
                    raise ParameterError(
                        f"{name} cannot change once a stream has started; begin a new one, "
                        "for instance from sklearn.base.clone(model)"
                    )
            if changed.keys() & {"mode", "context"}:
                check_roles(self.nodes_, resolved)
            self._modes.configure(self._kinds(self._running.kinds, resolved), resolved)
        vars(self).update(params)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if self._modes is not None and name in self.get_params():
            self.set_params(**{name: value})
        else:
            super().__setattr__(name, value)

    def __sklearn_is_fitted__(self) -> bool:
        return self._modes is not None

    @property
    def _running(self) -> Tracker:
        return self._started.current

    @property
    def _started(self) -> Modes:
        if self._modes is None:
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"this {type(self).__name__} has no samples yet: call partial_fit")
        return self._modes

    @property
    def _tested(self) -> EdgeTests | None:
        return cast(EdgeTests | None, self._running.parts.get("evidence"))

    @property
    def n_samples_seen_(self) -> int:
        return self._running.seq

    @property
    def n_features_in_(self) -> int:
        return len(self._running.nodes)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        nodes = self._running.nodes
        if not self._named:
            raise AttributeError("feature_names_in_ is only there if the data had column names")
        return np.array(nodes, dtype=object)

    @property
    def nodes_(self) -> list[str]:
        return list(self._running.nodes)

    @property
    def silence_(self) -> Array:
        """For each node, the samples since its last value or code. Empty samples do not count."""
        stream = self._running.stream
        return np.fmin(stream.moments.silence, stream.codes.since)

    @property
    def params_(self) -> dict[str, Any]:
        """The parameters in force, with every "auto" resolved."""
        return dict(self._running.params)

    @property
    def preparation_(self) -> PreparationRecord:
        """What is done to each variable. Its `summary` is one line."""
        nodes, stream = self._running.nodes, self._running.stream
        if not stream.prepared:
            counts = stream.codes.counts
            return PreparationRecord((n, steps_taken(codes=counts(i))) for i, n in enumerate(nodes))
        record = cast(Forecast, stream.preparation).record(nodes, stream.codes)
        if shares := stream.shares.found():
            record.remarks = (describe_clr(shares, nodes),)
        return record

    @property
    def cautions_(self) -> list[str]:
        """What to know before believing the graph."""
        nodes, counts = self._running.nodes, self._running.stream.codes.counts
        said = code_cautions({node: counts(i) for i, node in enumerate(nodes)})
        return said + self._tested.cautions() if self._tested else said

    @property
    def location_(self) -> Array:
        """The moving mean after the transform; zero with `center=False`."""
        return self._running.stream.moments.mean.copy()

    @property
    def covariance_(self) -> Array:
        """The moving covariance, in the data's units after the transform."""
        return self._running.stream.moments.covariance

    @property
    def forecast_covariance_(self) -> Array:
        """Of the next sample, given those so far. Unprepared, it is `covariance_`."""
        if not (self._tested and self._running.nodes):
            return self.covariance_
        early = self._running.stream.preparation.scale**2
        return self._tested.forecast_covariance(np.where(early, early, self.covariance_.diagonal()))

    @property
    def matrix_(self) -> Array:
        """The tracked S."""
        return self._running.stream.model.estimate

    @property
    def graph_(self) -> Graph:
        return self._graph(self._running)

    @property
    def mode_graphs_(self) -> dict[str | float, Graph]:
        """The graph of each mode that has been seen, the current one first."""
        modes = self._started
        seen = (each for each in modes.trackers if not np.isnan(each.stream.mode))
        return {modes.name_of(tracker): self._graph(tracker) for tracker in seen}

    def _graph(self, tracker: Tracker) -> Graph:
        matrix, tested = tracker.stream.model.estimate, tracker.parts.get("evidence")
        if tracker.nodes and isinstance(tested, EdgeTests):
            return tested.graph(matrix, tracker.nodes, {"model": self.name})
        return Graph(tracker.nodes, self._adjacency(matrix), {"model": self.name})

    @property
    def lagged_graph_(self) -> DirectedGraph:
        """The edges from one variable's past to another, each at its strongest lag."""
        if not ((tested := self._tested) and tested.lagged):
            raise AttributeError("lagged_graph_ is only there with lags of 1 or more")
        return tested.lags.graph(tested.correlations, tested.fdr, self.nodes_, {"model": self.name})

    @property
    def changes_(self) -> list[Change]:
        """The last 100 alerts, oldest first."""
        return list(self._started.changes)

    @property
    def incidents_(self) -> list[Incident]:
        """The last 100 incidents, oldest first. One that is open is never dropped."""
        return list(self._started.incidents.by_id.values())

    @property
    def alert_status_(self) -> AlertStatus:
        """Whether alerts are armed, and if not, why."""
        tracker = self._running
        status = tracker.detector.status(tracker.stream, tracker.nodes)
        if status.armed or not tracker.detector.kinds or np.isnan(tracker.stream.mode):
            return status
        mode = self._started.name_of(tracker)
        # A word that was given as its number cannot be told back.
        told = "as it is now" if isinstance(mode, int) and mode >= FIRST_WORD else mode
        return replace(status, reason=f"{status.reason}, while {self.mode} is {told}")

    @property
    def baseline_pinned_(self) -> bool:
        return bool(self._running.detector.signals.pinned)

    @property
    def held_nodes_(self) -> list[str]:
        """Those of `hold_learning`."""
        tracker = self._running
        return [tracker.nodes[i] for i in np.flatnonzero(tracker.detector.signals.frozen)]

    def weights(self) -> Array:
        """The edge weights, in the order of `np.triu_indices(d, 1)`."""
        if self._tested:
            return self._tested.weights.copy()
        adjacency = self._adjacency(self.matrix_)
        return adjacency[upper_triangle(len(adjacency), True)]

    def edge_evidence(self) -> Array | None:
        """A row of p-value, low and high for each non-zero of `weights`; None if not tested."""
        return self._tested.intervals() if self._tested else None

    def footprint(self) -> tuple[int, float]:
        """The bytes that the state takes in memory, and roughly the multiplications of a sample."""
        parts = (part for tracker in self._started.trackers for part in tracker.parts.values())
        return sum(part.nbytes for part in parts), self._running.work_per_sample()

    def optimality_gap(self) -> float:
        """How far one more coordinate sweep would move the matrix, relative to its size."""
        return self._running.optimality_gap()

    def plot(self, **options: Any) -> Any:
        """A Plotly figure of the current graph."""
        from driftgraph.plot import plot_model

        return plot_model(self, **options)

    def to_bytes(self) -> bytes:
        """Everything that `from_bytes` needs to go on exactly as this model would."""
        modes, tracker = self._started, self._running
        fields = modes.stored()
        stored = codec.Stored(
            self.name,
            self.get_params(),
            tracker.params,
            tracker.nodes,
            self._named,
            modes.changes,
            modes.incidents,
            tracker.kinds,
            {name: len(values) for name, values in fields.items()},
            np.concatenate(list(fields.values())),
            sorted(modes.words.items()),
        )
        return codec.encode(stored)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_modes"}
        return state | ({"_tracker": self.to_bytes()} if self._modes else {})

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(stored_params(self.name, attributes))
        if "_notices" in attributes:  # Its name in version 1.
            self._feeder = vars(self).pop("_notices")
        if stored := vars(self).pop("_tracker", None):
            self._modes = from_bytes(stored)._modes


def from_bytes(data: bytes) -> OnlineModel:
    """The model that `to_bytes` stored."""
    stored = codec.decode(data)
    try:
        kind = MODELS[stored.model]
        model = kind(**stored_params(stored.model, stored.params))
        model.check_params()
        in_force = stored_params(stored.model, {"prepare": False} | stored.resolved)
        resolved = kind(**in_force)._resolved(len(stored.nodes))
        kinds = stored.kinds if "detector" in stored.kinds else model._kinds(stored.kinds, resolved)
        modes = Modes(Tracker(check_nodes(stored.nodes), kinds, resolved))
        modes.restore(stored.fields, stored.state)
    except (InputError, KeyError, TypeError, AttributeError) as error:
        raise StateError(f"the stored state is of no model known here: {error}") from error
    modes.changes, modes.incidents = stored.changes, stored.incidents
    modes.words = dict(stored.words)
    modes.close_forgotten()
    model._modes, model._named, model._feeder = modes, bool(stored.named), Feeder()
    with np.errstate(all="ignore"):
        if not np.isfinite(model.weights()).all():
            raise StateError("the stored state is damaged: its matrix gives no graph")
    return model
