"""The warnings of a fit: what was done about awkward data, and what to do about a slow solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.batch.refit.factors import factors_of
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.batch.support import Support
from driftgraph.errors import ConvergenceWarning, warn
from driftgraph.evidence.cautions import factor_caution, support_caution, too_few_rows
from driftgraph.evidence.pairs import as_correlation
from driftgraph.evidence.subjects import FEWEST_SUBJECTS
from driftgraph.options import AUTO
from driftgraph.parameters import brief

MAX_NAMED = 10
_COUNTED = (
    "Covariances cannot show trends or persistence, so the edges were tested as if the rows behind "
    "them were independent. For a series, pass its rows to fit."
)
_HANDFUL = (
    "The graph describes only these {} subjects, not their population: it takes at least "
    f"{FEWEST_SUBJECTS} in a group to tell a personal quirk from a shared edge."
)


def warn_unconverged(study: Study, solution: Solution) -> None:
    settings = study.settings
    changes = [f"raise max_iter (now {settings.max_iter})", "loosen tol", "raise alpha"]
    if settings.solver != "auto":
        changes.append("use solver='auto'")
    if not settings.standardize:
        changes.append("standardize the variables")
    warn(
        f"the solver did not converge in {solution.n_iter} iterations: its residual is "
        f"{solution.residual:.1e}, above tol={settings.tol:g}. The result is valid but not "
        f"optimal. To converge, {', '.join(changes[:-1])} or {changes[-1]}.",
        ConvergenceWarning,
    )


def data_notes(study: Study) -> Iterator[str]:
    yield from study.notes
    absent = study.data.absent
    dead = absent.all(axis=0)
    copied = np.isin(np.arange(len(study.nodes)), list(study.copies))
    if (empty := dead & ~copied).any():
        yield f"constant or wholly missing, so left as isolated nodes: {_names(study, empty)}"
    if copied.any():
        originals = np.isin(np.arange(len(study.nodes)), list(study.copies.values()))
        yield (
            f"duplicates (copies of {_names(study, originals)}), so left as isolated nodes: "
            f"{_names(study, copied)}"
        )
    partly = absent & ~dead
    if partly.any():
        yield (
            f"constant or missing in {partly.any(axis=1).sum()} of {len(absent)} groups, and "
            f"isolated in those: {_names(study, partly.any(axis=0))}"
        )
    if study.missing is not None and study.missing.any():
        assert study.table is not None
        yield (
            f"{study.missing.sum()} of {study.table.values.size} values are missing, and the rest "
            f"of each row was used without them: {_names(study, study.missing)}"
        )


def graph_cautions(
    study: Study, support: Support, solution: Solution
) -> Iterator[tuple[str, bool]]:
    """What to know before believing a tested graph, and whether the user must act on it."""
    moments, live = study.moments, ~study.data.absent.all(axis=0)
    if not study.settings.latent and live.sum() > 1:
        pooled = np.tensordot(moments.counts, moments.covariances, axes=1)[np.ix_(live, live)]
        weights = np.average(support.evidence.weights * support.kept, 0, moments.counts)
        weights *= support.kept.mean(axis=0) > 0.25
        own = weights[np.ix_(live, live)]
        for caution in factor_caution(as_correlation(pooled), support.rows, own):
            yield caution, True
    if study.subjects is not None and study.quirks is None and study.table is not None:
        # A graph of one subject, as when the subjects are the groups, claims no more than that.
        cells = np.unique(study.table.codes * (study.subjects.max() + 1) + study.subjects)
        if len(cells) > len(np.unique(study.table.codes)):
            yield _HANDFUL.format(len(np.unique(study.subjects))), False
    if study.table is None:
        yield _COUNTED, False
    size = support.rows, study.n_live, study.settings.fdr
    alpha = study.settings.penalties["alpha"]
    least = 0.0 if alpha == AUTO else min(np.ravel(alpha)) / float(np.median(study.variances))
    factors = max(each.shape[1] for each in factors_of(solution)) if study.settings.latent else 0
    for caution in support_caution(int(support.kept.sum()), *size, least, factors):
        yield caution, too_few_rows(*size)


def _names(study: Study, chosen: ArrayLike) -> str:
    names = [brief(study.nodes[i]) for i in np.flatnonzero(chosen)]
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more
