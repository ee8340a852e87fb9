"""The estimator that every online model extends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from driftgraph.errors import (
    InputError,
    ParameterError,
    StateError,
)
from driftgraph.graph import Graph
from driftgraph.inputs import align_columns, as_matrix, default_names
from driftgraph.online import storage
from driftgraph.online.alerts import Change
from driftgraph.online.kernels import layout as at
from driftgraph.online.kernels.layout import Array
from driftgraph.online.params import FIXED_PARAMS, Parameters
from driftgraph.online.samples import check_nodes, check_samples
from driftgraph.online.tracker import Kernels, Trace, Tracker, empty_state

MODELS: dict[str, type[OnlineModel]] = {}


class OnlineModel(Parameters):
    """A graph that follows a stream of samples."""

    name: ClassVar[str]
    kernels: ClassVar[Kernels]

    _tracker: Tracker | None = None
    _named = False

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
        settings, names = self._settings(), check_nodes(nodes)
        state = empty_state(len(names), self.hollow)
        self._tracker, self._named = Tracker(names, self.kernels, settings, state, []), True
        return self

    def advance(self, values: Array) -> Trace:
        """Take in (n, d) rows that `check_samples` has passed, with no checks and no warnings."""
        return self._running.advance(values)

    def fit(self, X: Any, y: Any = None) -> Self:
        values, names = as_matrix(X)
        nodes = names or default_names(values.shape[1])
        check_samples(values, self.transform, nodes)
        self.start(nodes)._named = names is not None
        self.advance(values)
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        values, names = as_matrix(X, allow_sample=True)
        if self._tracker is None:
            nodes = names or default_names(values.shape[1])
            check_samples(values, self.transform, nodes)
            self.start(nodes)._named = names is not None
        values = align_columns(values, names, self._running.nodes)
        check_samples(values, self.transform, self._running.nodes)
        self.advance(values)
        return self

    def set_params(self, **params: Any) -> Self:
        """Change parameters. On a started model they are checked, and all or none are applied."""
        self._check_known(params)
        if self._tracker is not None:
            settings = type(self)(**self.get_params() | params)._settings()
            for name in FIXED_PARAMS:
                if name in params and params[name] != getattr(self, name):
                    raise ParameterError(
                        f"{name} cannot change once a stream has started; begin a new one"
                    )
            self._tracker.configure(settings)
        vars(self).update(params)
        return self

    @property
    def _running(self) -> Tracker:
        if self._tracker is None:
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"this {type(self).__name__} has no samples yet: call partial_fit")
        return self._tracker

    @property
    def n_samples_seen_(self) -> int:
        return int(self._running.state[at.SEEN])

    @property
    def covariance_(self) -> Array:
        return at.kept_matrix(self._running.state, at.COVARIANCE, len(self._running.nodes))

    @property
    def matrix_(self) -> Array:
        tracker = self._running
        return at.kept_matrix(tracker.state, at.ESTIMATE, len(tracker.nodes), self.hollow)

    @property
    def graph_(self) -> Graph:
        return Graph(self._running.nodes, self._adjacency(self.matrix_), {"model": self.name})

    @property
    def changes_(self) -> list[Change]:
        return list(self._running.changes)

    def weights(self) -> Array:
        """The edge weights, in the order of `np.triu_indices(d, 1)`."""
        adjacency = self._adjacency(self.matrix_)
        return adjacency[~np.tri(len(adjacency), dtype=bool)]

    def optimality_gap(self) -> float:
        """How far one more coordinate sweep would move the matrix, relative to its size."""
        return self._running.optimality_gap()

    def to_bytes(self) -> bytes:
        """Everything that `from_bytes` needs to go on exactly as this model would."""
        tracker = self._running
        return storage.encode(
            storage.Stored(
                self.name,
                self.get_params(),
                tracker.nodes,
                self._named,
                tracker.changes,
                tracker.state,
            )
        )


def from_bytes(data: bytes) -> OnlineModel:
    """The model that `to_bytes` stored."""
    stored = storage.decode(data)
    try:
        model = MODELS[stored.model](**stored.params).start(stored.nodes)
    except (InputError, KeyError, TypeError) as error:
        raise StateError(f"the stored state is of no model known here: {error}") from error
    tracker = model._running
    if stored.state.shape != tracker.state.shape:
        raise StateError("the stored state is damaged: its size does not fit its nodes")
    tracker.state, tracker.changes, model._named = stored.state, stored.changes, stored.named
    return model
