"""Beside the population's graph: each subject's own, and that of the subjects' means."""

from __future__ import annotations

import numpy as np

from driftgraph.batch.pooling import centred
from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import Indices
from driftgraph.evidence.alike import Regressions, filled, varying
from driftgraph.evidence.contrasts import LARGEST
from driftgraph.evidence.grouped import Grouped
from driftgraph.evidence.pairs import Evidence, as_correlation, discoveries
from driftgraph.evidence.permutation import FEWEST_ROWS
from driftgraph.evidence.subjects import FEWEST_SUBJECTS, members, shrunken
from driftgraph.evidence.worth import tail_freedom
from driftgraph.graph import Graph
from driftgraph.prepare.layout import block_means
from driftgraph.result import Result

# Subjects times pairs.
MAX_SUBJECT_CELLS = 5_000_000


def subject_graphs(study: Study, edges: Matrix) -> Result:
    """What the subjects add to a result whose groups have the (T, pairs) `edges`."""
    found = Result({}, {})
    if study.subjects is None or study.table is None or len(study.nodes) < 2:
        return found
    present, subjects = np.unique(study.subjects, return_inverse=True)
    if len(present) >= FEWEST_SUBJECTS:
        assert study.levels is not None
        found.facts["between_graph"] = _between(study, study.levels[present]).to_node_link()
    rows = float(np.median(np.bincount(subjects)))
    # A subject that is alone in its groups has their graphs.
    mixed = len(np.unique(subjects * len(edges) + study.table.codes)) > len(edges)
    if mixed and rows >= FEWEST_ROWS and len(present) * edges.shape[1] <= MAX_SUBJECT_CELLS:
        found.facts["subjects"] = [study.subject_labels[k] for k in present]
        found.arrays["subject_edges"] = _own_edges(study, edges, subjects, rows)
    return found


def _between(study: Study, means: Matrix) -> Graph:
    scores, seen = filled(means), 1.0 * (~np.isnan(means) & varying(means))
    correlation = as_correlation(scores.T @ scores + 1e-6 * np.eye(len(study.nodes)))
    # Among few subjects, a neighbour that was chosen by chance would make its pair look clear.
    alone = Evidence(correlation.clip(-LARGEST, LARGEST), (seen.T @ seen - 3).clip(0))
    guide = correlation * discoveries(alone.p_values, study.settings.fdr)
    [own] = Grouped(correlation[None], (seen.T @ seen)[None], guide).estimates()
    evidence = Evidence(np.tanh(own.z), 1 / own.variance).by_t_test(tail_freedom(scores))
    return evidence.graph(study.nodes, discoveries(evidence.p_values, study.settings.fdr), {})


def _own_edges(study: Study, edges: Matrix, subjects: Indices, rows: float) -> Matrix:
    """A subject has the edges of its groups, and any other that is larger than its doubt."""
    assert study.table is not None
    values, shares = centred(study), np.zeros((subjects.max() + 1, len(edges)))
    np.add.at(shares, (subjects, study.table.codes), 1 / np.bincount(subjects)[subjects])
    regressions = Regressions(np.nan_to_num(values), rows)
    z, variances = np.empty((2, len(shares), edges.shape[1]))
    for k, own in enumerate(members(subjects)):
        estimate = regressions.estimate(values[own])
        z[k], variances[k] = (part[regressions.pairs] for part in estimate[:2])
    # A subject's departure is from the others in its groups, so hidden factors cancel too.
    known = np.where(np.isfinite(variances), z, np.nan)
    z = np.where(np.isfinite(variances), z, block_means(known, np.zeros(len(z), np.intp)))
    weights = np.sqrt(np.bincount(subjects))[:, None]
    z -= shares @ np.linalg.lstsq(weights * shares, weights * z)[0]
    quirks, errors = shrunken(z, variances)
    usual = np.arctanh(np.clip(shares @ edges, -LARGEST, LARGEST))
    return np.tanh(usual + quirks) * ((usual != 0) | (np.abs(quirks) > errors))
