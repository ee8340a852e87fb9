"""The static and the time-varying estimators."""

from __future__ import annotations

from dataclasses import dataclass

from driftgraph.batch.base import BatchEstimator, LatentEstimator
from driftgraph.evidence.change_points import ChangePoints
from driftgraph.graph import Graph


@dataclass(eq=False, repr=False)
class GraphicalLasso(BatchEstimator):
    """One sparse graph for all rows. `alpha` penalises edges, as in scikit-learn.

    >>> import numpy as np
    >>> chain = np.random.default_rng(0).standard_normal((500, 3)) @ np.triu(np.ones((3, 3)))
    >>> [edge[:2] for edge in GraphicalLasso().fit(chain).graph_.edges][:1]
    [('x0', 'x1')]
    """

    alpha: float | str = "auto"

    @property
    def graph_(self) -> Graph:
        return self.graphs_[0]


@dataclass(eq=False, repr=False)
class LatentGraphicalLasso(LatentEstimator):
    """One sparse graph under a few hidden factors.

    The observed precision is `precision_ - latent_`. `alpha` penalises edges and `tau` the trace
    of the low-rank part: the larger it is, the fewer factors. `rank` fixes their number.
    """

    alpha: float | str = "auto"
    tau: float | str = "auto"

    @property
    def graph_(self) -> Graph:
        return self.graphs_[0]


@dataclass(eq=False, repr=False, kw_only=True)
class _OverTime:
    spacing: str = "auto"
    order: list[str] | None = None

    @property
    def change_points_(self) -> ChangePoints:
        """The labels at which the graph really differs from before, with their `evidence`."""
        return self._tested.change_points.relabelled(self.labels_)  # type: ignore[attr-defined]


@dataclass(eq=False, repr=False)
class TimeGraphicalLasso(BatchEstimator, _OverTime):
    """A sparse graph for each time, each tied to the next.

    `alpha` penalises edges and `beta` their changes. `psi` is the kind of change expected: "l1" (a
    few edges), "laplacian" (smooth drift), "group" (the whole graph at a few times), "max" (a block
    of nodes) or "node" (one node rewires). A long gap between two labels weakens the tie, unless
    `spacing="even"`. `order` lists labels that are words from first to last.
    """

    alpha: float | str = "auto"
    beta: float | str = "auto"
    psi: str = "l1"


@dataclass(eq=False, repr=False)
class LatentTimeGraphicalLasso(LatentEstimator, _OverTime):
    """A sparse graph for each time, under hidden factors that may change too.

    `alpha`, `beta` and `psi` are TimeGraphicalLasso's. `tau` penalises the trace of the low-rank
    part, and `eta` its changes, which are of the kind `phi`. `rank` fixes the factors' number.
    """

    alpha: float | str = "auto"
    tau: float | str = "auto"
    beta: float | str = "auto"
    eta: float | str = "auto"
    psi: str = "l1"
    phi: str = "l1"
