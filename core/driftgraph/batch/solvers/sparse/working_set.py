"""Forward-backward splitting on the pairs that may be edges, with a check of all the others.

A pair outside the set is optimal at zero if the prox of its gradient is zero. Once all are, they
add nothing to the duality gap, so the restricted problem's residual is the whole problem's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.forward_backward.run import run_forward_backward
from driftgraph.batch.solvers.objective import SPARSE, Objective, terms_of
from driftgraph.batch.solvers.packing import Packing
from driftgraph.batch.solvers.penalties import COLUMN_PENALTIES
from driftgraph.batch.solvers.problem import Array, Problem, Solution
from driftgraph.batch.solvers.progress import Iterate, Run, first_iterate
from driftgraph.batch.solvers.sparse.loss import SparseLoss
from driftgraph.numerics.compiler import kernel
from driftgraph.numerics.elimination import Indices

Mask = NDArray[np.bool_]

# With fewer variables, or a larger share of all pairs, dense matrices are as quick.
MIN_VARIABLES = 100
MAX_DENSITY = 0.1
# The share is first judged on about this many pairs.
SAMPLE_SIZE = 400
# The set also takes the pairs that a gradient this much larger would make edges.
MARGIN = 1.1


def run_working_set(
    problem: Problem, start: Solution | None, run: Run, line_search: str
) -> Solution | None:
    """Iterate while the graph is sparse and progress is good. None if no step was taken."""
    d = problem.n_variables
    entrywise = problem.psi not in COLUMN_PENALTIES or problem.beta == 0
    if problem.latent or not entrywise or d < MIN_VARIABLES or run.stalled:
        return None
    most = MAX_DENSITY * d * (d - 1) / 2 + d
    chosen = np.eye(d, dtype=np.bool_)
    if start is not None:
        chosen |= np.tril(start.precision.any(axis=0))
    if np.count_nonzero(chosen) > most or (start is None and _looks_dense(problem)):
        return None
    iterate = first_iterate(_restricted(problem, chosen), start)
    inverses, first = np.empty(problem.covariances.shape), run.n_iter
    while True:
        pairs, violated = _missing_pairs(iterate, chosen, inverses)
        if violated:
            iterate = replace(iterate, residual=np.inf)
        held = np.flatnonzero(chosen)
        if run.is_over(iterate) or run.stalled or len(held) + len(pairs) > most:
            break
        chosen.flat[pairs] = True
        objective = _restricted(problem, chosen)
        assert isinstance(objective.loss, SparseLoss)
        objective.loss.spare.extend(inverses)
        x = np.zeros(objective.shape)
        x[..., np.searchsorted(np.flatnonzero(chosen), held)] = iterate.x
        iterate = Iterate(objective, x, iterate.value, np.inf)
        iterate = run_forward_backward(iterate, run, line_search, may_quit=True)
        run.stalled = iterate.residual > run.tol
    return run.solution(iterate, "fbs") if run.n_iter > first else None


def _looks_dense(problem: Problem) -> bool:
    """Whether the first step from a graph with no edges would make too many."""
    rows, columns = np.random.default_rng(0).integers(problem.n_variables, size=(2, SAMPLE_SIZE))
    packing = Packing(problem.scale, (rows[rows != columns], columns[rows != columns]))
    pull = packing.pack_covariances(problem.covariances) * problem.loss_weights[:, None]
    return bool(_would_move(problem, packing, MARGIN * pull).mean() > MAX_DENSITY)


def _would_move(problem: Problem, packing: Packing, pull: Array) -> Mask:
    """Which pairs a (T, p) force would move from zero, in any group."""
    moved = np.empty_like(pull)
    terms_of(problem, packing)[SPARSE].penalty.prox(pull, 1.0, moved)
    return np.asarray(moved.any(axis=0))


def _restricted(problem: Problem, chosen: Mask) -> Objective:
    pairs = np.divmod(np.flatnonzero(chosen), len(chosen))
    return Objective(problem, Packing(problem.scale, pairs), SparseLoss)


def _missing_pairs(iterate: Iterate, chosen: Mask, inverses: Array) -> tuple[Indices, bool]:
    """The flat indices of the pairs to add, and whether any of them is not optimal at zero."""
    problem, loss = iterate.objective.problem, iterate.objective.loss
    assert isinstance(loss, SparseLoss)
    d, scale, position = loss.d, loss.packing.scale, loss.plan.position
    if loss.packing.size == d:  # With no edges, the inverse is diagonal.
        inverses = inverses[:0]
    else:
        loss.inverses(iterate.x[SPARSE], inverses)
    # No penalty on changes lets an edge in unless the lasso alone would, in some group.
    steepest = np.zeros((d, d))
    _steepest(problem.covariances, loss.weights, inverses, position, scale, steepest)
    nodes = np.arange(d)
    alphas = (
        problem.alpha if problem.edge_penalties is None else problem.alphas(nodes[:, None], nodes)
    )
    suspects = np.flatnonzero((steepest > alphas / MARGIN) & ~chosen)
    packing = Packing(scale, np.divmod(suspects, d))
    pull = -packing.pack_covariances(problem.covariances)
    if len(inverses):
        places = position[packing.rows] * d + position[packing.columns]
        pull += np.sqrt(2) * inverses.reshape(-1, d * d).take(places, axis=1)
    pull *= loss.weights[:, None]
    violated = _would_move(problem, packing, pull)
    return suspects[violated | _would_move(problem, packing, MARGIN * pull)], bool(violated.any())


@kernel
def _steepest(
    covariances: Array, weights: Array, inverses: Array, position: Indices, scale: Array, out: Array
) -> None:
    """Below the diagonal, the largest size of the gradient in any group, in the data's units."""
    for i in range(len(out)):
        largest = out[i]
        for t in range(len(covariances)):
            row, weight = covariances[t, i], weights[t]
            if len(inverses):
                fitted = inverses[t, position[i]]
                for j in range(i):
                    error = row[j] - fitted[np.uintp(position[j])] * scale[i] * scale[j]
                    largest[j] = max(largest[j], weight * abs(error))
            else:
                for j in range(i):
                    largest[j] = max(largest[j], weight * abs(row[j]))
