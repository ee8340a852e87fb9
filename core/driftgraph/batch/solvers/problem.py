"""What a solver is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftgraph.errors import InputError, ParameterError
from driftgraph.options import PENALTIES
from driftgraph.parameters import check_choice, check_number

Array = NDArray[np.float64]

# The Laplacian penalty squares a precision, which must still fit in a float.
VARIANCE_RANGE = (1e-120, 1e120)


@dataclass(frozen=True, eq=False)
class Problem:
    """One penalised Gaussian likelihood over T groups of d variables.

    The groups form a chain in time, with the penalty `psi` on changes of the sparse part.
    `weights` ties them by a meta-graph instead. `tau` adds a low-rank part, with the penalty `phi`
    on its changes. `gap_factors` multiply `beta` and `eta` at each of the T - 1 steps.
    `edge_penalties` (d, d) multiply `alpha`: 0 leaves an edge unpenalised, and infinity forbids it.
    """

    covariances: Array
    counts: Array
    alpha: float
    beta: float = 0.0
    psi: str = "l1"
    weights: Array | None = None
    tau: float | None = None
    eta: float = 0.0
    phi: str = "l1"
    gap_factors: Array | None = None
    edge_penalties: Array | None = None

    def __post_init__(self) -> None:
        for name in ("alpha", "beta", "eta", *(["tau"] if self.latent else [])):
            check_number(name, getattr(self, name), 0.0, np.inf)
        check_choice("psi", self.psi, PENALTIES)
        check_choice("phi", self.phi, PENALTIES)
        self._check_covariances()
        if (self._convert("counts", (self.n_groups,)) <= 0).any():
            raise InputError("counts must be positive")
        if self.gap_factors is not None:
            factors = self._convert("gap_factors", (self.n_groups - 1,))
            if (factors <= 0).any():
                raise InputError("gap_factors must be positive")
        if self.weights is not None:
            self._check_weights()
        if self.edge_penalties is not None:
            self._check_edge_penalties()

    @property
    def n_groups(self) -> int:
        return self.covariances.shape[0]

    @property
    def n_variables(self) -> int:
        return self.covariances.shape[1]

    @property
    def latent(self) -> bool:
        return self.tau is not None

    @property
    def loss_weights(self) -> Array:
        return self.counts / self.counts.mean()

    @property
    def variances(self) -> Array:
        """The (T, d) diagonals of the covariances."""
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    @property
    def scale(self) -> Array:
        """Each variable's standard deviation, over all groups."""
        return np.sqrt(self.loss_weights @ self.variances / self.n_groups)

    def alphas(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The lasso's weight on each of these entries, which is zero on the diagonal."""
        apart = np.not_equal(rows, columns)
        if self.edge_penalties is None:
            return self.alpha * apart.astype(float)
        factors = np.where(apart, self.edge_penalties[np.asarray(rows), np.asarray(columns)], 0.0)
        return np.multiply(factors, self.alpha, out=factors, where=factors < np.inf)

    def _convert(
        self, name: str, shape: tuple[int, ...] | None = None, finite: bool = True
    ) -> Array:
        try:
            values = np.ascontiguousarray(getattr(self, name), dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be an array of numbers") from error
        if shape is not None and values.shape != shape:
            raise InputError(f"{name} must have shape {shape}, not {values.shape}")
        if finite and not np.isfinite(values).all():
            raise InputError(f"{name} must be finite")
        object.__setattr__(self, name, values)
        return values

    def _check_covariances(self) -> None:
        shape = self._convert("covariances").shape
        if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
            raise InputError(f"covariances must have shape (T, d, d), not {shape}")
        if (self.variances < 0).any():
            group, variable = np.argwhere(self.variances < 0)[0]
            raise InputError(f"variable {variable} has a negative variance in group {group}")
        largest = self.variances.max(axis=0)
        low, high = VARIANCE_RANGE
        extreme = np.flatnonzero((largest > high) | ((largest > 0) & (largest < low)))
        if len(extreme):
            raise InputError(
                f"variable {extreme[0]} has variance {largest[extreme[0]]:.3g}, outside "
                f"{low:g} to {high:g}; change its unit or standardise the data"
            )

    def _check_weights(self) -> None:
        weights = self._convert("weights", (self.n_groups, self.n_groups))
        if (weights < 0).any() or not np.allclose(weights, weights.T, rtol=1e-9, atol=0):
            raise ParameterError("weights must be symmetric and non-negative")
        if self.latent or self.psi != "l1" or self.gap_factors is not None:
            raise ParameterError("weights cannot be combined with tau, psi or gap_factors")

    def _check_edge_penalties(self) -> None:
        factors = self._convert("edge_penalties", (self.n_variables,) * 2, finite=False).copy()
        np.fill_diagonal(factors, 0.0)
        if not (factors >= 0).all():
            raise ParameterError("edge_penalties must be 0 or more; infinity forbids an edge")
        if not np.allclose(factors, factors.T, rtol=1e-9, atol=0):
            raise ParameterError("edge_penalties must be symmetric")
        object.__setattr__(self, "edge_penalties", np.maximum(factors, factors.T))


@dataclass(frozen=True, eq=False)
class Resume:
    """What ADMM has learned beyond the solution, which speeds up a warm start."""

    shapes: list[tuple[int, ...]]  # of its split variables
    stretches: Array
    state: NDArray[np.float32] | None = None  # None once another method has moved on from it


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. It is symmetric and positive definite, whether converged or not."""

    precision: Array  # (T, d, d), the sparse part
    latent: Array | None  # (T, d, d), the low-rank part
    objective: float
    converged: bool
    n_iter: int
    residual: float  # the optimality measure that `tol` bounds
    solver: str  # the method that finished: "columns", "fbs" or "admm"
    resume: Resume | None = field(default=None, repr=False)
