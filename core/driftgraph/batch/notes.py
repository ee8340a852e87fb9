"""The warnings of a fit: what was done about awkward data, and what to do about a slow solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.batch.covariances.rows import Rows
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.errors import ConvergenceWarning, warn
from driftgraph.parameters import brief

MAX_NAMED = 10


def warn_unconverged(study: Study, solution: Solution) -> None:
    settings = study.settings
    changes = [f"raise max_iter (now {settings.max_iter})", "loosen tol", "raise alpha"]
    if settings.solver != "auto":
        changes.append("use solver='auto'")
    if study.table is None or not settings.standardize:
        changes.append("standardize the variables")
    warn(
        f"the solver did not converge in {solution.n_iter} iterations: its residual is "
        f"{solution.residual:.1e}, above tol={settings.tol:g}. The result is valid but not "
        f"optimal. To converge, {', '.join(changes[:-1])} or {changes[-1]}.",
        ConvergenceWarning,
    )


def data_notes(study: Study) -> Iterator[str]:
    absent = study.data.absent
    dead = absent.all(axis=0)
    if dead.any():
        yield f"constant or wholly missing, so left as isolated nodes: {_names(study, dead)}"
    partly = absent & ~dead
    if partly.any():
        yield (
            f"constant or missing in {partly.any(axis=1).sum()} of {len(absent)} groups, and "
            f"isolated in those: {_names(study, partly.any(axis=0))}"
        )
    if isinstance(study.data, Rows) and study.table is not None:
        gaps = np.isnan(study.table.values) & ~absent[study.table.codes]
        if gaps.any():
            yield (
                f"{gaps.sum()} of {gaps.size} values are missing, and the rest of each row was "
                f"used without them: {_names(study, gaps.any(axis=0))}"
            )


def _names(study: Study, chosen: ArrayLike) -> str:
    names = [brief(study.nodes[i]) for i in np.flatnonzero(chosen)]
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more
