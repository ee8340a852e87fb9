"""The static and the time-varying estimators.

scikit-learn reads an estimator's parameters from its constructor, so each spells all of them out.
"""

from __future__ import annotations

from driftgraph.batch.base import BatchEstimator, LatentEstimator
from driftgraph.batch.solvers import DEFAULT_MAX_ITER, DEFAULT_TOL
from driftgraph.graph import Graph
from driftgraph.progress import ProgressCallback


class GraphicalLasso(BatchEstimator):
    """One sparse graph for all rows. `alpha` penalises edges, as in scikit-learn.

    >>> import numpy as np
    >>> chain = np.random.default_rng(0).standard_normal((500, 3)) @ np.triu(np.ones((3, 3)))
    >>> [edge[:2] for edge in GraphicalLasso().fit(chain).graph_.edges][:1]
    [('x0', 'x1')]
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        solver: str = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        line_search: str = "spectral",
        standardize: bool = True,
        center: bool | str = "auto",
        transform: str | None = None,
        criterion: str = "auto",
        refit: bool = True,
        cv_splits: int = 3,
        cv_trials: int = 32,
        random_state: int = 0,
        warm_start: bool = False,
        callback: ProgressCallback | None = None,
    ) -> None:
        self._store(locals())

    @property
    def graph_(self) -> Graph:
        return self.graphs_[0]


class LatentGraphicalLasso(LatentEstimator):
    """One sparse graph under a few hidden factors.

    The observed precision is `precision_ - latent_`. `alpha` penalises edges and `tau` the trace
    of the low-rank part: the larger it is, the fewer factors.
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        tau: float | str = "auto",
        *,
        solver: str = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        line_search: str = "spectral",
        standardize: bool = True,
        center: bool | str = "auto",
        transform: str | None = None,
        criterion: str = "auto",
        refit: bool = True,
        cv_splits: int = 3,
        cv_trials: int = 32,
        random_state: int = 0,
        warm_start: bool = False,
        callback: ProgressCallback | None = None,
    ) -> None:
        self._store(locals())

    @property
    def graph_(self) -> Graph:
        return self.graphs_[0]


class TimeGraphicalLasso(BatchEstimator):
    """A sparse graph for each time, each tied to the next.

    `alpha` penalises edges and `beta` their changes. `psi` is the kind of change expected: "l1" (a
    few edges), "laplacian" (smooth drift), "group" (the whole graph at a few times), "max" (a block
    of nodes) or "node" (one node rewires). A long gap between two labels weakens the tie, unless
    `spacing="even"`.
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        beta: float | str = "auto",
        psi: str = "l1",
        *,
        spacing: str = "auto",
        solver: str = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        line_search: str = "spectral",
        standardize: bool = True,
        center: bool | str = "auto",
        transform: str | None = None,
        criterion: str = "auto",
        refit: bool = True,
        cv_splits: int = 3,
        cv_trials: int = 32,
        random_state: int = 0,
        warm_start: bool = False,
        callback: ProgressCallback | None = None,
    ) -> None:
        self._store(locals())


class LatentTimeGraphicalLasso(LatentEstimator):
    """A sparse graph for each time, under hidden factors that may change too.

    `alpha`, `beta` and `psi` are TimeGraphicalLasso's. `tau` penalises the trace of the low-rank
    part, and `eta` its changes, which are of the kind `phi`.
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        tau: float | str = "auto",
        beta: float | str = "auto",
        eta: float | str = "auto",
        psi: str = "l1",
        phi: str = "l1",
        *,
        spacing: str = "auto",
        solver: str = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        line_search: str = "spectral",
        standardize: bool = True,
        center: bool | str = "auto",
        transform: str | None = None,
        criterion: str = "auto",
        refit: bool = True,
        cv_splits: int = 3,
        cv_trials: int = 32,
        random_state: int = 0,
        warm_start: bool = False,
        callback: ProgressCallback | None = None,
    ) -> None:
        self._store(locals())
