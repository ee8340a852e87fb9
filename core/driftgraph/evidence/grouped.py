"""The covariances of many groups, from which their partial correlations are estimated alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from driftgraph.evidence.comparison import COLUMNS, Comparison
from driftgraph.evidence.contrasts import MANY, Estimate, of_rows
from driftgraph.evidence.differences import overall_p_value
from driftgraph.evidence.pairs import (
    FAILED,
    Evidence,
    Mask,
    as_correlation,
    cutoff,
    is_ample,
    residual_weights,
    square,
    strongest_neighbours,
    weigh_given_all,
)
from driftgraph.evidence.permutation import Change, difference_of_rows
from driftgraph.evidence.runs import products_under
from driftgraph.graph import Graph
from driftgraph.numerics import Array
from driftgraph.plot.style import label_text


class Grouped(NamedTuple):
    covariances: Array  # (T, d, d)
    rows: Array  # (T, d, d), the independent rows that each pair is worth
    guide: Array  # (d, d), large where a sparse fit has an edge in any group
    spread: Array | float = 1.0  # multiplies each pair's variance, for more than the rows explain
    freedom: float = MANY  # of `spread`, if that is an estimate

    def estimates(self) -> list[Estimate]:
        """Each group's own. Each variable is regressed on the same others in all."""
        parts = list(zip(as_correlation(self.covariances), self.rows, strict=True))
        totals = self.rows.max(axis=(1, 2))
        if all(is_ample(correlation, min(totals)) for correlation, _ in parts):
            found = [weigh_given_all(*part) for part in parts]
        else:
            guide = strongest_neighbours(self.guide, max(1, int(np.median(totals) / 5)))
            found = [_weigh_given(correlation, guide, rows) for correlation, rows in parts]
        return [of_rows(e._replace(rows=e.rows / self.spread), self.freedom) for e in found]


def _weigh_given(correlation: Array, guide: Array, rows: Array) -> Evidence:
    weights = residual_weights(correlation, guide, max(1, int(np.median(rows) / 4)))
    products = products_under(correlation[None], weights, np.ones((1, *rows.shape)))
    partial = products.pooled(np.arange(products.rows.size))[0]
    used = np.count_nonzero(weights, axis=1) - 1
    worth = np.maximum(rows - 3 - (used + used[:, None]) / 2, 0)
    return Evidence(square(partial[None], len(rows))[0], worth)


def dealt_spread(values: Array, inside: Mask, rows: Array, level: float) -> Array:
    """What multiplies each pair's variance, so that a test at `level` holds on rows like these.

    `values` are centred, and are worth (d, d) independent `rows`. Dealing out the rows that are
    `inside` a group or period shows how far chance moves so many.
    """
    reach = difference_of_rows(values[inside], values[~inside])[2].reach(level)
    errors = np.nan_to_num(reach, posinf=0.0) / ndtri(level / 2)
    return np.maximum(errors**2 * rows * inside.mean() * (1 - inside.mean()), 1)


def shown_difference(
    before: Graph, after: Graph, change: Estimate | Change, p_values: Array, fdr: float
) -> Comparison:
    """The differences between two graphs of one fit that `p_values` support. NaN is untested.

    A weight is one graph's minus the other's. `change` is the same on Fisher's scale, and gives
    the interval, which is widened to the weight where a graph shows a weak edge as none.
    """
    nodes, step = before.nodes, after.adjacency - before.adjacency
    known = np.isfinite(change.variance)
    p_values = np.where(known & ~np.isnan(p_values), np.where(step != 0, p_values, FAILED), 1.0)
    tested = np.triu(np.isfinite(change.variance), 1)
    kept = tested & (step != 0) & (p_values <= cutoff(p_values[tested], fdr))
    slope = 1 - (before.adjacency + after.adjacency) ** 2 / 4
    hidden = (before.adjacency == 0) | (after.adjacency == 0)
    centre, reach = np.where(hidden, change.z * slope, step), change.reach() * slope
    low, high = np.clip([np.minimum(centre - reach, step), np.maximum(centre + reach, step)], -2, 2)
    numbers = np.stack([step, before.adjacency, after.adjacency, p_values, low, high], axis=-1)
    records = [
        dict(zip(COLUMNS, [nodes[i], nodes[j], *numbers[i, j].tolist()], strict=True))
        for i, j in np.argwhere(kept)
    ]
    records.sort(key=lambda record: (record["p_value"], -abs(record["weight"])))
    difference = Graph.from_node_link({"nodes": [{"id": n} for n in nodes], "edges": records})
    least = change.reach(fdr / max(tested.sum(), 1))[tested]
    detectable = 2 * float(np.tanh(np.median(least) / 2)) if len(least) else 2.0
    labels = label_text(before.meta.get("label", "")), label_text(after.meta.get("label", ""))
    overall = overall_p_value(p_values[tested])
    return Comparison(
        before, after, difference, overall, fdr, detectable, labels, None, False, records
    )
